"""The formulas that correct QT for the heart rate."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from hemobench.core.errors import InputError, suggest
from hemobench.core.settings import shipped
from hemobench.core.species import Species, load_species


@dataclass(frozen=True)
class Correction:
    formula: str
    apply: Callable[[float, float], float]
    """From QT and RR to QTc, all in seconds."""


CORRECTIONS = {
    "bazett": Correction("Bazett, QT / sqrt(RR / 1 s)", lambda qt, rr: qt / math.sqrt(rr)),
    "fridericia": Correction("Fridericia, QT / cbrt(RR / 1 s)", lambda qt, rr: qt / math.cbrt(rr)),
    "framingham": Correction(
        "Framingham, QT - 0.154 (RR - 1 s)", lambda qt, rr: qt - 0.154 * (rr - 1)
    ),
    "hodges": Correction(
        "Hodges, QT + 1.75 ms (HR - 60)", lambda qt, rr: qt + 0.00175 * (60 / rr - 60)
    ),
    "van-de-water": Correction(
        "Van de Water, QT - 0.087 (RR - 1 s)", lambda qt, rr: qt - 0.087 * (rr - 1)
    ),
    "carlsson": Correction(
        "Carlsson, QT - 0.175 (RR - 300 ms)", lambda qt, rr: qt - 0.175 * (rr - 0.3)
    ),
    "kmecova": Correction(
        "Kmecova, QT / sqrt(RR / 150 ms)", lambda qt, rr: qt / math.sqrt(rr / 0.15)
    ),
    "mitchell": Correction(
        "Mitchell, QT / sqrt(RR / 100 ms)", lambda qt, rr: qt / math.sqrt(rr / 0.1)
    ),
}
_MODELS = ("human", "dog", "rabbit", "rat", "mouse")


def correction_named(name: str) -> Correction:
    if name not in CORRECTIONS:
        raise InputError(f"There is no QT correction '{name}'. {suggest(name, CORRECTIONS)}")
    return CORRECTIONS[name]


def usual_correction(species: Species) -> str:
    """A profile that names none takes its shipped namesake's, or that of the nearest heart rate."""
    if species.qt_correction:
        return species.qt_correction
    names = [species.name] if species.name in shipped("species") else _MODELS
    nearest = min(
        map(load_species, names),
        key=lambda other: abs(math.log(other.typical_cycle_s / species.typical_cycle_s)),
    )
    return nearest.qt_correction or "fridericia"
