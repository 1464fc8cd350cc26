"""What the placental analysis returns."""

from dataclasses import dataclass
from typing import TypeAlias

from hemobench.analysis.result import Beat, Result


@dataclass(frozen=True, kw_only=True, slots=True)
class PlacentalBeat(Beat):
    """A cycle at the first site. The load is fitted to the mean of the accepted ones."""

    start_s: float
    end_s: float | None


@dataclass(frozen=True, kw_only=True)
class PlacentalSummary:
    """The load that one artery meets. Intervals need two sites, and cover 95 %."""

    determined: bool = False
    """Whether the data fix the resistance. If not, the load's values are None."""
    resistance_mmhg_s_ml: float | None = None
    resistance_ci_mmhg_s_ml: tuple[float, float] | None = None
    compliance_ml_mmhg: float | None = None
    compliance_ci_ml_mmhg: tuple[float, float] | None = None
    resistance_ratio: float | None = None
    """Over the artery's characteristic impedance. It does not depend on the diameter."""
    time_constant_s: float | None = None
    heart_rate_bpm: float | None = None
    misfit_percent: float | None = None
    wave_speed_effect_percent: float | None = None
    """How the resistance changes if the wave speed is 10 % above the one assumed."""
    source_effect_percent: float | None = None
    """With one site, the same for the source's pulse pressure."""


PlacentalResult: TypeAlias = Result[PlacentalSummary, PlacentalBeat]
