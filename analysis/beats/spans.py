"""Searching a span of each beat at once, where the spans differ in length."""

import numpy as np

from hemobench.analysis.beats.shapes import cut, values_at, vertex
from hemobench.core.arrays import Booleans, Floats, Integers


def highest_in(values: Floats, firsts: Floats, lasts: Floats) -> Floats:
    """The fractional index of the highest value in each span."""
    rows, origins, inside = _rows(values, firsts, lasts)
    return vertex(values, origins + np.where(inside, rows, -np.inf).argmax(axis=1))


def first_below(values: Floats, firsts: Floats, lasts: Floats, levels: Floats) -> Floats:
    """The fractional index at which each span first falls to its level. NaN if it never does."""
    rows, origins, inside = _rows(values, firsts, lasts)
    below = inside & (rows <= levels[:, None])
    places = origins + below.argmax(axis=1)
    before, after = values.take(places - 1, mode="clip"), values[places]
    back = np.divide(levels - after, before - after, out=0 * levels, where=before > after)
    crossings = np.maximum(places - np.clip(back, 0, 1), firsts)
    return np.where(below.any(axis=1), crossings, np.nan)


def resampled(values: Floats, firsts: Floats, lasts: Floats, count: int) -> Floats:
    """A row of `count` evenly spaced values for each span, with both of its ends."""
    return values_at(values, np.linspace(firsts, lasts, count, axis=1))


def _rows(values: Floats, firsts: Floats, lasts: Floats) -> tuple[Floats, Integers, Booleans]:
    origins = np.clip(np.round(firsts).astype(int), 0, len(values) - 1)
    lengths = np.maximum(np.minimum(np.round(lasts).astype(int), len(values) - 1) - origins, 0)
    rows = cut(values, origins, 0, int(lengths.max(initial=0)))
    return rows, origins, np.arange(rows.shape[1]) <= lengths[:, None]
