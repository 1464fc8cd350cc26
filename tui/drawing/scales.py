"""Axes: the values that they cover, and their labels."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hemobench.core.arrays import Floats
from hemobench.tui.drawing.canvas import Canvas
from hemobench.tui.drawing.colours import Ink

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
        labels = _labels(self, gutter.width, gutter.height)
        gutter.glyphs[:], gutter.inks[:] = labels.glyphs, labels.inks


@lru_cache(maxsize=64)
def _labels(scale: Scale, width: int, height: int) -> Canvas:
    gutter = Canvas.blank(width, height, "none")
    low, high = sorted((scale.low, scale.high))
    values, step = ticks(low, high, max(3, height * 0.5))
    gutter.part(width - 1, 0, 1, height).fill("│", Ink.RULE)
    for value in values:
        text = number(value, step)
        text = text if len(text) < width else f"{value:.0e}".replace("e+", "e")
        text = f"{text.replace('e-0', 'e-')}┤".rjust(width)
        gutter.text(0, scale.row(value, height), text, Ink.DIM)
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


def label_times(row: Canvas, start_s: float, end_s: float) -> None:
    """A time axis along one row."""
    values, step = ticks(start_s, end_s, row.width / 11)
    row.fill("─", Ink.RULE)
    for value in values:
        x, text = (
            int((value - start_s) / (end_s - start_s) * row.width),
            f"┴{number(value, step)} s",
        )
        row.text(x, 0, text if x + len(text) <= row.width else "┴", Ink.DIM)
