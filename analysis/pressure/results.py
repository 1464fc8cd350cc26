"""What the analysis of a pressure returns."""

from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

from hemobench.analysis.result import Beat, Result
from hemobench.core.quantity import (
    MILLISECONDS,
    MMHG,
    MMHG_PER_SECOND,
    AcceptedBeats,
    HeartRate,
    Landmark,
    Quantity,
)

Systolic: TypeAlias = Annotated[
    float | None, Quantity("Systolic", MMHG, short="Sys", headline=True)
]
Diastolic: TypeAlias = Annotated[
    float | None, Quantity("Diastolic", MMHG, short="Dia", headline=True, order=2)
]
EndDiastolic: TypeAlias = Annotated[float | None, Quantity("End-diastolic", MMHG)]
Mean: TypeAlias = Annotated[float | None, Quantity("Mean", MMHG, headline=True, order=7)]
Pulse: TypeAlias = Annotated[float | None, Quantity("Pulse pressure", MMHG)]
FastestRise: TypeAlias = Annotated[
    float | None, Quantity("dP/dt max", MMHG_PER_SECOND, reported=True, order=8)
]
FastestFall: TypeAlias = Annotated[float | None, Quantity("dP/dt min", MMHG_PER_SECOND)]
NotchPressure: TypeAlias = Annotated[float | None, Quantity("Dicrotic notch", MMHG)]
EjectionTime: TypeAlias = Annotated[float | None, Quantity("Ejection time", MILLISECONDS)]


@dataclass(frozen=True, kw_only=True, slots=True)
class PressureBeat(Beat):
    """One cycle, from the foot of its upstroke to the next. A rejected beat has only its times."""

    start_s: Annotated[float, Landmark("Foot", "onset", dates_beat=True, charted=False)]
    end_s: Annotated[float, Landmark("End")]
    peak_s: Annotated[float | None, Landmark("Peak", "peak")] = None
    heart_rate_bpm: HeartRate = None
    systolic_mmhg: Systolic = None
    diastolic_mmhg: Diastolic = None
    """The lowest pressure in the diastole that leads up to this beat."""
    end_diastolic_mmhg: EndDiastolic = None
    """The pressure at `start_s`. In a ventricle it lies above the lowest."""
    mean_mmhg: Mean = None
    pulse_mmhg: Pulse = None
    dp_dt_max_mmhg_s: FastestRise = None
    dp_dt_min_mmhg_s: FastestFall = None
    clipped: Annotated[Literal["top", "bottom", "both"] | None, Quantity("Clipped")] = None
    """The end of the input's range that the beat ran into. What that hides is None."""
    notch_s: Annotated[float | None, Landmark("Dicrotic notch")] = None
    notch_mmhg: NotchPressure = None
    ejection_time_s: EjectionTime = None
    """From the foot to the notch."""


@dataclass(frozen=True, kw_only=True)
class PressureSummary:
    """Medians over the accepted beats. A venous trace without beats has only its mean."""

    heart_rate_bpm: HeartRate
    systolic_mmhg: Systolic
    diastolic_mmhg: Diastolic
    end_diastolic_mmhg: EndDiastolic
    mean_mmhg: Mean
    pulse_mmhg: Pulse
    dp_dt_max_mmhg_s: FastestRise
    dp_dt_min_mmhg_s: FastestFall
    accepted_beats: AcceptedBeats
    notch_mmhg: NotchPressure = None
    ejection_time_s: EjectionTime = None


PressureResult: TypeAlias = Result[PressureSummary, PressureBeat]
