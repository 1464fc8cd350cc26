"""Volumes and rates in the pump's words."""

import math
import re
from decimal import ROUND_FLOOR, Context, Decimal

ML_PER_UNIT = {"ml": 1.0, "ul": 1e-3, "nl": 1e-6, "pl": 1e-9}
MINUTES_PER_UNIT = {"min": 1.0, "hr": 60.0, "sec": 1 / 60}
VOLUME = r"(\d+\.?\d*) ([munp]l)"
RATE = VOLUME + "/(min|hr|sec)"
# Replies have six digits, so a setting of five reads back exactly.
SET_DIGITS, SHOWN_DIGITS = 5, 6
# The plunger of a Pump 11 Elite or a Legato 100. That of a PHD Ultra is a little faster.
FASTEST_MM_MIN = 159.0


def ml_per_mm(diameter_mm: float) -> float:
    return math.pi * (diameter_mm / 2) ** 2 / 1000


def rounded_down(value: float, digits: int = SET_DIGITS) -> float:
    return float(Context(digits, ROUND_FLOOR).create_decimal(f"{value:.12g}"))


def volume_text(volume_ml: float, digits: int = SET_DIGITS) -> str:
    unit = next((u for u, size in ML_PER_UNIT.items() if volume_ml >= size), "ul")
    number = rounded_down(volume_ml / ML_PER_UNIT[unit], digits)
    return f"{Decimal(repr(number)).normalize():f} {unit}"


def amount_in(text: str) -> float | None:
    """A volume in ml, a rate in ml/min or a bore in mm."""
    if found := re.fullmatch(RATE, text):
        return float(found[1]) * ML_PER_UNIT[found[2]] / MINUTES_PER_UNIT[found[3]]
    if found := re.fullmatch(VOLUME, text):
        return float(found[1]) * ML_PER_UNIT[found[2]]
    found = re.fullmatch(r"(\d+\.?\d*) mm", text)
    return float(found[1]) if found else None


def is_same(found: float | None, wanted: float) -> bool:
    """To half a step of the fifth digit."""
    return found is not None and math.isclose(found, wanted, rel_tol=5e-6)
