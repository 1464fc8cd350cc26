"""The resting values of a simulated subject."""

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

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.diastolic_mmhg >= self.systolic_mmhg:
            raise ValueError("diastolic_mmhg must be below systolic_mmhg.")
        if self.at_s > 0.6 * self.et_s:
            raise ValueError("at_s must be at most 60 % of et_s.")
        return self


class EcgShape(Settings):
    p: EcgDeflection
    q: EcgDeflection
    r: EcgDeflection
    s: EcgDeflection
    t: EcgDeflection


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
