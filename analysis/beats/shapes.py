"""Cutting beats out of a trace and comparing them with their neighbours."""

import numpy as np

from hemobench.core.arrays import Booleans, Floats, Integers

# Sorting every span is quicker than a running filter up to this width.
_WIDEST_SORTED = 32
_CATMULL_ROM = np.array([[-1, 3, -3, 1], [2, -5, 4, -1], [-1, 0, 1, 0], [0, 2, 0, 0]]).T / 2


def cut(samples: Floats, centres: Integers, before: int, after: int) -> Floats:
    """A row of samples around each centre. Beyond the ends the outer sample is held."""
    width, last = before + after + 1, len(samples) - before - after - 1
    if last < 0:
        return samples.take(centres[:, None] + np.arange(-before, after + 1), mode="clip")
    firsts = centres - before
    inside = np.minimum(np.maximum(firsts, 0), last)
    rows = _spans(samples, inside, width)
    if len(outer := (inside != firsts).nonzero()[0]):
        rows[outer] = samples.take(firsts[outer, None] + np.arange(width), mode="clip")
    return rows


def cut_between(samples: Floats, centres: Floats, before: int, after: int) -> Floats:
    """`cut` around fractional centres, by cubic interpolation."""
    whole = np.floor(centres)
    rows = cut(samples, whole.astype(np.intp), before + 1, after + 2)
    x = centres - whole
    weights = (_CATMULL_ROM @ [x * x * x, x * x, x, np.ones(len(x))]).astype(samples.dtype)
    # Working across the rows gives NumPy long inner loops, which is several times faster.
    columns, width = np.ascontiguousarray(rows.T), before + after + 1
    result = columns[:width] * weights[0]
    for shift in (1, 2, 3):
        result += columns[shift : shift + width] * weights[shift]
    return np.asarray(result.T)


def values_at(samples: Floats, positions: Floats) -> Floats:
    """Cubic interpolation at fractional indices."""
    positions = np.clip(positions, 0, len(samples) - 1)
    whole = positions.astype(np.intp)
    x = (positions - whole).astype(samples.dtype)
    a, b, c, d = (samples.take(whole + shift, mode="clip") for shift in (-1, 0, 1, 2))
    return np.asarray(
        b + 0.5 * x * (c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a)))
    )


def vertex(samples: Floats, peaks: Integers) -> Floats:
    """Each extreme's place to a fraction of a sample, from a parabola through its neighbours."""
    a, b, c = (samples.take(peaks + shift, mode="clip") for shift in (-1, 0, 1))
    bend = a - 2 * b + c
    shift = np.divide(a - c, 2 * bend, out=np.zeros_like(bend), where=bend != 0)
    return np.asarray(peaks + np.clip(shift, -0.5, 0.5), dtype=float)


def unit_rows(rows: Floats) -> Floats:
    """Rows scaled so that their dot products are correlations."""
    means = rows @ np.full(rows.shape[1], 1 / rows.shape[1], rows.dtype)
    rows = rows - means[:, None]
    rows *= (1 / np.maximum(row_lengths(rows), 1e-20))[:, None]
    return rows


def row_lengths(rows: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)))


def likeness(rows: Floats, reach: int) -> Floats:
    """Each row's best correlation with one of the `reach` rows on either side of it."""
    rows = unit_rows(rows)
    best = np.zeros(len(rows))
    for lag in range(1, min(reach + 1, len(rows))):
        pairs = np.einsum("ij,ij->i", rows[lag:], rows[:-lag])
        best[lag:] = np.maximum(best[lag:], pairs)
        best[:-lag] = np.maximum(best[:-lag], pairs)
    return best


def middle(values: Floats | Integers) -> Floats:
    """The median along the last axis. On a few values it is several times quicker than NumPy's."""
    ordered, count = np.sort(values), values.shape[-1]
    return np.asarray((ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2)


def running_median(values: Floats, reach: int) -> Floats:
    """The median of each value and `reach` on either side. At the ends the span shifts inward."""
    count, width = len(values), 2 * reach + 1
    if count <= width:
        return np.full(count, middle(values) if count else np.nan)
    medians = np.empty_like(values)
    if width <= _WIDEST_SORTED:
        spans = _spans(values, np.arange(count - width + 1), width)
        spans.sort()
        medians[reach:-reach] = spans[:, reach]
    else:
        from scipy.ndimage import median_filter

        median_filter(values, width, output=medians)
    medians[:reach], medians[-reach:] = medians[reach], medians[-reach - 1]
    return medians


def mostly(flags: Booleans, reach: int) -> Booleans:
    """Whether most are true, over the spans of `running_median`. It is much quicker than that."""
    count, width = len(flags), 2 * reach + 1
    totals = np.zeros(count + 1, int)
    flags.cumsum(out=totals[1:])
    if count <= width:
        return np.full(count, 2 * totals[-1] > count)
    most = np.empty(count, bool)
    most[reach:-reach] = totals[width:] - totals[:-width] > reach
    most[:reach], most[-reach:] = most[reach], most[-reach - 1]
    return most


def _spans(samples: Floats, firsts: Integers, width: int) -> Floats:
    """A copy of `width` samples from each of `firsts`."""
    samples = np.ascontiguousarray(samples)
    # Indexing a view whose items are whole spans copies each in one step.
    item = np.dtype((np.void, width * samples.itemsize))
    spans = np.ndarray(len(samples) - width + 1, item, samples, strides=samples.strides)
    return np.asarray(spans[firsts].view(samples.dtype).reshape(-1, width))
