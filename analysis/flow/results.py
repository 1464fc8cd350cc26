"""What the analysis of a flow probe's signal returns."""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

from hemobench.analysis.result import Beat, Result
from hemobench.core.caveat import Code
from hemobench.core.quantity import (
    HEART_VOLUME,
    MMHG,
    AcceptedBeats,
    HeartRate,
    Landmark,
    Quantity,
    Unit,
)

# Significant digits, since a mouse's flow is a thousandth of a pig's.
_ML_PER_MINUTE = Unit("ml/min", "_ml_min")
_RESISTANCE = Unit("mmHg·min/l", "_mmhg_min_l")
_SIZED = (Code.SIZE,)

Mean: TypeAlias = Annotated[
    float | None, Quantity("Mean flow", _ML_PER_MINUTE, "Flow", True, doubted_by=_SIZED)
]
Lowest: TypeAlias = Annotated[float | None, Quantity("Lowest flow", _ML_PER_MINUTE)]
Peak: TypeAlias = Annotated[
    float | None, Quantity("Peak flow", _ML_PER_MINUTE, reported=True, doubted_by=_SIZED)
]
Reverse: TypeAlias = Annotated[float | None, Quantity("Reverse volume", HEART_VOLUME)]
Stroke: TypeAlias = Annotated[
    float | None, Quantity("Stroke volume", HEART_VOLUME, "SV", True, order=3, doubted_by=_SIZED)
]
Resistance: TypeAlias = Annotated[
    float | None, Quantity("Resistance", _RESISTANCE, "R", True, order=8, doubted_by=_SIZED)
]


@dataclass(frozen=True, kw_only=True, slots=True)
class FlowBeat(Beat):
    """One cycle. A rejected beat has only its times."""

    start_s: Annotated[float, Landmark("Start", "onset", dates_beat=True, charted=False)]
    end_s: Annotated[float, Landmark("End")]
    peak_s: Annotated[float | None, Landmark("Peak", "peak")] = None
    heart_rate_bpm: HeartRate = None
    mean_ml_min: Mean = None
    peak_ml_min: Peak = None
    lowest_ml_min: Lowest = None
    stroke_volume_ml: Stroke = None
    """Forward less reverse. It is the heart's own only on the aorta or the pulmonary artery."""
    reverse_volume_ml: Reverse = None
    resistance_mmhg_min_l: Resistance = None


@dataclass(frozen=True, kw_only=True)
class FlowSummary:
    """The mean is over time, and the values of a beat are medians over the accepted ones."""

    heart_rate_bpm: HeartRate
    mean_ml_min: Mean
    cardiac_output_ml_min: Annotated[
        float | None, Quantity("Cardiac output", _ML_PER_MINUTE, "CO", True, doubted_by=_SIZED)
    ]
    """The mean flow, if the probe is on the aorta or the pulmonary artery."""
    peak_ml_min: Peak
    lowest_ml_min: Lowest
    stroke_volume_ml: Stroke
    beat_volume_ml: Annotated[
        float | None, Quantity("Volume per beat", HEART_VOLUME, reported=True, doubted_by=_SIZED)
    ]
    """The same number, under the name that tables give it on any other vessel."""
    reverse_volume_ml: Reverse
    pressure_mmhg: Annotated[float | None, Quantity("Mean pressure", MMHG)]
    """That from which the resistance comes."""
    resistance_mmhg_min_l: Resistance
    accepted_beats: AcceptedBeats


FlowResult: TypeAlias = Result[FlowSummary, FlowBeat]
