"""Two cursors, and what lies between them."""

from dataclasses import dataclass

from hemobench.analysis.doppler.results import DopplerBeat
from hemobench.core.quantity import quantities_of
from hemobench.core.recording import Recording
from hemobench.core.units import M_S_PER_UNIT, unit_factor
from hemobench.tui.chart.lanes import Lane


@dataclass
class Cursor:
    """It rides on the trace or the envelope, unless the user has given it a `value`."""

    time_s: float
    value: float | None = None


@dataclass(frozen=True)
class Measurement:
    times_s: tuple[float, float]
    values: tuple[float | None, float | None]
    unit: str

    @property
    def interval_s(self) -> float:
        return self.times_s[1] - self.times_s[0]

    @property
    def change(self) -> float | None:
        first, second = self.values
        return None if first is None or second is None else second - first

    @property
    def slope(self) -> float | None:
        return None if self.change is None or not self.interval_s else self.change / self.interval_s

    def parts(self, origin_s: float) -> list[str]:
        """The most useful first, because a narrow screen shows only those that fit."""
        span_s = self.interval_s
        interval = f"{span_s * 1000:.1f} ms" if abs(span_s) < 1 else f"{span_s:.3f} s"
        first, second = (_figure(value) for value in self.values)
        return [
            f"Δt {interval}",
            f"A {first}  B {second}  Δ {_figure(self.change)} {self.unit}".rstrip(),
            f"slope {self._slope_text()}",
            *([f"rate {60 / abs(span_s):.0f}/min"] if span_s else []),
            f"{self.times_s[0] - origin_s:.4f} to {self.times_s[1] - origin_s:.4f} s",
        ]

    def _slope_text(self) -> str:
        """That of a velocity is an acceleration, which has one unit whatever the lane's."""
        m_s = unit_factor(self.unit, M_S_PER_UNIT)
        if m_s is None:
            return f"{_figure(self.slope)} {self.unit}/s"
        unit = quantities_of(DopplerBeat)["acceleration_m_s2"].unit
        return f"{_figure(self.slope and self.slope * m_s * unit.factor)} {unit.symbol}"


@dataclass
class Cursors:
    lane: Lane
    pair: tuple[Cursor, Cursor]
    chosen: int = 0

    @property
    def active(self) -> Cursor:
        return self.pair[self.chosen]

    @property
    def span_s(self) -> tuple[float, float]:
        first_s, second_s = (cursor.time_s for cursor in self.pair)
        return min(first_s, second_s), max(first_s, second_s)

    def move_to(self, lane: Lane) -> None:
        if lane is not self.lane:
            self.lane = lane
            self.pair[0].value = self.pair[1].value = None

    def measure(self, recording: Recording) -> Measurement:
        first, second = (
            self.lane.value_at(recording, c.time_s) if c.value is None else c.value
            for c in self.pair
        )
        return Measurement(
            (self.pair[0].time_s, self.pair[1].time_s), (first, second), self.lane.unit
        )


def _figure(value: float | None) -> str:
    if value is None:
        return "--"
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:z#.3g}"
