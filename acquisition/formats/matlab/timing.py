"""The rate or the times that a MATLAB file gives for an array, in a variable near it."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from hemobench.acquisition.formats.blocks import scaled
from hemobench.acquisition.formats.hints import SECONDS_PER_DAY, SECONDS_PER_UNIT, Hints
from hemobench.acquisition.formats.matlab.arrays import Value
from hemobench.acquisition.formats.matlab.variables import Array, number_of, plain, texts_of
from hemobench.acquisition.formats.text import headings
from hemobench.acquisition.formats.text.time_units import seconds_per_unit
from hemobench.acquisition.formats.text.times import (
    Timing,
    even_timing,
    find_timing,
    own_or_given,
    usual_step,
)
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.signal import LazySamples

# Not a bare "rate" or "freq", which may be the heart's or a stimulator's.
_RATE = r"(?:fs|sr|srate|sfreq|fsamp(?:le|ling)?|samp(?:le|ling)?(?:rate|freq|frequency))(k?hz)?"
_STEP = r"(?:dt|isi|interval|timestep|samp(?:le|ling)?(?:interval|period))(s|ms|us)?"
_TIME = r"t|ts|tt|tm|tvec|tax|taxis|times?|timevec(tor)?|timeaxis|timestamps?"
_VALUES_TO_JUDGE = 1000
# `datenum` counts days, and these are 1950 and 2100. As seconds, its steps would be too fine.
_SERIAL_DAYS, _LONGEST_DAY_STEP = (712_224, 767_011), 2e-5
_SAME_RATE = 1e-3
# Times by a computer's clock may be this far from the rate that a board was set to.
_FITS_RATE = 0.05
_RATES_HZ = (1e-9, 1e9)


@dataclass(frozen=True)
class Times:
    """A vector of times, or one row or column of a matrix."""

    array: Array
    index: int = 0
    unit: str = field(default="", compare=False)
    """What the matrix's labels or units give for it."""

    @property
    def values(self) -> LazySamples:
        return self.array.samples(self.index)

    @property
    def first_values(self) -> Floats:
        return self.values.read(0, min(self.array.length, _VALUES_TO_JUDGE))

    @property
    def step(self) -> float:
        """NaN unless the first values mostly rise."""
        steps = np.diff(self.first_values)
        steps = steps[np.isfinite(steps)]
        if not np.sum(steps < 0) * 100 < np.sum(steps > 0):
            return math.nan
        return float(np.median(steps) or np.mean(steps))

    @property
    def is_even(self) -> bool:
        steps = np.diff(self.first_values)
        return len(steps) > 10 and bool(np.mean(np.abs(steps - self.step) < self.step / 5) > 0.95)


def is_time(array: Array, hints: Hints) -> bool:
    """Also "t_ecg" and "ecgTime". A "T" that does not rise is a temperature."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+|\d+", array.field) or [""]
    is_plainly = headings.is_time(array.field) or re.fullmatch(_TIME, plain(array.field))
    if array.width > 1 or not (is_plainly or _is_time_word(words[0]) or _is_time_word(words[-1])):
        return False
    # One that is called "time" and does not rise must be refused. "temps" may be temperatures.
    if is_plainly and plain(array.field).startswith("time"):
        return True
    is_likely = is_plainly and (array.field.islower() or len(array.field) > 3)
    if is_likely:
        return Times(array).step > 0
    return could_be_times(Times(array), hints)


def could_be_times(times: Times, hints: Hints) -> bool:
    """For values without a plain name. They must rise evenly, and fit any rate that is stated."""
    if not times.is_even:
        return False
    with suppress(InputError):
        if rate_hz := stated_rate_hz(times.array, hints, []):
            steps = [1, *(1 / (rate_hz * unit_s) for unit_s in SECONDS_PER_UNIT.values())]
            step = usual_step(np.diff(times.first_values))
            return any(math.isclose(step, each, rel_tol=_FITS_RATE) for each in steps)
    return True


def _unit_of(name: str, scope: Mapping[str, Value]) -> str:
    """As AcqKnowledge gives "isi_units" beside "isi"."""
    wanted = (f"{plain(name)}unit", f"{plain(name)}units")
    return next(("".join(texts_of(v)) for key, v in scope.items() if plain(key) in wanted), "")


def _is_time_word(word: str) -> bool:
    return bool(re.fullmatch(_TIME, word.casefold()))


def times_for(array: Array, vectors: Sequence[Array]) -> Times | None:
    """Of the vectors of times that are as long as it, the nearest, or the one named after it."""
    fitting = [each for each in vectors if each.length == array.length]
    for scope in array.scopes:
        near = [each for each in fitting if each.scopes[0] is scope]
        near = [each for each in near if each.cell == array.cell] or near
        near = [each for each in near if _names_it(plain(each.field), _TIME, array)] or near
        ends = {(_at(each, 0), _at(each, each.length - 1)) for each in near[:10]}
        if len(near) > 1 and len(ends) > 1:
            raise InputError(
                f"The times of '{array.path}' may be {' or '.join(t.path for t in near[:10])}. "
                "Choose one with --time-column."
            )
        if near:
            return Times(near[0])
    return None


def _at(array: Array, index: int) -> float:
    return float(array.samples().read(index, index + 1)[0])


def _names_it(name: str, pattern: str, array: Array) -> re.Match[str] | None:
    own = re.escape(plain(array.field))
    return re.fullmatch(f"(?:{pattern}){own}", name) or re.fullmatch(f"{own}(?:{pattern})", name)


def stated_rate_hz(array: Array, hints: Hints, warnings: list[str]) -> float | None:
    """From the innermost structure that states one. "fs_ecg" comes before "fs" for "ecg"."""
    for depth in range(len(array.scopes)):
        for is_own in (True, False):
            rates_hz = dict(_rates_hz(array, depth, is_own, hints, warnings))
            if not rates_hz:
                continue
            if max(rates_hz.values()) > min(rates_hz.values()) * (1 + _SAME_RATE):
                texts = [f"{rate_hz:.7g} Hz by '{name}'" for name, rate_hz in rates_hz.items()]
                raise InputError(f"Its rate may be {' or '.join(texts)}. Give --rate-hz.")
            return next(iter(rates_hz.values()))
    return None


def _rates_hz(
    array: Array, depth: int, is_own: bool, hints: Hints, warnings: list[str]
) -> Iterator[tuple[str, float]]:
    scope = array.scopes[depth]
    for name, value in scope.items():
        rate, step = (
            _names_it(plain(name), pattern, array) if is_own else re.fullmatch(pattern, plain(name))
            for pattern in (_RATE, _STEP)
        )
        number = number_of(value) if rate or step else None
        if number is None or not _RATES_HZ[0] < number < _RATES_HZ[1]:
            continue
        if rate:
            is_khz = "khz" in (*rate.groups(), _unit_of(name, scope).casefold())
            yield name, number * (1000 if is_khz else 1)
        elif step:
            # An "isi" without a unit is a stimulator's.
            unit = _unit_of(name, scope) or "".join(filter(None, step.groups()))
            has_rate = any(re.fullmatch(_RATE, plain(other)) for other in scope)
            if unit or not (has_rate or plain(name) == "isi"):
                factor = seconds_per_unit(
                    name, unit, np.array([1, 1 + number]), None, hints, warnings
                )
                yield name, 1 / (number * factor)


def timing_of(array: Array, times: Times | None, hints: Hints, warnings: list[str]) -> Timing:
    said: list[str] = []

    def own() -> Timing:
        rate_hz = stated_rate_hz(array, hints, said)
        if times:
            return _by_times(times, rate_hz, hints, said)
        if rate_hz is None:
            raise InputError(
                f"It states no sample rate for '{array.path}'. Give --rate-hz, or name the vector "
                "of times with --time-column."
            )
        # Spike2 exports each channel with its own "start" and "interval".
        scope = array.scopes[0]
        start_s = number_of(scope["start"]) if {"start", "interval", "title"} <= {*scope} else 0
        return even_timing(rate_hz, array.length).starting_at(start_s or 0.0)

    try:
        timing = own_or_given(own, hints.rate_hz, array.length, said)
    except InputError as error:
        raise InputError(_for_variables(str(error))) from None
    if timing.stray_s > 0.1 / timing.rate_hz:
        said.append(f"Its time steps are uneven by up to {timing.stray_s:.3g} s, and were evened.")
    if untimed := array.length - timing.row_count:
        said.append(f"Left out {untimed} sample(s) of '{array.path}' that have no time.")
    warnings += map(_for_variables, said)
    return timing


def _for_variables(message: str) -> str:
    """The rules for times are those of tables, and so are their messages."""
    message = message.replace(" column '", " variable '").replace(" rows ", " samples ")
    return re.sub(r" line (?=\d)", " element ", message)


def _by_times(times: Times, rate_hz: float | None, hints: Hints, warnings: list[str]) -> Timing:
    name, first = times.array.path, times.first_values
    ((_, unit),) = headings.names_and_units([times.array.field], [""])
    if times.array.width == 1:
        unit = unit or _unit_of(times.array.field, times.array.scopes[0])
    unit = times.unit or unit
    if _SERIAL_DAYS[0] < first[0] < _SERIAL_DAYS[1] and times.step < _LONGEST_DAY_STEP:
        unit_s: float = SECONDS_PER_DAY
    elif rate_hz and times.step == 1 and not (unit or hints.time_unit):
        unit_s = 1 / rate_hz
    else:
        unit_s = seconds_per_unit(name, unit, first[np.isfinite(first)], rate_hz, hints, warnings)
    timing = find_timing(scaled(times.values, unit_s), stated_rate_hz=rate_hz)
    if rate_hz and not math.isclose(timing.rate_hz, rate_hz, rel_tol=_SAME_RATE):
        warnings.append(
            f"It states {rate_hz:.7g} Hz, but the times in '{name}' give {timing.rate_hz:.7g} Hz."
            + " The times were used. If that is wrong, give --rate-hz." * (not hints.rate_hz)
        )
    return timing
