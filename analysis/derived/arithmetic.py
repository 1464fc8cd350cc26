"""Sums, products and powers of channels and numbers, sample by sample."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from hemobench.analysis.derived.lazy import computed
from hemobench.analysis.derived.units import conversion, product
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.signal import Signal

Term: TypeAlias = float | Signal

_OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
# No physical quantity has a higher power, and the size of its unit would overflow.
_HIGHEST_POWER = 10


def operate(sign: str, left: Term, right: Term) -> Term:
    operation = _OPERATIONS[sign]
    if not (signals := [term for term in (left, right) if isinstance(term, Signal)]):
        with np.errstate(all="ignore"):
            number = float(operation(left, right))
        if not math.isfinite(number):
            raise InputError(f"{left:g} {sign} {right:g} has no value.")
        return number
    if sign == "/" and right == 0:
        raise InputError("It divides by 0.")
    unit, right_factor, factor = _unit_of(sign, left, right)
    # The faster channel's samples are kept, so that nothing of either is lost.
    signals.sort(key=lambda signal: -round(signal.rate_hz, 3))

    def compute(first: int, stop: int) -> Floats:
        part = signals[0].cut(first, stop)
        a, b = (part.read() if t is signals[0] else _at(t, part) for t in (left, right))
        return np.asarray(operation(a, b * right_factor) * factor)

    return computed(signals, unit, compute)


def absolute(signal: Signal) -> Signal:
    return computed([signal], signal.unit, lambda first, stop: np.abs(signal.read(first, stop)))


def with_unit(signal: Signal, unit: str) -> Signal:
    return computed([signal], unit, signal.read)


def to_unit(signal: Signal, unit: str) -> Signal:
    if (factor := conversion(signal.unit, unit)) is None:
        raise InputError(
            f"Values {_in(signal)} cannot be converted to '{unit}'. "
            "To name the unit that they already have, use with_unit."
        )
    return with_unit(signal.scaled(factor, unit), unit)


def _unit_of(sign: str, left: Term, right: Term) -> tuple[str, float, float]:
    """With the factors for the right term, and for the result."""
    left_unit, right_unit = (t.unit if isinstance(t, Signal) else "" for t in (left, right))
    if sign == "^":
        if isinstance(right, Signal) or abs(right) > _HIGHEST_POWER:
            raise InputError(f"A power must be a number of up to {_HIGHEST_POWER}.")
        unit, factor = product("", left_unit, right)
        return unit, 1.0, factor
    if sign in "*/":
        unit, factor = product(left_unit, right_unit, 1 if sign == "*" else -1)
        return unit, 1.0, factor
    if not (isinstance(left, Signal) and isinstance(right, Signal)):
        return left_unit or right_unit, 1.0, 1.0
    if (right_factor := conversion(right_unit, left_unit)) is None:
        raise InputError(
            f"Values {_in(left)} and values {_in(right)} cannot be added or subtracted. "
            "If a unit is wrong or missing, give it by with_unit."
        )
    return left_unit, right_factor, 1.0


def _in(signal: Signal) -> str:
    return f"in '{signal.unit}'" if signal.unit else "without a unit"


def _at(term: Term, lead: Signal) -> Floats | float:
    """At the times of the lead's samples, by straight lines that never cross a gap."""
    if not isinstance(term, Signal):
        return term
    times_s, period_s = lead.times_s, 1 / term.rate_hz
    values = np.full(len(times_s), np.nan)
    near = term.between(times_s[0] - 2 * period_s, times_s[-1] + 2 * period_s)
    for stretch in near.stretches():
        places = stretch.timebase.index_at(times_s)
        # Rounding must not mix a sample with its neighbour, which may be missing.
        places = np.where(np.abs(places - np.round(places)) < 1e-4, np.round(places), places)
        # A card samples its inputs in turn, so one may begin a fraction of a sample later.
        inside = (places > -1) & (places < len(stretch))
        values[inside] = np.interp(places[inside], np.arange(len(stretch)), stretch.samples)
    return values
