"""Tables with a row for each heartbeat, such as a bare list of RR intervals.

Each column becomes a channel with one sample for each beat, timed at the end of its interval.
"""

from dataclasses import replace

import numpy as np

from hemobench.acquisition.formats.blocks import unique_names
from hemobench.acquisition.formats.hints import SECONDS_PER_UNIT, Hints
from hemobench.acquisition.formats.text import headings
from hemobench.acquisition.formats.text.channels import report_missing
from hemobench.acquisition.formats.text.layout import Layout, find_layout
from hemobench.acquisition.formats.text.lines import TextFile
from hemobench.acquisition.formats.text.preambles import find_table
from hemobench.acquisition.formats.text.rows import RowFormat, Rows
from hemobench.acquisition.formats.text.table import add_rows
from hemobench.acquisition.formats.text.table_clocks import (
    column_called,
    holds_clock_times,
    is_calendar,
    is_counter,
    unnumbered_warnings,
)
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording
from hemobench.core.signal import Gap, Signal
from hemobench.core.timebase import Timebase

# No heart's usual cycle is this many seconds long, or this few milliseconds.
_SECONDS_OR_MS = 10.0
# A column of times keeps this close to the sum of the intervals, between its gaps.
_TIMES_AGREE = 0.05
_RISING_SHARE = 0.95
_FEWEST_TO_RISE = 8


def read(file: TextFile, hints: Hints) -> Recording:
    """The channel of the intervals is in seconds, and `metadata["intervals"]` has its name."""
    layout, hints = _layout(file, hints)
    clocks = [k for k, cells in enumerate(layout.sample) if holds_clock_times(cells)]
    row_format = RowFormat(layout.separator, hints.decimal_mark, file.warnings)
    try:
        rows = Rows(row_format, len(layout.names), clocks)
        add_rows(file, layout, rows)
        return _recording(rows, layout, hints, file.warnings)
    finally:
        row_format.spool.close()


def _layout(file: TextFile, hints: Hints) -> tuple[Layout, Hints]:
    """Without a heading, "0,812" reads as two columns. No column of a beat table looks so."""
    layout = find_table(file.head(), hints.decimal_mark)[0]
    if hints.decimal or layout.has_headings or layout.separator != "," or len(layout.names) != 2:
        return layout, hints
    wholes, fractions = layout.sample
    is_split = all(len(cell) == 1 for cell in wholes) or any(
        len(cell) < 2 or cell.startswith("0") for cell in fractions
    )
    if not is_split or "." in "".join(wholes + fractions) or hints.intervals == "2":
        return layout, hints
    return find_layout(file.head(), ","), replace(hints, decimal="comma")


def _recording(rows: Rows, layout: Layout, hints: Hints, warnings: list[str]) -> Recording:
    if rows.count < 2:
        raise InputError("It has only one row. Give each interval a row of its own.")
    columns = {
        k: column.samples.read(0, rows.count)
        for k, column in enumerate(rows.columns)
        if column.number_count > column.text_count
    }
    rising = [k for k in columns if _rises(columns[k])]
    if hints.time_column is not None:
        rising = [column_called(hints.time_column, layout)]
    times = [k for k in rising if k in columns and not is_counter(layout, k)]
    kept = [k for k in columns if k not in rising and not is_calendar(layout, k)]
    warnings += unnumbered_warnings(layout, [k for k in columns if k not in (*rising, *kept)])
    if not kept:
        raise InputError(
            "Its numbers only rise, like the times of beats. --intervals needs the differences "
            "between them."
        )
    # Named by its place in the file, a column answers to that number as well as to its channel's.
    all_names = unique_names(layout.names)
    names = {k: all_names[k] for k in kept}
    wanted = _wanted(str(hints.intervals), layout, kept)
    missing = rows.count - rows.columns[wanted].number_count
    report_missing(rows, rows.columns[wanted], names[wanted], missing, warnings)
    if rows.blank_lines not in (0, rows.count - 1):
        warnings.append("Skipped its empty rows. Write NaN in any that stands for lost beats.")

    columns[wanted] = _in_seconds(columns[wanted], names[wanted], layout.units[wanted])
    usual_s = float(np.nanmedian(columns[wanted]))
    lengths_s = np.where(np.isnan(columns[wanted]), usual_s, columns[wanted])
    lost_s: Floats = np.zeros(rows.count)
    if times and (found := _lost_s(columns[times[0]], lengths_s)) is not None:
        lost_s = found
    elif times and (hints.time_column or headings.is_time(layout.names[times[0]])):
        raise InputError(
            f"Its times do not advance by the intervals in column '{names[wanted]}'. --intervals "
            "needs a row for each beat. For a sampled signal, give --ecg or --pressure."
        )
    ends_s = np.cumsum(lengths_s + lost_s)
    breaks = np.flatnonzero(lost_s).tolist()
    gaps = tuple(
        Gap(float(ends_s[k - 1]), float(ends_s[k] - lengths_s[k]), "rows missing from the file")
        for k in breaks
    )
    timebase = Timebase(1 / usual_s, np.arange(rows.count, dtype=float), ends_s, tuple(breaks))
    units = {k: "s" if k == wanted else layout.units[k] for k in kept}
    channels = (
        Signal(columns[k], 1 / usual_s, name=names[k], unit=units[k], timebase=timebase, gaps=gaps)
        for k in kept
    )
    return Recording(
        tuple(channels),
        gaps=gaps,
        format="table",
        metadata={"intervals": names[wanted]},
        warnings=warnings,
    )


def _rises(values: Floats) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    # Times that are rounded to seconds stand still for some beats.
    hardly_falls = len(steps) >= _FEWEST_TO_RISE and np.mean(steps >= 0) > _RISING_SHARE
    return bool(hardly_falls and np.sum(steps > 0) > max(2, 20 * int(np.sum(steps < 0))))


def _wanted(asked: str, layout: Layout, kept: list[int]) -> int:
    """A number counts the channels, as everywhere, but a column without a name keeps its place."""
    if asked.isdecimal() and asked not in layout.names:
        place = int(asked) - 1
        if place in kept and (not layout.names[place] or place >= len(kept)):
            return place
        if 0 <= place < len(kept):
            return kept[place]
        raise InputError(f"It has no column {asked} of intervals. Try --intervals 1.")
    column = column_called(asked, layout)
    if column not in kept:
        raise InputError(f"Column '{asked}' holds no intervals. Give another to --intervals.")
    return column


def _in_seconds(values: Floats, name: str, unit: str) -> Floats:
    """NaN in place of the zeros and negative numbers by which programs mark a lost beat."""
    if unit and headings.is_unit(unit) and not headings.time_unit(unit):
        raise InputError(f"Column '{name}' is in {unit}. --intervals takes seconds or ms.")
    if not (values > 0).any():
        raise InputError(f"Column '{name}' has no number above 0, so it holds no intervals.")
    values = np.where(values > 0, values, np.nan)
    evident = "s" if np.nanmedian(values) < _SECONDS_OR_MS else "ms"
    return values * SECONDS_PER_UNIT[headings.time_unit(unit) or evident]


def _lost_s(times: Floats, lengths_s: Floats) -> Floats | None:
    """The time that is missing before each row. None if these are not the times of the beats."""
    for factor in SECONDS_PER_UNIT.values():
        steps_s = np.diff(times) * factor
        # A row may be timed at the end of its interval or at the start.
        excess_s = min(
            (steps_s - lengths_s[1:], steps_s - lengths_s[:-1]),
            key=lambda excess: float(np.nansum(np.abs(excess))),
        )
        rounding_s = steps_s[steps_s > 0].min(initial=np.inf) if (steps_s == 0).any() else 0.0
        is_gap = np.abs(excess_s) > np.maximum(np.median(lengths_s) / 2, rounding_s)
        drift_s = abs(np.nansum(excess_s[~is_gap])) - rounding_s
        is_sampled = np.ptp(steps_s) < np.ptp(lengths_s) / 100
        if is_gap.mean() < 0.5 and drift_s < _TIMES_AGREE * lengths_s.sum() and not is_sampled:
            return np.append(0, np.where(is_gap, np.maximum(excess_s, lengths_s[1:] / 2), 0))
    return None
