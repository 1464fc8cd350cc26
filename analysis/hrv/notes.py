"""Warnings that any use of a series of intervals can call for."""

from collections import Counter

import numpy as np

from hemobench.analysis.hrv.intervals import Intervals
from hemobench.core.species import Species

# Beyond this share, many laboratories discard the span.
_NOTABLE_SHARE = 0.05


def left_out_notes(intervals: Intervals) -> list[str]:
    reasons = Counter(intervals.reasons[~intervals.used])
    if reasons.total() <= max(2, _NOTABLE_SHARE * len(intervals.reasons)):
        return []
    causes = "; ".join(f"{reason} ({count})" for reason, count in reasons.most_common())
    return [f"{reasons.total()} of {len(intervals.reasons)} intervals were left out: {causes}."]


def species_notes(intervals: Intervals, species: Species) -> list[str]:
    """Whether the intervals cannot be this species', as a rat's list without `--species`."""
    lengths_s = intervals.lengths_s[intervals.used]
    if not len(lengths_s):
        return []
    rate_bpm = 60 / float(np.median(lengths_s))
    if species.min_heart_rate_bpm <= rate_bpm <= species.max_heart_rate_bpm:
        return []
    return [f"{rate_bpm:.0f} beats a minute do not fit '{species.name}'. Give --species."]
