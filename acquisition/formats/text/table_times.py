"""The timing that a table's clocks, its row counter or its titles give."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

import numpy as np

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import scaled
from hemobench.acquisition.formats.hints import SECONDS_PER_DAY, Hints
from hemobench.acquisition.formats.text import headings
from hemobench.acquisition.formats.text.cells import parse_number
from hemobench.acquisition.formats.text.clocks import SERIAL_ZERO, iso_moment
from hemobench.acquisition.formats.text.dates import (
    Dates,
    dated_times,
    first_moment,
    numbered_dates,
)
from hemobench.acquisition.formats.text.even_times import fit_even_times
from hemobench.acquisition.formats.text.layout import Layout
from hemobench.acquisition.formats.text.rows import Rows
from hemobench.acquisition.formats.text.table_clocks import (
    holds_clock_times,
    is_calendar,
    is_counter,
    is_serial,
    sample_values,
)
from hemobench.acquisition.formats.text.time_units import (
    is_hours_and_minutes,
    is_in_days,
    seconds_per_unit,
)
from hemobench.acquisition.formats.text.times import (
    Timing,
    even_timing,
    find_timing,
    overruled_header,
    own_or_given,
)
from hemobench.acquisition.formats.text.timing import paused_timing
from hemobench.core.errors import InputError
from hemobench.core.signal import LazySamples

_STATED_RATE = re.compile(
    r"(?i)\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|fs)[ _(\[]*(k?hz)?[)\]]?[\s:=,;\"]+"
    r"(\d+(?:[.,]\d+)?) ?(k?hz)?[\s,;\"]*$"
)
_WITHOUT_HOUR = re.compile(r"\d+:\d\d[.,]\d+")
# Two clocks may differ by a burst of rows at each end, and by a cheap resonator's error.
_CLOCKS_AGREE_S, _CLOCKS_AGREE = 2.0, 0.01
_COARSEST_TICK_S = 60


def timing_of(
    rows: Rows, layout: Layout, time: int | None, hints: Hints, warnings: list[str]
) -> Timing:
    """By the column `time`, if there is one."""
    if time is None:
        return _without_times(rows, layout, hints, warnings)
    stated_hz = _rate_above(layout)

    def written() -> Timing:
        times_s = _times_s(rows, layout, time, hints, warnings)
        is_time_of_day = holds_clock_times(layout.sample[time])
        expected_hz = hints.rate_hz or stated_hz
        timing = find_timing(times_s, rows.line_of, expected_hz, is_time_of_day=is_time_of_day)
        if timing.stamp_warning:
            return _with_lost_rows(timing, rows, layout, expected_hz)
        if stated_hz and not hints.rate_hz and abs(timing.rate_hz / stated_hz - 1) > _CLOCKS_AGREE:
            warnings.append(overruled_header(stated_hz, timing.rate_hz))
        return timing

    try:
        return own_or_given(written, hints.rate_hz, rows.count, warnings)
    except InputError as error:
        if stated_hz is None or hints.rate_hz:
            raise
        refusal = error
    # Times that give no rate can still show the pauses, if they do not contradict the header.
    hints, doubts = replace(hints, rate_hz=stated_hz), len(warnings)
    timing = own_or_given(written, stated_hz, rows.count, warnings)
    if any("--rate-hz" in text or "backwards" in text for text in warnings[doubts:]):
        raise refusal
    warnings.append(f"Its times give no rate, so the stated {stated_hz:.7g} Hz was used.")
    return timing


def started_at(rows: Rows, layout: Layout, time: int, hints: Hints) -> datetime | None:
    """When the first row was taken, if a column of times says so beyond doubt."""
    if moment := iso_moment(layout.sample[time][0].strip(" '")):
        return moment
    dates, values = _dates(rows, layout, time), sample_values(layout, time)
    if not holds_clock_times(layout.sample[time]):
        if layout.units[time] or hints.time_unit not in (None, "d"):
            return None
        if not is_in_days(layout.names[time], values):
            return None
        dates = [(0, SERIAL_ZERO.isoformat())] if is_serial(values) else dates
    if not dates:
        return None
    first_s = float(_times_s(rows, layout, time, hints, []).read(0, 1)[0])
    return first_moment(dates, round(first_s, 3))


def other_clock_warnings(rows: Rows, layout: Layout, clock: int, timing: Timing) -> list[str]:
    """A device's clock may stand still in a pause, and a quicker one may time another channel."""
    with suppress(InputError):
        times_s = _times_s(rows, layout, clock, Hints(), [])
        first, last = timing.runs[0].first, timing.runs[-1].stop - 1
        other_s = float(times_s.read(last, last + 1)[0] - times_s.read(first, first + 1)[0])
        own_s = timing.time_of(last) - timing.start_s
        steps_s = np.diff(times_s.read(0, min(len(layout.sample[clock]), rows.count)))
        tick_s = min(float(steps_s[steps_s > 0].min(initial=np.inf)), _COARSEST_TICK_S)
        allowed_s = _CLOCKS_AGREE_S + _CLOCKS_AGREE * own_s + tick_s
        sampled_s = timing.row_count / timing.rate_hz
        if other_s - own_s > allowed_s or 0 < other_s < sampled_s - allowed_s:
            doubt = "the recording was paused" if other_s > own_s else "that column is right"
            return [
                f"Column '{layout.names[clock] or clock + 1}' spans {other_s:.6g} s, but the times "
                f"that were used span {own_s:.6g} s. If {doubt}, give "
                f"--time-column {clock + 1}."
            ]
    return []


def _times_s(
    rows: Rows, layout: Layout, time: int, hints: Hints, warnings: list[str]
) -> LazySamples:
    samples = rows.columns[time].samples
    if holds_clock_times(layout.sample[time]):
        dates = _dates(rows, layout, time)
        if is_hours_and_minutes(layout, time, hints, warnings, has_dates=bool(dates)):
            samples = scaled(samples, 60)
        return dated_times(samples, dates, rows.line_of, warnings)
    name, values = layout.names[time] or str(time + 1), sample_values(layout, time)
    unit_s = seconds_per_unit(
        name, layout.units[time], values, _rate_above(layout), hints, warnings
    )
    samples = scaled(samples, unit_s)
    if unit_s == SECONDS_PER_DAY and (values < 1).all():
        return dated_times(samples, _dates(rows, layout, time), rows.line_of, warnings)
    return samples


def _dates(rows: Rows, layout: Layout, time: int) -> Dates:
    """Those in the column of times itself, or else in a column of dates."""
    first = layout.sample[time][0].strip(" '")
    # No date can be joined to a time that has lost its hour.
    if rows.columns[time].dates or iso_moment(first) or _WITHOUT_HOUR.fullmatch(first):
        return rows.columns[time].dates
    for k in sorted(range(len(layout.names)), key=lambda k: abs(k - time)):
        if k != time and is_calendar(layout, k) and not holds_clock_times(layout.sample[k]):
            column = rows.columns[k]
            if dates := column.dates or numbered_dates(column.samples.read(0, rows.count)):
                return dates
    return []


def _with_lost_rows(timing: Timing, rows: Rows, layout: Layout, stated_hz: float | None) -> Timing:
    """Stamps are too rough to show a few lost rows, but the board's counter shows them."""
    if (counter := _counter(rows, layout)) is None:
        return timing
    counts = rows.columns[counter].samples.read(0, rows.count)
    lost = np.diff(counts) - 1
    lost[lost < -1] += np.ptp(counts) + 1
    pauses = {
        run.first: (
            run.start_s - before.start_s - (run.first - before.first) / timing.rate_hz,
            run.cause,
        )
        for before, run in pairwise(timing.runs)
    }
    jumps = [row for row in (np.flatnonzero(lost > 0) + 1).tolist() if row not in pauses]
    lost_rows = sum(lost[row - 1] for row in jumps)
    if not jumps or len(jumps) > limits.MAX_BLOCKS or lost_rows > rows.count:
        return timing
    # The mean rate of the rows leaves out those that were lost.
    rate_hz = float(f"{timing.rate_hz * (1 + lost_rows / rows.count):.5g}")
    if stated_hz and (timing.rate_hz == stated_hz or abs(rate_hz / stated_hz - 1) < timing.doubt):
        rate_hz = stated_hz
    pauses |= {row: (float(lost[row - 1]) / rate_hz, "") for row in jumps}
    warning = (
        "Its times are uneven, as when a computer stamps rows on arrival. The rows were placed by "
        f"their counter, at {rate_hz:.7g} Hz. If you know the true rate, give --rate-hz."
    )
    counted = paused_timing(rate_hz, rows.count, pauses).starting_at(timing.start_s)
    return replace(counted, stamp_warning=warning, doubt=timing.doubt)


def _counter(rows: Rows, layout: Layout) -> int | None:
    counter = next((k for k in range(len(layout.names)) if is_counter(layout, k)), None)
    return None if counter is None or rows.columns[counter].number_count < rows.count else counter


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
    if (counter := _counter(rows, layout)) is None:
        return even
    with suppress(InputError):
        counted = fit_even_times(
            scaled(rows.columns[counter].samples, 1 / even.rate_hz), rows.line_of, None
        )
        if math.isclose(counted.rate_hz, even.rate_hz) and counted.stray_s < 0.1 / even.rate_hz:
            return replace(counted, rate_hz=even.rate_hz)
    warnings.append("Its row counter does not rise evenly. The rows were taken as unbroken.")
    return even


def _rate_above(layout: Layout) -> float | None:
    for line in layout.above:
        # "1,000" and "1.000" could each be a thousand.
        if (match := _STATED_RATE.search(line[:200])) and not re.search(r"[.,]\d{3}$", match[2]):
            is_khz = "k" in f"{match[1]}{match[3]}".lower()
            if (rate_hz := (parse_number(match[2]) or 0) * (1000 if is_khz else 1)) > 0:
                return rate_hz
    return None


def _stated_rate_hz(layout: Layout) -> float:
    if rate_hz := _rate_above(layout):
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
