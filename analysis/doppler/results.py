"""What a Doppler analysis gives, for each beat and over the accepted ones."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal, TypeAlias

from hemobench.analysis.doppler.trust import RAGGED
from hemobench.analysis.result import Beat, BeatT, Result, median
from hemobench.core.quantity import (
    CENTIMETRES,
    CM_PER_SECOND,
    KILOHERTZ,
    MILLISECONDS,
    RATIO,
    CycleEnd,
    HeartRate,
    Landmark,
    Quantity,
    Unit,
)

DiastolicFlow = Literal["forward", "absent", "reversed"]

Ri: TypeAlias = Annotated[float | None, Quantity("RI", RATIO, headline=True, order=5)]
Pi: TypeAlias = Annotated[float | None, Quantity("PI", RATIO, headline=True, order=6)]
PeakShift: TypeAlias = Annotated[float | None, Quantity("Peak", KILOHERTZ, headline=True)]
EndDiastolicShift: TypeAlias = Annotated[
    float | None, Quantity("End-diastolic", KILOHERTZ, reported=True, order=1)
]
MeanShift: TypeAlias = Annotated[float | None, Quantity("Mean", KILOHERTZ, reported=True, order=2)]
ShiftAcceleration: TypeAlias = Annotated[
    float | None,
    Quantity("Acceleration", Unit("kHz/s", "_khz_s", factor=0.001, stored=Unit("Hz/s", "_hz_s"))),
]
Peak: TypeAlias = Annotated[float | None, Quantity("Peak", CM_PER_SECOND, headline=True)]
EndDiastolic: TypeAlias = Annotated[
    float | None, Quantity("End-diastolic", CM_PER_SECOND, reported=True, order=1)
]
Mean: TypeAlias = Annotated[float | None, Quantity("Mean", CM_PER_SECOND, reported=True, order=2)]
DiastolicPeak: TypeAlias = Annotated[
    float | None, Quantity("Diastolic peak", CM_PER_SECOND, "Dia. peak", headline=True)
]
SystolicPeak: TypeAlias = Annotated[
    float | None, Quantity("Systolic peak", CM_PER_SECOND, "Sys. peak", headline=True)
]
DiastolicPeakShift: TypeAlias = Annotated[
    float | None, Quantity("Diastolic peak", KILOHERTZ, "Dia. peak", headline=True)
]
SystolicPeakShift: TypeAlias = Annotated[
    float | None, Quantity("Systolic peak", KILOHERTZ, "Sys. peak", headline=True)
]
Acceleration: TypeAlias = Annotated[float | None, Quantity("Acceleration", Unit("m/s²", "_m_s2"))]
Vti: TypeAlias = Annotated[float | None, Quantity("VTI", CENTIMETRES)]
FlowInDiastole: TypeAlias = Annotated[DiastolicFlow | None, Quantity("End-diastolic flow")]
Notch: TypeAlias = Annotated[bool | None, Quantity("Notch")]


@dataclass(frozen=True, kw_only=True, slots=True)
class DopplerBeat(Beat):
    """One cycle, from the onset of flow to the next. Its end-diastolic value is at its end.

    Values are those of the envelope; `mean` is its average over the cycle. Velocities need a
    carrier. S/D is None unless end-diastolic flow is forward. A coronary artery has a diastolic and
    a systolic peak in place of the indices. `foot_s` is where the upstroke leaves the flow before
    it, `arrival_s` is how long after the ECG's R peak that is, and `half_rise_s` runs from there to
    the upstroke's middle.
    """

    onset_s: Annotated[float, Landmark("Onset of flow", "onset", dates_beat=True, movable=True)]
    peak_s: Annotated[float | None, Landmark("Peak of flow", "peak", movable=True)] = None
    next_onset_s: CycleEnd = None
    heart_rate_bpm: HeartRate = None
    sd_ratio: Annotated[float | None, Quantity("S/D", RATIO)] = None
    ri: Ri = None
    pi: Pi = None
    peak_hz: PeakShift = None
    end_diastolic_hz: EndDiastolicShift = None
    mean_hz: MeanShift = None
    acceleration_hz_s: ShiftAcceleration = None
    peak_m_s: Peak = None
    end_diastolic_m_s: EndDiastolic = None
    mean_m_s: Mean = None
    acceleration_m_s2: Acceleration = None
    vti_m: Vti = None
    diastolic_flow: FlowInDiastole = None
    notch: Notch = None
    diastolic_peak_m_s: DiastolicPeak = None
    systolic_peak_m_s: SystolicPeak = None
    diastolic_peak_hz: DiastolicPeakShift = None
    systolic_peak_hz: SystolicPeakShift = None
    foot_s: Annotated[float | None, Landmark("Foot of the upstroke")] = None
    arrival_s: Annotated[float | None, Quantity("Foot after R", MILLISECONDS)] = None
    half_rise_s: Annotated[float | None, Quantity("Foot to mid-upstroke", MILLISECONDS)] = None


@dataclass(frozen=True, kw_only=True)
class DopplerSummary:
    """Medians over the accepted beats; for the diastolic flow and the notch, what most show."""

    heart_rate_bpm: HeartRate
    sd_ratio: Annotated[float | None, Quantity("S/D", RATIO, headline=True, order=4)]
    ri: Ri
    pi: Pi
    peak_hz: PeakShift
    end_diastolic_hz: EndDiastolicShift
    mean_hz: MeanShift
    acceleration_hz_s: ShiftAcceleration
    peak_m_s: Peak
    end_diastolic_m_s: EndDiastolic
    mean_m_s: Mean
    acceleration_m_s2: Acceleration
    vti_m: Vti
    diastolic_flow: FlowInDiastole
    notch: Notch
    diastolic_peak_m_s: DiastolicPeak = None
    systolic_peak_m_s: SystolicPeak = None
    diastolic_peak_hz: DiastolicPeakShift = None
    systolic_peak_hz: SystolicPeakShift = None


DopplerResult: TypeAlias = Result[DopplerSummary, DopplerBeat]


def summarise_doppler(beats: Iterable[DopplerBeat]) -> DopplerSummary:
    """The summary of any list of beats, such as one that a user has edited."""
    beats = list(beats)
    accepted = [beat for beat in beats if beat.accepted]
    values: dict[str, Any] = {}
    for name in (item.name for item in fields(DopplerSummary)):
        column = [getattr(beat, name) for beat in accepted]
        values[name] = commonest(column) if name in ("diastolic_flow", "notch") else median(column)
    # If only some beats had diastolic flow, S/D would describe those alone, while RI describes all.
    if values["diastolic_flow"] != "forward" or (values["ri"] or 0) >= 1:
        values["sd_ratio"] = None
    with_pi = [beat.pi is not None for beat in accepted if beat.ri is not None]
    if sum(with_pi) <= len(with_pi) / 2:
        values["pi"] = None
    values["heart_rate_bpm"] = median(beat.heart_rate_bpm for beat in giving_the_rate(beats))
    return DopplerSummary(**values)


def giving_the_rate(beats: Sequence[BeatT]) -> list[BeatT]:
    """The accepted beats, or else those that are regular and only too ragged to measure."""
    return [b for b in beats if b.accepted] or [b for b in beats if b.reason == RAGGED]


def commonest(values: Iterable[Any]) -> Any:
    counts = Counter(value for value in values if value is not None)
    return counts.most_common(1)[0][0] if counts else None
