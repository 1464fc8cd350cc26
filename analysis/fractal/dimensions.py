"""Three estimates of a curve's fractal dimension, after Wang W. et al. (2000).

Each takes one curve, or an array with a curve in each row. None depends on gain or offset.
A flat curve, or one with a missing sample, gives NaN.
"""

import numpy as np
from numpy.typing import ArrayLike

from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError

FEWEST_SAMPLES = 64

# The steps are odd, since at even steps a sequence that alternates would look flat.
_DIVIDER_STEPS = (1, 3, 7, 15, 31)
# A column of a few samples misses the peaks between them, which bends the line of log N.
_BOX_WIDTHS = (8, 16, 32, 64, 128, 256)
# A step must fit into the curve this many times.
_FEWEST_STEPS = 8


def short_time_dimension(curves: ArrayLike) -> Floats:
    """The short-time dimension, from boxes one and two samples wide.

    Args:
        curves: One curve in any unit, or several with time along the last axis.

    Returns:
        One value for each curve. It is NaN if the curve is flat or misses a sample.

    Example:
        import hemobench as hb
        print(hb.short_time_dimension(range(100)))  # a straight line gives 1
    """
    x = normalised(curves, fewest=3)
    x = x if x.shape[-1] % 2 else x[..., :-1]
    triples = np.stack([x[..., :-2:2], x[..., 1::2], x[..., 2::2]])
    fine = np.abs(np.diff(x)).sum(axis=-1)
    coarse = np.ptp(triples, axis=0).sum(axis=-1) / 2
    return np.asarray(np.log2(fine / np.where(coarse > 0, coarse, np.nan)))


def divider_dimension(curves: ArrayLike) -> Floats:
    """One minus the slope of log length on log step. The paper prints a plus.

    Time runs from 0 to 1 and amplitude is in standard deviations. Each length is the mean over all
    starting samples.

    Args:
        curves: One curve in any unit, or several with time along the last axis. Each needs 64
            samples.

    Returns:
        One value for each curve. It is NaN if the curve is flat or misses a sample.

    Example:
        import hemobench as hb
        print(hb.divider_dimension(range(100)))  # a straight line gives 1
    """
    x = normalised(curves, FEWEST_SAMPLES)
    count = x.shape[-1]
    steps = [step for step in _DIVIDER_STEPS if step <= count / _FEWEST_STEPS]
    lengths = [
        np.sqrt((x[..., step:] - x[..., :-step]) ** 2 * (count / step) ** 2 + 1).mean(axis=-1)
        for step in steps
    ]
    return 1 - _log_slope(steps, lengths)


def box_dimension(curves: ArrayLike) -> Floats:
    """Minus the slope of log box count on log box size.

    A column needs its range divided by the box size. That is not rounded up to whole boxes, and is
    averaged over all placings of the grid, so the result does not depend on the grid.

    Args:
        curves: One curve in any unit, or several with time along the last axis. Each needs 64
            samples.

    Returns:
        One value for each curve. It is NaN if the curve is flat or misses a sample.

    Example:
        import hemobench as hb
        print(hb.box_dimension(range(100)))  # a straight line gives 1
    """
    x = normalised(curves, FEWEST_SAMPLES)
    widths = [width for width in _BOX_WIDTHS if width <= x.shape[-1] / 2]
    highest, lowest = np.maximum(x[..., 1:], x[..., :-1]), np.minimum(x[..., 1:], x[..., :-1])
    width, counts = 1, []
    while width < widths[-1]:
        highest = np.maximum(highest[..., width:], highest[..., :-width])
        lowest = np.minimum(lowest[..., width:], lowest[..., :-width])
        width *= 2
        if width in widths:
            counts.append((highest - lowest).mean(axis=-1) / width**2)
    return -_log_slope(widths, counts)


def normalised(curves: ArrayLike, fewest: int) -> Floats:
    """Each curve with a mean of 0 and a standard deviation of 1, or all NaN if it has none."""
    x = np.asarray(curves, float)
    if x.ndim == 0 or x.shape[-1] < fewest:
        raise InputError(f"This measure needs a curve of at least {fewest} samples.")
    x = np.where(np.isfinite(x), x, np.nan)
    varies = np.ptp(x, axis=-1, keepdims=True) > 0
    centred = x - x.mean(axis=-1, keepdims=True)
    return np.asarray(centred / np.where(varies, centred.std(axis=-1, keepdims=True), np.nan))


def _log_slope(scales: list[int], values: list[Floats]) -> Floats:
    centred = np.log(scales) - np.mean(np.log(scales))
    return np.asarray(np.log(np.stack(values, axis=-1)) @ centred / (centred @ centred))
