"""The unit of a product, a quotient or a power, worked out from the units' own text."""

import math
import re
from collections import Counter
from typing import TypeAlias

from hemobench.core.units import ML_PER_UNIT, MMHG_PER_UNIT, unit_factor

_Powers: TypeAlias = dict[str, float]

# Letter case matters in these: mS is a conductance, and M a concentration.
_EXACT = {
    "time": {"s": 1.0, "sec": 1.0, "ms": 0.001, "min": 60.0, "h": 3600.0},
    "length": {"m": 1.0, "cm": 0.01, "mm": 0.001},
    "voltage": {"V": 1.0, "mV": 0.001, "µV": 1e-6, "μV": 1e-6, "uV": 1e-6},
}
_IN_ANY_CASE = {"pressure": MMHG_PER_UNIT, "volume": ML_PER_UNIT}
_RAISED = {"²": 2.0, "³": 3.0}
_FACTOR = re.compile(r"([/·*]?)([^/·*^²³]*)([²³]|\^-?\d+(?:\.\d+)?)?")


def product(first: str, second: str, exponent: float = 1) -> tuple[str, float]:
    """The unit of `first` times `second` to that power, and what the values must be multiplied by.

    Units of one sort cancel, so that ml/min times s is ml.
    """
    if not second:
        return first, 1.0
    powers, factor = _powers(first), 1.0
    for symbol, power in _powers(second).items():
        power *= exponent
        sort, size = _sort_of(symbol)
        cancelled = (s for s, p in powers.items() if _sort_of(s)[0] == sort and p * power < 0)
        kept = next(cancelled, symbol)
        factor *= (size / _sort_of(kept)[1]) ** power
        powers[kept] = powers.get(kept, 0) + power
    return _text(powers), factor


def conversion(unit: str, to: str) -> float | None:
    """What values in `unit` are multiplied by. None if the two measure different things."""
    sorts: Counter[str] = Counter()
    factor = 1.0
    for sign, text in ((1, unit), (-1, to)):
        for symbol, power in _powers(text).items():
            sort, size = _sort_of(symbol)
            sorts[sort] += sign * power  # type: ignore[assignment]
            factor *= size ** (sign * power)
    return factor if all(math.isclose(power, 0, abs_tol=1e-9) for power in sorts.values()) else None


def _sort_of(symbol: str) -> tuple[str, float]:
    """A unit that is not known is a sort of its own."""
    for sort, sizes in _EXACT.items():
        if symbol in sizes:
            return sort, sizes[symbol]
    for sort, sizes in _IN_ANY_CASE.items():
        if size := unit_factor(symbol, sizes):
            return sort, size
    return symbol, 1.0


def _powers(unit: str) -> _Powers:
    if "(" in unit:
        return {unit if unit.startswith("(") and unit.endswith(")") else f"({unit})": 1.0}
    powers: _Powers = {}
    for sign, written, raised in _FACTOR.findall(unit):
        if (symbol := written.strip()) not in ("", "1"):
            power = _RAISED.get(raised) or float(raised[1:] or 1)
            powers[symbol] = powers.get(symbol, 0) + (-power if sign == "/" else power)
    return powers


def _text(powers: _Powers) -> str:
    def raised(symbol: str, power: float) -> str:
        marks = {1.0: "", **{value: mark for mark, value in _RAISED.items()}}
        return symbol + marks.get(power, f"^{power:g}")

    above = "·".join(raised(symbol, power) for symbol, power in powers.items() if power > 0)
    below = "".join(f"/{raised(symbol, -power)}" for symbol, power in powers.items() if power < 0)
    return f"{above or '1'}{below}" if below else above
