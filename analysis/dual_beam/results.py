"""What the analysis of two beams returns."""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

from hemobench.analysis.result import Beat, Result
from hemobench.core.quantity import (
    CM_PER_SECOND,
    DEGREES,
    FRACTION,
    PERCENT,
    CycleEnd,
    CycleStart,
    Quantity,
)

Speed: TypeAlias = Annotated[float | None, Quantity("Mean speed", CM_PER_SECOND)]
Tilt: TypeAlias = Annotated[float | None, Quantity("Tilt", DEGREES)]
PeakSpeed: TypeAlias = Annotated[float | None, Quantity("Peak speed", CM_PER_SECOND)]


@dataclass(frozen=True, kw_only=True, slots=True)
class DualBeamBeat(Beat):
    """One cycle, from the onset of flow to the next. A rejected beat has only its times."""

    start_s: CycleStart
    end_s: CycleEnd
    speed_m_s: Speed = None
    tilt_deg: Tilt = None
    peak_speed_m_s: PeakSpeed = None
    lowest_speed_m_s: Annotated[float | None, Quantity("Lowest speed", CM_PER_SECOND)] = None


@dataclass(frozen=True, kw_only=True)
class DualBeamSummary:
    """Medians over the accepted beats, or means over all frames if there are none."""

    speed_m_s: Speed = None
    """The mean over time."""
    tilt_deg: Tilt = None
    """The first beam meets the flow at theta0 + tilt, and the second at theta0 - tilt."""
    peak_speed_m_s: PeakSpeed = None
    null_percent: Annotated[float | None, Quantity("Null", PERCENT)] = None
    """100 (b - a) / (b + a), which is 0 when the probe is held square."""
    first_beam_speed_m_s: Annotated[
        float | None, Quantity("Speed by the first beam alone", CM_PER_SECOND)
    ] = None
    """What that beam alone gives if its angle is taken to be theta0."""
    second_beam_speed_m_s: Annotated[
        float | None, Quantity("Speed by the second beam alone", CM_PER_SECOND)
    ] = None
    flow_fraction: Annotated[float | None, Quantity("Frames with flow", FRACTION)] = None
    """The share of the frames in which both beams hear flow above the noise."""


DualBeamResult: TypeAlias = Result[DualBeamSummary, DualBeamBeat]
