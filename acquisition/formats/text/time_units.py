"""What the numbers in a table's column of times count, where its heading may not say."""

import math
import re
from itertools import pairwise

import numpy as np

from hemobench.acquisition.formats.hints import SECONDS_PER_DAY, SECONDS_PER_UNIT, Hints
from hemobench.acquisition.formats.text import headings
from hemobench.acquisition.formats.text.layout import Layout
from hemobench.acquisition.formats.text.table_clocks import AMBIGUOUS_STEP, is_serial
from hemobench.acquisition.formats.text.times import unit_at_rate_s, usual_step
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError

# From this step on, times without a unit could be milliseconds.
_DOUBTFUL_STEP = 0.015
# As seconds, a smaller step would mean over 500 kHz.
_FINEST_STEP = 2e-6
# As seconds from midnight, a smaller step would mean over 1 kHz.
_FINEST_SERIAL_STEP = 0.9e-3
# Steps of loggers. Parts of a day that step so would, as seconds, give rates such as 86 400 Hz.
_SHORT_STEPS_S = (0.2, 0.25, 0.5, 1, 2, 5, 10)
# These give rates such as 1440 Hz, which could be meant, but then the times would start near 0.
_LONG_STEPS_S = (15, 30, 60, 120, 300, 600, 900, 1800, 3600)
# Unix times from 2001 to 2049. With longer steps, they could be a board's count in a finer unit.
_UNIX_S = (1e9, 2.5e9)
_LONGEST_UNIX_STEP_S = {"s": 10, "ms": 10, "us": 0.1, "ns": 10}


def seconds_per_unit(
    name: str,
    written: str,
    values: Floats,
    stated_hz: float | None,
    hints: Hints,
    warnings: list[str],
) -> float:
    """For a column of times that starts with `values`, and may have a `written` unit."""
    if unit := hints.time_unit or headings.time_unit(written):
        return SECONDS_PER_UNIT[unit]
    step = usual_step(np.diff(values))
    if not written and is_in_days(name, values):
        if not headings.is_date(name):
            warnings.append(_taken(name, "days, as a spreadsheet keeps them"))
        return SECONDS_PER_DAY
    is_open = written or step > AMBIGUOUS_STEP
    if not written and (unit := _unix_unit(values, step)):
        if is_open:
            warnings.append(_taken(name, f"Unix time in {unit}"))
        return SECONDS_PER_UNIT[unit]
    rate_hz = hints.rate_hz or stated_hz
    unit_s = unit_at_rate_s(step, rate_hz) if rate_hz else None
    if unit_s and (unit_s in SECONDS_PER_UNIT.values() or (is_open and hints.rate_hz)):
        return unit_s
    if is_open:
        problem = f"is in '{written}'" if written else f"has no unit, and steps of {step:g}"
        raise InputError(
            f"The time column '{name}' {problem}. "
            f"Give --time-unit ({', '.join(SECONDS_PER_UNIT)}) or --rate-hz."
        )
    if step > _DOUBTFUL_STEP and not hints.rate_hz:
        warnings.append(_taken(name, "seconds"))
    return 1.0


def is_hours_and_minutes(
    layout: Layout, time: int, hints: Hints, warnings: list[str], *, has_dates: bool
) -> bool:
    """Whether times such as "10:05" are times of day, and not minutes and seconds."""
    matches = [re.fullmatch(r"(\d\d?):\d\d", cell) for cell in layout.sample[time] if cell]
    leading = [int(match[1]) for match in matches if match]
    if len(leading) < 0.9 * len(matches) or max(leading, default=24) > 23:
        return False
    if unit := hints.time_unit or headings.time_unit(layout.units[time]):
        return unit in ("min", "h") and bool(hints.time_unit or unit == "h")
    if has_dates or (23, 0) in pairwise(leading) or layout.units[time].lower() in ("hh:mm", "h:mm"):
        return True
    if not layout.units[time]:
        name = layout.names[time] or time + 1
        warnings.append(
            f"Took the times in column '{name}' as minutes and seconds. "
            "If they are hours and minutes, give --time-unit min."
        )
    return False


def is_in_days(name: str, values: Floats) -> bool:
    """A spreadsheet keeps a time as a part of a day, and saves it so if its format is lost."""
    if not (step := usual_step(np.diff(values))):
        return False
    step_s = step * SECONDS_PER_DAY
    if is_serial(values):
        is_fine = step < _FINEST_STEP or (step < _FINEST_SERIAL_STEP and not _is_usual(1 / step))
        return headings.is_date(name) or is_fine or _is_one_of(step_s, _LONG_STEPS_S)
    if values.min() < 0 or values.max() >= 1:
        return False
    if step < _FINEST_STEP:
        # An oscilloscope's megahertz do not come out as a whole number of hertz.
        return _is_one_of(1 / step_s, (round(float(f"{1 / step_s:.3g}"), 0),))
    starts_late = values[0] > 1 / 24
    return _is_one_of(step_s, _SHORT_STEPS_S + _LONG_STEPS_S * int(starts_late))


def _is_usual(rate_hz: float) -> bool:
    """Seconds from midnight look like a spreadsheet's days, but for the rate that they give."""
    doublings = tuple(base * 2**k for base in (1024, 1250, 11_025) for k in range(7))
    return _is_one_of(rate_hz, (float(f"{rate_hz:.2g}"), *doublings))


def _is_one_of(value: float, choices: tuple[float, ...]) -> bool:
    return any(math.isclose(value, choice, rel_tol=2e-4) for choice in choices)


def _unix_unit(values: Floats, step: float) -> str | None:
    for unit, longest_s in _LONGEST_UNIX_STEP_S.items():
        unit_s = SECONDS_PER_UNIT[unit]
        if 0 < step * unit_s <= longest_s and _UNIX_S[0] < values[0] * unit_s < _UNIX_S[1]:
            return unit
    return None


def _taken(name: str, unit: str) -> str:
    return f"Took the times in column '{name}' as {unit}. If not, give --time-unit."
