"""The days that pass in a table whose dates stand beside its times of day."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime, time, timedelta

import numpy as np

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.hints import SECONDS_PER_DAY
from hemobench.acquisition.formats.text.clocks import SERIAL_DAYS, SERIAL_ZERO, day_readings
from hemobench.core.arrays import Floats
from hemobench.core.signal import LazySamples

Dates = list[tuple[int, str]]
"""Each row at which the date changes, and that date as it is written."""
_JUST_PAST_MIDNIGHT_S = 60
_LAST_PACKED_DATE = 2099_12_31


def dated_times(
    times_s: LazySamples, dates: Dates, line_of: Callable[[int], int], warnings: list[str]
) -> LazySamples:
    """Times of day, with the days that the dates add to them."""
    readings = _readings(dates)
    if len(dates) < 2:
        return times_s
    changes = np.array([row for row, _ in dates])
    at_changes_s = np.nan_to_num([times_s.read(row, row + 1)[0] for row in changes])
    is_jump = at_changes_s[1:] % SECONDS_PER_DAY > _JUST_PAST_MIDNIGHT_S
    # Of dates that can be read in several ways, those that lie closest together are likeliest.
    days = [[(day - each[0]).days for day in each] for each in readings]
    days.sort(key=lambda each: np.abs(np.diff(each)).sum())
    unsure = np.diff(days).min(axis=0) != np.diff(days).max(axis=0) if days else is_jump
    if len(doubtful := np.flatnonzero(unsure & is_jump)):
        warnings.append(
            f"The date changes at line {line_of(changes[doubtful[0] + 1])}, but it cannot "
            "be read beyond doubt, so whole days may be missing there. Write dates as 2024-03-01."
        )
    if not days:
        return times_s
    # The times already run on over each midnight that they show by themselves.
    counted = at_changes_s // SECONDS_PER_DAY - at_changes_s[0] // SECONDS_PER_DAY
    added_s = (np.array(days[0]) - counted) * SECONDS_PER_DAY

    def read(first: int, stop: int) -> Floats:
        latest = np.maximum(np.searchsorted(changes, np.arange(first, stop), "right") - 1, 0)
        dated_s: Floats = times_s.read(first, stop) + added_s[latest]
        return dated_s

    return LazySamples(times_s.count, read)


def numbered_dates(values: Floats) -> Dates:
    """Of a column of a spreadsheet's day numbers, or of numbers such as 20240301."""
    rows = np.flatnonzero((values > SERIAL_DAYS[0]) & (values < _LAST_PACKED_DATE))
    changes = rows[np.diff(np.floor(values[rows]), prepend=-1) != 0][: limits.MAX_BLOCKS]
    dates = []
    for row in changes.tolist():
        day = int(values[row])
        if SERIAL_DAYS[0] < day < SERIAL_DAYS[1]:
            dates.append((row, (SERIAL_ZERO + timedelta(days=day)).isoformat()))
        else:
            dates.append((row, f"{day // 10_000:04}-{day // 100 % 100}-{day % 100}"))
    return dates


def first_moment(dates: Dates, time_of_day_s: float) -> datetime | None:
    """None unless the dates can be read in only one way."""
    days = {each[0] for each in _readings(dates)}
    if len(days) == 1:
        with suppress(ValueError, OverflowError):
            return datetime.combine(days.pop(), time()) + timedelta(seconds=time_of_day_s)
    return None


def _readings(dates: Dates) -> list[list[date]]:
    """All the days, in each order of day, month and year that fits every one of them."""
    each = [day_readings(written) for _, written in dates]
    orders = [order for order in (each[0] if each else ()) if all(order in days for days in each)]
    return [[days[order] for days in each] for order in orders]
