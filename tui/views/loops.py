"""Pressure against volume, over the span that the chart shows."""

import math

import numpy as np

from hemobench.analysis.recognition import recognised
from hemobench.analysis.survey import Survey
from hemobench.core.arrays import Floats
from hemobench.core.quantity import HEART_RATE
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from hemobench.core.units import as_read
from hemobench.tui.chart.lanes import TraceLane
from hemobench.tui.chart.view import View
from hemobench.tui.drawing.canvas import Canvas, Drawn
from hemobench.tui.drawing.colours import Ink
from hemobench.tui.drawing.scales import GUTTER, Scale, label_across, number, ticks

# Enough for a loop's corners. A long span has fewer, so that drawing it stays cheap.
_POINTS_PER_CYCLE, _MOST_POINTS = 200, 12_000
_TICK_COLUMNS = 8


def loop_channels(recording: Recording) -> tuple[int, int] | None:
    """The places of the first volume that has a pressure on its site, and of that pressure."""
    recording = recognised(recording)
    for volume in recording.channels_with("volume"):
        for pressure in recording.channels_with("pressure", volume.site or None):
            return recording.channels.index(volume), recording.channels.index(pressure)
    return None


class Loops(Drawn):
    """The last beat, or the chosen one, is bright. A lane's fixed range is that of its axis."""

    def __init__(self, view: View) -> None:
        super().__init__()
        self.view = view
        traces = {lane.position: lane for lane in view.lanes if isinstance(lane, TraceLane)}
        self.lanes = [traces[n] for n in loop_channels(view.recording) or () if n in traces]
        self._scales = [Scale(math.inf, math.inf)] * 2
        self._found: Survey | None = None
        self._shown: object = None

    @property
    def span_s(self) -> tuple[float, float]:
        view = self.view
        return view.cursors.span_s if view.cursors else (view.start_s, view.end_s)

    @property
    def titles(self) -> list[str]:
        return [lane.title(self.view.recording, self.view.end_s) for lane in self.lanes]

    def show(self, found: Survey | None) -> None:
        fixed = [lane.fixed for lane in self.lanes]
        if (shown := (self.span_s, self.view.highlight_s, found, fixed)) != self._shown:
            self._shown, self._found = shown, found
            self.redraw()

    def draw(self, canvas: Canvas) -> None:
        plot = canvas.part(GUTTER, 1, canvas.width - GUTTER - 1, canvas.height - 3)
        if plot.width < _TICK_COLUMNS or plot.height < 2:
            canvas.text(0, 0, "Make the window larger.")
            return
        view, (start_s, end_s) = self.view, self.span_s
        times_s, *values = self.points()
        self._scales = [
            lane.fixed or scale.following(own)
            for lane, scale, own in zip(self.lanes, self._scales, values, strict=True)
        ]
        across, up = (scale if math.isfinite(scale.span) else Scale() for scale in self._scales)
        xs, ys = across.share(values[0]), up.share(values[1])
        first_s, last_s = view.highlight_s or (end_s - self._cycle_s, end_s)
        is_bright = (first_s <= times_s) & (times_s <= last_s)
        plot.line(xs, ys, Ink.DIM)
        plot.line(xs[is_bright], ys[is_bright], self.lanes[1].ink)
        _mark_overflow(plot, xs, ys)
        up.label(canvas.part(0, 1, GUTTER, plot.height))
        ticked, step = ticks(across.low, across.high, plot.width / _TICK_COLUMNS)
        labels = {value: number(value, step) for value in ticked}
        label_across(canvas.part(GUTTER, canvas.height - 2, plot.width, 1), across, labels)
        volume, pressure = self.titles
        after = canvas.text(1, 0, pressure, self.lanes[1].ink)
        where = "between the cursors" if view.cursors else f"over {end_s - start_s:.3g} s"
        canvas.text(after + 2, 0, where, Ink.DIM)
        canvas.text(1, canvas.height - 1, "O back", Ink.DIM)
        x = GUTTER + max(1, (plot.width - len(volume)) // 2)
        canvas.text(x, canvas.height - 1, volume, self.lanes[0].ink)

    @property
    def _cycle_s(self) -> float:
        """A little over one beat, so that the bright loop is closed."""
        name, found = f"{self.lanes[0].name}.{HEART_RATE}", self._found
        rate_bpm = found[name].value if found and name in found.names else None
        return 1.05 * (60 / rate_bpm if rate_bpm else self.view.species.typical_cycle_s)

    def points(self) -> Floats:
        """Rows of times, volumes and pressures, with NaN at each gap of either."""
        view, (start_s, end_s) = self.view, self.span_s
        volume, pressure = (
            as_read(view.recording.channels[lane.position], view.species) for lane in self.lanes
        )
        step_s = max(
            view.species.typical_cycle_s / _POINTS_PER_CYCLE, (end_s - start_s) / _MOST_POINTS
        )
        times_s = np.arange(start_s, end_s, step_s)
        return np.array([times_s, _at(volume, times_s), _at(pressure, times_s)])


def _at(signal: Signal, times_s: Floats) -> Floats:
    values = np.full(len(times_s), np.nan)
    for part in signal.between(times_s[0], times_s[-1]).stretches() if len(times_s) else ():
        if len(part):
            own = np.interp(times_s, part.times_s, part.samples, np.nan, np.nan)
            values = np.where(np.isfinite(own), own, values)
    return values


def _mark_overflow(plot: Canvas, xs: Floats, ys: Floats) -> None:
    for glyph, is_out in (("◀", xs < 0), ("▶", xs > 1), ("▼", ys < 0), ("▲", ys > 1)):
        is_out = is_out & np.isfinite(xs + ys)
        columns = np.clip(xs[is_out] * plot.width, 0, plot.width - 1).astype(int)
        rows = np.clip((1 - ys[is_out]) * plot.height, 0, plot.height - 1).astype(int)
        for x, y in set(zip(columns.tolist(), rows.tolist(), strict=True)):
            plot.text(x, y, glyph, Ink.WARNING)
