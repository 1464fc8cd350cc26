"""Published relations between Doppler measurements and pulmonary artery pressure."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError, suggest

# The cut-offs in the abstract of Thibault et al. (2010).
_MOUSE_CUT_OFF_AT_S, _MOUSE_CUT_OFF_AT_OVER_ET = 0.021, 0.39


@dataclass(frozen=True)
class Site:
    """Arrays, so that a formula runs on all resamplings of the beats at once. NaN is unknown."""

    pep_s: Floats
    at_s: Floats
    et_s: Floats
    peak: Floats


@dataclass(frozen=True)
class Inputs:
    pulmonary: Site
    aortic: Site
    systolic_mmhg: float
    mean_mmhg: float
    tricuspid_m_s: float
    right_atrial_mmhg: float


@dataclass(frozen=True)
class Formula:
    """`pressures` gives PASP and PAMP, with NaN for the one that the formula does not cover."""

    equation: str
    population: str
    species: tuple[str, ...]
    needs: str
    pressures: Callable[[Inputs], tuple[Floats | float, Floats | float]]
    compares_sites: bool = False
    uses_velocity: bool = False


def _ratio(equation: str, factor: Callable[[Site], Floats]) -> Formula:
    def pressures(x: Inputs) -> tuple[Floats, Floats]:
        ratio = factor(x.pulmonary) / factor(x.aortic)
        return x.systolic_mmhg * ratio, x.mean_mmhg * ratio

    return Formula(
        f"F = {equation}",
        "dogs, and children with heart defects",
        ("dog", "child"),
        "the intervals at both sites and the systemic pressure",
        pressures,
        compares_sites=True,
        uses_velocity=" v " in equation,
    )


def _from_at(
    equation: str,
    population: str,
    species: str,
    pressures: Callable[[Floats], tuple[Floats | float, Floats | float]],
) -> Formula:
    needs = "a pulmonary AT within the range that it covers"
    return Formula(
        equation, population, (species,), needs, lambda x: pressures(x.pulmonary.at_s * 1000)
    )


FORMULAS: dict[str, Formula] = {
    "wang": _ratio("PEP / (AT ET)", lambda s: s.pep_s / (s.at_s * s.et_s)),
    "morera": _ratio("PEP v / (AT ET)", lambda s: s.pep_s * s.peak / (s.at_s * s.et_s)),
    "pep-at": _ratio("PEP / AT", lambda s: s.pep_s / s.at_s),
    "pep-et": _ratio("PEP / ET", lambda s: s.pep_s / s.et_s),
    "pep-v-at": _ratio("PEP v / AT", lambda s: s.pep_s * s.peak / s.at_s),
    "pep-v-et": _ratio("PEP v / ET", lambda s: s.pep_s * s.peak / s.et_s),
    "short": _ratio("1 / AT", lambda s: 1 / s.at_s),
    "mahan": _from_at(
        "PAMP = 79 - 0.45 AT", "adults", "human", lambda at: (np.nan, 79 - 0.45 * at)
    ),
    "dabestani": _from_at(
        "PAMP = 90 - 0.62 AT",
        "adults with AT under 120 ms",
        "human",
        lambda at: (np.nan, np.where(at < 120, 90 - 0.62 * at, np.nan)),
    ),
    "yared": _from_at(
        "log10 PASP = 2.1 - 0.004 AT",
        "adults",
        "human",
        lambda at: (10 ** (2.1 - 0.004 * at), np.nan),
    ),
    "rat": _from_at(
        "PAMP = 58.7 - 1.21 AT",
        "rats, normal and given monocrotaline",
        "rat",
        lambda at: (np.nan, 58.7 - 1.21 * at),
    ),
    "tricuspid": Formula(
        "PASP = 4 v² + right atrial pressure",
        "people with a tricuspid jet and no pulmonary stenosis",
        ("human", "child"),
        "--tricuspid-m-s and --right-atrial-mmhg",
        lambda x: (4 * x.tricuspid_m_s**2 + x.right_atrial_mmhg, np.nan),
    ),
}


def formula_named(name: str) -> Formula:
    if name not in FORMULAS:
        raise InputError(f"Unknown formula '{name}'. {suggest(name, FORMULAS)}")
    return FORMULAS[name]


def mouse_above_32_mmhg(at_s: float, at_over_et: float) -> bool:
    """The published screen for a right ventricular systolic pressure over 32 mmHg in mice."""
    return at_s < _MOUSE_CUT_OFF_AT_S or at_over_et < _MOUSE_CUT_OFF_AT_OVER_ET
