"""Readings over minutes and hours."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from hemobench.core.quantity import Quantity
from hemobench.tui.drawing.canvas import Canvas, Drawn
from hemobench.tui.drawing.colours import Ink
from hemobench.tui.drawing.scales import GUTTER, Scale, label_times
from hemobench.tui.readings.history import Course
from hemobench.tui.readings.readings import Reading

_SPANS_S = (60, 120, 300, 600, 1800, 3600, 7200)
_LEAST_COLUMNS = 32
# A trend that fills its plot with a change smaller than this share would alarm for nothing.
_LEAST_CHANGE = 0.2
# The paper of a cardiotocograph, and the normal range on it.
_FETAL_SCALE, _FETAL_NORMAL_BPM, _FETAL_SPAN_S = Scale(50, 210), (110, 160), 600


@dataclass
class Trend:
    """The plot of one reading. `fixed` and `limits` are in the unit that it is read in."""

    reading: Reading
    courses: list[Course]
    fixed: Scale | None = None
    limits: Sequence[float] = ()
    scale: Scale = field(default_factory=lambda: Scale(math.inf, math.inf))

    @property
    def title(self) -> str:
        """The site comes last, since a narrow plot cuts the title short."""
        reading = self.reading
        where = "" if reading.site in ("", reading.probe) else f" on {reading.site}"
        return Quantity(reading.title, reading.unit).axis + where

    @property
    def first_s(self) -> float:
        return min(course.first_s for course in self.courses)

    @property
    def shown_scale(self) -> Scale | None:
        """None until it has been drawn with a value."""
        scale = self.fixed or (_FETAL_SCALE if self.reading.key == "FHR" else self.scale)
        return scale if math.isfinite(scale.span) else None

    def draw(self, canvas: Canvas, start_s: float, end_s: float) -> None:
        plot = canvas.part(GUTTER, 0, canvas.width - GUTTER, canvas.height)
        if not plot.glyphs.size:
            return
        edges_s = np.linspace(start_s, end_s, plot.dots_across + 1)
        columns = np.array([course.columns(edges_s) for course in self.courses])
        least_span = _LEAST_CHANGE * float(np.nan_to_num(np.abs(columns)).max())
        is_fetal = self.reading.key == "FHR"
        self.scale = self.scale.following(columns, least_span)
        if not (scale := self.shown_scale):
            return
        for lows, highs in scale.share(columns).transpose(0, 2, 1):
            plot.bars(lows, highs, self.reading.ink)
            plot.overflow(lows, highs)
        for limit in self.limits:
            plot.level(float(scale.share(limit)), Ink.WARNING)
        for rate_bpm in _FETAL_NORMAL_BPM if is_fetal and plot.height > 4 else ():
            plot.level(float(scale.share(rate_bpm)), Ink.RULE)
        if plot.cell:
            plot.level(0, Ink.RULE, "─")
        scale.label(canvas.part(0, 0, GUTTER, canvas.height))


class Trends(Drawn):
    """Side by side, as many as fit. A fetal heart rate takes most of the width."""

    trends: Sequence[Trend] = ()
    now_s = origin_s = 0.0

    @property
    def fitting(self) -> Sequence[Trend]:
        return [trend for trend, _ in self._widths(self.size.width)]

    @property
    def span_s(self) -> tuple[float, float]:
        return self.now_s - _SPANS_S[-1], self.now_s

    def show(self, trends: Sequence[Trend], now_s: float, origin_s: float) -> None:
        self.trends, self.now_s, self.origin_s = trends, now_s, origin_s
        self.redraw()

    def draw(self, canvas: Canvas) -> None:
        left = 0
        for trend, width in self._widths(canvas.width):
            self._draw_one(canvas.part(left, 0, width - 1, canvas.height), trend)
            left += width

    def _widths(self, room: int) -> Iterator[tuple[Trend, int]]:
        for number, trend in enumerate(self.trends):
            if not (count := min(len(self.trends) - number, room // _LEAST_COLUMNS)):
                return
            width = room // count
            if trend.reading.key == "FHR" and not number:
                width = room * 3 // 5 if count > 2 else room
            yield trend, width
            room -= width

    def _draw_one(self, canvas: Canvas, trend: Trend) -> None:
        first_s = min(trend.first_s, self.now_s)
        longest_s = _FETAL_SPAN_S if trend.reading.key == "FHR" else _SPANS_S[-1]
        span_s = min(longest_s, next((s for s in _SPANS_S if s >= self.now_s - first_s), math.inf))
        start_s = max(first_s, self.now_s - span_s)
        canvas.text(1, 0, trend.title, trend.reading.ink)
        trend.draw(canvas.part(0, 1, canvas.width, canvas.height - 2), start_s, start_s + span_s)
        axis = canvas.part(GUTTER, canvas.height - 1, canvas.width - GUTTER, 1)
        label_times(axis, start_s - self.origin_s, start_s + span_s - self.origin_s)
