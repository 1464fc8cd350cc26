"""What the analysis of a ventricle's pressure returns."""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

from hemobench.analysis.pressure.results import Systolic
from hemobench.analysis.result import Beat, Result
from hemobench.core.caveat import Code
from hemobench.core.quantity import (
    MILLISECONDS,
    MMHG,
    MMHG_PER_SECOND,
    RATIO,
    AcceptedBeats,
    HeartRate,
    Landmark,
    Quantity,
    Unit,
)

_ZERO, _NOISY, _ROUGH = (Code.ZERO,), (Code.NOISE,), (Code.RELAXATION, Code.NOISE)

EndDiastolic: TypeAlias = Annotated[
    float | None,
    Quantity(
        "End-diastolic", MMHG, short="EDP", headline=True, doubted_by=(Code.ZERO, Code.UNSTEADY)
    ),
]
Minimum: TypeAlias = Annotated[float | None, Quantity("Minimum", MMHG, reported=True)]
Mean: TypeAlias = Annotated[float | None, Quantity("Mean", MMHG, reported=True)]
EndSystolic: TypeAlias = Annotated[float | None, Quantity("End-systolic", MMHG, short="ESP")]
FastestRise: TypeAlias = Annotated[
    float | None,
    Quantity(
        "dP/dt max", MMHG_PER_SECOND, short="+dP/dt", headline=True, order=1, doubted_by=_NOISY
    ),
]
FastestFall: TypeAlias = Annotated[
    float | None,
    Quantity(
        "dP/dt min", MMHG_PER_SECOND, short="-dP/dt", reported=True, order=1, doubted_by=_NOISY
    ),
]
ContractilityIndex: TypeAlias = Annotated[
    float | None,
    Quantity(
        "Contractility index",
        Unit("/s", "_per_s", 1),
        reported=True,
        order=2,
        doubted_by=_ZERO + _NOISY,
    ),
]
Weiss: TypeAlias = Annotated[
    float | None,
    Quantity("Tau, Weiss", MILLISECONDS, reported=True, order=3, doubted_by=_ZERO + _ROUGH),
]
Glantz: TypeAlias = Annotated[
    float | None, Quantity("Tau, Glantz", MILLISECONDS, reported=True, order=3, doubted_by=_ROUGH)
]
Logistic: TypeAlias = Annotated[
    float | None,
    Quantity(
        "Tau, logistic", MILLISECONDS, short="Tau L", headline=True, order=3, doubted_by=_ROUGH
    ),
]
PMax: TypeAlias = Annotated[
    float | None, Quantity("Pmax", MMHG, reported=True, order=4, doubted_by=_ROUGH)
]
Coupling: TypeAlias = Annotated[
    float | None,
    Quantity(
        "Ees/Ea, single beat",
        RATIO,
        reported=True,
        order=4,
        doubted_by=(*_ZERO, *_ROUGH, Code.BEATS_DISAGREE),
    ),
]


@dataclass(frozen=True, kw_only=True, slots=True)
class VentricleBeat(Beat):
    """One cycle, from the foot of its upstroke to the next. A rejected beat has only its times."""

    start_s: Annotated[float, Landmark("Foot", dates_beat=True)]
    end_s: Annotated[float, Landmark("End")]
    end_diastole_s: Annotated[float | None, Landmark("End diastole", "onset")] = None
    dp_dt_max_s: Annotated[float | None, Landmark("dP/dt max")] = None
    peak_s: Annotated[float | None, Landmark("Peak", "peak")] = None
    end_systole_s: Annotated[float | None, Landmark("End systole")] = None
    dp_dt_min_s: Annotated[float | None, Landmark("dP/dt min")] = None
    relaxing_s: Annotated[float | None, Landmark("Start of the window of tau")] = None
    relaxed_s: Annotated[float | None, Landmark("End of the window of tau")] = None
    heart_rate_bpm: HeartRate = None
    systolic_mmhg: Systolic = None
    end_diastolic_mmhg: EndDiastolic = None
    minimum_mmhg: Minimum = None
    """The lowest pressure in the diastole that leads up to this beat."""
    mean_mmhg: Mean = None
    end_systolic_mmhg: EndSystolic = None
    dp_dt_max_mmhg_s: FastestRise = None
    dp_dt_min_mmhg_s: FastestFall = None
    contractility_index_per_s: ContractilityIndex = None
    tau_weiss_s: Weiss = None
    tau_glantz_s: Glantz = None
    tau_logistic_s: Logistic = None
    p_max_mmhg: PMax = None
    coupling_ratio: Coupling = None


@dataclass(frozen=True, kw_only=True)
class VentricleSummary:
    """Medians over the accepted beats. A value that most of them lack is None."""

    heart_rate_bpm: HeartRate
    systolic_mmhg: Systolic
    end_diastolic_mmhg: EndDiastolic
    minimum_mmhg: Minimum
    mean_mmhg: Mean
    end_systolic_mmhg: EndSystolic
    dp_dt_max_mmhg_s: FastestRise
    dp_dt_min_mmhg_s: FastestFall
    contractility_index_per_s: ContractilityIndex
    tau_weiss_s: Weiss
    tau_glantz_s: Glantz
    tau_logistic_s: Logistic
    p_max_mmhg: PMax
    coupling_ratio: Coupling
    accepted_beats: AcceptedBeats


VentricleResult: TypeAlias = Result[VentricleSummary, VentricleBeat]
