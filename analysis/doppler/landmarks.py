"""The onset, peak and end of each pulse of flow, by fitting its top and its flanks."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy import ndimage

from hemobench.analysis.doppler.rows import reach_above, sample, spread
from hemobench.core.arrays import Floats, Integers

_SMOOTHING_OF_EJECTION = 0.02
# Shares of the pulse's height. The foot itself hides under the wall filter, and the fall must be
# read below any notch.
RISE_LEVELS = np.linspace(0.18, 0.6, 8)
FALL_LEVELS = np.linspace(0.15, 0.4, 6)
_UPSTROKE_LEVELS = np.linspace(0.18, 0.85, 8)
_TOP_LEVEL = 0.75
_TOP_POINTS = 48
_APEX_CHOICES = 91
# From a parabola to a fall that straightens. More freedom would follow the noise.
_STRAIGHTENINGS = (0.1, 0.7, 1.0)


@dataclass(frozen=True, eq=False)
class Landmarks:
    """For each row: three fractional columns, the peak value and the value before the upstroke.

    A landmark that was not found is NaN.
    """

    onset: Floats
    peak: Floats
    end: Floats
    height: Floats
    base: Floats

    def shifted(self, columns: Integers) -> Self:
        onset, peak, end = self.onset + columns, self.peak + columns, self.end + columns
        return replace(self, onset=onset, peak=peak, end=end)


def fitted_landmarks(rows: Floats, ejection: float) -> Landmarks:
    """`rows` have a peak near their middle column. `ejection` is a typical one, in columns."""
    middle = rows.shape[1] // 2
    smooth = _smoothed(rows, ejection)
    before, after = smooth[:, middle::-1], smooth[:, middle:]
    base = level_before_upstroke(rows, smooth, ejection)
    floor = np.maximum(base, 0)
    top_level = floor + _TOP_LEVEL * (smooth[:, middle] - floor)
    first, last = middle - reach_above(before, top_level), middle + reach_above(after, top_level)
    share, height = _fit_top(sample(rows, spread(first, last, _TOP_POINTS)))
    onset = middle - foot(rows[:, middle::-1], before, floor, height, RISE_LEVELS)
    end = middle + foot(rows[:, middle:], after, floor, height, FALL_LEVELS)
    return Landmarks(onset, first + share * (last - first), end, height, base)


def level_before_upstroke(rows: Floats, smooth: Floats, ejection: float) -> Floats:
    """End-diastolic flow, found by searching back from the peak: it need not be the minimum.

    It is read clear of the upstroke, where flow may still be slowing. How much more it falls
    before the foot is taken from all the rows together, since the lowest point of one is noise.
    """
    middle = rows.shape[1] // 2
    before = smooth[:, middle::-1]
    lowest = before[:, : round(0.8 * ejection) + 1].min(axis=1)
    low, high = (reach_above(before, lowest + u * (before[:, 0] - lowest)) for u in (0.3, 0.8))
    width = np.maximum(low - high, 1.5)
    start = middle - low
    level = np.median(sample(rows, spread(start - 2 * width, start - width, 9)), axis=1)
    further = sample(rows, spread(start - 1.5 * width, start, 13)) - level[:, None]
    fall = -np.median(further, axis=0).min()
    return np.asarray(level - np.clip(fall, 0, np.maximum(level, 0) / 2))


def _fit_top(tops: Floats) -> tuple[Floats, Floats]:
    """The apex of two curves that meet at the peak, as a share of each row's span, and its height.

    A symmetric smoother would drag the peak toward the slower flank. The rise is a parabola. The
    fall is the hyperbola that suits all the rows best, since one beat alone cannot tell.
    """
    apexes, solvers, bases = _top_models()
    shapes = tops - tops.mean(axis=1, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-30
    explained = np.square(bases @ shapes.T).sum(axis=2)
    fall = np.argmin(np.log(1 + 1e-6 - explained.max(axis=1)).sum(axis=1))
    best = np.argmax(explained[fall], axis=0)
    return apexes[best], np.einsum("bp,bp->b", solvers[fall, best], tops)


@cache
def _top_models() -> tuple[Floats, Floats, Floats]:
    """For each fall and apex: the weights that give the height, and an orthonormal basis."""
    apexes = np.linspace(0.05, 0.95, _APEX_CHOICES)
    offset = np.linspace(0, 1, _TOP_POINTS) - apexes[:, None]
    level, rise = np.ones_like(offset), np.minimum(offset, 0) ** 2
    late = np.maximum(offset, 0) / (1 - apexes[:, None])
    design = np.array(
        [np.dstack([level, rise, np.hypot(1, k * late) - 1]) for k in _STRAIGHTENINGS]
    )
    return apexes, np.linalg.pinv(design)[:, :, 0], np.linalg.qr(design).Q.swapaxes(2, 3)


def foot(flank: Floats, smooth: Floats, floor: Floats, height: Floats, levels: Floats) -> Floats:
    """Where a flank, which runs away from the peak, would meet the floor.

    The time that it spends above each level is regressed on the level, as for a parabola.
    `levels` are shares of the height above the floor, the same for all rows or a row for each.
    """
    times = _times_above(flank, smooth, floor, height, levels)
    depths = np.broadcast_to(1 - np.sqrt(1 - levels), times.shape)
    centred = depths - depths.mean(axis=1, keepdims=True)
    slope = (centred * times).sum(axis=1) / np.square(centred).sum(axis=1)
    return np.asarray(times.mean(axis=1) - slope * depths.mean(axis=1))


def mid_upstroke(rows: Floats, marks: Landmarks, ejection: float) -> Floats:
    """The mean of the columns at which each upstroke passes levels over most of its height."""
    middle = rows.shape[1] // 2
    before, smooth = rows[:, middle::-1], _smoothed(rows, ejection)[:, middle::-1]
    times = _times_above(before, smooth, np.maximum(marks.base, 0), marks.height, _UPSTROKE_LEVELS)
    return np.asarray(middle - times.mean(axis=1))


def _smoothed(rows: Floats, ejection: float) -> Floats:
    width = max(0.6, _SMOOTHING_OF_EJECTION * ejection)
    return np.asarray(ndimage.gaussian_filter1d(rows, width, axis=1))


def _times_above(
    flank: Floats, smooth: Floats, floor: Floats, height: Floats, levels: Floats
) -> Floats:
    """For each row and level. NaN where the flank never falls to its lowest level."""
    levels = np.broadcast_to(levels, (len(flank), levels.shape[-1]))
    size = np.maximum(height - floor, 1e-30)
    limit = reach_above(smooth, floor + levels[:, 0] * size)
    shares = (flank - floor[:, None]) / size[:, None]
    near, far = shares[:, :-1, None], shares[:, 1:, None]
    above = (np.maximum(near, far) - levels[:, None]) / np.maximum(np.abs(near - far), 1e-9)
    counted = np.arange(flank.shape[1] - 1) <= limit[:, None] + 1
    times = np.einsum("bcl,bc->bl", np.clip(above, 0, 1), counted)
    return np.where(np.isnan(limit)[:, None], np.nan, times)
