"""Beats as the rows of a matrix, so that all of a window's beats are measured at once."""

import numpy as np

from hemobench.core.arrays import Booleans, Floats, Integers


def sample(rows: Floats, columns: Floats) -> Floats:
    """Each row at its own fractional columns, which are given as `columns[row, point]`."""
    columns = np.clip(np.nan_to_num(columns), 0, rows.shape[1] - 1)
    left = np.minimum(columns.astype(np.intp), rows.shape[1] - 2)
    low, high = np.take_along_axis(rows, left, 1), np.take_along_axis(rows, left + 1, 1)
    return np.asarray(low + (high - low) * (columns - left))


def spread(first: Floats, last: Floats, count: int) -> Floats:
    """`count` evenly spaced columns for each row."""
    return np.asarray(np.linspace(first, last, count, axis=1))


def reach_above(rows: Floats, levels: Floats) -> Floats:
    """How far each row runs from its first column before it falls under its level, or NaN."""
    under = rows < levels[:, None]
    stop, index = np.argmax(under, axis=1), np.arange(len(rows))
    inside, outside = rows[index, np.maximum(stop - 1, 0)], rows[index, stop]
    reach = stop - (levels - outside) / np.maximum(inside - outside, 1e-30)
    return np.where(under[index, stop], np.maximum(reach, 0), np.nan)


def any_between(flags: Booleans, first: Floats, last: Floats) -> Booleans:
    return count_between(flags, first, last) > 0


def count_between(flags: Booleans, first: Floats, last: Floats) -> Integers:
    """How many flags are set from each `first` to its `last`, both rounded outward."""
    counts = np.concatenate([[0], np.cumsum(flags)])
    low = np.clip(np.floor(np.nan_to_num(first)), 0, len(flags)).astype(np.intp)
    high = np.clip(np.ceil(np.nan_to_num(last)) + 1, low, len(flags)).astype(np.intp)
    return np.asarray(counts[high] - counts[low])


def integral_between(values: Floats, first: Floats, last: Floats) -> Floats:
    """The area under `values` between fractional indices, in units of one step."""
    running = np.concatenate([[0], np.cumsum((values[1:] + values[:-1]) / 2)])
    index = np.arange(len(values))
    return np.asarray(np.interp(last, index, running) - np.interp(first, index, running))
