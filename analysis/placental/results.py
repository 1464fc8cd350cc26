"""What the placental analysis returns."""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

from hemobench.analysis.result import Beat, Result
from hemobench.core.quantity import (
    MILLISECONDS,
    PERCENT,
    RATIO,
    CycleEnd,
    CycleStart,
    HeartRate,
    Quantity,
    Unit,
)

_RESISTANCE = Unit("mmHg s/ml", "_mmhg_s_ml")
_COMPLIANCE = Unit("ml/mmHg", "_ml_mmhg")


@dataclass(frozen=True, kw_only=True, slots=True)
class PlacentalBeat(Beat):
    """A cycle at the first site. The load is fitted to the mean of the accepted ones."""

    start_s: CycleStart
    end_s: CycleEnd


@dataclass(frozen=True, kw_only=True)
class PlacentalSummary:
    """The load that one artery meets. Intervals need two sites, and cover 95 %."""

    determined: Annotated[bool, Quantity("Determined")] = False
    """Whether the data fix the resistance. If not, the load's values are None."""
    resistance_mmhg_s_ml: Annotated[float | None, Quantity("Resistance", _RESISTANCE)] = None
    resistance_ci_mmhg_s_ml: Annotated[
        tuple[float, float] | None, Quantity("Resistance, 95 % interval", _RESISTANCE)
    ] = None
    compliance_ml_mmhg: Annotated[float | None, Quantity("Compliance", _COMPLIANCE)] = None
    compliance_ci_ml_mmhg: Annotated[
        tuple[float, float] | None, Quantity("Compliance, 95 % interval", _COMPLIANCE)
    ] = None
    resistance_ratio: Annotated[float | None, Quantity("Resistance over impedance", RATIO)] = None
    """Over the artery's characteristic impedance. It does not depend on the diameter."""
    time_constant_s: Annotated[float | None, Quantity("Time constant", MILLISECONDS)] = None
    heart_rate_bpm: HeartRate = None
    misfit_percent: Annotated[float | None, Quantity("Misfit", PERCENT)] = None
    wave_speed_effect_percent: Annotated[
        float | None, Quantity("Effect of a 10 % faster wave", PERCENT)
    ] = None
    """How the resistance changes if the wave speed is 10 % above the one assumed."""
    source_effect_percent: Annotated[
        float | None, Quantity("Effect of a 10 % larger pulse", PERCENT)
    ] = None
    """With one site, the same for the source's pulse pressure."""


PlacentalResult: TypeAlias = Result[PlacentalSummary, PlacentalBeat]
