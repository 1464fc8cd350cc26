"""Systolic time intervals, for each beat and over the accepted ones."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated, TypeAlias

from hemobench.analysis.doppler.results import Notch, Vti, commonest, giving_the_rate
from hemobench.analysis.result import Beat, Result, median
from hemobench.core.caveat import Code
from hemobench.core.quantity import (
    CENTIMETRES,
    CM_PER_SECOND,
    KILOHERTZ,
    MILLISECONDS,
    HeartRate,
    Landmark,
    Quantity,
    Unit,
)

Pep: TypeAlias = Annotated[
    float | None, Quantity("PEP", MILLISECONDS, headline=True, doubted_by=(Code.CLOCKS,))
]
At: TypeAlias = Annotated[float | None, Quantity("AT", MILLISECONDS, headline=True)]
Et: TypeAlias = Annotated[float | None, Quantity("ET", MILLISECONDS, headline=True)]
PeakShift: TypeAlias = Annotated[float | None, Quantity("Peak", KILOHERTZ)]
Peak: TypeAlias = Annotated[float | None, Quantity("Peak", CM_PER_SECOND)]


@dataclass(frozen=True, kw_only=True, slots=True)
class TimingBeat(Beat):
    """The landmarks of one ejection. The intervals follow from them.

    `dataclasses.replace(beat, peak_s=...)` therefore moves a landmark and its intervals together.
    `cycle_s` is the time since the previous beat, and `vti_m` covers the ejection.
    """

    qrs_onset_s: Annotated[float | None, Landmark("QRS onset", "qrs", charted=False)] = None
    onset_s: Annotated[
        float | None, Landmark("Onset of flow", "onset", dates_beat=True, movable=True)
    ] = None
    peak_s: Annotated[float | None, Landmark("Peak of flow", "peak", movable=True)] = None
    end_s: Annotated[float | None, Landmark("End of flow", "end", movable=True)] = None
    pep_s: Pep = field(init=False)
    at_s: At = field(init=False)
    et_s: Et = field(init=False)
    cycle_s: Annotated[float | None, Quantity("Cycle", MILLISECONDS)] = None
    peak_hz: PeakShift = None
    peak_m_s: Peak = None
    vti_m: Vti = None
    notch: Notch = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "pep_s", _interval(self.qrs_onset_s, self.onset_s))
        object.__setattr__(self, "at_s", _interval(self.onset_s, self.peak_s))
        object.__setattr__(self, "et_s", _interval(self.onset_s, self.end_s))


@dataclass(frozen=True, kw_only=True)
class TimingSummary:
    """Medians over the accepted beats. `notch` is what most of them show."""

    pep_s: Pep
    at_s: At
    et_s: Et
    at_over_et: Annotated[float | None, Quantity("AT/ET", Unit(decimals=3), reported=True)]
    pep_over_et: Annotated[
        float | None, Quantity("PEP/ET", Unit(decimals=3), doubted_by=(Code.CLOCKS,))
    ]
    heart_rate_bpm: HeartRate
    peak_hz: PeakShift
    peak_m_s: Annotated[float | None, Quantity("Peak", CM_PER_SECOND, reported=True)]
    vti_m: Annotated[float | None, Quantity("VTI", CENTIMETRES, reported=True)]
    notch: Notch


TimingResult: TypeAlias = Result[TimingSummary, TimingBeat]


def summarise_timing(beats: Iterable[TimingBeat]) -> TimingSummary:
    """The summary of any list of beats, such as one that a user has edited."""
    beats = list(beats)
    accepted = [beat for beat in beats if beat.accepted]
    return TimingSummary(
        pep_s=median(beat.pep_s for beat in accepted),
        at_s=median(beat.at_s for beat in accepted),
        et_s=median(beat.et_s for beat in accepted),
        at_over_et=median(b.at_s / b.et_s for b in accepted if b.at_s and b.et_s),
        pep_over_et=median(b.pep_s / b.et_s for b in accepted if b.pep_s and b.et_s),
        heart_rate_bpm=median(60 / b.cycle_s for b in giving_the_rate(beats) if b.cycle_s),
        peak_hz=median(beat.peak_hz for beat in accepted),
        peak_m_s=median(beat.peak_m_s for beat in accepted),
        vti_m=median(beat.vti_m for beat in accepted),
        notch=commonest(beat.notch for beat in accepted),
    )


def _interval(start_s: float | None, end_s: float | None) -> float | None:
    return None if start_s is None or end_s is None else end_s - start_s
