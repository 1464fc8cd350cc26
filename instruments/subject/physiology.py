"""The resting values of a simulated subject."""

import math
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, PositiveFloat, model_validator

from hemobench.core.settings import Settings, check, locate, read_toml


class EcgDeflection(Settings):
    """One deflection of lead II. `start_s` counts from QRS onset."""

    start_s: float
    duration_s: PositiveFloat
    height_mv: float


class Circuit(Settings):
    """One ventricle's ejection, and the pressure in the artery that it feeds."""

    systolic_mmhg: PositiveFloat
    diastolic_mmhg: PositiveFloat
    pep_s: PositiveFloat
    at_s: PositiveFloat
    et_s: PositiveFloat
    peak_m_s: PositiveFloat
    ejection_fraction: Annotated[float, Field(ge=0.1, le=0.9)] = 0.6
    end_diastolic_mmhg: PositiveFloat | None = None
    """In the ventricle. By default 7 mmHg in a normal left one, and 3 mmHg in a right one."""
    tau_s: PositiveFloat | None = None
    """The time constant of relaxation. By default 13 % of `et_s`."""

    @property
    def filling_mmhg(self) -> float:
        usual_mmhg = min(2 + 0.04 * self.systolic_mmhg, self.diastolic_mmhg / 2)
        return self.end_diastolic_mmhg or usual_mmhg

    @property
    def relaxation_s(self) -> float:
        return self.tau_s or 0.13 * self.et_s

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.diastolic_mmhg >= self.systolic_mmhg:
            raise ValueError("diastolic_mmhg must be below systolic_mmhg.")
        if self.at_s > 0.6 * self.et_s:
            raise ValueError("at_s must be at most 60 % of et_s.")
        if self.filling_mmhg >= self.diastolic_mmhg:
            raise ValueError("end_diastolic_mmhg must be below the artery's diastolic_mmhg.")
        if self.relaxation_s > 0.4 * self.et_s:
            raise ValueError("tau_s must be at most 40 % of et_s.")
        return self


class EcgShape(Settings):
    p: EcgDeflection
    q: EcgDeflection
    r: EcgDeflection
    s: EcgDeflection
    t: EcgDeflection
    j: EcgDeflection | None = None
    """The early repolarisation of mice and rats, which follows the S wave at once."""


class Physiology(Settings):
    heart_rate_bpm: Annotated[float, Field(ge=10, le=1500)]
    breaths_per_min: PositiveFloat
    rate_variability: Annotated[float, Field(ge=0, le=0.1)]
    """The swing of the cycle length with breathing, as a fraction. Slower waves scale with it."""
    artery_peak_m_s: PositiveFloat
    """In an artery of the head, or in the umbilical artery."""
    ecg: EcgShape
    systemic: Circuit
    pulmonary: Circuit
    stroke_volume_ml: PositiveFloat | None = None
    """By default that of a mammal with this heart rate."""
    abdominal_distance_m: PositiveFloat | None = None
    """Along the aorta, from its valve to the site `abdominal`. By default it follows size."""
    pulse_wave_m_s: Annotated[float, Field(ge=1, le=30)] = 4.5
    temperature_c: Annotated[float, Field(ge=0, le=45)] = 37.5
    reflex_delay_beats: Annotated[int, Field(ge=0, le=10)] = 1
    """How long the cycle takes to answer the swing of pressure with breathing."""

    @property
    def breath_rad_s(self) -> float:
        return math.tau * self.breaths_per_min / 60

    @property
    def stroke_ml(self) -> float:
        # Across mammals the rate is 241 / kg^(1/4) a minute, and a stroke about 0.8 ml/kg.
        return self.stroke_volume_ml or 0.8 * (241 / self.heart_rate_bpm) ** 4

    @property
    def aorta_m(self) -> float:
        # This gives 35 cm in a human and 4 cm in a mouse.
        return self.abdominal_distance_m or 0.35 * float((self.stroke_ml / 70) ** 0.27)

    @property
    def is_fetal(self) -> bool:
        """Only an open duct makes the two circuits' pressures one."""
        return self.pulmonary.systolic_mmhg == self.systemic.systolic_mmhg

    @property
    def cycle_s(self) -> float:
        return 60 / self.heart_rate_bpm

    @model_validator(mode="after")
    def _fits_in_a_cycle(self) -> Self:
        if not -0.4 * self.cycle_s < self.ecg.p.start_s < 0:
            raise ValueError("the P wave must start before QRS onset, by under 40 % of a cycle.")
        if any(c.pep_s + c.et_s > 0.7 * self.cycle_s for c in (self.systemic, self.pulmonary)):
            raise ValueError("pep_s and et_s together must be under 70 % of a cycle.")
        return self


def load_physiology(name_or_path: str | Path) -> Physiology:
    """Read and check the table of values from which a subject is simulated.

    Args:
        name_or_path: The species' name for a shipped table, or your own TOML file.

    Returns:
        The physiology, for `Subject`.

    Example:
        from hemobench.rigs import Subject, load_physiology
        print(Subject(load_physiology("dog"), seed=1).beats(0, 2)[0].pulmonary.pep_s)
    """
    path = locate("physiology", name_or_path)
    return check(Physiology, read_toml(path)[1], path)
