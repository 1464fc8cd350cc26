"""Whether pulses are ejections through a valve, and where such an ejection starts and ends.

A real outflow is not silent between beats: the beam also meets the filling ventricle and the wall.
That flow hides the feet of the ejection, and a deep notch can look like its end. Lengths are in
columns or frames, and `ejection` is the one to be expected at the heart's present rate.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from hemobench.analysis.beats.shapes import cut
from hemobench.analysis.doppler.landmarks import FALL_LEVELS, RISE_LEVELS, Landmarks, foot
from hemobench.analysis.doppler.rows import reach_above, sample, spread
from hemobench.core.arrays import Booleans, Floats, Integers

# Heights are shares of the peak, and lengths are shares of the expected ejection.
_SMOOTHING = 0.02
_LOBE_SMOOTHING = 0.04

# A shallower notch lies above the levels at which the flanks are read.
_DEEP_NOTCH = 0.55
_LEAST_REBOUND = 0.05
_LEAST_LOBE = 0.13
# AT ends at the first of two peaks. Speckle does not cut a single one this deeply.
_NOTCH_BETWEEN_PEAKS = 0.7
_LEAST_FIRST_LOBE = 0.6
# How long after the onset a lobe may peak, and how many times the flow between beats it must be.
# A late one may be early diastolic flow, but that follows a pause, or lasts longer than a lobe.
_SURE_LOBE = (0.9, 1.5)
_LATE_LOBE = (1.3, 3.0)
_BRIEFEST_PAUSE = 0.15
_WIDEST_LATE_LOBE = 0.3
_LONGEST_NOTCH = 0.7

# The search for a knee starts above any flow between beats, but under the shoulder that a faint
# jet has where it fades. It runs about as far as a flank takes to fall from there.
_ABOVE_KNEE = 0.22
_KNEE_SEARCH = 0.3
# Smoothing rounds a knee off up to here.
_CLEAR_OF_KNEE = 0.12
# Enough of the flank must be left to read.
_HIGHEST_KNEE = 0.6
# A valve opens and shuts quickly, so a flank does not run on far under the flow that hides it.
_MOST_HIDDEN = 0.025

# Flow under this has stopped, as far as a wall filter lets one tell.
_STOPPED = 0.1
# Real outflows fall to a third of their peak or less.
_NEVER_AN_OUTFLOW = 0.45
_LATEST_END = 1.4
# After its end-systolic notch, an artery's flow is above its later level for at least this span.
_RUN_OFF = (0.25, 0.7)
# When its valve shuts, an outflow is back at or under its level before the beat. An artery is
# still above that, since it runs off all through diastole.
_AT_BASE = 0.03
_NEAR_BASE = 0.15
# A spike that is narrower than this at half its height is an artery's.
_NARROWEST_HALF_HEIGHT = 0.35
# A straight fall fills half of its rectangle. An outflow's bulges, and an artery's sags.
_BULGING_FALL = 0.6
# A fall is over when this share of its height is left.
_END_OF_FALL = 0.1


def first_peaks(flow: Floats, centres: Integers, ejection: float) -> Integers:
    """Where a peak is the second lobe of a notched ejection, the top of the first."""
    smooth = ndimage.gaussian_filter1d(flow, _LOBE_SMOOTHING * ejection)
    before = cut(smooth, centres, round(_LONGEST_NOTCH * ejection) + 1, 0)[:, ::-1]
    least = _LEAST_FIRST_LOBE * before[:, 0]
    return centres - _next_lobe(before, _NOTCH_BETWEEN_PEAKS, least, before.shape[1] - 1)


def with_outflow_feet(rows: Floats, marks: Landmarks, ejection: float, cycle: float) -> Landmarks:
    """The onset and the end, read above the flow between beats and beyond a deep notch."""
    middle = rows.shape[1] // 2
    smooth = ndimage.gaussian_filter1d(rows, max(0.6, _SMOOTHING * ejection), axis=1)
    backward = np.s_[:, middle::-1]
    onset = middle - _foot(
        rows[backward], smooth[backward], marks.height, marks.base, RISE_LEVELS, ejection
    )

    lobes = ndimage.gaussian_filter1d(rows, _LOBE_SMOOTHING * ejection, axis=1)[:, middle:]
    start = np.nan_to_num(onset, nan=middle) - middle
    sure, late = (
        _next_lobe(
            lobes,
            _DEEP_NOTCH,
            np.maximum(_LEAST_LOBE * marks.height, over_diastole * marks.base),
            start + min(latest * ejection, 0.55 * cycle),
        )
        for latest, over_diastole in (_SURE_LOBE, _LATE_LOBE)
    )
    is_late = (sure == 0) & _is_joined_and_brief(lobes, late, ejection)
    last_top = middle + np.where(is_late, late, sure)
    columns = last_top[:, None] + np.arange(middle + 1.0)
    fall, smooth_fall = sample(rows, columns), sample(smooth, columns)
    height = np.where(last_top > middle, smooth_fall[:, 0], marks.height)
    end = last_top + _foot(fall, smooth_fall, height, marks.base, FALL_LEVELS, ejection)
    return replace(marks, onset=onset, end=end)


def are_ejections(
    rows: Floats, marks: Landmarks, chosen: Booleans, ejection: float, cycle: float
) -> bool:
    """Judged on the median of the `chosen` beats. An artery's flow runs off through diastole."""
    middle = rows.shape[1] // 2
    height = np.maximum(marks.height[chosen], 1e-30)
    shapes = rows[chosen] / height[:, None]
    usual = ndimage.gaussian_filter1d(np.median(shapes, axis=0), _SMOOTHING * ejection)
    base = float(np.median(marks.base[chosen] / height).clip(0, 0.99))
    onset = middle - np.nan_to_num(_reach(usual[middle::-1], base + 0.2 * (1 - base)))
    stop = round(onset + min(_LATEST_END * ejection, 0.75 * cycle))
    fall = usual[middle : max(stop, middle + 2)]
    lowest = float(fall.min())
    first, last = (middle + np.argmin(fall) + round(share * ejection) for share in _RUN_OFF)
    after = usual[first : min(last, round(onset + 0.9 * min(cycle, len(usual))))]
    runs_off = len(after) > 0 and after.min() > max(base, _STOPPED)
    if lowest < _STOPPED and not runs_off:
        return True
    half = base + (1 - base) / 2
    width = _reach(usual[middle::-1], half) + _reach(fall, half)
    if lowest > _NEVER_AN_OUTFLOW or not width > _NARROWEST_HALF_HEIGHT * ejection:
        return False
    floor = max(base, lowest)
    above = (fall - floor) / (1 - floor)
    bulges = above[: np.argmax(above < _END_OF_FALL) + 1].mean() > _BULGING_FALL
    if runs_off and not bulges:
        return False
    return (lowest - base) / (1 - base) < (_NEAR_BASE if bulges else _AT_BASE)


def _next_lobe(flank: Floats, depth: float, least: Floats, latest: Floats | int) -> Integers:
    """The column at which the flow tops again after a deep notch, or 0. The peak is column 0."""
    height, notch = flank[:, :1], np.minimum.accumulate(flank, axis=1)
    is_top = flank >= ndimage.maximum_filter1d(flank, 5, axis=1)
    is_lobe = is_top & (notch < depth * height) & (flank - notch > _LEAST_REBOUND * height)
    is_lobe &= (flank > least[:, None]) & (np.arange(flank.shape[1]) < np.reshape(latest, (-1, 1)))
    return np.asarray(np.argmax(flank * is_lobe, axis=1))


def _is_joined_and_brief(flank: Floats, tops: Integers, ejection: float) -> Booleans:
    """Whether each lobe follows the one before without a pause, and soon ends."""
    columns = np.arange(flank.shape[1])
    is_low = flank < flank[np.arange(len(flank)), tops][:, None] / 2
    pause = (is_low & (columns < tops[:, None])).sum(axis=1)
    is_soon = (columns > tops[:, None]) & (columns < tops[:, None] + _WIDEST_LATE_LOBE * ejection)
    return np.asarray((pause < _BRIEFEST_PAUSE * ejection) & (is_low & is_soon).any(axis=1))


def _foot(
    flank: Floats, smooth: Floats, height: Floats, base: Floats, levels: Floats, ejection: float
) -> Floats:
    """Where a flank, which runs away from the peak, reaches the baseline.

    Its knee, the point that lies farthest under a chord from its lower part outward, is where other
    flow takes over. Only the part above the knee is read.
    """
    height = np.maximum(height, 1e-30)
    span = _KNEE_SEARCH * ejection
    other = np.maximum(smooth[:, : round(ejection) + 2].min(axis=1), base).clip(0, height)
    start = reach_above(smooth, other + _ABOVE_KNEE * (height - other))
    columns = spread(start, start + span, 32)
    course = np.maximum(sample(smooth, columns), 0)
    sag = spread(course[:, 0], course[:, -1], 32) - course
    # Sound that never stops is learnt as noise, so the envelope may drop through it to zero.
    sag[:, 1:][course[:, :-1] < base[:, None]] = -np.inf
    at = np.arange(len(flank)), np.argmax(sag, axis=1)
    knee, knee_level = columns[at], np.minimum(course[at] / height, _HIGHEST_KNEE)
    lift = np.maximum(knee_level + _CLEAR_OF_KNEE - levels[0], 0)[:, None]
    raised = levels + lift * (1 - levels) / (1 - levels[0])
    found = foot(flank, smooth, np.zeros(len(flank)), height, raised)
    return np.where(lift[:, 0] > 0, np.minimum(found, knee + _MOST_HIDDEN * ejection), found)


def _reach(flank: Floats, level: float) -> float:
    return float(reach_above(flank[None], np.array([level]))[0])
