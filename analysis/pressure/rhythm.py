"""A second look at the upstrokes, by the shape that repeats and by the ECG.

Each passage has a few readings: its steepest rises, its slow swells, its period and the ECG's
beats. The reading whose mean beat explains most of the passage is taken. So an ECG that does not
fit the pressure is passed over.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from itertools import pairwise

import numpy as np

from hemobench.analysis.beats.filters import filtered, gaussian
from hemobench.analysis.beats.selection import peaks
from hemobench.analysis.beats.shapes import cut, middle, unit_rows
from hemobench.analysis.beats.traces import touches
from hemobench.analysis.ecg import find_r_peaks
from hemobench.analysis.pressure.matching import FEWEST_BEATS, Passage
from hemobench.analysis.pressure.venous import is_ambiguous, is_even, is_venous
from hemobench.analysis.pressure.wave import Wave
from hemobench.core.arrays import Booleans, Floats, Integers
from hemobench.core.signal import Signal

# In typical cycles: enough beats for a mean, and few enough for their shape to last.
_PASSAGE_CYCLES, _MARGIN_CYCLES = 24, 6
_SAMPLES_PER_EJECTION = 18
# In ejection times: a Gaussian that keeps a beat's notches.
_FINE = 1 / 12
# Upstrokes need no second look if this share of them correlates this well with the one before.
_PLAIN_SHARE, _PLAIN_LIKENESS = 0.95, 0.9
# Nor do they if their mean beat explains this much. With false beats among them it cannot.
_PLAIN_EXPLAINED = 0.9
# Less will do if no interval differs from the last by this share, as a false beat's would.
_REGULAR_EXPLAINED, _REGULAR = 0.75, 0.2
# Another set of beats replaces the upstrokes only if its mean beat explains this much more of the
# trace. The ECG's beats are preferred even if they explain this much less.
_CLEAR_GAIN = 0.02
# To keep noise out, beats must explain what chance would, and this share of the remainder too.
_CLEAR_MARGIN = 0.15
# In a steady rhythm, no beat comes within this share of the period.
_EARLIEST = 0.6
# In ejection times: a dicrotic wave comes within this, and an ectopic pulse later.
_DICROTIC = 1.4
# An upstroke that a reading has left out is put back if it correlates this well with the rest.
_ECTOPIC_LIKENESS = 0.7
# If there are more such upstrokes for each beat than the first number, they may be catheter whip.
# Each must then lift the pressure by the second number's share of what a usual beat does.
_RARE, _ECTOPIC_LIFT = 0.15, 0.15
# A beat that the ECG has missed lies this share of a cycle from those that it has, or more.
_SOONEST = 0.8
# An ECG with under this share of the beats of an even pulse has lost some.
_FEWEST_TIMED = 0.8
# Half of the candidates are taken as the only beats if that cuts the unexplained part of the trace
# to this share.
_LEFT_BY_KIND = 0.5
# In ejection times: a pulse follows its R peak within this, and that delay varies by this.
_LATEST_DELAY, _DELAY_SPREAD = 2.0, 0.2
# Of several rises in a beat, the first with this share of the steepest is its upstroke.
_FIRST_RISE = 0.6
# When an ECG times the beats, their mean cannot fit itself to noise. It explains less of pure noise
# than the first number plus the second divided by the number of beats.
_CHANCE_BY_ECG, _CHANCE_OF_FEW = 0.1, 2.5


class Verdict(IntEnum):
    """What is known of the beats of a passage."""

    UNPROVEN = 0
    MARGINAL = 1
    """They repeat a little more than noise does, which counts only beside clearer passages."""
    REPEATING = 2
    """They repeat more than noise could."""
    AMBIGUOUS = 3
    """They may be the several waves of a vein, each taken for a beat."""


@dataclass(frozen=True)
class JudgedUpstrokes:
    upstrokes: Integers
    verdicts: Integers

    def where(self, kept: Booleans) -> "JudgedUpstrokes":
        return JudgedUpstrokes(self.upstrokes[kept], self.verdicts[kept])


def review(wave: Wave, upstrokes: Integers, ecg: Signal | None) -> JudgedUpstrokes:
    """`upstrokes` were found by their steepness alone."""
    # Plain pulses need no ECG, so it is analysed only when a passage asks for it.
    r_peaks = cache(lambda: _r_peaks(wave, ecg))
    step = max(1, int(wave.ejection / _SAMPLES_PER_EJECTION))
    slope = filtered(wave.samples, gaussian(_FINE * wave.ejection, order=1))
    cycle = wave.species.typical_cycle_s * wave.rate_hz
    count, margin = math.ceil(len(slope) / cycle / _PASSAGE_CYCLES), round(_MARGIN_CYCLES * cycle)
    edges = np.linspace(0, len(slope), count + 1).astype(int).tolist()
    found: list[int] = []
    verdicts: list[int] = []
    for start, stop in pairwise(edges):
        part = slice(max(start - margin, 0), min(stop + margin, len(slope)), step)
        own = upstrokes[(upstrokes >= part.start) & (upstrokes < part.stop)]
        places, verdict = _read(wave, slope, part, own, r_peaks)
        if found and len(places) > 1:
            # Two passages may place the beat on their border a little apart.
            first = max(found[-1] + _DICROTIC * wave.ejection / 2, start - wave.ejection)
            places = places[places >= min(first, found[-1] + np.diff(places).min())]
        else:
            places = places[places >= start]
        found += places[places < stop].tolist()
        verdicts += [verdict] * (len(found) - len(verdicts))
    marginal = Verdict.REPEATING if Verdict.REPEATING in verdicts else Verdict.UNPROVEN
    settled = [marginal if verdict == Verdict.MARGINAL else verdict for verdict in verdicts]
    return JudgedUpstrokes(np.array(found, int), np.array(settled, int))


def _r_peaks(wave: Wave, ecg: Signal | None) -> Floats:
    if ecg is None:
        return np.empty(0)
    span = wave.trace.window.signal
    return wave.trace.index_at(find_r_peaks(ecg.between(span.start_s, span.end_s), wave.species))


def _read(
    wave: Wave, slope: Floats, part: slice, upstrokes: Integers, r_peaks: Callable[[], Floats]
) -> tuple[Integers, Verdict]:
    """The upstrokes of one part of the wave."""
    if len(upstrokes) < FEWEST_BEATS:
        return upstrokes, Verdict.UNPROVEN
    passage = Passage.of(slope[part], wave.species, wave.rate_hz / part.step)
    steepest, venous = _within(part, upstrokes), is_venous(wave, upstrokes)
    if not venous and _are_plain(passage, steepest):
        return upstrokes, _judge(passage, steepest)

    best = _best_reading(passage, steepest, venous)
    verdict = _judge(passage, best)
    places = steepest if best is steepest or not verdict else _at_upstrokes(passage, best)
    if places is not steepest and not venous:
        places = _with_ectopic(passage, places, steepest)

    timed = _timed_by_ecg(passage, _within(part, r_peaks()))
    if _is_better_timed(passage, timed, best, trusted=bool(verdict) and not venous):
        if not _agree(timed, places):
            places = _with_missed(timed, places)
        verdict = Verdict.REPEATING
    elif venous and is_ambiguous(wave, part.start + part.step * places):
        verdict = Verdict.AMBIGUOUS
    return upstrokes if places is steepest else part.start + part.step * places, verdict


def _within(part: slice, indices: Floats | Integers) -> Integers:
    """Indices of the wave as those of a passage."""
    inside = indices[(indices >= part.start) & (indices < part.stop)]
    return np.asarray((inside - part.start) // part.step, int)


def _are_plain(passage: Passage, places: Integers) -> bool:
    reach = round(min(passage.ejection, float(middle(np.diff(places))) / 2))
    rows = unit_rows(cut(passage.slope, places, reach // 2, reach))
    alike = np.einsum("ij,ij->i", rows[1:], rows[:-1]) > _PLAIN_LIKENESS
    if alike.mean() >= _PLAIN_SHARE:
        return True
    is_regular = np.abs(np.diff(np.log(np.diff(places)))).max() < _REGULAR
    return passage.explained(places) > (_REGULAR_EXPLAINED if is_regular else _PLAIN_EXPLAINED)


def _best_reading(passage: Passage, steepest: Integers, venous: bool) -> Integers:
    apart = passage.closest
    guesses = [(steepest, apart), (passage.pick(passage.swell, apart), apart)]
    if period := passage.period():
        # A vein has several waves in each cycle. In an artery, a second one may be bigeminy.
        wide = min(_EARLIEST * period, math.inf if venous else _DICROTIC * passage.ejection)
        if wide > apart:
            guesses += [(passage.pick(each, wide), wide) for each in (passage.slope, passage.swell)]
    best = max((passage.refined(*guess) for guess in guesses), key=passage.explained)
    if passage.explained(best) < passage.explained(steepest) + _CLEAR_GAIN:
        best = steepest
    # Where the rhythm is irregular, only their shape tells two waves of one beat apart.
    kind = max(passage.kinds(best), key=passage.explained)
    return (
        kind
        if 1 - passage.explained(kind) < _LEFT_BY_KIND * (1 - passage.explained(best))
        else best
    )


def _judge(passage: Passage, places: Integers) -> Verdict:
    if len(places) < FEWEST_BEATS:
        return Verdict.UNPROVEN
    explained, chance = passage.explained(places), passage.chance(len(places))
    if explained > chance + _CLEAR_MARGIN * (1 - chance) or passage.recurs(places):
        return Verdict.REPEATING
    return Verdict.MARGINAL if explained > chance else Verdict.UNPROVEN


def _is_better_timed(passage: Passage, timed: Integers, best: Integers, *, trusted: bool) -> bool:
    if len(timed) < FEWEST_BEATS:
        return False
    # In an even rhythm, an ECG that has lost every other beat explains as much as a sound one.
    if trusted and len(timed) < _FEWEST_TIMED * len(best) and is_even(best):
        return False
    return passage.explained(timed) > passage.explained(best) - _CLEAR_GAIN


def _timed_by_ecg(passage: Passage, r_peaks: Integers) -> Integers:
    """The pulses that follow the R peaks, or none if the pressure does not keep time with them."""
    if len(r_peaks) < FEWEST_BEATS:
        return r_peaks[:0]
    latest = min(_LATEST_DELAY * passage.ejection, float(middle(np.diff(r_peaks))))
    places = r_peaks + cut(passage.slope, r_peaks, 0, round(latest)).mean(axis=0).argmax()
    places = places[places < len(passage.slope)]
    if passage.explained(places) < _CHANCE_BY_ECG + _CHANCE_OF_FEW / len(r_peaks):
        return r_peaks[:0]
    return _at_upstrokes(passage, passage.snapped(places, round(_DELAY_SPREAD * passage.ejection)))


def _agree(timed: Integers, places: Integers) -> bool:
    """Whether each cycle of the ECG's reading holds one of `places`, at much the same delay."""
    if len(timed) < FEWEST_BEATS:
        return False
    reach = np.diff(timed).min() / 4
    inner = places[(places > timed[0] - reach) & (places < timed[-1] + reach)]
    return len(inner) == len(timed) and bool((np.abs(inner - timed) <= reach).all())


def _at_upstrokes(passage: Passage, places: Integers) -> Integers:
    """The places, all moved alike to the upstroke of their mean beat."""
    if len(places) < FEWEST_BEATS:
        return places
    reach, ejection = round(float(middle(np.diff(places))) / 2), round(passage.ejection)
    before = reach + 2 * ejection
    mean = cut(passage.slope, places, before, reach).mean(axis=0)
    cycle = mean[before - reach :]
    top = before - reach + np.cumsum(cycle - cycle.mean()).argmax()
    swell = cut(passage.swell, places, before, reach).mean(axis=0)
    centre = top - ejection + swell[top - ejection : top + 1].argmax()
    rises = peaks(mean, 1)
    rises = rises[(rises > centre - passage.ejection) & (rises < centre + passage.ejection / 2)]
    if not len(rises):
        return places
    first = rises[mean[rises] >= min(_FIRST_RISE * mean[rises].max(), mean[rises].max())][0]
    moved = places + first - before
    return np.asarray(moved[(moved >= 0) & (moved < len(passage.slope))])


def _with_ectopic(passage: Passage, places: Integers, others: Integers) -> Integers:
    """With those of `others` that stand alone and, unlike whip, lift the pressure for a while."""
    if len(places) < FEWEST_BEATS:
        return places
    gap = min(_DICROTIC * passage.ejection, passage.typical_cycle / 2)
    others = others[~touches(places, others - gap, others + gap)]
    reach = round(passage.ejection / 4)
    lifts, usual = (cut(passage.swell, each, 0, reach).max(axis=1) for each in (others, places))
    ectopic = passage.likeness(others, places) > _ECTOPIC_LIKENESS
    if ectopic.sum() > _RARE * len(places):
        ectopic &= lifts > _ECTOPIC_LIFT * middle(usual)
    return np.union1d(places, others[ectopic])


def _with_missed(timed: Integers, others: Integers) -> Integers:
    """With those of `others` that lie where the ECG has no beats."""
    gap = _SOONEST * float(middle(np.diff(timed)))
    return np.union1d(timed, others[~touches(timed, others - gap, others + gap)])
