"""One strip of the chart, and the kind of it that draws a channel as a line."""

import math
from abc import ABC, abstractmethod

from hemobench.core.derived import reach_of
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from hemobench.core.species import Species
from hemobench.core.units import as_read
from hemobench.tui.chart.columns import Grid, Tiles, extremes
from hemobench.tui.drawing.canvas import Canvas
from hemobench.tui.drawing.colours import Ink, ink_of
from hemobench.tui.drawing.scales import Scale

# Below this a line that is open to air would fill its lane with noise.
_LEAST_PRESSURE_SPAN_MMHG = 10.0
_LONGEST_PATIENCE_S = 0.25


class Lane(ABC):
    """`channel` is the name of its signal, or of its probe's first."""

    least_rows: int
    weight: float
    """Its share of the rows that are left over."""

    def __init__(self, name: str, channel: Signal, unit: str, ink: Ink) -> None:
        self.name = name
        self.channel = channel.name
        self.unit = unit
        self.ink = ink
        self.scale = Scale(math.inf, math.inf)
        self._fixed: Scale | None = None
        self.forget()

    @property
    def fixed(self) -> Scale | None:
        """The range in `unit`, once the user has set it. With None it follows the signal."""
        return self._fixed

    @fixed.setter
    def fixed(self, scale: Scale | None) -> None:
        self._fixed = scale

    @property
    def shown_scale(self) -> Scale:
        return self.fixed or (self.scale if math.isfinite(self.scale.span) else Scale())

    def title(self, recording: Recording, time_s: float) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @abstractmethod
    def forget(self) -> None:
        """Drop what is kept from earlier frames."""

    @abstractmethod
    def draw(self, plot: Canvas, recording: Recording, grid: Grid) -> None: ...

    @abstractmethod
    def value_at(self, recording: Recording, time_s: float) -> float | None: ...


class TraceLane(Lane):
    least_rows = 4
    weight = 1.0

    def __init__(self, position: int, signal: Signal, species: Species) -> None:
        # Other systems' files can give two channels one name.
        self.position = position
        self._species = species
        # The newest values of a filter or of a beat still change, and cost more to work out.
        self._unsettled_s = reach_of(signal) if math.isfinite(reach_of(signal)) else 0.0
        super().__init__(signal.name, signal, as_read(signal, species).unit, ink_of(signal))

    def forget(self) -> None:
        self._tiles = Tiles(min(self._unsettled_s, _LONGEST_PATIENCE_S))

    def draw(self, plot: Canvas, recording: Recording, grid: Grid) -> None:
        signal = as_read(recording.channels[self.position], self._species)
        settled_s = signal.end_s - 1 / signal.rate_hz - self._unsettled_s
        grid = grid.finer(plot.dots_across // grid.count)
        values = self._tiles.get(grid, settled_s, lambda edges_s: extremes(signal, edges_s))
        least_span = _LEAST_PRESSURE_SPAN_MMHG if self.unit == "mmHg" else 0.0
        self.scale = self.scale.following(values, least_span)
        scale = self.shown_scale
        lows, highs = scale.share(grid.placed(values)).T
        plot.bars(lows, highs, self.ink)
        if self.fixed:
            plot.overflow(lows, highs)
        for value in scale.labelled(plot.height)[0] if plot.cell else ():
            plot.level(float(scale.share(value)), Ink.RULE)

    def value_at(self, recording: Recording, time_s: float) -> float | None:
        signal = as_read(recording.channels[self.position], self._species)
        reach_s = 0.5 / signal.rate_hz
        nearest = signal.between(time_s - reach_s, time_s + 1.01 * reach_s).samples
        return float(nearest[0]) if len(nearest) and math.isfinite(nearest[0]) else None
