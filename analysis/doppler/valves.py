"""Timing an ejection by the clicks of its valve, as sonographers do where those show."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from hemobench.analysis.beats.shapes import cut, vertex
from hemobench.analysis.doppler.envelope import Envelope
from hemobench.analysis.doppler.landmarks import Landmarks
from hemobench.analysis.doppler.rows import spread
from hemobench.core.arrays import Booleans, Floats

# Speckle alone seldom lifts a whole band by this much.
_LEAST_DB = 3.0
_LEAST_OVER_SPECKLE = 3.0
# A click with only this share of that strength counts if it lies where the other beats have theirs.
_FAINT_CLICK = 0.65
_LOUD_CLICK = 1.3

# Before and after its expected place, in ejections. The mitral valve clicks about 0.2 outside both.
_OPENING_REACH = (0.1, 0.15)
_CLOSING_REACH = (0.25, 0.18)
_FAINT_CLOSING_REACH = (0.25, 0.3)
_EARLIEST_FAINT_END = 0.9
_FARTHEST_DISCOUNT = 0.5
# From beat to beat in a steady rhythm.
_SCATTER = 0.07
_SLOW_OF_PEAK = 0.45
# Clicks on fewer of the beats than this are chance.
_LEAST_WITH_CLICKS = 0.3
_RISE_POINTS = 32
# A click lifts the envelope for this long.
_CLICK_FRAMES = 5


def with_clicks(
    marks: Landmarks, envelope: Envelope, ejection: float
) -> tuple[Landmarks, Booleans]:
    """A click takes the place of a flank's foot. Also says which beats have both clicks."""
    if (strength_db := envelope.clicks_db) is None:
        return marks, np.zeros(len(marks.onset), bool)
    flow = envelope.filled
    frames = np.arange(len(flow))
    rise = spread(marks.onset, marks.peak, _RISE_POINTS)
    is_low = np.interp(rise, frames, flow) < marks.height[:, None] / 2
    halfway = marks.onset + is_low.mean(axis=1) * (marks.peak - marks.onset)
    # Flow just before the beat can pull a foot early, toward the mitral valve's click.
    expected = (marks.onset + halfway) / 2
    opening = find_clicks(strength_db, expected, halfway, _OPENING_REACH, ejection)
    has_click = opening < (halfway + marks.peak) / 2
    onset = np.where(has_click, opening, marks.onset)
    if has_click.any():
        # A foot without a click is held near where the other beats have theirs.
        usual, slack = halfway + np.median((opening - halfway)[has_click]), _SCATTER * ejection / 2
        onset = np.where(has_click, onset, onset.clip(usual - slack, usual + slack))

    expected, reach = marks.end, _CLOSING_REACH
    if envelope.is_faint_jet:
        # Such a jet is lost before it ends, so its flank only says how early the click can be.
        expected = np.maximum(marks.end, onset + _EARLIEST_FAINT_END * ejection)
        reach = _FAINT_CLOSING_REACH
    # A fluttering leaflet clicks all through the ejection, but a valve shuts in slow flow.
    is_slow = flow < _SLOW_OF_PEAK * np.median(marks.height)
    is_slow = ndimage.maximum_filter1d(is_slow, _CLICK_FRAMES)
    closing = find_clicks(strength_db, expected, onset, reach, ejection, is_slow)
    end = np.where(closing > marks.peak, closing, marks.end)
    return replace(marks, onset=onset, end=end), has_click & (end == closing)


def find_clicks(
    strength_db: Floats,
    expected: Floats,
    starts: Floats,
    reach: tuple[float, float],
    ejection: float,
    is_allowed: Booleans | bool = True,
) -> Floats:
    """Together, the beats say how long after `starts` a click comes. That settles the doubtful."""
    # For a normal scatter, this is the standard deviation.
    speckle_db = float(np.quantile(strength_db, 0.84) - np.median(strength_db))
    least_db = max(_LEAST_DB, _LEAST_OVER_SPECKLE * speckle_db)
    strength_db = strength_db * is_allowed
    found = _strongest(strength_db, least_db, expected, reach[0] * ejection, reach[1] * ejection)
    delays, scatter = (found - starts)[np.isfinite(found - starts)], _SCATTER * ejection
    if not len(delays):
        return found * np.nan
    # Speckle now and then passes for a click, but not loudly, nor at one place in several beats.
    agree = np.abs(found - starts - np.median(delays)) < scatter
    is_loud = np.interp(found, np.arange(len(strength_db)), strength_db) > _LOUD_CLICK * least_db
    proven = (is_loud | (agree & (agree.sum() > 1))) & np.isfinite(starts)
    if proven.sum() < max(1, _LEAST_WITH_CLICKS * np.isfinite(expected).sum()):
        return found * np.nan
    usual = starts + np.median((found - starts)[proven])
    plain = _strongest(strength_db, least_db, usual, scatter, scatter)
    faint = _strongest(strength_db, _FAINT_CLICK * least_db, usual, scatter, scatter)
    return np.select([np.isfinite(plain), np.isfinite(found)], [plain, found], faint)


def _strongest(
    strength_db: Floats, least_db: float, expected: Floats, before: float, after: float
) -> Floats:
    """The fractional frame of each beat's click, or NaN. It may lie so many frames either way."""
    known = np.isfinite(expected)
    centres = np.rint(np.where(known, expected, 0)).astype(np.intp)
    offsets = np.arange(-round(before), round(after) + 1)
    is_top = strength_db >= ndimage.maximum_filter1d(strength_db, 3)
    rows = cut(strength_db * is_top, centres, -offsets[0], offsets[-1])
    nearness = 1 - _FARTHEST_DISCOUNT * (offsets / np.where(offsets < 0, before, after)) ** 2
    best = (centres + offsets[np.argmax(rows * nearness, axis=1)]).clip(0, len(strength_db) - 1)
    is_click = known & is_top[best] & (strength_db[best] > least_db)
    return np.where(is_click, vertex(strength_db, best), np.nan)
