"""Conversion of the units that files carry."""

import unicodedata

from hemobench.core.errors import InputError
from hemobench.core.signal import Signal
from hemobench.core.species import Species

_PA_PER_MMHG = 133.322387415
MMHG_PER_UNIT = {
    "mmHg": 1.0,
    "Torr": 101325 / 760 / _PA_PER_MMHG,
    "kPa": 1000 / _PA_PER_MMHG,
    "hPa": 100 / _PA_PER_MMHG,
    "mbar": 100 / _PA_PER_MMHG,
    "Pa": 1 / _PA_PER_MMHG,
    "cmH2O": 98.0665 / _PA_PER_MMHG,
    "psi": 6894.757293168 / _PA_PER_MMHG,
}
M_S_PER_UNIT = {"m/s": 1.0, "cm/s": 0.01, "mm/s": 0.001}
HZ_PER_UNIT = {"Hz": 1.0, "kHz": 1000.0}
ML_PER_UNIT = {"ml": 1.0, "µl": 0.001, "l": 1000.0, "cm3": 1.0, "mm3": 0.001}
ML_MIN_PER_UNIT = {"ml/min": 1.0, "l/min": 1000.0, "µl/min": 0.001, "ml/s": 60.0, "µl/s": 0.06}


def unit_factor(unit: str, factors: dict[str, float]) -> float | None:
    """Look a unit up as people write it: "mm Hg", "MMHG", "cmH₂O", "cm/sec"."""
    written = _plainly(unit)
    return next((factor for name, factor in factors.items() if _plainly(name) == written), None)


def _plainly(unit: str) -> str:
    text = unicodedata.normalize("NFKC", "".join(unit.split())).casefold()
    return text.replace("/sec", "/s").replace("μ", "u")


def in_mmhg(pressure: Signal, unit: str | None = None) -> Signal:
    """A pressure converted to mmHg from `unit`, or else from its own unit."""
    return _converted(pressure, unit, MMHG_PER_UNIT, "pressure")


def in_ml(volume: Signal, unit: str | None = None) -> Signal:
    return _converted(volume, unit, ML_PER_UNIT, "volume")


def in_ml_min(flow: Signal, unit: str | None = None) -> Signal:
    return _converted(flow, unit, ML_MIN_PER_UNIT, "flow")


def as_read(signal: Signal, species: Species) -> Signal:
    """In the unit that people read it in: a rodent's ventricle holds microlitres."""
    return signal.scaled(1000, "µl") if species.has_small_heart and signal.unit == "ml" else signal


def _converted(signal: Signal, unit: str | None, factors: dict[str, float], what: str) -> Signal:
    """To the first of the units."""
    unit = signal.unit if unit is None else unit
    factor = unit_factor(unit, factors)
    if factor is None:
        problem = f"is in '{unit}', which is not a known {what} unit" if unit else "has no unit"
        raise InputError(
            f"Channel '{signal.name}' {problem}. Give --{what}-unit, one of: {', '.join(factors)}."
        )
    return signal.scaled(factor, next(iter(factors)))
