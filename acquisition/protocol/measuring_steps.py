"""The steps that watch the subject: measuring, and waiting for a condition."""

from collections import deque

from hemobench.acquisition.protocol.loop import ControlLoop
from hemobench.acquisition.protocol.measurements import Measurements, Values
from hemobench.acquisition.protocol.quantities import Beats
from hemobench.acquisition.protocol.route import Route
from hemobench.acquisition.protocol.steps import Measure, Until

_LOOK_INTERVAL_S = 1.0
_LONGEST_LIVE_SPAN_S = 60.0


class Observer:
    def __init__(self, loop: ControlLoop, measurements: Measurements, route: Route) -> None:
        self._loop = loop
        self._measurements = measurements
        self._baseline = route.baseline
        self._awaits_baseline = route.baseline is None and not route.lost_baseline_step

    def now(self, name: str) -> float | None:
        if not self._loop.guards.has_had_signal(name, self._loop.clock.now_s()):
            return None
        recent = self._loop.engine.recent(self._measurements.span_s(name))
        return self._loop.compute(lambda: self._measurements.take(recent, [name]))[name]

    def measure(self, step: Measure) -> Values:
        """A span that is held begins again, so that it never covers a pause or an alarm."""
        span = None
        while span is None:
            self._loop.wait_while_held()
            length = step.measure
            span = self._beats(length.count) if isinstance(length, Beats) else self._time(length)
        is_baseline = step.baseline or self._awaits_baseline
        values = self.record(*span, step.name, is_baseline=is_baseline)
        if is_baseline:
            self._baseline, self._awaits_baseline = values, False
        return values

    def record(
        self, start_s: float, end_s: float, name: str | None = None, *, is_baseline: bool = False
    ) -> Values:
        """Put a span that has just ended in the recording, with its live values."""
        loop, measurements = self._loop, self._measurements
        first_s = max(start_s, end_s - min(_LONGEST_LIVE_SPAN_S, loop.engine.history_s / 2))
        recent = loop.engine.recent(loop.clock.now_s() - first_s).between(first_s, end_s)
        stage, values = loop.status.stage, {}
        try:
            values = loop.compute(lambda: measurements.take(recent, measurements.names))
        finally:
            # The span is worth keeping even if its analysis is cut short.
            loop.log(
                f"Measured {name or stage or 'a span'} over {end_s - start_s:.1f} s",
                "measure",
                stage=stage,
                name=name or stage,
                start_s=start_s,
                end_s=end_s,
                values=values,
                values_over_s=end_s - first_s,
                baseline=is_baseline,
            )
        return values

    def wait_until(self, step: Until) -> bool:
        """Whether the condition was met in time. A pause or an unknown value starts `over` anew."""
        loop, name = self._loop, self._measurements.find(step.until)
        baseline = (self._baseline or {}).get(name)
        end_s = loop.active_s + step.timeout
        readings: deque[tuple[float, float]] = deque()
        while loop.active_s < end_s - 1e-6:
            holds = loop.hold_count
            loop.wait(min(_LOOK_INTERVAL_S, end_s - loop.active_s))
            value = self.now(name)
            shown = "unknown" if value is None else f"{value:.4g}"
            loop.describe(detail=f"now {shown}, {end_s - loop.active_s:.0f} s left")
            if value is None or holds != loop.hold_count:
                readings.clear()
                continue
            readings.append((loop.active_s, value))
            since_s = loop.active_s - step.over + 1e-6
            while len(readings) > 1 and readings[1][0] <= since_s:
                readings.popleft()
            if readings[0][0] <= since_s and _holds(step, [v for _, v in readings], baseline):
                loop.log(f"{name} is {step.condition}: {shown}", "condition", met=True, value=value)
                return True
        return False

    def _time(self, seconds: float) -> tuple[float, float] | None:
        loop = self._loop
        start_s, holds = loop.clock.now_s(), loop.hold_count
        while (left_s := start_s + seconds - loop.clock.now_s()) > 1e-6:
            loop.describe(detail=f"{left_s:.0f} s left")
            loop.turn(left_s)
            if loop.hold_count != holds:
                return None
        return start_s, start_s + seconds

    def _beats(self, count: int) -> tuple[float, float] | None:
        """From just before one beat to just before the one that follows the last."""
        loop, species = self._loop, self._loop.engine.bench.species
        start_s, holds = loop.clock.now_s(), loop.hold_count
        give_up_s = start_s + 2 * (count + 1) * species.longest_cycle_s + 5 * _LOOK_INTERVAL_S
        times_s: list[float] = []
        while len(times_s) <= count:
            if loop.clock.now_s() > give_up_s:
                loop.log(f"Only {len(times_s)} of {count} beats were found", "condition", met=False)
                return start_s, loop.clock.now_s()
            loop.wait(_LOOK_INTERVAL_S)
            loop.describe(detail=f"{len(times_s)} beats so far")
            if loop.hold_count != holds:
                return None
            for time_s in self._beat_times_s():
                if time_s > (times_s[-1] + species.refractory_s / 2 if times_s else start_s):
                    times_s.append(time_s)
        lead_s = (times_s[count] - times_s[0]) / count / 4
        return times_s[0] - lead_s, times_s[count] - lead_s

    def _beat_times_s(self) -> list[float]:
        recent = self._loop.engine.recent(self._measurements.window_s + 2 * _LOOK_INTERVAL_S)
        return self._loop.compute(lambda: self._measurements.beat_times_s(recent))


def _holds(step: Until, values: list[float], baseline: float | None) -> bool:
    lowest, highest = min(values), max(values)
    if step.stable_within:
        return highest - lowest <= step.stable_within.around((lowest + highest) / 2)
    if step.near_baseline:
        return baseline is not None and all(
            abs(value - baseline) <= step.near_baseline.around(baseline) for value in values
        )
    if step.above is not None:
        return lowest > step.above
    return step.below is not None and highest < step.below
