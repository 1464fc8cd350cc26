"""Axes: the values that they cover, and their labels."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hemobench.core.arrays import Floats
from hemobench.tui.drawing.canvas import Canvas
from hemobench.tui.drawing.colours import Ink
from hemobench.tui.drawing.painter import Cell

GUTTER = 7
"""The columns to the left of a plot."""

_HEADROOM = 0.08
_LEAST_FILL = 0.55


@dataclass(frozen=True)
class Scale:
    """From the bottom of a plot to its top. `low` is above `high` if the plot is upside down."""

    low: float = 0.0
    high: float = 1.0

    @property
    def span(self) -> float:
        return self.high - self.low

    def share(self, values: Floats | float) -> Floats:
        return np.asarray((values - self.low) / self.span)

    def row(self, value: float, rows: int) -> int:
        return min(max(int((1 - (value - self.low) / self.span) * rows), 0), rows - 1)

    def following(self, values: Floats, least_span: float = 0.0) -> "Scale":
        """A scale that shows all the values. It changes only when it must, so traces hold still."""
        known = values[np.isfinite(values)]
        if not known.size:
            return self
        low, high = float(known.min()), float(known.max())
        span = max(high - low, least_span, 1e-6 * abs(high)) or 1.0
        if self.low <= low and high <= self.high and span >= _LEAST_FILL * self.span:
            return self
        middle, reach = (low + high) / 2, span * (0.5 + _HEADROOM)
        return Scale(middle - reach, middle + reach)

    def label(self, gutter: Canvas) -> None:
        """Round values, each beside the row that it falls in."""
        gutter.copy(_labels(self, gutter.width, gutter.height, gutter.cell))

    def labelled(self, rows: int) -> tuple[list[float], float]:
        """The values that get a label, and the step that they are multiples of."""
        return _labelled(self, rows)


@lru_cache(maxsize=64)
def _labelled(scale: Scale, rows: int) -> tuple[list[float], float]:
    """At most one in a row, and in two rows at least, since one number gives no scale."""
    low, high = sorted((scale.low, scale.high))
    for finer in (1, 2, 4):
        values, step = ticks(low, high, finer * max(3, rows * 0.5))
        # Of those that share a row, the nearest to its middle comes last, and stays.
        values.sort(key=lambda v: -abs((1 - scale.share(v)) * rows - scale.row(v, rows) - 0.5))
        by_row = {scale.row(value, rows): value for value in values}
        if len(by_row) >= min(rows, 2):
            break
    return sorted(by_row.values()), step


@lru_cache(maxsize=64)
def _labels(scale: Scale, width: int, height: int, cell: Cell | None) -> Canvas:
    gutter = Canvas.blank(width, height, "none", cell)
    values, step = scale.labelled(height)
    axis = gutter.part(width - 1, 0, 1, height)
    axis.upright(1, Ink.RULE, "│")
    for value in values:
        text = number(value, step)
        text = text if len(text) < width else f"{value:.0e}".replace("e+", "e")
        text = text.replace("e-0", "e-").rjust(width - 1)
        gutter.text(0, scale.row(value, height), text if cell else f"{text}┤", Ink.DIM)
        if cell:
            axis.level(float(scale.share(value)), Ink.DIM, "─")
    return gutter


def ticks(low: float, high: float, most: float) -> tuple[list[float], float]:
    """Multiples of a round step from `low` to `high`, and that step."""
    rough = (high - low) / max(most, 1)
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= rough * 0.999)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)], step


def number(value: float, step: float) -> str:
    """With as many decimals as tell values `step` apart."""
    return f"{value + 0.0:z.{max(0, -math.floor(math.log10(step) + 1e-9))}f}"


def label_sweep(row: Canvas, sweep_s: float) -> None:
    """Seconds from the left edge. Labels that changed as a sweep passed them could not be read."""
    row.copy(_sweep_labels(sweep_s, row.width, row.cell))


@lru_cache(maxsize=2)
def _sweep_labels(sweep_s: float, width: int, cell: Cell | None) -> Canvas:
    row = Canvas.blank(width, 1, "none", cell)
    label_times(row, 0, sweep_s, "+")
    return row


def label_times(row: Canvas, start_s: float, end_s: float, sign: str = "") -> None:
    """A time axis along one row."""
    values, step = ticks(start_s, end_s, row.width / 11)
    label_across(row, Scale(start_s, end_s), {v: f"{sign}{number(v, step)} s" for v in values})


def label_across(row: Canvas, scale: Scale, labels: dict[float, str]) -> None:
    """An axis along one row, with a tick and a text at each value."""
    if not row.cell:
        row.fill("─", Ink.RULE)
    for value, text in labels.items():
        share = float(scale.share(value))
        x = int(share * row.width)
        if row.cell:
            row.sign(share, 0.75, "╷", Ink.DIM)
        else:
            row.text(x, 0, "┴", Ink.DIM)
        if x + len(text) < row.width:
            row.text(x + 1, 0, text, Ink.DIM)
