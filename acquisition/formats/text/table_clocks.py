"""Which columns of a table hold its times, dates and row numbers."""

import re
from functools import lru_cache

import numpy as np

from hemobench.acquisition.formats.hints import SECONDS_PER_UNIT, Hints
from hemobench.acquisition.formats.text import headings
from hemobench.acquisition.formats.text.cells import parse_column, parse_number
from hemobench.acquisition.formats.text.clocks import SERIAL_DAYS, is_date, parse_clock_s, run_on
from hemobench.acquisition.formats.text.layout import Layout
from hemobench.acquisition.formats.text.rows import Rows
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError, suggest
from hemobench.core.signal import LazySamples

_COUNTERS = re.compile(r"(?i)|#|n|no\.?|index|idx|row|samples?([ _]?(#|no\.?|number|index))?")
# Times without a unit are seconds, unless steps this long make milliseconds as likely.
AMBIGUOUS_STEP = 0.3
_CELLS_TO_SHOW_A_DATE = 20
_CLOCKS_TO_TRY = 3
_ROWS_AT_ONCE = 2**16
_RISES_TO_SHOW_A_CLOCK = 50
# Unix time has been above this since 2001, and no measured value is.
_EPOCH = 1e9
# Two clocks, one of them stamped in bursts, agree this well over the first rows.
_SAME_PACE, _IN_STEP = 0.1, 0.99


def holds_clock_times(cells: tuple[str, ...]) -> bool:
    return any(parse_clock_s(cell) is not None for cell in cells if ":" in cell)


def sample_values(layout: Layout, column: int) -> Floats:
    """The first numbers of a column. Near enough to judge it, with either decimal mark."""
    return _values(layout.sample[column])


@lru_cache(maxsize=8)
def _values(cells: tuple[str, ...]) -> Floats:
    if holds_clock_times(cells):
        values = np.array([parse_clock_s(cell) for cell in cells], dtype=float)
        return run_on(np.compress(~np.isnan(values), values))
    has_commas = any("," in cell and "." not in cell for cell in cells)
    values = parse_column(cells, "," if has_commas else ".")[0]
    return np.compress(~np.isnan(values), values)


def _rises(values: Floats) -> bool:
    steps = np.diff(values)
    backwards = np.sum(steps < 0)
    return bool(backwards < np.sum(steps > 0) and backwards <= 1 + len(steps) // 100)


def step_if_even(values: Floats) -> float | None:
    steps = np.diff(values)
    if len(steps) < 2 or not (step := float(np.median(steps))) > 0:
        return None
    return step if np.mean(np.abs(steps - step) < 0.4 * step) > 0.95 else None


def is_counter(layout: Layout, column: int) -> bool:
    is_named_so = layout.has_headings and _COUNTERS.fullmatch(layout.names[column])
    return bool(is_named_so) and step_if_even(sample_values(layout, column)) == 1


def is_calendar(layout: Layout, column: int) -> bool:
    """Whether a column holds dates or times of day, as text or as a spreadsheet's numbers."""
    cells = [cell for cell in layout.sample[column] if cell][:_CELLS_TO_SHOW_A_DATE]
    # A few times among empty cells are somebody's notes.
    is_filled = 2 * sum(map(bool, layout.sample[column])) > len(layout.sample[column])
    if 2 * sum(is_date(cell) or parse_clock_s(cell) is not None for cell in cells) > len(cells):
        return is_filled or headings.is_date(layout.names[column])
    name = layout.names[column]
    if not cells or not (headings.is_date(name) or headings.names_a_clock(name)):
        return False
    if not len(values := sample_values(layout, column)):
        return headings.is_date(name) and is_filled
    is_packed = all(re.fullmatch(r"(19|20)\d{6}", cell) for cell in cells)
    return bool(
        values.min() > _EPOCH or (headings.is_date(name) and (is_packed or is_serial(values)))
    )


def is_serial(values: Floats) -> bool:
    return bool(len(values) and SERIAL_DAYS[0] < values.min() and values.max() < SERIAL_DAYS[1])


def _holds_times(layout: Layout, column: int) -> bool:
    name, unit = layout.names[column], layout.units[column]
    if holds_clock_times(layout.sample[column]):
        return _rises(sample_values(layout, column))
    if headings.is_date(name):
        values = sample_values(layout, column)
        is_dated = (values % 1).any() and (is_serial(values) or values.min() > _EPOCH)
        return _rises(values) and bool(is_dated or headings.names_a_clock(name))
    if re.fullmatch(r".\d*", name) and (column or (unit and not headings.time_unit(unit))):
        # A "T" or "T1" may be a temperature that happens to rise.
        could_be = headings.is_time(name) and (not unit or headings.time_unit(unit))
        return bool(could_be and step_if_even(sample_values(layout, column)))
    is_named_so = headings.is_time(name) or headings.names_a_clock(name)
    return is_named_so and _rises(sample_values(layout, column))


def _is_surely_a_clock(values: Floats) -> bool:
    """Nothing that is measured goes so long without falling."""
    steps = np.diff(values)
    return bool((steps >= 0).all() and np.sum(steps > 0) >= _RISES_TO_SHOW_A_CLOCK)


def _keeps_pace(layout: Layout, column: int, clock: int) -> bool:
    """Whether a column such as "Device time" advances with a clock, in any unit."""
    first = parse_number(layout.sample[column][0]) or 0
    is_like_a_date = first > _EPOCH or (SERIAL_DAYS[0] < first < SERIAL_DAYS[1] and first % 1)
    name, unit = layout.names[column], layout.units[column]
    if not (
        headings.mentions_time(name) or headings.time_unit(unit) or (is_like_a_date and not unit)
    ):
        return False
    own, other = sample_values(layout, column), sample_values(layout, clock)
    if not _rises(own) or len(own) != len(other) or not np.ptp(other) > 0:
        return False
    own_s, other_s = (_possible_units_s(layout, k) for k in (column, clock))
    paces = np.ptp(own) / np.ptp(other) * np.outer(own_s, 1 / other_s)
    is_in_step = np.corrcoef(own - own[0], other - other[0])[0, 1] > _IN_STEP
    return bool(is_in_step and np.abs(paces - 1).min() < _SAME_PACE)


def _possible_units_s(layout: Layout, column: int) -> Floats:
    unit = headings.time_unit(layout.units[column])
    if holds_clock_times(layout.sample[column]):
        unit = "s"
    return np.array([SECONDS_PER_UNIT[unit]] if unit else list(SECONDS_PER_UNIT.values()))


def further_clocks(rows: Rows, layout: Layout, times: list[int]) -> list[int]:
    """Those that only their pace gives away. A "Stage time" starts again, and is a channel."""
    return [
        k
        for k in range(len(layout.names))
        if k not in times
        and any(_keeps_pace(layout, k, clock) for clock in times[:_CLOCKS_TO_TRY])
        and _never_falls(rows.columns[k].samples)
    ]


def _never_falls(samples: LazySamples) -> bool:
    parts = (
        samples.read(first, min(first + _ROWS_AT_ONCE + 1, samples.count))
        for first in range(0, samples.count, _ROWS_AT_ONCE)
    )
    return not any((np.diff(part) < 0).any() for part in parts)


def time_columns(layout: Layout, hints: Hints, warnings: list[str]) -> list[int]:
    if hints.time_column is not None:
        return [column_called(hints.time_column, layout)]
    columns = range(len(layout.names))
    if found := [k for k in columns if _holds_times(layout, k)]:
        return found
    # One that is plainly named so but does not rise must be refused, not taken for a signal.
    named = [k for k, name in enumerate(layout.names) if len(name) > 3 and headings.is_time(name)]
    # A clock that counts whole minutes may stand still for all the first rows.
    named += [k for k in columns if holds_clock_times(layout.sample[k]) and is_calendar(layout, k)]
    found = [k for k in named if len(sample_values(layout, k))][:1]
    if found or len(layout.names) == 1:
        return found
    likely = [
        k
        for k, name in enumerate(layout.names)
        if headings.mentions_time(name) and _is_surely_a_clock(sample_values(layout, k))
    ]
    # Each of "time_abp" and "time_ecg" times the columns after it.
    found = [k for k in likely if headings.starts_with_time(layout.names[k])]
    if starts_with_times(layout, hints) and (not likely or likely[0]):
        if not (layout.units[0] or hints.time_unit):
            unit = "" if is_serial(sample_values(layout, 0)) else " in seconds"
            warnings.append(f"Took the first column, which rises evenly, as the time{unit}.")
        return [0]
    return sorted({*likely[:1], *found})


def starts_with_times(layout: Layout, hints: Hints) -> bool:
    """Under an unknown heading or none, a first column that rises evenly can only be the time."""
    values = sample_values(layout, 0)
    if not (step := step_if_even(values)):
        return False
    is_in_seconds = step < AMBIGUOUS_STEP and len(values) > 10 and not layout.units[0]
    return bool(is_in_seconds or headings.time_unit(layout.units[0]) or hints.time_unit)


def unnumbered_warnings(layout: Layout, columns: list[int]) -> list[str]:
    return [
        f"Took column '{layout.names[k] or k + 1}' for a clock, a date or a row counter. "
        "The channels are numbered without it."
        for k in columns
    ]


def column_called(wanted: str, layout: Layout) -> int:
    for k, names in enumerate(zip(layout.names, layout.headings, strict=True)):
        if wanted.strip().casefold() in (name.casefold() for name in names):
            return k
    if wanted.isdecimal() and 1 <= int(wanted) <= len(layout.names):
        return int(wanted) - 1
    hint = suggest(wanted, filter(None, layout.names))
    raise InputError(f"It has no column '{wanted}'. {hint} A number from 1 works too.")


def clocks_for(column: int, times: list[int], layout: Layout) -> tuple[int, ...]:
    """The nearest time column to its left, with those that stand side by side with that one."""
    if not times:
        return ()
    group = [max((k for k in times if k < column), default=times[0])]
    while group[0] - 1 in times:
        group.insert(0, group[0] - 1)
    while group[-1] + 1 in times:
        group.append(group[-1] + 1)
    return tuple(group)


def best_clock(clocks: tuple[int, ...], further: list[int], layout: Layout) -> int:
    """A device's even clock says more than a computer's, and one with a unit than one without.

    One of the `further` clocks is used only if it is even and the others are not.
    """

    def merit(column: int) -> tuple[bool | int, ...]:
        values, cells = sample_values(layout, column), layout.sample[column]
        has_unit = bool(layout.units[column])
        is_in_known_unit = has_unit or holds_clock_times(cells)
        never_falls = bool((np.diff(values) >= 0).all())
        return never_falls, is_in_known_unit, bool(step_if_even(values)), has_unit, len(set(cells))

    best = max(clocks, key=merit) if len(clocks) > 1 else clocks[0]
    even = [k for k in further if step_if_even(sample_values(layout, k))]
    if not even or step_if_even(sample_values(layout, best)):
        return best
    return max([best, *even], key=merit)
