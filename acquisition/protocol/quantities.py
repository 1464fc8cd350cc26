"""Times and doses as people type them.

A general parser of units is too willing for doses: it reads "1,5 mg" as 15 mg and "ML" as a
megalitre, and gives "ug/kg" no dimension. This one knows a few forms and refuses the rest.
"""

import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any

from pydantic import PlainValidator

_SECONDS = {"ms": 0.001, "s": 1, "min": 60, "h": 3600}
_SPELLED = {
    **{"second": "s", "sec": "s", "minute": "min", "min": "min", "hour": "h", "hr": "h"},
    **{"beat": "beats", "unit": "u", "iu": "u"},
}
# Each unit, with the base unit of its kind and its size in that.
_AMOUNTS = {
    "ng": ("ug", 1e-3),
    "ug": ("ug", 1.0),
    "mcg": ("ug", 1.0),
    "mg": ("ug", 1e3),
    "g": ("ug", 1e6),
    "ul": ("ml", 1e-3),
    "ml": ("ml", 1.0),
    "l": ("ml", 1e3),
    "nmol": ("umol", 1e-3),
    "umol": ("umol", 1.0),
    "mmol": ("umol", 1e3),
    "mu": ("U", 1e-3),
    "u": ("U", 1.0),
}
_TYPED = re.compile(r"([0-9]{1,12}(?:\.[0-9]{0,12})?|\.[0-9]{1,12})\s*([^\d\s.,].*)")


@dataclass(frozen=True)
class Amount:
    """A rate, a dose or a concentration: `value` in `unit`, as it was typed.

    One `unit` is `size` of `base`. That is for each kilogram if `per_kg`, and for each minute or
    millilitre in a rate or a concentration.
    """

    value: float
    unit: str
    base: str
    size: float
    per_kg: bool = False

    def __str__(self) -> str:
        """With every digit and no exponent, so that it can be read back."""
        return f"{Decimal(repr(self.value)).normalize():f} {self.unit}"


@dataclass(frozen=True)
class Beats:
    count: int

    def __str__(self) -> str:
        return f"{self.count} beats"


@dataclass(frozen=True)
class Tolerance:
    value: float
    is_percentage: bool

    def around(self, level: float) -> float:
        return abs(level) * self.value / 100 if self.is_percentage else self.value

    def __str__(self) -> str:
        return f"{self.value:g}{' %' if self.is_percentage else ''}"


def time_text(seconds: float) -> str:
    if seconds < 120 and seconds != 60:
        return f"{seconds:.4g} s"
    return f"{seconds / 60:.4g} min" if seconds < 7200 else f"{seconds / 3600:.4g} h"


def _split(typed: Any, example: str) -> tuple[float, list[str]]:
    text = str(typed).strip()
    if "MU" in text:
        raise ValueError(f"'{typed}' could mean milliunits or million units. Write mU or U.")
    if re.match(r"\d+,\d", text):
        raise ValueError(f"'{typed}' has a comma. Write decimals with a point, and no thousands.")
    match = _TYPED.fullmatch(text)
    if not match or not float(match[1]) > 0:
        raise ValueError(
            f"'{typed}' must be a number above 0 with its unit, such as \"{example}\"."
        )
    words = [word.strip().casefold().replace("\u03bc", "u") for word in match[2].split("/")]
    return float(match[1]), [_SPELLED.get(word.removesuffix("s"), word) for word in words]


def _seconds(typed: Any) -> float:
    value, words = _split(typed, "30 s")
    if len(words) > 1 or words[0] not in _SECONDS:
        raise ValueError(f"'{typed}' is not a time. Use s, min or h.")
    return value * _SECONDS[words[0]]


def _span(typed: Any) -> float | Beats:
    value, words = _split(typed, "30 s")
    if words != ["beats"]:
        return _seconds(typed)
    if not value.is_integer():
        raise ValueError(f"'{typed}' must be a whole number of beats.")
    return Beats(int(value))


def _amount(typed: Any, example: str, divisors: dict[str, float]) -> Amount:
    """An amount, perhaps for each kilogram, and divided by one of `divisors` if there are any."""
    value, words = _split(typed, example)
    amount, *rest = words
    if per_kg := "kg" in rest and "ml" not in divisors:
        rest.remove("kg")
    if amount not in _AMOUNTS or len(rest) != bool(divisors) or not set(rest) <= set(divisors):
        raise ValueError(
            f"'{typed}' must have a unit like that of \"{example}\". "
            "Amounts are in ng, ug, mg, g, ul, ml, l, nmol, umol, mmol, mU or U."
        )
    base, size = _AMOUNTS[amount]
    unit = "/".join([{"u": "U", "mu": "mU"}.get(amount, amount), *words[1:]])
    return Amount(value, unit, base, size / (divisors[rest[0]] if rest else 1), per_kg)


def parse_rate(typed: Any) -> Amount:
    return _amount(typed, "10 ug/kg/min", {unit: s / 60 for unit, s in _SECONDS.items()})


def parse_dose(typed: Any) -> Amount:
    return _amount(typed, "50 ug/kg", {})


def parse_concentration(typed: Any) -> Amount:
    concentration = _amount(typed, "1 mg/ml", {"ul": 1e-3, "ml": 1, "l": 1e3})
    if concentration.base == "ml":
        raise ValueError("a fluid that is dosed by volume needs no concentration.")
    return concentration


def _tolerance(typed: Any) -> Tolerance:
    if isinstance(typed, int | float) and not isinstance(typed, bool) and 0 < typed < 1e9:
        return Tolerance(typed, is_percentage=False)
    value, words = _split(typed, "5 %")
    if words != ["%"]:
        raise ValueError(f"'{typed}' must be a percentage such as \"5 %\", or a plain number.")
    return Tolerance(value, is_percentage=True)


Seconds = Annotated[float, PlainValidator(_seconds)]
Span = Annotated[float | Beats, PlainValidator(_span)]
Rate = Annotated[Amount, PlainValidator(parse_rate)]
Dose = Annotated[Amount, PlainValidator(parse_dose)]
Concentration = Annotated[Amount, PlainValidator(parse_concentration)]
Within = Annotated[Tolerance, PlainValidator(_tolerance)]
