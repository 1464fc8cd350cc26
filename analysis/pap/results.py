"""What goes into an estimate of pulmonary artery pressure, and what comes out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Self, TypeAlias

from hemobench.analysis.result import Result
from hemobench.analysis.timing import TimingBeat, TimingSummary
from hemobench.core.caveat import Caveat, Code
from hemobench.core.errors import InputError
from hemobench.core.quantity import MMHG, Quantity, Unit

CAUTION = (
    "This is an estimate from a formula, not a measured pressure. Calibrate it against a catheter "
    "in your own subjects."
)
SIMULATED_CAUTION = Caveat(
    "The subject is simulated, with intervals chosen to fit the formula: this checks the measuring "
    "chain, not the formula.",
    Code.STANDING,
)
_HIGHEST_MMHG = 400
_DOUBTS = (Code.ABOVE_SYSTEMIC, Code.CLOCKS, Code.UNTRIED_SPECIES, Code.RATES_DIFFER)

Pasp: TypeAlias = Annotated[
    float | None,
    Quantity("Estimated PASP", MMHG, short="PASP est.", headline=True, doubted_by=_DOUBTS),
]
Pamp: TypeAlias = Annotated[
    float | None,
    Quantity("Estimated PAMP", MMHG, short="PAMP est.", reported=True, doubted_by=_DOUBTS),
]
PaspInterval: TypeAlias = Annotated[
    tuple[float, float] | None, Quantity("PASP, 95 % interval", MMHG)
]
PampInterval: TypeAlias = Annotated[
    tuple[float, float] | None, Quantity("PAMP, 95 % interval", MMHG)
]


@dataclass(frozen=True)
class SystemicPressure:
    systolic_mmhg: float
    mean_mmhg: float

    def __post_init__(self) -> None:
        if not 0 < self.mean_mmhg <= self.systolic_mmhg < _HIGHEST_MMHG:
            raise InputError(
                f"A systemic pressure of {self.systolic_mmhg:g} mmHg with a mean of "
                f"{self.mean_mmhg:g} is not possible. Check the values and their unit."
            )

    @classmethod
    def from_cuff(cls, systolic_mmhg: float, diastolic_mmhg: float) -> Self:
        """The mean is taken as the diastolic pressure plus a third of the pulse."""
        if not 0 < diastolic_mmhg < systolic_mmhg < math.inf:
            raise InputError("Give the systolic pressure first, then a lower diastolic one.")
        return cls(systolic_mmhg, diastolic_mmhg + (systolic_mmhg - diastolic_mmhg) / 3)


@dataclass(frozen=True, kw_only=True, slots=True)
class PapBeat(TimingBeat):
    site: Annotated[str, Quantity("Site")]


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """One formula's pressures. The 95 % intervals cover beat-to-beat scatter and nothing else."""

    pasp_mmhg: Pasp
    pamp_mmhg: Pamp
    pasp_ci_mmhg: PaspInterval
    pamp_ci_mmhg: PampInterval
    equation: Annotated[str, Quantity("Equation")]
    population: Annotated[str, Quantity("Tried in")]
    fits_species: Annotated[bool, Quantity("Fits the species")]


@dataclass(frozen=True, kw_only=True)
class PapSummary:
    """The chosen formula's pressures, calibrated if asked. `estimates` has all, uncalibrated."""

    pasp_mmhg: Pasp
    pamp_mmhg: Pamp
    pasp_ci_mmhg: PaspInterval
    pamp_ci_mmhg: PampInterval
    systemic_systolic_mmhg: Annotated[float | None, Quantity("Systemic systolic", MMHG)]
    systemic_mean_mmhg: Annotated[float | None, Quantity("Systemic mean", MMHG)]
    flow_l_min: Annotated[float | None, Quantity("Pulmonary flow", Unit("L/min", "_l_min"))]
    resistance_mmhg_min_l: Annotated[
        float | None, Quantity("Total pulmonary resistance", Unit("mmHg min/L", "_mmhg_min_l"))
    ]
    """Total pulmonary resistance, in Wood units."""
    mouse_above_32_mmhg: Annotated[bool | None, Quantity("Above 32 mmHg, by the rule for mice")]
    pulmonary: Annotated[TimingSummary, Quantity("Pulmonary")]
    aortic: Annotated[TimingSummary, Quantity("Aortic")]
    estimates: Annotated[Mapping[str, Estimate], Quantity("Formula")]


PapResult: TypeAlias = Result[PapSummary, PapBeat]
