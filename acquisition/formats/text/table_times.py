"""Which columns of a table hold its times, and the timing that they or its titles give."""

import math
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hemobench.acquisition.formats.blocks import scaled
from hemobench.acquisition.formats.hints import SECONDS_PER_DAY, SECONDS_PER_UNIT, Hints
from hemobench.acquisition.formats.text import headings
from hemobench.acquisition.formats.text.cells import (
    parse_clock_s,
    parse_column,
    parse_number,
)
from hemobench.acquisition.formats.text.layout import (
    Layout,
)
from hemobench.acquisition.formats.text.rows import Rows
from hemobench.acquisition.formats.text.times import Timing, even_timing, find_timing, own_or_given
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError, suggest

_COUNTERS = re.compile(r"(?i)|#|n|no\.?|index|idx|row|samples?([ _]?(#|no\.?|number|index))?")
_STATED_RATE = re.compile(
    r"(?i)\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|fs)[ _(\[]*(k?hz)?[)\]]?[\s:=,;\"]+"
    r"(\d+(?:[.,]\d+)?) ?(k?hz)?[\s,;\"]*$"
)
# Times without a unit are seconds, unless steps this long make milliseconds as likely.
_DOUBTFUL_STEP = 0.015
_AMBIGUOUS_STEP = 0.3
_JUST_PAST_MIDNIGHT_S = 60


def holds_clock_times(cells: tuple[str, ...]) -> bool:
    return any(parse_clock_s(cell) is not None for cell in cells)


def _sample_values(layout: Layout, column: int) -> Floats:
    """The first numbers of a column. Near enough to judge it, with either decimal mark."""
    cells = layout.sample[column]
    if holds_clock_times(cells):
        values = np.array([parse_clock_s(cell) for cell in cells], dtype=float)
    else:
        has_commas = any("," in cell and "." not in cell for cell in cells)
        values = parse_column(cells, "," if has_commas else ".")[0]
    return np.compress(~np.isnan(values), values)


def _rises(values: Floats) -> bool:
    steps = np.diff(values)
    backwards = np.sum(steps < 0)
    return bool(backwards < np.sum(steps > 0) and backwards <= 1 + len(steps) // 100)


def _step_if_even(values: Floats) -> float | None:
    steps = np.diff(values)
    if len(steps) < 2 or not (step := float(np.median(steps))) > 0:
        return None
    return step if np.mean(np.abs(steps - step) < 0.4 * step) > 0.95 else None


def is_counter(layout: Layout, column: int) -> bool:
    is_named_so = layout.has_headings and _COUNTERS.fullmatch(layout.names[column])
    return bool(is_named_so) and _step_if_even(_sample_values(layout, column)) == 1


def _holds_times(layout: Layout, column: int) -> bool:
    name, unit = layout.names[column], layout.units[column]
    values = _sample_values(layout, column)
    if holds_clock_times(layout.sample[column]):
        return _rises(values)
    if re.fullmatch(r".\d*", name) and (column or (unit and not headings.time_unit(unit))):
        # A "T" or "T1" may be a temperature that happens to rise.
        could_be = headings.is_time(name) and (not unit or headings.time_unit(unit))
        return bool(could_be and _step_if_even(values))
    return headings.is_time(name) and _rises(values)


def time_columns(layout: Layout, hints: Hints, warnings: list[str]) -> list[int]:
    if hints.time_column is not None:
        return [column_called(hints.time_column, layout)]
    found = [k for k in range(len(layout.names)) if _holds_times(layout, k)]
    # One that is plainly named so but does not rise must be refused, not taken for a signal.
    named = [k for k, name in enumerate(layout.names) if len(name) > 3 and headings.is_time(name)]
    found = found or [k for k in named if len(_sample_values(layout, k))][:1]
    if found or len(layout.names) == 1:
        return found
    # Under an unknown heading or none, a first column that rises evenly can only be the time.
    values = _sample_values(layout, 0)
    step = _step_if_even(values)
    if step and (headings.time_unit(layout.units[0]) or hints.time_unit):
        return [0]
    if step and step < _AMBIGUOUS_STEP and len(values) > 10 and not layout.units[0]:
        warnings.append("Took the first column, which rises evenly, as the time in seconds.")
        return [0]
    return []


def column_called(wanted: str, layout: Layout) -> int:
    for k, names in enumerate(zip(layout.names, layout.headings, strict=True)):
        if wanted.strip().casefold() in (name.casefold() for name in names):
            return k
    if wanted.isdecimal() and 1 <= int(wanted) <= len(layout.names):
        return int(wanted) - 1
    hint = suggest(wanted, filter(None, layout.names))
    raise InputError(f"It has no column '{wanted}'. {hint} A number from 1 works too.")


def time_column_for(column: int, times: list[int], layout: Layout) -> int | None:
    """The nearest to its left. Of time columns side by side, one with a unit says the most."""
    if not times:
        return None
    group = [max((k for k in times if k < column), default=times[0])]
    while group[0] - 1 in times:
        group.insert(0, group[0] - 1)
    while group[-1] + 1 in times:
        group.append(group[-1] + 1)
    return max(group, key=lambda k: (bool(layout.units[k]), len(set(layout.sample[k]))))


def timing_of(
    rows: Rows, layout: Layout, time: int | None, hints: Hints, warnings: list[str]
) -> Timing:
    """By the column `time`, if there is one."""
    if time is None:
        return _without_times(rows, layout, hints, warnings)

    def written() -> Timing:
        factor = _seconds_per_unit(layout, time, hints, [] if hints.rate_hz else warnings)
        timing = find_timing(scaled(rows.columns[time].samples, factor), rows.line_of)
        if holds_clock_times(layout.sample[time]):
            warnings.extend(_date_warnings(rows, time))
        return timing

    return own_or_given(written, hints.rate_hz, rows.count, warnings)


def _without_times(rows: Rows, layout: Layout, hints: Hints, warnings: list[str]) -> Timing:
    # A blank line after every row is only a doubled line end.
    if rows.blank_lines not in (0, rows.count - 1):
        warnings.append("Skipped its empty rows. Write NaN in any that is a missing sample.")
    even = own_or_given(
        lambda: even_timing(_stated_rate_hz(layout), rows.count),
        hints.rate_hz,
        rows.count,
        warnings,
    )
    counter = next((k for k in range(len(layout.names)) if is_counter(layout, k)), None)
    if counter is None or rows.columns[counter].number_count < rows.count:
        return even
    with suppress(InputError):
        counted = find_timing(scaled(rows.columns[counter].samples, 1 / even.rate_hz))
        if math.isclose(counted.rate_hz, even.rate_hz) and counted.stray_s < 0.1 / even.rate_hz:
            return replace(counted, rate_hz=even.rate_hz)
    warnings.append("Its row counter does not rise evenly. The rows were taken as unbroken.")
    return even


def _date_warnings(rows: Rows, time: int) -> list[str]:
    times_s = rows.columns[time].samples
    return [
        f"The date changes at line {rows.line_of(row)}, but only times of day were read, so whole "
        "days may be missing there. Write times as 2024-03-01 10:00:00 to have the dates read."
        for column in rows.columns
        for row, _ in column.dates[1:]
        if times_s.read(row, row + 1)[0] % SECONDS_PER_DAY > _JUST_PAST_MIDNIGHT_S
    ][:1]


def _stated_rate_hz(layout: Layout) -> float:
    for line in layout.above:
        # "1,000" and "1.000" could each be a thousand.
        if (match := _STATED_RATE.search(line[:200])) and not re.search(r"[.,]\d{3}$", match[2]):
            is_khz = "k" in f"{match[1]}{match[3]}".lower()
            if rate_hz := (parse_number(match[2]) or 0) * (1000 if is_khz else 1):
                return rate_hz
    for name, cells in zip(layout.names, layout.sample, strict=True):
        if headings.is_time(name) and parse_number(cells[0]) is None:
            raise InputError(
                f"The column '{name}' holds text such as '{cells[0][:40]}'. "
                "Write the times as plain numbers, or give --rate-hz."
            )
    raise InputError(
        "It has no time column, so its sample rate is unknown. "
        "Give --rate-hz, or name the column of times with --time-column."
    )


def _seconds_per_unit(layout: Layout, time: int, hints: Hints, warnings: list[str]) -> float:
    if holds_clock_times(layout.sample[time]):
        return 1.0
    written = layout.units[time]
    if unit := hints.time_unit or headings.time_unit(written):
        return SECONDS_PER_UNIT[unit]
    values = _sample_values(layout, time)
    steps = np.diff(values)
    step = float(np.median(steps) or np.mean(steps)) if len(steps) else 0.0
    name = layout.names[time] or time + 1
    if written or step > _AMBIGUOUS_STEP:
        problem = f"is in '{written}'" if written else f"has no unit, and steps of {step:g}"
        raise InputError(
            f"The time column '{name}' {problem}. "
            f"Give --time-unit ({', '.join(SECONDS_PER_UNIT)}) or --rate-hz."
        )
    if step > _DOUBTFUL_STEP:
        warnings.append(f"Took the times in column '{name}' as seconds. If not, give --time-unit.")
    return 1.0
