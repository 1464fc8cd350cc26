"""A rat's or a mouse's waves. They have no ST segment, and a J wave follows the S wave at once."""

import numpy as np

from hemobench.analysis.beats.filters import filtered_rows, gaussian
from hemobench.analysis.beats.shapes import vertex
from hemobench.analysis.ecg_intervals.qrs import BEFORE_R, STEPS_PER_QRS
from hemobench.analysis.ecg_intervals.strip import (
    STEPS_PER_EJECTION,
    Strip,
    around,
    crossing,
    first_true,
)
from hemobench.analysis.ecg_intervals.t_wave import Tails
from hemobench.core.arrays import Floats
from hemobench.core.species import Species

# A guinea pig, at 260, has an ST segment. A rat is at 350 and a mouse at 550.
_SLOWEST_RODENT_BPM, _SLOWEST_MOUSE_BPM = 300, 450
# Shares of the complex's height.
_LEAST_J, _LEAST_T = 0.02, 0.015
# A slope under this share of the steepest has levelled off.
_LEVELLED = 0.1
# In a strip's steps from the QRS onset: by the first a mouse's J wave is over, and by the second
# even a drugged animal's T wave has peaked.
_AFTER_J, _LATEST_T_PEAK = 0.45 * STEPS_PER_EJECTION, 1.5 * STEPS_PER_EJECTION
# A mouse's T wave is over well before this many times the time to its peak.
_REST_AFTER_PEAK = 2.5
# A T wave has ended when this share of it is left, if the trace then rests for these steps.
_LEFT_OF_T, _LEAST_REST = 0.1, 4


def has_j_wave(species: Species) -> bool:
    return species.typical_heart_rate_bpm >= _SLOWEST_RODENT_BPM


def qrs_ends_and_j_peaks(strip: Strip, rows: Floats) -> tuple[Floats, Floats]:
    """The complex ends where the S wave is back at the level of the onset, or levels off below it.

    Where no S wave reaches that level, it ends at the trough. The J wave is the next crest.
    """
    rows = filtered_rows(rows, gaussian(1))
    rows *= np.where(rows[:, BEFORE_R, None] < 0, -1, 1)
    slopes = np.diff(rows, axis=1, append=rows[:, -1:])
    slow = _LEVELLED * np.abs(slopes).max(axis=1, keepdims=True)
    columns, each = np.arange(rows.shape[1]), np.arange(len(rows))
    fallen = first_true((rows < 0.5 * rows[:, BEFORE_R, None]) & (columns > BEFORE_R))
    troughs = first_true((columns >= fallen[:, None]) & (slopes > -slow / 4))
    since = columns - troughs[:, None]
    rising = np.maximum.accumulate(np.where(since >= 0, slopes, 0), axis=1)
    levelled = (since > STEPS_PER_QRS / 10) & (slopes <= np.maximum(rising / 4, slow / 4))
    back = first_true((since >= 0) & ((rows >= 0) | levelled))
    ends = np.where((back > troughs) & (rows[each, back] >= 0), crossing(rows, back), back)

    crests = first_true((columns > back[:, None]) & (slopes <= 0))
    height = np.minimum(rows[each, crests], rows[each, crests] - rows[each, troughs])
    has_j = (height > _LEAST_J * np.ptp(rows, axis=1)) & (crests - back < STEPS_PER_QRS)
    starts = each * len(columns)
    peaks = np.where(has_j, vertex(rows.ravel(), starts + crests) - starts, np.nan)
    step = strip.lead.qrs / STEPS_PER_QRS
    ends = np.where(back < columns[-1], ends, np.nan)
    return strip.r_peaks + step * (ends - BEFORE_R), strip.r_peaks + step * (peaks - BEFORE_R)


def t_ends(strip: Strip, tails: Tails) -> Floats:
    """Where the largest wave after the J wave is back at the level that follows it.

    That is a mouse's inverted T wave, or the tail of a rat's, which is one with its J wave.
    """
    rows = filtered_rows(tails.rows, gaussian(2.5))
    columns, each = np.arange(rows.shape[1]), np.arange(len(rows))
    rests = tails.lasts
    rows -= _level_before(rows, rests)
    zone = (columns >= np.maximum(tails.firsts, _AFTER_J)[:, None]) & (columns < _LATEST_T_PEAK)
    if strip.lead.species.typical_heart_rate_bpm >= _SLOWEST_MOUSE_BPM:
        # A mouse's T wave has a peak of its own. A mere tail is its J wave's.
        zone[:, 1:-1] &= np.diff(np.sign(np.diff(np.abs(rows)))) < 0
        # The wave is so shallow that a drift of the baseline would pass for a long tail.
        rests = np.minimum(rests, _REST_AFTER_PEAK * (np.abs(rows) * zone).argmax(axis=1))
        rows -= _level_before(rows, rests)
    peaks = (np.abs(rows) * zone).argmax(axis=1)
    heights = rows[each, peaks]
    left = rows * np.sign(heights)[:, None] - _LEFT_OF_T * np.abs(heights)[:, None]
    ends = crossing(left, first_true((columns > peaks[:, None]) & (left <= 0)))
    found = (np.abs(heights) > _LEAST_T * strip.heights) & (ends < rests - _LEAST_REST)
    found &= zone.any(axis=1) & tails.repeating
    return np.where(found, strip.onsets + ends * strip.step, np.nan)


def _level_before(rows: Floats, columns: Floats) -> Floats:
    return np.asarray(around(rows, columns, 2 * _LEAST_REST, 0).mean(axis=1, keepdims=True))
