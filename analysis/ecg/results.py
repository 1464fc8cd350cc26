"""What the analysis of an ECG returns."""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

from hemobench.analysis.result import Beat, Result
from hemobench.core.quantity import (
    MILLISECONDS,
    PER_MINUTE,
    AcceptedBeats,
    HeartRate,
    Landmark,
    Quantity,
    Unit,
)


@dataclass(frozen=True, kw_only=True, slots=True)
class EcgBeat(Beat):
    """`r_s` is the peak of the lead's main deflection, whichever way it points."""

    r_s: Annotated[float, Landmark("R peak", "peak", dates_beat=True, movable=True)]
    qrs_onset_s: Annotated[float | None, Landmark("QRS onset", "qrs", movable=True)]
    rr_s: Annotated[float | None, Quantity("RR", MILLISECONDS, headline=True)]
    """Since the beat before. None if that was rejected, or if samples are missing in between."""
    snr_db: Annotated[float, Quantity("Signal to noise", Unit("dB", "_db", 1))]
    """The complex's energy over the median around it, in the QRS band."""


@dataclass(frozen=True, kw_only=True)
class EcgSummary:
    """`heart_rate_bpm` comes from the median interval, `mean_heart_rate_bpm` from the mean."""

    heart_rate_bpm: HeartRate
    mean_heart_rate_bpm: Annotated[float | None, Quantity("Mean heart rate", PER_MINUTE)]
    rr_s: Annotated[float | None, Quantity("RR", MILLISECONDS)]
    accepted_beats: AcceptedBeats


EcgResult: TypeAlias = Result[EcgSummary, EcgBeat]
