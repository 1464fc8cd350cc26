"""Choosing beats from candidates, by their own evidence and by the rhythm around them."""

import math

import numpy as np

from hemobench.analysis.beats.shapes import mostly, running_median
from hemobench.analysis.beats.traces import runs
from hemobench.core.arrays import Booleans, Floats, Integers

# Evidence is in log-odds. A candidate with this much is a beat, however badly it fits the rhythm.
_DECISIVE = 5.0
_LIKELY = 2.0

_LEVEL_CYCLES = 6
_CYCLE_BEATS = 12
_STEADINESS_BEATS = 30
# The rhythm counts for half when successive intervals usually differ by this share.
_IRREGULAR = 0.2
# What an early or a late beat costs for each unit of log(interval / usual cycle), and the most that
# it can cost.
_EARLY_COST, _MAX_EARLY_COST = 4.0, 4.0
_LATE_COST, _MAX_LATE_COST = 6.0, 2.5
_MAX_SKIPPED = 8
_FEWEST_INTERVALS = 8
# Taking a candidate saves at most the cost of one late beat. One whose evidence is below this can
# therefore never be chosen.
HOPELESS = -_MAX_LATE_COST


def peaks(strength: Floats, reach: int) -> Integers:
    """Local maxima without a higher one within `reach` samples."""
    found = local_maxima(strength)
    return found[are_tallest(found, strength[found], reach)]


def local_maxima(strength: Floats) -> Integers:
    inner = strength[1:-1]
    return ((inner > strength[:-2]) & (inner >= strength[2:])).nonzero()[0] + 1


def are_tallest(found: Integers, heights: Floats, reach: int) -> Booleans:
    """Whether each of the sorted places has no higher one within `reach` samples."""
    beaten = np.zeros(len(found), bool)
    for lag in range(1, len(found)):
        near = found[lag:] - found[:-lag] <= reach
        if not near.any():
            break
        later_wins = heights[lag:] > heights[:-lag]
        beaten[:-lag] |= near & later_wins
        beaten[lag:] |= near & ~later_wins
    return ~beaten


def beat_level(places: Integers, heights: Floats, cycle: float) -> Floats:
    """The usual height of a beat around each candidate, for cycles up to about `cycle` long."""
    padded = np.append(heights, 0)
    spans = np.empty(2 * len(places), int)
    spans[0::2] = places.searchsorted(places - math.floor(cycle / 2))
    spans[1::2] = places.searchsorted(places + math.ceil(cycle / 2))
    tallest = np.maximum.reduceat(padded, spans)[::2]
    per_cycle = len(places) * cycle / max(places[-1] - places[0], cycle)
    return running_median(tallest, math.ceil(_LEVEL_CYCLES * per_cycle / 2))


def select(places: Integers, evidence: Floats, default_cycle: float) -> Booleans:
    """The candidates whose evidence, less the cost of early and late beats, sums highest.

    The rhythm counts for less the more irregular it is, and for almost nothing in fibrillation.
    Decisive candidates cut the search into short, separate pieces, so clean signals cost nothing.
    """
    chosen = evidence >= _DECISIVE
    alive = np.flatnonzero(evidence > HOPELESS)
    firsts, stops = runs(~chosen[alive])
    if not len(firsts):
        return chosen
    cycles, weights = _rhythm(places[evidence > _LIKELY], places[alive], default_cycle)
    rows = np.column_stack([places[alive], evidence[alive], cycles, weights])
    path = []
    for first, stop in zip(firsts.tolist(), stops.tolist(), strict=True):
        before = rows.item(first - 1, 0) if first else None
        after = rows.item(stop, 0) if stop < len(rows) else None
        path += [first + index for index in _best_path(before, rows[first:stop].tolist(), after)]
    chosen[alive[path]] = True
    return chosen


def is_steady(
    places: Floats | Integers, reach: int, change: float, *, if_few: bool = False
) -> Booleans:
    """Whether log(interval) mostly changes by less than `change`, around each beat.

    Intervals are compared one, two and three beats apart and any of these will do, so that
    bigeminy and trigeminy are steady. `if_few` is the answer if there are too few beats to tell.
    """
    lengths = np.log(np.maximum(places[1:] - places[:-1], 1))
    if len(lengths) < _FEWEST_INTERVALS:
        return np.full(len(places), if_few)
    steady = np.zeros(len(places), bool)
    for lag in (1, 2, 3):
        steady[2:-2] |= mostly(np.abs(lengths[lag:] - lengths[:-lag]) < change, reach)[3 - lag :]
    steady[:2], steady[-2:] = steady[2], steady[-3]
    return steady


def _rhythm(beats: Integers, at: Integers, default_cycle: float) -> tuple[Floats, Floats]:
    """The usual cycle around each of `at`, and from 0 to 1 how steady it is."""
    if len(beats) < 3:
        return np.full(len(at), default_cycle), np.zeros(len(at))
    intervals = np.diff(beats).astype(float)
    cycles = np.interp(at, beats[1:], running_median(intervals, _CYCLE_BEATS))
    changes = running_median(np.abs(np.diff(np.log(intervals))), _STEADINESS_BEATS)
    return cycles, 1 / (1 + (np.interp(at, beats[1:-1], changes) / _IRREGULAR) ** 2)


def _best_path(before: float | None, rows: list[list[float]], after: float | None) -> list[int]:
    """Viterbi's search between two certain beats. None stands for an end of the trace."""
    places = [before, *[row[0] for row in rows], after]
    totals, sources = [0.0], [0]
    for node, (_, gain, cycle, weight) in enumerate([*rows, [0, 0, *rows[-1][2:]]], start=1):
        place = places[node]
        best, source = -math.inf, 0
        for earlier in range(node - _MAX_SKIPPED if node > _MAX_SKIPPED else 0, node):
            total, start = totals[earlier], places[earlier]
            if total > best and place is not None and start is not None:
                stretch = math.log((place - start) / cycle)
                if stretch < 0:
                    cost, most = -stretch * _EARLY_COST, _MAX_EARLY_COST
                else:
                    cost, most = stretch * _LATE_COST, _MAX_LATE_COST
                total -= weight * (cost if cost < most else most)
            if total > best:
                best, source = total, earlier
        totals.append(best + gain)
        sources.append(source)
    path, node = [], sources[-1]
    while node:
        path.append(node - 1)
        node = sources[node]
    return path
