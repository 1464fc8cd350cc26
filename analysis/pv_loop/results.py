"""What the analysis of pressure-volume loops returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal, TypeAlias

from hemobench.analysis.result import Beat, Result
from hemobench.core.caveat import Code
from hemobench.core.quantity import (
    COUNT,
    CURVATURE,
    ELASTANCE,
    FRACTION,
    HEART_VOLUME,
    HEART_WORK,
    MMHG,
    SECONDS,
    STIFFNESS,
    AcceptedBeats,
    HeartRate,
    Landmark,
    Quantity,
    Unit,
)

Phase: TypeAlias = Literal["steady", "occlusion", "recovery"]
_Value: TypeAlias = float | None

_R_SQUARED = Unit(decimals=3)
_SIZED, _ZERO = (Code.SIZE,), (Code.ZERO,)
_TIMED, _WIDTH = (*_SIZED, Code.CLOCKS), (*_SIZED, Code.DISTORTED)
_FITTED, _FILLING = (Code.LOOSE_FIT, *_TIMED), (Code.LOOSE_FILLING, *_TIMED)


@dataclass(frozen=True, kw_only=True, slots=True)
class PvLoopBeat(Beat):
    """One loop, from the foot of its upstroke to the next. A rejected beat has only its times."""

    start_s: Annotated[float, Landmark("End diastole", dates_beat=True)]
    end_s: Annotated[float, Landmark("End")]
    end_systole_s: Annotated[float | None, Landmark("End systole")] = None
    phase: Annotated[Phase | None, Quantity("Phase")] = None
    heart_rate_bpm: HeartRate = None
    end_diastolic_volume_ml: Annotated[_Value, Quantity("EDV", HEART_VOLUME)] = None
    end_systolic_volume_ml: Annotated[_Value, Quantity("ESV", HEART_VOLUME)] = None
    max_volume_ml: Annotated[_Value, Quantity("Largest volume", HEART_VOLUME, headline=True)] = None
    min_volume_ml: Annotated[_Value, Quantity("Smallest volume", HEART_VOLUME)] = None
    end_diastolic_mmhg: Annotated[_Value, Quantity("End-diastolic pressure", MMHG)] = None
    end_systolic_mmhg: Annotated[_Value, Quantity("End-systolic pressure", MMHG)] = None
    stroke_volume_ml: Annotated[_Value, Quantity("SV", HEART_VOLUME, headline=True)] = None
    ejection_fraction: Annotated[_Value, Quantity("EF", FRACTION, headline=True)] = None
    cardiac_output_ml_min: Annotated[_Value, Quantity("CO", Unit("ml/min", "_ml_min"))] = None
    stroke_work_mmhg_ml: Annotated[_Value, Quantity("SW", HEART_WORK)] = None
    ea_mmhg_ml: Annotated[_Value, Quantity("Ea", ELASTANCE)] = None


@dataclass(frozen=True, kw_only=True)
class Steady:
    """Medians over the steady loops. Stroke volume, EF, cardiac output and Ea follow from them."""

    heart_rate_bpm: HeartRate
    end_diastolic_volume_ml: Annotated[
        _Value, Quantity("Volume at the upstroke", HEART_VOLUME, doubted_by=_SIZED)
    ]
    end_systolic_volume_ml: Annotated[
        _Value, Quantity("Volume at the upper left corner", HEART_VOLUME, doubted_by=_SIZED)
    ]
    max_volume_ml: Annotated[
        _Value, Quantity("Largest volume", HEART_VOLUME, reported=True, doubted_by=_WIDTH)
    ]
    min_volume_ml: Annotated[
        _Value, Quantity("Smallest volume", HEART_VOLUME, reported=True, doubted_by=_WIDTH)
    ]
    end_diastolic_mmhg: Annotated[_Value, Quantity("End-diastolic pressure", MMHG)]
    end_systolic_mmhg: Annotated[_Value, Quantity("End-systolic pressure", MMHG)]
    stroke_volume_ml: Annotated[
        _Value,
        Quantity("Stroke volume", HEART_VOLUME, short="SV", headline=True, doubted_by=_WIDTH),
    ]
    ejection_fraction: Annotated[
        _Value,
        Quantity("Ejection fraction", FRACTION, short="EF", headline=True, doubted_by=_WIDTH),
    ]
    cardiac_output_ml_min: Annotated[
        _Value,
        Quantity("Cardiac output", Unit("ml/min", "_ml_min"), reported=True, doubted_by=_WIDTH),
    ]
    stroke_work_mmhg_ml: Annotated[
        _Value,
        Quantity("Stroke work", HEART_WORK, reported=True, doubted_by=_TIMED),
    ]
    ea_mmhg_ml: Annotated[
        _Value, Quantity("Ea", ELASTANCE, reported=True, doubted_by=_WIDTH + _ZERO)
    ]


@dataclass(frozen=True, kw_only=True)
class Relations:
    """The fits to an occlusion's loops. Each `r_squared` is given even if its slope is not."""

    ees_mmhg_ml: Annotated[
        _Value, Quantity("Ees", ELASTANCE, reported=True, doubted_by=_FITTED)
    ] = None
    v0_ml: Annotated[
        _Value, Quantity("V0", HEART_VOLUME, reported=True, doubted_by=_FITTED + _ZERO)
    ] = None
    espvr_r_squared: Annotated[_Value, Quantity("ESPVR r²", _R_SQUARED, reported=True)] = None
    curved_ees_mmhg_ml: Annotated[_Value, Quantity("Curved ESPVR: slope at V0", ELASTANCE)] = None
    curved_v0_ml: Annotated[_Value, Quantity("Curved ESPVR: V0", HEART_VOLUME)] = None
    curvature_mmhg_ml2: Annotated[_Value, Quantity("Curved ESPVR: curvature", CURVATURE)] = None
    curved_r_squared: Annotated[_Value, Quantity("Curved ESPVR r²", _R_SQUARED)] = None
    prsw_mmhg: Annotated[_Value, Quantity("PRSW", MMHG, reported=True, doubted_by=_FITTED)] = None
    prsw_v0_ml: Annotated[_Value, Quantity("PRSW intercept", HEART_VOLUME)] = None
    prsw_r_squared: Annotated[_Value, Quantity("PRSW r²", _R_SQUARED, reported=True)] = None
    stiffness_per_ml: Annotated[
        _Value, Quantity("Stiffness", STIFFNESS, reported=True, doubted_by=_FILLING)
    ] = None
    stiffness_error_per_ml: Annotated[
        _Value, Quantity("Stiffness, standard error", STIFFNESS, reported=True)
    ] = None
    edpvr_r_squared: Annotated[_Value, Quantity("EDPVR r²", _R_SQUARED, reported=True)] = None
    edpvr_slope_mmhg_ml: Annotated[_Value, Quantity("Straight EDPVR: slope", ELASTANCE)] = None
    edpvr_slope_r_squared: Annotated[_Value, Quantity("Straight EDPVR r²", _R_SQUARED)] = None


@dataclass(frozen=True, kw_only=True)
class Occlusion(Relations):
    """One fall in filling: its loops are the accepted ones from `start_s` to `end_s`."""

    start_s: Annotated[float, Quantity("From", SECONDS)]
    end_s: Annotated[float, Quantity("To", SECONDS)]
    loops: Annotated[int, Quantity("Loops", COUNT)]


@dataclass(frozen=True, kw_only=True)
class PvLoopSummary(Relations, Steady):
    """The steady loops' medians, and the medians of the occlusions' fits."""

    ees_over_ea: Annotated[
        _Value,
        Quantity(
            "Ees/Ea", Unit(decimals=2), reported=True, doubted_by=(*_FITTED, *_ZERO, Code.DISTORTED)
        ),
    ]
    steady_beats: Annotated[int, Quantity("Steady beats", COUNT)]
    accepted_beats: AcceptedBeats
    occlusions: Mapping[str, Occlusion] = field(default_factory=dict)
    """By their number, from "1"."""


PvLoopResult: TypeAlias = Result[PvLoopSummary, PvLoopBeat]
