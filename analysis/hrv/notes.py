"""Warnings that any use of a series of intervals can call for."""

from collections import Counter

import numpy as np

from hemobench.analysis.hrv.intervals import AFTER_PREMATURE, NOT_SINUS, PREMATURE, Intervals
from hemobench.core.caveat import Caveat, Code
from hemobench.core.species import Species

# Beyond this share, many laboratories discard the span.
_NOTABLE_SHARE = 0.05
# Where this share of the intervals is ectopic, some that pass for normal are too.
_DOUBTFUL_SHARE = 0.2
# The usual change from one interval to the next. It was 0.18 and more in human fibrillation, and
# up to 0.1 in a resting dog.
_AS_FIBRILLATION = 0.12
# Breathing brings an interval back within this many beats, to this share of the usual change.
_LONGEST_BREATH, _REPEATING = 8, 0.7


def left_out_notes(intervals: Intervals) -> list[str]:
    reasons = Counter(intervals.reasons[~intervals.used])
    if reasons.total() <= max(2, _NOTABLE_SHARE * len(intervals.reasons)):
        return []
    causes = "; ".join(f"{reason} ({count})" for reason, count in reasons.most_common())
    text = f"{reasons.total()} of {len(intervals.reasons)} intervals were left out: {causes}."
    ectopic = reasons[PREMATURE] + reasons[AFTER_PREMATURE] + reasons[NOT_SINUS]
    if ectopic > _DOUBTFUL_SHARE * (ectopic + intervals.used.sum()):
        return [Caveat(f"{text} Among so many, some of the rest may not be normal.", Code.RHYTHM)]
    return [text]


def rhythm_notes(intervals: Intervals) -> list[str]:
    """Whether it may be atrial fibrillation, or was left out as that."""
    if not intervals.used.any() and (intervals.reasons == NOT_SINUS).any():
        text = (
            "The rhythm is uneven and has no P waves, as in atrial fibrillation or heavy noise, so "
            "no interval is normal. --keep-all measures it all the same."
        )
        return [Caveat(text, Code.RHYTHM)]
    cycles = np.log(intervals.lengths_s[intervals.used])
    if len(cycles) < 3 * _LONGEST_BREATH:
        return []
    lags = range(1, _LONGEST_BREATH + 1)
    changes = [float(np.median(np.abs(cycles[lag:] - cycles[:-lag]))) for lag in lags]
    if changes[0] < _AS_FIBRILLATION or min(changes) < _REPEATING * changes[0]:
        return []
    text = (
        f"The intervals change by {changes[0]:.0%} from beat to beat, with no pattern, as in "
        "atrial fibrillation or flutter. If it is that, the values say nothing about the nerves."
    )
    return [Caveat(text, Code.RHYTHM)]


def species_notes(intervals: Intervals, species: Species) -> list[str]:
    """Whether the intervals cannot be this species', as a rat's list without `--species`."""
    lengths_s = intervals.lengths_s[intervals.used]
    if not len(lengths_s):
        return []
    rate_bpm = 60 / float(np.median(lengths_s))
    if species.min_heart_rate_bpm <= rate_bpm <= species.max_heart_rate_bpm:
        return []
    return [f"{rate_bpm:.0f} beats a minute do not fit '{species.name}'. Give --species."]
