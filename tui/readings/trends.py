"""Readings over minutes and hours."""

import math
from bisect import insort
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hemobench.core.quantity import NUMBER, Quantity
from hemobench.tui.chart.columns import line_extremes
from hemobench.tui.drawing.canvas import Canvas, Drawn
from hemobench.tui.drawing.colours import Ink
from hemobench.tui.drawing.scales import GUTTER, Scale, label_times
from hemobench.tui.readings.readings import Reading

_SPANS_S = (60, 120, 300, 600, 1800, 3600, 7200)
_MOST_POINTS = 7200
_LEAST_COLUMNS = 32
# A trend that fills its plot with a change smaller than this share would alarm for nothing.
_LEAST_CHANGE = 0.2
# The paper of a cardiotocograph, and the normal range on it.
_FETAL_SCALE, _FETAL_NORMAL_BPM, _FETAL_SPAN_S = Scale(50, 210), (110, 160), 600


@dataclass
class Trend:
    """A doubtful or stale reading leaves a break."""

    reading: Reading
    points: list[tuple[float, float, float]] = field(default_factory=list)
    scale: Scale = field(default_factory=lambda: Scale(math.inf, math.inf))

    def add(self, time_s: float, reading: Reading) -> None:
        is_sound = reading.values and not reading.doubt and time_s <= reading.fresh_until_s
        values = (
            [value * reading.unit.factor for value in reading.values] if is_sound else [math.nan]
        )
        insort(self.points, (time_s, values[0], values[-1]), key=lambda point: point[0])
        del self.points[:-_MOST_POINTS]

    @property
    def title(self) -> str:
        reading = self.reading
        return f"{reading.probe} {Quantity(reading.label, reading.unit).axis}".strip()

    def draw(self, canvas: Canvas, start_s: float, end_s: float) -> None:
        plot = canvas.part(GUTTER, 0, canvas.width - GUTTER, canvas.height)
        if not plot.glyphs.size:
            return
        times_s, *lines = np.array(self.points, float).reshape(-1, 3).T
        edges_s = np.linspace(start_s, end_s, plot.dots_across + 1)
        columns = np.array([line_extremes(times_s, line, edges_s) for line in lines])
        least_span = _LEAST_CHANGE * float(np.nan_to_num(np.abs(columns)).max())
        is_fetal = self.reading.key == "FHR"
        self.scale = self.scale.following(columns, least_span)
        scale = _FETAL_SCALE if is_fetal else self.scale
        if not math.isfinite(scale.span):
            return
        for shares in scale.share(columns):
            plot.bars(shares[:, 0], shares[:, 1], self.reading.ink)
        for rate_bpm in _FETAL_NORMAL_BPM if is_fetal and plot.height > 4 else ():
            plot.part(0, scale.row(rate_bpm, plot.height), plot.width, 1).fill("┈", Ink.RULE)
        scale.label(canvas.part(0, 0, GUTTER, canvas.height))


def add_points(trends: dict[str, Trend], time_s: float, readings: Sequence[Reading]) -> None:
    by_key = {reading.key: reading for reading in readings}
    for key, reading in by_key.items():
        if reading.values or key == "FHR":
            trends.setdefault(key, Trend(reading))
    for key, trend in trends.items():
        trend.add(time_s, by_key.get(key) or Reading(key, "", NUMBER, Ink.TEXT, ""))


class Trends(Drawn):
    """Side by side, as many as fit. A fetal heart rate takes most of the width."""

    def __init__(self, trends: dict[str, Trend]) -> None:
        super().__init__()
        self.trends = trends
        self.keys: Sequence[str] = ()
        self.now_s = self.origin_s = 0.0

    def show(self, keys: Sequence[str], now_s: float) -> None:
        self.keys, self.now_s = keys, now_s
        self.redraw()

    def draw(self, canvas: Canvas) -> None:
        shown = [self.trends[key] for key in self.keys if key in self.trends]
        left = 0
        for number, trend in enumerate(shown):
            room = canvas.width - left
            count = min(len(shown) - number, room // _LEAST_COLUMNS)
            if not count:
                break
            width, longest_s = room // count, _SPANS_S[-1]
            if trend.reading.key == "FHR":
                width, longest_s = (room * 3 // 5 if count > 2 else room), _FETAL_SPAN_S
            self._draw_one(canvas.part(left, 0, width - 1, canvas.height), trend, longest_s)
            left += width

    def _draw_one(self, canvas: Canvas, trend: Trend, longest_s: float) -> None:
        first_s = trend.points[0][0]
        span_s = min(longest_s, next((s for s in _SPANS_S if s >= self.now_s - first_s), math.inf))
        start_s = max(first_s, self.now_s - span_s)
        canvas.text(1, 0, trend.title, trend.reading.ink)
        trend.draw(canvas.part(0, 1, canvas.width, canvas.height - 2), start_s, start_s + span_s)
        axis = canvas.part(GUTTER, canvas.height - 1, canvas.width - GUTTER, 1)
        label_times(axis, start_s - self.origin_s, start_s + span_s - self.origin_s)
