"""Runs of beats in which the pressure and the interval rise together, or fall together."""

from dataclasses import dataclass

import numpy as np

from hemobench.analysis.baroreflex.settings import Rule
from hemobench.analysis.beats.traces import runs
from hemobench.core.arrays import Floats, Integers

# A change of exactly one step, in a table of rounded numbers, must not count by rounding.
_ROUNDING = 1e-9
_SHIFTS = 20


@dataclass(frozen=True)
class Sequences:
    firsts: Integers
    counts: Integers
    slopes_s_mmhg: Floats
    signs: Integers
    """1 where the pressure rises, and -1 where it falls."""


def ramps(systolic_mmhg: Floats, rule: Rule) -> Integers:
    """The first beat of each run in which the pressure alone keeps rising or falling, sorted."""
    return np.sort(_runs(_directions(systolic_mmhg, rule.step_mmhg), rule)[0])


def find_sequences(systolic_mmhg: Floats, intervals_s: Floats, rule: Rule) -> Sequences:
    """Each pressure stands beside the interval that answers it. NaN ends a run."""
    directions = _directions(systolic_mmhg, rule.step_mmhg)
    together = directions * (directions == _directions(intervals_s, rule.step_s))
    firsts, counts = _runs(together, rule)
    slopes, correlations = np.zeros((2, len(firsts)))
    for count in np.unique(counts):
        alike = counts == count
        beats = firsts[alike, None] + np.arange(count)
        x, y = (v[beats] - v[beats].mean(1, keepdims=True) for v in (systolic_mmhg, intervals_s))
        xy, xx, yy = (x * y).sum(1), (x * x).sum(1), (y * y).sum(1)
        correlations[alike] = xy / np.sqrt(xx * yy)
        if rule.fit == "theil-sen":
            a, b = np.triu_indices(count, 1)
            slopes[alike] = np.median((y[:, b] - y[:, a]) / (x[:, b] - x[:, a]), axis=1)
        else:
            slopes[alike] = xy / xx
    kept = correlations > rule.correlation
    return Sequences(firsts[kept], counts[kept], slopes[kept], together[firsts[kept]])


def by_chance(systolic_mmhg: Floats, intervals_s: Floats, rule: Rule) -> float:
    """The mean count of sequences with the intervals shifted far in time, where no reflex acts."""
    known = np.isfinite(systolic_mmhg + intervals_s)
    shifted, counts = intervals_s.copy(), []
    # Steps of the golden ratio keep the shifts out of step with any rhythm of breathing.
    for share in 0.1 + 0.8 * (0.618034 * np.arange(_SHIFTS) % 1):
        shifted[known] = np.roll(intervals_s[known], int(share * known.sum()))
        counts.append(len(find_sequences(systolic_mmhg, shifted, rule).firsts))
    return float(np.mean(counts))


def _directions(values: Floats, step: float) -> Integers:
    changes = np.diff(values)
    return np.where(np.abs(changes) > step + _ROUNDING, np.sign(changes), 0).astype(int)


def _runs(directions: Integers, rule: Rule) -> tuple[Integers, Integers]:
    """The first beat and the number of beats. A turning point belongs to the runs on both sides."""
    firsts, stops = np.hstack([runs(directions == 1), runs(directions == -1)])
    counts = stops - firsts + 1
    return firsts[counts >= rule.fewest_beats], counts[counts >= rule.fewest_beats]
