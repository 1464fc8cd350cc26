"""Rates and volumes as the pump can take them: four digits, of which three at most are decimals."""

import math
from dataclasses import dataclass

from hemobench.core.errors import InputError
from hemobench.instruments.pump.kind import check_rates

# From the finest unit to the coarsest.
ML_MIN_PER_UNIT = {"UH": 1 / 60_000, "UM": 1 / 1000, "MH": 1 / 60, "MM": 1.0}
ML_PER_UNIT = {"UL": 1 / 1000, "ML": 1.0}
LARGEST_NUMBER = 9999

_SLOWEST_CM_MIN, _FASTEST_CM_MIN = 0.004205 / 60, 5.1005
_MAX_ROUNDING = 0.01


def rate_range_ml_min(diameter_mm: float) -> tuple[float, float]:
    area_cm2 = math.pi * (diameter_mm / 20) ** 2
    return area_cm2 * _SLOWEST_CM_MIN, area_cm2 * _FASTEST_CM_MIN


def last_digit(value: float) -> float:
    """What one step of the last digit is worth in a number of this size."""
    return next((10.0**-places for places in (3, 2, 1) if value < 10 ** (4 - places)), 1.0)


def number_text(value: float) -> str:
    """Rounded down, so that rounding never takes a dose past its limit. Always has a point."""
    value *= 1 + 1e-12
    step = last_digit(value)
    return f"{math.floor(value / step) * step:#.{round(-math.log10(step))}f}"


@dataclass(frozen=True)
class Program:
    """One run of the pump, in the words that it is sent."""

    rate: str
    rate_unit: str
    volume: str
    volume_unit: str

    def __post_init__(self) -> None:
        if not float(self.volume) > 0:
            raise InputError(
                "The volume rounds to 0, which the pump reads as no limit. "
                "Dilute the drug, so that the dose takes a larger volume."
            )

    @property
    def rate_ml_min(self) -> float:
        return float(self.rate) * ML_MIN_PER_UNIT[self.rate_unit]

    @property
    def volume_ml(self) -> float:
        return float(self.volume) * ML_PER_UNIT[self.volume_unit]


def make_program(
    diameter_mm: float, rate_ml_min: float, volume_ml: float, top_rate_ml_min: float = 0.0
) -> Program:
    """Refuses what the pump cannot do.

    The unit of the rate cannot change during a run, so it is chosen to hold `top_rate_ml_min` too.
    """
    top = max(rate_ml_min, top_rate_ml_min)
    check_rates(diameter_mm, rate_range_ml_min(diameter_mm), rate_ml_min, top)
    if not 0 <= volume_ml <= LARGEST_NUMBER:
        raise InputError(f"The pump cannot give {volume_ml:g} ml.")
    rate_unit = next(u for u, size in ML_MIN_PER_UNIT.items() if top / size <= LARGEST_NUMBER)
    # From 1 ml, both units have steps of 1 ul. A total in ul would roll over at 10 ml.
    volume_unit = "ML" if volume_ml >= 1 else "UL"
    program = Program(
        number_text(rate_ml_min / ML_MIN_PER_UNIT[rate_unit]),
        rate_unit,
        number_text(volume_ml / ML_PER_UNIT[volume_unit]),
        volume_unit,
    )
    if min(program.rate_ml_min / rate_ml_min, program.volume_ml / volume_ml) < 1 - _MAX_ROUNDING:
        raise InputError(
            f"The pump's four digits cannot hold {volume_ml:.4g} ml at {rate_ml_min:.4g} ml/min "
            f"within {_MAX_ROUNDING:.0%}. Dilute the drug."
        )
    return program
