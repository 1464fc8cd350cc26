"""The intervals between heartbeats, from any source, and which of them are normal."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import percentile_filter

from hemobench.analysis.beats.premature import premature
from hemobench.analysis.ecg.results import EcgResult
from hemobench.analysis.ecg_intervals.results import EcgIntervalsResult
from hemobench.analysis.edits import BY_USER, is_rejected
from hemobench.analysis.pressure.results import PressureResult
from hemobench.core.arrays import Booleans, Floats
from hemobench.core.errors import InputError
from hemobench.core.signal import Signal

MISSING = "samples are missing"
PREMATURE = "ends in a premature beat"
AFTER_PREMATURE = "follows a premature beat"
PAUSE = "a pause or a missed beat"

# A missed beat doubles an interval. It is held against the longer ones around it, since a resting
# dog's breathing doubles the usual interval too, but does so in every breath.
_PAUSE_RATIO, _LONGER_PERCENT, _AROUND = 1.6, 85, 41
# From a diving seal's heart to a shrew's.
_ANY_CYCLE_S = 0.04, 6.0


@dataclass(frozen=True)
class Intervals:
    """A length is NaN where it is not known. `reasons` is None for one that is to be used."""

    signal: Signal
    source: str
    """What timed the beats: "ecg", "pressure" or "intervals"."""
    starts_s: Floats
    ends_s: Floats
    lengths_s: Floats
    reasons: NDArray[Any]
    ventricular: Booleans | bool = False
    """Whether the beat that ends each is ventricular by its shape, even if it came on time."""

    @cached_property
    def used(self) -> Booleans:
        return np.array([reason is None for reason in self.reasons], bool)

    @cached_property
    def joined(self) -> Booleans:
        """For each but the last, whether the next starts where it ends."""
        apart_s = np.abs(self.starts_s[1:] - self.ends_s[:-1])
        return np.asarray(apart_s < (self.ends_s - self.starts_s)[:-1] / 4)

    def normal(self) -> Self:
        """Without pauses, and the two intervals on either side of each premature beat."""
        breaks = np.flatnonzero(~self.joined) + 1
        early = premature(np.insert(self.lengths_s, breaks, np.nan))
        early = np.delete(early, breaks + np.arange(len(breaks))) | self.ventricular
        after = np.append(False, early[:-1] & self.joined)[: len(early)]
        reasons = self.reasons.copy()
        for found, reason in (
            (self._pauses(), PAUSE),
            (after, AFTER_PREMATURE),
            (early, PREMATURE),
        ):
            reasons[found & self.used] = reason
        return replace(self, reasons=reasons)

    def _pauses(self) -> Booleans:
        known = np.isfinite(self.lengths_s)
        pauses = np.zeros(len(known), bool)
        if known.any():
            lengths_s = self.lengths_s[known]
            around = min(_AROUND, len(lengths_s))
            longer_s = percentile_filter(lengths_s, _LONGER_PERCENT, around, mode="mirror")
            pauses[known] = lengths_s > _PAUSE_RATIO * longer_s
        return pauses


def from_ecg(result: EcgResult, ecg: Signal, waves: EcgIntervalsResult | None = None) -> Intervals:
    """From one R peak to the next. `waves` tells the ventricular beats."""
    beats = result.beats
    r_s = np.array([beat.r_s for beat in beats], float)
    reasons = [
        before.reason or beat.reason or (MISSING if beat.rr_s is None else None)
        for before, beat in pairwise(beats)
    ]
    odd_s = [beat.r_s for beat in waves.beats if beat.ventricular] if waves else []
    intervals = _between(ecg, "ecg", r_s[:-1], r_s[1:], reasons)
    return replace(intervals, ventricular=np.isin(r_s[1:], odd_s))


def from_pressure(result: PressureResult, pressure: Signal) -> Intervals:
    """From the foot of one pulse to the next."""
    starts_s = np.array([beat.start_s for beat in result.beats], float)
    ends_s = np.array([beat.end_s for beat in result.beats], float)
    return _between(pressure, "pressure", starts_s, ends_s, [b.reason for b in result.beats])


def from_list(listed: Signal) -> Intervals:
    """From a channel in seconds with one sample for each interval, timed at its end."""
    lengths_s, ends_s = listed.samples, listed.times_s
    known = np.isfinite(lengths_s)
    usual_s = float(np.median(lengths_s[known])) if known.any() else 1 / listed.rate_hz
    if not _ANY_CYCLE_S[0] < usual_s < _ANY_CYCLE_S[1]:
        raise InputError(
            f"The intervals are about {usual_s:.3g} s, which is no heart's cycle. Check their "
            "column and its unit."
        )
    starts_s = ends_s - np.where(known, lengths_s, usual_s)
    reasons = np.where(known, np.array(None), MISSING)
    reasons[is_rejected(listed, starts_s)] = BY_USER
    return Intervals(listed, "intervals", starts_s, ends_s, lengths_s, reasons)


def _between(
    signal: Signal, source: str, starts_s: Floats, ends_s: Floats, reasons: list[str | None]
) -> Intervals:
    lengths_s = np.where([reason is None for reason in reasons], ends_s - starts_s, np.nan)
    return Intervals(signal, source, starts_s, ends_s, lengths_s, np.array(reasons, object))
