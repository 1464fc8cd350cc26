"""The intervals between heartbeats, from any source, and which of them are normal."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import percentile_filter

from hemobench.analysis.beats.premature import premature
from hemobench.analysis.beats.shapes import mostly
from hemobench.analysis.ecg.results import EcgResult
from hemobench.analysis.ecg_intervals.results import IN_NOISE, EcgIntervalsResult
from hemobench.analysis.edits import BY_USER, is_rejected
from hemobench.analysis.pressure.results import PressureResult
from hemobench.core.arrays import Booleans, Floats
from hemobench.core.errors import InputError
from hemobench.core.signal import Signal

MISSING = "samples are missing"
PREMATURE = "ends in a premature beat"
AFTER_PREMATURE = "follows a premature beat"
PAUSE = "a pause or a missed beat"
NOT_SINUS = "an uneven rhythm without P waves"

# A missed beat doubles an interval. It is held against the longer ones around it, since a resting
# dog's breathing doubles the usual interval too, but does so in every breath.
_PAUSE_RATIO, _LONGER_PERCENT, _AROUND = 1.6, 85, 41
# In fibrillation most intervals differ from the last by twice this share. So may a resting dog's,
# but it has P waves.
_UNEVEN, _RHYTHM_REACH = 0.08, 10
_MOSTLY = 3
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
    """Whether the beat that ends each looks ventricular, even if it came on time."""
    lacks_p: Booleans | None = None
    """Whether that beat has no P wave, if an ECG was searched for one."""

    @cached_property
    def used(self) -> Booleans:
        return np.array([reason is None for reason in self.reasons], bool)

    @cached_property
    def joined(self) -> Booleans:
        """For each but the last, whether the next starts where it ends."""
        apart_s = np.abs(self.starts_s[1:] - self.ends_s[:-1])
        return np.asarray(apart_s < (self.ends_s - self.starts_s)[:-1] / 4)

    def normal(self) -> Self:
        """Without pauses, fibrillation, and the intervals on either side of a premature beat."""
        breaks = np.flatnonzero(~self.joined) + 1
        early = premature(np.insert(self.lengths_s, breaks, np.nan))
        early = np.delete(early, breaks + np.arange(len(breaks))) | self.ventricular
        after = np.append(False, early[:-1] & self.joined)[: len(early)]
        reasons = self.reasons.copy()
        # The long cycles after premature beats would hide a pause, and make any rhythm uneven.
        plain_s = np.where(early | after, np.nan, self.lengths_s)
        for found, reason in (
            (_pauses(plain_s), PAUSE),
            (after, AFTER_PREMATURE),
            (early, PREMATURE),
            (self._not_sinus(plain_s), NOT_SINUS),
        ):
            reasons[found & self.used] = reason
        # What is left of a rhythm that is mostly fibrillation only happened to look even.
        left = np.array([reason is None for reason in reasons], bool)
        if (reasons == NOT_SINUS).sum() > _MOSTLY * left.sum():
            reasons[left] = NOT_SINUS
        return replace(self, reasons=reasons)

    def _not_sinus(self, plain_s: Floats) -> Booleans:
        changes = np.abs(np.diff(np.log(plain_s), prepend=np.nan))
        if self.lacks_p is None or not len(known := np.flatnonzero(np.isfinite(changes))):
            return np.zeros(len(plain_s), bool)
        found = mostly(changes[known] > _UNEVEN, _RHYTHM_REACH)
        found &= mostly(self.lacks_p[known], _RHYTHM_REACH)
        return np.interp(np.arange(len(plain_s)), known, found) > 0


def _pauses(lengths_s: Floats) -> Booleans:
    known = np.isfinite(lengths_s)
    pauses = np.zeros(len(known), bool)
    if known.any():
        around = min(_AROUND, known.sum())
        longer_s = percentile_filter(lengths_s[known], _LONGER_PERCENT, around, mode="mirror")
        pauses[known] = lengths_s[known] > _PAUSE_RATIO * longer_s
    return pauses


def from_ecg(result: EcgResult, ecg: Signal, waves: EcgIntervalsResult | None = None) -> Intervals:
    """From one R peak to the next. `waves` tells the ventricular beats and the P waves."""
    beats = result.beats
    r_s = np.array([beat.r_s for beat in beats], float)
    reasons = [
        before.reason or beat.reason or (MISSING if beat.rr_s is None else None)
        for before, beat in pairwise(beats)
    ]
    intervals = _between(ecg, "ecg", r_s[:-1], r_s[1:], reasons)
    if waves is None:
        return intervals
    ending = waves.beats[1:]
    return replace(
        intervals,
        ventricular=np.array([b.ventricular or b.reason == IN_NOISE for b in ending], bool),
        lacks_p=np.array([b.accepted and b.pr_s is None for b in ending], bool),
    )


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
