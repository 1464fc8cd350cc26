"""Where the T wave ends, and whether there is one. Lengths are in a strip's steps."""

from dataclasses import dataclass

import numpy as np

from hemobench.analysis.beats.filters import gaussian, row_filter
from hemobench.analysis.ecg_intervals.averaging import averaged, mean_of_others, usual_agreement
from hemobench.analysis.ecg_intervals.odds import (
    INNER,
    MARGIN,
    Model,
    Search,
    distance_terms,
    end_terms,
    greatest,
)
from hemobench.analysis.ecg_intervals.strip import Strip, crossing, first_true, held, smoothed
from hemobench.core.arrays import Booleans, Floats

_LONGEST_QT = 160
_SHORTEST_T = 10
# A T wave is smooth, so every second step will do. The width of its smoothing is in those.
_STRIDE, _WIDTH = 2, 1.5
# Shares of the complex's height. A wave that does not repeat, as under those of fibrillation,
# must have the second.
_LEAST_HEIGHT, _LEAST_LONE_HEIGHT = 0.012, 0.15
# Noise seldom correlates this well with the mean of its neighbours, in most of a run of beats.
_REPEATING = 0.3
# Shares of the wave's steepest slope: that of a limb, and that at which a limb has ended.
_LIMB, _ENDED = 0.7, 0.15
# A wave is wholly plain if no more than the first share of its slope or height is left after it.
_LEFT_OVER = (0.12, 0.24)
# Where the odds are spread wider than this, the wave has no end that two readers would agree on.
_WIDEST_SPREAD = 28.0
# A T wave is sought for this many usual QTs, even under what was taken for the next P wave.
_LEAST_SEARCH = 1.25


@dataclass(frozen=True)
class Tails:
    """Averaged rows from each QRS onset. They are level before `firsts` and after `lasts`.

    `nexts` is where the next beat's first wave begins. Rows that are not `repeating` may be noise.
    """

    rows: Floats
    firsts: Floats
    lasts: Floats
    nexts: Floats
    repeating: Booleans


def tails(
    strip: Strip, kin: Booleans, qrs_ends: Floats, p_onsets: Floats, *, under_p: bool
) -> Tails:
    """What lies between each complex and the next beat, perhaps reaching `under_p` of that."""
    gaps = np.append(np.diff(strip.onsets), np.nan)
    is_next = np.append(np.isfinite(strip.intervals[1:]), False)
    gaps = np.where(is_next, gaps, np.fmin(gaps, strip.cycles))
    prs = np.nan_to_num(strip.onsets - p_onsets, nan=3 * strip.step)
    prs = np.where(is_next, np.roll(prs, -1), prs)
    firsts = (qrs_ends - strip.onsets) / strip.step + 3
    nexts = np.maximum(gaps - prs, 0.55 * gaps) / strip.step
    least = np.minimum(_LEAST_SEARCH * strip.usual_qts, gaps / strip.step - 3) if under_p else 0
    lasts = np.minimum(np.maximum(nexts, least), _LONGEST_QT)
    own = held(strip.rows(strip.onsets, 0, _LONGEST_QT + _STRIDE * MARGIN), firsts, lasts)
    needed = np.minimum(lasts, _LEAST_SEARCH * strip.usual_qts)
    whole = strip.is_recorded(strip.onsets, strip.onsets + needed * strip.step)
    slopes = own @ row_filter(gaussian(4, order=1), own.shape[1], own.dtype)[:, ::4].copy()
    slopes *= 4 * np.arange(slopes.shape[1]) < nexts[:, None]
    repeating = usual_agreement(slopes, mean_of_others(slopes, whole), whole) > _REPEATING
    return Tails(held(averaged(own, kin, whole), firsts, lasts), firsts, lasts, nexts, repeating)


def t_ends(strip: Strip, tails: Tails, model: Model) -> Floats:
    """NaN where there is no T wave, or it has no clear end."""
    thinning = row_filter(gaussian(0.6), tails.rows.shape[1], tails.rows.dtype)[:, ::_STRIDE]
    rows = (thinning.T.copy() @ tails.rows.T).T
    columns = _STRIDE * np.arange(rows.shape[1], dtype=np.float32)

    def since(places: Floats) -> Floats:
        return np.asarray((columns[:, None] - places.astype(np.float32)).T)

    wave, room = since(tails.firsts) > _SHORTEST_T, -since(tails.lasts)[INNER]
    terms = end_terms(rows, _WIDTH, wave, _STRIDE)
    # A wide complex lengthens the QT by about half of what it adds.
    usual = strip.usual_qts + (tails.firsts - 22) / 2
    spread: Floats = (0.15 * usual[:, None]).astype(np.float32)
    terms |= distance_terms(since(usual)[INNER] / spread)
    terms["near_next_beat"] = np.exp(-np.clip(room, 0, 100) / 6)
    allowed, step = wave[INNER] & (room >= 0), _STRIDE * strip.step
    search = Search("t_end", terms, allowed, strip.onsets + MARGIN * step, step, 18)
    ends, spreads = model.locate(strip, search)

    plain, plainness = _plain_ends(rows, wave & (since(tails.nexts) < -3))
    ends += plainness * (strip.onsets + plain * step - ends)
    is_clear = _STRIDE * spreads * (1 - plainness) < _WIDEST_SPREAD
    heights = np.ptp(np.where(since(tails.firsts) > _SHORTEST_T / 2, rows, rows[:, -1:]), axis=1)
    least = np.where(tails.repeating, _LEAST_HEIGHT, _LEAST_LONE_HEIGHT) * strip.heights
    return np.where(allowed.any(axis=1) & (heights > least) & is_clear, ends, np.nan)


def _plain_ends(rows: Floats, inside: Booleans) -> tuple[Floats, Floats]:
    """The column in which the last limb levels off, and from 0 to 1 how plainly nothing follows.

    A plain end is taken as it is, or the odds would draw a drug's long QT toward the usual.
    """
    columns = np.arange(rows.shape[1])[:, None]
    steep = np.abs(smoothed(rows, _WIDTH, order=1))
    steep *= inside / greatest(steep, inside)
    limbs = len(columns) - 1 - first_true(steep[:, ::-1] > _LIMB)
    ends = first_true((steep < _ENDED) & (columns > limbs).T)
    after = inside & (columns > ends + 1).T
    levels = rows - rows[np.arange(len(ends)), ends, None]
    left = np.maximum(greatest(steep, after), greatest(levels, after) / greatest(levels, inside))
    plainness = np.interp(left[:, 0], _LEFT_OVER, (1, 0)) * (after.sum(axis=1) > 2)
    # The smoothing puts the end of a limb off by about its own width.
    return crossing(steep - _ENDED, ends) - _WIDTH, plainness
