"""Giving doses so that none can be given twice.

Each start of the pump is a run with its own volume target. The whole target is counted as given,
and is on the disk, before the pump is started. Part of it is counted back only when the pump has
stopped and its own total can be trusted. The next run's target is what then remains.
Between runs the pump holds the smallest target that it takes, so its start key gives no dose.
"""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

from hemobench.acquisition.protocol.lanes import Lane
from hemobench.acquisition.protocol.operator import InfusionStatus
from hemobench.acquisition.protocol.prescribing import (
    ROUNDING,
    SMALLEST_TARGET_ML,
    WHOLE_DOSE,
    Order,
    Solution,
)
from hemobench.core.clock import Clock
from hemobench.core.errors import DeviceError, HemobenchError, InputError
from hemobench.instruments.pump.kind import PumpProgram, PumpReading

_POLL_INTERVAL_S = 0.5
# Asking a silent pump holds up the guards, so an idle one is asked seldom.
_RETRY_INTERVAL_S = 5.0
# What an idle pump gives in a shorter time without being seen to run is taken for a purge.
_UNWATCHED_S = 2.0
# A pump that ends within this share of its target has reached it: it moves in whole steps.
_TARGET_REACHED = 0.995
_SMALLEST_REMAINDER = 0.002
# Maintenance is given in runs of this length, since a crash or a lost count costs a whole run.
# Programming the pump anew takes about a second, which is then 0.3 % of the time.
_PORTION_MIN = 5.0
_SMALLEST_PORTION_ML = 10 * SMALLEST_TARGET_ML


class Log(Protocol):
    def __call__(self, text: str, kind: str, /, *, durable: bool = False, **data: Any) -> None: ...


@dataclass
class Infusion:
    """One order, from its start to its end, through any number of runs."""

    order: Order
    rate_ml_min: float
    ordered_s: float
    counted_ml: float = 0.0
    """The most that may have been given."""
    reported_ml: float = 0.0
    certain: bool = True
    began_s: float | None = None
    """When the pump was first started for it."""
    flowing_since_s: float = 0.0
    flowed_until_s: float = 0.0
    outcome: str = ""
    """Empty until it has ended."""


@dataclass
class _Run:
    infusion: Infusion
    program: PumpProgram
    is_portion: bool
    reported_ml: float = 0.0


class Doser:
    """Owns one pump. `service` must be called every second or so, or the pump stops by itself."""

    def __init__(
        self,
        lane: Lane,
        clock: Clock,
        log: Log,
        alarm: Callable[[str], None],
        earlier_ml: Callable[[Solution], float],
    ) -> None:
        self.lane = lane
        self.infusion: Infusion | None = None
        self.counted_ml: defaultdict[str, float] = defaultdict(float)
        """For each drug, the most that may have been given."""
        self.loaded: Solution | None = None
        """What the syringe holds, as far as is known."""
        self.may_be_moving = False
        """True from a start until the pump itself has said that it has stopped."""
        # Leaves out what the pump gave beyond its orders, which `_target_ml` takes off the last.
        self._ordered_ml: defaultdict[str, float] = defaultdict(float)
        self._pump = lane.pump
        self._clock = clock
        self._log = log
        self._alarm = alarm
        self._earlier_ml = earlier_ml
        self._run: _Run | None = None
        self._stopping = False
        self._next_poll_s = 0.0
        self._answering = True
        self._caution = ""
        # How much of the pump's total is accounted for. Nothing is known before its first reading.
        self._accounted_ml: float | None = None
        self._watched_s = clock.now_s()

    @property
    def flowing(self) -> bool:
        return self._run is not None and not self._stopping

    @property
    def status(self) -> InfusionStatus | None:
        if (infusion := self.infusion) is None:
            return None
        order, given_ml = infusion.order, infusion.counted_ml
        if self._run:
            given_ml += self._run.reported_ml - self._run.program.volume_ml
        rate = order.solution.rate_text(infusion.rate_ml_min)
        drug = order.solution.name
        return InfusionStatus(drug, rate, self.may_be_moving, given_ml, order.volume_ml)

    def take_over(self, solution: Solution, counted_ml: float) -> None:
        """From a run that never heard its pump stop. `counted_ml` was the pump's last target."""
        self.loaded, self._accounted_ml = solution, counted_ml
        if self._unaccounted_ml(reading := self.lane.read()):
            self._count_stray_run(reading)
        self.loaded, self._accounted_ml = None, reading.infused_ml

    def begin(self, order: Order) -> Infusion:
        """The pump starts at the next `service` that allows it."""
        if self.infusion:
            raise HemobenchError("An infusion is already under way.")
        solution = order.solution
        solution.check_total(self._ordered_ml[solution.name] + order.volume_ml)
        rate = solution.rate_text(order.rate_ml_min)
        self._log(
            f"Infusion of {solution.name} at {rate}, up to {order.volume_ml:.4g} ml",
            "infusion",
            durable=True,
            state="start",
            rung=order.rung,
            share_before=order.share_before,
            background=order.background,
            maintenance=solution.maintenance,
            **_described(order, order.rate_ml_min),
        )
        self.infusion = Infusion(order, order.rate_ml_min, self._clock.now_s())
        return self.infusion

    def service(
        self, allowed: Callable[[], bool], listen: Callable[[], None] = lambda: None
    ) -> None:
        """Start, watch or stop the pump. Just before a start, it listens and asks again."""
        if self._stopping or (self._run and (self._must_stop(self._run) or not allowed())):
            self.halt()
        elif self.infusion and not self._run and allowed():
            self._start(self.infusion, allowed, listen)
        elif self._clock.now_s() >= self._next_poll_s:
            self._next_poll_s = self._clock.now_s() + _POLL_INTERVAL_S
            if self._run:
                self._watch_run(self._run)
            else:
                self._watch_idle()

    def set_rate(self, rate_ml_min: float) -> None:
        if (infusion := self.infusion) is None:
            return
        order, (lowest, highest) = infusion.order, infusion.order.rate_range_ml_min
        if not lowest <= rate_ml_min <= highest:
            raise InputError(f"{order.solution.rate_text(rate_ml_min)} is outside its limits.")
        rate, drug = order.solution.rate_text(rate_ml_min), order.solution.name
        data = {"action": "rate", "drug": drug, "rate": rate, "rate_ml_min": rate_ml_min}
        self._log(f"Rate of {drug} set to {rate}", "pump", durable=True, **data)
        infusion.rate_ml_min = rate_ml_min
        if self.flowing:
            try:
                self.lane.call(lambda: self._pump.change_rate(rate_ml_min))
            except DeviceError as error:
                self._fail(str(error))

    def halt(self) -> None:
        """Stop the pump, and keep the rest of the dose. If it is silent, `service` tries again."""
        if not self.may_be_moving:
            return
        self._stopping = True
        try:
            reading = self.lane.stop()
        except DeviceError as error:
            self._alarm(
                f"The pump has not confirmed that it stopped. It stops by itself within "
                f"{self._pump.settings.watchdog_s} s: check that it has. Its start key would give "
                f"the whole dose again. {error}"
            )
            return
        self._stopping = self.may_be_moving = False
        self._watched_s = self._clock.now_s()
        if self._run:
            self._settle(self._run, reading)
        else:
            self._count_stray_run(reading)

    def end(self, outcome: str) -> None:
        """Stop the pump, and drop the rest of the dose."""
        self.halt()
        if self._run:
            self._settle(self._run, None)
        self._close(outcome)

    def _start(
        self, infusion: Infusion, allowed: Callable[[], bool], listen: Callable[[], None]
    ) -> None:
        # Preparing clears the pump's total, which may hold a run that was started by hand.
        self._watch_idle()
        if self.may_be_moving or not allowed():
            return
        if not self._answering:
            self._alarm("The pump was not started, because it does not answer.")
            return
        order = infusion.order
        if not (target_ml := self._target_ml(infusion)):
            self._close(_ending(infusion))
            return
        portion_ml = max(infusion.rate_ml_min * _PORTION_MIN, _SMALLEST_PORTION_ML)
        # The last one is longer, so that it is never too small to be given.
        is_portion = order.solution.maintenance and target_ml > portion_ml * 1.2
        program = self._pump.plan(
            infusion.rate_ml_min,
            portion_ml if is_portion else target_ml,
            order.rate_range_ml_min[1],
        )
        try:
            self.lane.prepare(program)
        except DeviceError as error:
            self._alarm(f"The pump was not started. {error}")
            return
        self._accounted_ml = 0.0
        self._log(
            f"Pump starts: {program.volume_ml:.4g} ml at {program.rate_ml_min:.4g} ml/min",
            "pump",
            durable=True,
            action="start",
            **_named(order.solution),
            target_ml=program.volume_ml,
            rate_ml_min=program.rate_ml_min,
        )
        listen()
        still_allowed = allowed()
        self._count(infusion, program.volume_ml)
        self._run, self.may_be_moving = _Run(infusion, program, is_portion), True
        infusion.flowing_since_s = infusion.flowed_until_s = self._clock.now_s()
        if infusion.began_s is None:
            infusion.began_s = infusion.flowing_since_s
        self._next_poll_s = 0.0
        if not still_allowed or self._must_stop(self._run):
            self.halt()
            return
        # The next reading tells whether it started.
        with suppress(DeviceError):
            self.lane.start()

    def _must_stop(self, run: _Run) -> bool:
        """Other doses may have used up the limit, and their alarm does not hold maintenance."""
        solution = run.infusion.order.solution
        is_past_limit = self._total_ml(solution) > solution.to_ml(solution.max_total) * ROUNDING
        return self.lane.is_cut or (solution.maintenance and is_past_limit)

    def _target_ml(self, infusion: Infusion) -> float:
        order, solution = infusion.order, infusion.order.solution
        left_in_all_ml = solution.to_ml(solution.max_total) - self._total_ml(solution)
        left_ml = min(order.volume_ml - infusion.counted_ml, left_in_all_ml)
        is_remainder = left_ml < order.volume_ml * _TARGET_REACHED
        smallest_ml = max(order.volume_ml * _SMALLEST_REMAINDER, SMALLEST_TARGET_ML)
        return 0.0 if is_remainder and left_ml < smallest_ml else left_ml

    def _total_ml(self, solution: Solution) -> float:
        return self._earlier_ml(solution) + self.counted_ml[solution.name]

    def _watch_run(self, run: _Run) -> None:
        try:
            reading = self.lane.read()
        except DeviceError as error:
            self._fail(str(error))
            return
        infusion, target_ml = run.infusion, run.program.volume_ml
        run.reported_ml = max(run.reported_ml, reading.infused_ml)
        if reading.caution not in ("", self._caution):
            self._caution = reading.caution
            self._log(f"Warning: {reading.caution}", "device", device="pump", state="caution")
        if reading.alarms:
            self._fail(f"The pump reported: {', '.join(sorted(reading.alarms))}.")
        elif reading.state == "stopped" and reading.infused_ml >= target_ml * _TARGET_REACHED:
            self.may_be_moving, self._watched_s = False, self._clock.now_s()
            self._settle(run, reading)
            if not run.is_portion:
                self._close(_ending(infusion))
        elif self.lane.is_cut:
            self.halt()
        elif reading.state != "infusing":
            self._fail(f"The pump is {reading.state}, but should be infusing.")
        elif reading.infused_ml > target_ml / _TARGET_REACHED:
            self._fail("The pump has run past its target.")
        else:
            infusion.flowed_until_s = self._clock.now_s()

    def _watch_idle(self) -> None:
        try:
            reading = self.lane.read()
        except DeviceError as error:
            self._next_poll_s = self._clock.now_s() + _RETRY_INTERVAL_S
            if self._answering:
                self._log(f"Pump lost: {error}", "device", device="pump", state="lost")
            self._answering = False
            return
        if not self._answering:
            self._log("Pump reconnected", "device", device="pump", state="reconnected")
        self._answering = True
        unwatched_s, self._watched_s = self._clock.now_s() - self._watched_s, self._clock.now_s()
        if reading.at_rest:
            self._account_for_rest(reading, unwatched_s)
        # Purging is how an operator fills the line.
        elif reading.state != "purging":
            self.may_be_moving = True
            self._fail("The pump was started by hand. See the manual for filling the line.")

    def _account_for_rest(self, reading: PumpReading, unwatched_s: float) -> None:
        moved_ml = self._unaccounted_ml(reading)
        if moved_ml and unwatched_s > _UNWATCHED_S:
            self._count_stray_run(reading)
        elif moved_ml:
            text = f"Pump purged {moved_ml:.4g} ml, which do not count as given"
            self._log(text, "pump", action="purge", reported_ml=moved_ml)
        self._accounted_ml = reading.infused_ml
        self._disarm()

    def _unaccounted_ml(self, reading: PumpReading) -> float:
        """A run that was given up on is counted in full, so only what passes its target is new."""
        if self._accounted_ml is None:
            return 0.0
        return max(round(reading.infused_ml - self._accounted_ml, 9), 0.0)

    def _count_stray_run(self, reading: PumpReading) -> None:
        stray_ml = self._unaccounted_ml(reading)
        counted_ml = stray_ml + reading.resolution_ml if stray_ml else 0.0
        self._accounted_ml = reading.infused_ml
        if self.loaded:
            self.counted_ml[self.loaded.name] += counted_ml
        text = "Pump stopped"
        if stray_ml > 0:
            text += f" after {stray_ml:.4g} ml that were not ordered"
        self._log_stop(text, self.loaded, stray_ml, counted_ml)
        if stray_ml:
            self._alarm(
                f"The pump gave {stray_ml:.4g} ml that were not ordered, started by hand or "
                "while it did not answer. That counts as given."
            )
        self._disarm()

    def _fail(self, cause: str) -> None:
        self._stopping = True
        try:
            self.halt()
        finally:
            self._alarm(cause)

    def _settle(self, run: _Run, reading: PumpReading | None) -> None:
        infusion, target_ml = run.infusion, run.program.volume_ml
        self._run, self._accounted_ml = None, reading.infused_ml if reading else target_ml
        reported_ml = max(run.reported_ml, reading.infused_ml if reading else 0.0)
        infusion.reported_ml += reported_ml
        if reading and reading.trusted:
            # The pump's digits round down, but it stops at its target by itself.
            most_ml = reported_ml + reading.resolution_ml
            counted_ml = most_ml if reported_ml > target_ml else min(most_ml, target_ml)
            text = f"Pump stopped after {reported_ml:.4g} ml"
        else:
            counted_ml, infusion.certain = max(reported_ml, target_ml), False
            text = f"The pump's count is lost, so all {target_ml:.4g} ml count as given"
        self._count(infusion, counted_ml - target_ml)
        solution = infusion.order.solution
        self._log_stop(text, solution, reported_ml, counted_ml, confirmed=reading is not None)
        if reported_ml > target_ml / _TARGET_REACHED:
            self._alarm(
                f"The pump gave {reported_ml:.4g} ml, past its target of {target_ml:.4g} ml. "
                "That counts as given."
            )
        if reading:
            self._disarm()

    def _disarm(self) -> None:
        # If this fails, it is tried again at each look at the idle pump.
        with suppress(DeviceError):
            self.lane.call(self._pump.disarm)

    def _log_stop(
        self,
        text: str,
        solution: Solution | None,
        reported_ml: float,
        counted_ml: float,
        *,
        confirmed: bool = True,
    ) -> None:
        volumes: dict[str, Any] = {"reported_ml": reported_ml, "counted_ml": counted_ml}
        self._log(text, "pump", action="stop", confirmed=confirmed, **_named(solution), **volumes)

    def _count(self, infusion: Infusion, volume_ml: float) -> None:
        infusion.counted_ml += volume_ml
        self.counted_ml[infusion.order.solution.name] += volume_ml

    def _close(self, outcome: str) -> None:
        infusion, self.infusion = self.infusion, None
        if infusion is None:
            return
        infusion.outcome = outcome
        order, solution = infusion.order, infusion.order.solution
        self._ordered_ml[solution.name] += min(infusion.counted_ml, order.volume_ml)
        delivered_ml = infusion.reported_ml if infusion.certain else infusion.counted_ml
        self._log(
            f"Infusion of {solution.name} ended ({infusion.outcome}): "
            f"{'' if infusion.certain else 'at most '}{delivered_ml:.4g} ml, "
            f"{solution.dose_text(delivered_ml)}",
            "infusion",
            state="end",
            outcome=infusion.outcome,
            **_described(order, infusion.rate_ml_min),
            delivered_ml=delivered_ml,
            reported_ml=infusion.reported_ml,
            certain=infusion.certain,
            dose=solution.dose(delivered_ml),
            total_dose=solution.dose(self._total_ml(solution)),
        )
        if order.bolus and delivered_ml:
            text, data = order.bolus_event(delivered_ml, is_certain=infusion.certain)
            self._log(text, "bolus", at_s=infusion.began_s, **data)


def _ending(infusion: Infusion) -> str:
    """The outcome of an infusion of which no more may be given."""
    if not infusion.certain:
        return "count lost"
    is_whole = infusion.counted_ml >= infusion.order.volume_ml * WHOLE_DOSE
    return "complete" if is_whole else "stopped at max_total"


def _named(solution: Solution | None) -> dict[str, Any]:
    if solution is None:
        return {"drug": "", "concentration": None}
    return {"drug": solution.name, "concentration": solution.concentration_text}


def _described(order: Order, rate_ml_min: float) -> dict[str, Any]:
    solution = order.solution
    return {
        **_named(solution),
        "rate": solution.rate_text(rate_ml_min),
        "rate_ml_min": rate_ml_min,
        "commanded_ml": order.volume_ml,
        "commanded_dose": solution.dose(order.volume_ml),
        "dose_unit": solution.max_total.unit,
    }
