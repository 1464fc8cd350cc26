"""Which beats are premature, from their intervals alone. It uses ratios, so any species will do."""

import numpy as np

from hemobench.analysis.beats.shapes import running_median
from hemobench.core.arrays import Booleans, Floats

# Shortenings are natural logarithms of a ratio. A sinus node seldom shortens its cycle by this
# much from one beat to the next and at once gives it back.
_LEAST_SHORTENING = 0.14
# In an uneven rhythm, as a resting dog's or atrial fibrillation, it takes this many usual changes.
_USUAL_CHANGES = 7.0
# A change is from the most alike of this many cycles before, so that bigeminy is not uneven.
_LONGEST_PATTERN = 4
_CYCLE_REACH, _CHANGE_REACH = 6, 20
# More early beats in a row than this are a faster rhythm.
_LONGEST_RUN = 5


def premature(intervals_s: Floats) -> Booleans:
    """For each interval, whether the beat that ENDS it is premature.

    Such a beat, or a short run of them, comes abruptly early, and a longer cycle follows. NaN
    stands for an interval that is not known, and nothing is compared across it. From beat times,
    use `np.append(False, premature(np.diff(times_s)))`.
    """
    known = np.isfinite(intervals_s) & (intervals_s > 0)
    early = np.zeros(len(known), bool)
    if known.sum() < 3:
        return early
    cycles, usual, needed = np.full((3, len(known)), np.nan)
    cycles[known] = np.log(intervals_s[known])
    usual[known], needed[known] = _rhythm(cycles[known])
    # The pause after a premature beat lengthens the pair, so half the shortening is asked here.
    short = cycles < usual - np.maximum(needed / 2, 0.75 * _LEAST_SHORTENING)
    padded = np.concatenate([[np.nan], cycles, np.full(_LONGEST_RUN, np.nan)])
    count = len(cycles)
    longest, all_short = cycles, short
    for length in range(1, _LONGEST_RUN + 1):
        before, after = padded[:count], padded[length + 1 : length + 1 + count]
        # At the edge of what is known, the one neighbour and the usual cycle have to do.
        sides = np.fmin(before, after)
        sides = np.where(np.isnan(before + after), np.minimum(sides, usual), sides)
        for first in np.flatnonzero(all_short & (longest < sides - needed)):
            early[first : first + length] = True
        longest = np.maximum(longest, after)
        all_short = all_short & np.append(short, np.zeros(length, bool))[length:]
    return early


def _rhythm(cycles: Floats) -> tuple[Floats, Floats]:
    """The usual cycle around each, and the shortening that stands out there."""
    pairs = np.logaddexp(cycles[1:], cycles[:-1]) - np.log(2)
    usual = np.pad(running_median(pairs, _CYCLE_REACH), (1, 0), mode="edge")
    # Where most cycles are short, as between a dog's breaths, they are the rhythm. In bigeminy
    # half are, and one of two neighbouring medians is a long one.
    medians = running_median(cycles, _CYCLE_REACH)
    if len(cycles) > 2 * _CYCLE_REACH + 2:
        medians[1:] = np.maximum(medians[1:], medians[:-1])
        medians[: _CYCLE_REACH + 1] = medians[_CYCLE_REACH + 1]
        medians[-_CYCLE_REACH:] = medians[-_CYCLE_REACH - 1]
        usual = np.minimum(usual, medians)
    # Bursts that follow each other closely fill most of so short a span.
    usual = np.maximum(usual, running_median(cycles, _CHANGE_REACH))
    # A pattern has to be seen three times.
    lags = range(1, max(1, min(_LONGEST_PATTERN, len(cycles) // 3)) + 1)
    changes = [np.pad(np.abs(cycles[lag:] - cycles[:-lag]), (lag, 0), "edge") for lag in lags]
    change = running_median(np.min(changes, axis=0), _CHANGE_REACH)
    return usual, np.maximum(_LEAST_SHORTENING, _USUAL_CHANGES * change)
