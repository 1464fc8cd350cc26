"""Telling ventricular premature beats from the rest, by their shape and their timing.

No shape is ventricular in itself: a paced or blocked heart's own complex is wide. So each beat is
compared with the commonest shape among the beats that come on time.
"""

import numpy as np

from hemobench.analysis.beats.filters import filtered_rows, gaussian
from hemobench.analysis.beats.shapes import (
    cut_between,
    middle,
    row_lengths,
    running_median,
    unit_rows,
)
from hemobench.analysis.ecg_intervals.odds import Model
from hemobench.analysis.ecg_intervals.strip import Strip
from hemobench.core.arrays import Booleans, Floats

_FEWEST_BEATS = 4
_CYCLE_REACH, _SHAPE_REACH = 30, 5
# Complexes that correlate better than this have the same shape.
_SAME_SHAPE = 0.9
# Where ectopic beats come in runs, some seem on time. The narrowest of the timely are the normal.
_NARROW_SHARE, _WIDER = 0.3, 1.3
# Normal beats differ by about this share of their size, however clean the trace is.
_ALWAYS_DIFFERING = 0.1
# A complex that differs from the normal by less came down the usual path, however early it is.
_LEAST_DIFFERENCE = 0.25
# So did one that is this much narrower, as a conducted beat is among paced ones.
_NARROWER = 0.7
# In a strip's steps from the middle of the complex.
_P_SPAN, _T_SPAN = (-40, -14), (22, 60)
# Where the other beats differ from one to the next by this share of a complex's height, noise
# can make any shape. It seldom makes the same one twice, and each time before a pause.
_NOISY, _NOISE_REACH = 0.15, 4
_TWIN, _TWINS_EARLY, _TWINS_PAUSE = 0.98, 0.1, 0.2


def ventricular_beats(strip: Strip, model: Model) -> tuple[Booleans, Booleans]:
    """Those that look ventricular, and all whose look or timing may be the work of noise."""
    if len(strip.r_peaks) < _FEWEST_BEATS:
        return np.zeros(len(strip.r_peaks), bool), np.zeros(len(strip.r_peaks), bool)
    qrs = strip.lead.qrs / strip.step
    centres, widths = _centres_and_widths(strip, round(1.2 * qrs), qrs / 12)
    rows = cut_between(strip.levelled, centres, round(1.2 * qrs), round(1.6 * qrs))
    # The sharp turns of a normal complex survive the slow noise of a moving electrode.
    bends = unit_rows(filtered_rows(rows, gaussian(qrs / 12, order=2)))
    rows = filtered_rows(rows, gaussian(qrs / 16))
    rows -= rows.mean(axis=1, keepdims=True)
    shapes = unit_rows(rows)

    early, pause = _timing(strip)
    timely = early <= max(0.0, float(middle(early)))
    timely &= widths <= _WIDER * np.quantile(widths[timely], _NARROW_SHARE)
    likeness = shapes @ shapes.T
    kin = np.maximum(likeness - _SAME_SHAPE, 0) ** 2
    commonest = np.where(timely, kin @ timely.astype(np.float32), -1).argmax()
    least = min(_SAME_SHAPE, float(middle(likeness[commonest, timely])))
    normal = timely & (likeness[commonest] >= least)
    kin /= kin.sum(axis=1, keepdims=True) + 1e-20

    def difference(parts: Floats) -> Floats:
        mean = parts[normal].mean(axis=0)
        return np.asarray(row_lengths(parts - mean) / (np.linalg.norm(mean) + 1e-20))

    def beyond_usual(differences: Floats) -> Floats:
        return _log(differences) - _log(middle(differences[timely]))

    def is_recorded(first: float, last: float) -> Booleans:
        return strip.is_recorded(strip.step * (centres + first), strip.step * (centres + last))

    around = cut_between(strip.levelled, centres, -_P_SPAN[0], _T_SPAN[1])
    p_slopes = filtered_rows(around[:, : _P_SPAN[1] - _P_SPAN[0]], gaussian(2, order=1))
    t_slopes = filtered_rows(around[:, _T_SPAN[0] - _P_SPAN[0] :], gaussian(3, order=1))
    unlike, off = difference(shapes), difference(rows)
    places = np.flatnonzero(timely | (early < 0.05))
    nearby = np.interp(np.arange(len(rows)), places, running_median(unlike[places], _SHAPE_REACH))
    terms = {
        "constant": np.ones(len(rows)),
        "unlike": _log(unlike),
        "unlike_bends": _log(difference(bends)),
        "unlike_nearby": _log(unlike) - _log(nearby),
        "other_complex": beyond_usual(off),
        "other_p": beyond_usual(difference(unit_rows(p_slopes))) * is_recorded(*_P_SPAN),
        "other_t": beyond_usual(difference(t_slopes)) * is_recorded(*_T_SPAN),
        "early": early,
        "pause": pause,
        "kin_early": kin @ early.astype(np.float32),
        "kin_pause": kin @ pause.astype(np.float32),
    }
    ventricular = (model.odds_of_ventricular(strip, terms) > 0) & (off > _LEAST_DIFFERENCE)
    ventricular &= widths > _NARROWER * middle(widths[normal])
    # A complex that is cut short looks like no other.
    ventricular &= is_recorded(-qrs, qrs)
    recurs = (likeness > _TWIN).sum(axis=1) > 1
    recurs &= (terms["kin_early"] > _TWINS_EARLY) & (terms["kin_pause"] > _TWINS_PAUSE)
    noisy = _noise(around, ~ventricular) > _NOISY * np.ptp(rows[normal].mean(axis=0))
    return ventricular, noisy & ~recurs


def _noise(rows: Floats, counted: Booleans) -> Floats:
    """Around each beat, the usual RMS of what does not repeat in the `counted` ones."""
    if len(places := np.flatnonzero(counted)) < _FEWEST_BEATS:
        return np.zeros(len(rows))
    changes = np.diff(rows[places], axis=0).std(axis=1) / np.sqrt(2)
    return np.interp(np.arange(len(rows)), places[1:], running_median(changes, _NOISE_REACH))


def _centres_and_widths(strip: Strip, reach: int, smoothing: float) -> tuple[Floats, Floats]:
    """Of each complex's slopes, in steps. Unlike an R peak, they never jump between waves."""
    energy = filtered_rows(strip.rows(strip.r_peaks, reach, reach), gaussian(smoothing, order=1))
    energy *= energy
    energy /= energy.sum(axis=1, keepdims=True) + 1e-20
    offsets = np.arange(-reach, reach + 1, dtype=np.float32)
    centres = energy @ offsets
    widths = np.sqrt(np.maximum(energy @ offsets**2 - centres**2, 0.01))
    return centres + np.rint(strip.r_peaks / strip.step), widths


def _timing(strip: Strip) -> tuple[Floats, Floats]:
    """How early each beat is, and how much longer the next cycle is, as logarithms of ratios."""
    before = np.log(np.where(np.isfinite(strip.intervals), strip.intervals, strip.cycles))
    after = np.append(before[1:], np.log(strip.cycles[-1]))
    usual = running_median(np.logaddexp(before, after) - np.log(2), _CYCLE_REACH)
    return np.clip(usual - before, -0.3, 0.4), np.clip(after - before, -0.3, 0.6)


def _log(differences: Floats) -> Floats:
    return np.asarray(np.log(differences + _ALWAYS_DIFFERING))
