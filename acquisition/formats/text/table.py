"""Signal tables, with a row for each sample: CSV, TSV and the like."""

import re
from bisect import bisect_left
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import UNKNOWN_PAUSE, join_blocks, unique_names
from hemobench.acquisition.formats.faults import cut_short
from hemobench.acquisition.formats.hints import SECONDS_PER_DAY, Hints
from hemobench.acquisition.formats.text import headings
from hemobench.acquisition.formats.text.cells import (
    is_number,
    parse_number,
)
from hemobench.acquisition.formats.text.channels import column_pieces, timing_warnings
from hemobench.acquisition.formats.text.layout import (
    Layout,
    is_fence,
    is_summary,
    split_line,
)
from hemobench.acquisition.formats.text.lines import Lines, TextFile
from hemobench.acquisition.formats.text.preambles import find_table
from hemobench.acquisition.formats.text.rows import RowFormat, Rows
from hemobench.acquisition.formats.text.table_clocks import (
    best_clock,
    clocks_for,
    column_called,
    further_clocks,
    holds_clock_times,
    is_calendar,
    is_counter,
    starts_with_times,
    time_columns,
    unnumbered_warnings,
)
from hemobench.acquisition.formats.text.table_times import (
    other_clock_warnings,
    started_at,
    timing_of,
)
from hemobench.acquisition.formats.text.times import Timing
from hemobench.core.errors import InputError
from hemobench.core.recording import Event, Recording

_COMMENTS = re.compile(r"(?i)(comment|note|remark|annotation|event text)s?")
# Too little of a recording to be one of its channels.
_SIDE_TABLE_SHARE = 0.01
_FEW_STAGES = 20
_LONGEST_STUDY_S = 365 * SECONDS_PER_DAY


def read(file: TextFile, hints: Hints) -> Recording:
    layout, preamble = find_table(file.head(), hints.decimal_mark)
    if preamble.refusal:
        raise InputError(preamble.refusal)
    recording = read_rows(file, layout, time_columns(layout, hints, file.warnings), hints)
    check_length(recording, preamble.row_count / recording.channels[0].rate_hz)
    if preamble.started_at:
        with suppress(OverflowError):
            first = timedelta(seconds=recording.metadata.get("first_time_s", 0))
            return replace(recording, started_at=preamble.started_at + first)
    return recording


def read_rows(file: TextFile, layout: Layout, times: list[int], hints: Hints) -> Recording:
    """`times` are the columns that hold times."""
    warnings = file.warnings
    clocks = [k for k in times if holds_clock_times(layout.sample[k])]
    wordy = [k for k, name in enumerate(layout.names) if _COMMENTS.fullmatch(name)]
    row_format = RowFormat(layout.separator, hints.decimal_mark, warnings)
    calendars = [k for k in range(len(layout.names)) if k not in wordy and is_calendar(layout, k)]
    rows = Rows(row_format, len(layout.names), clocks, wordy, calendars)
    add_rows(file, layout, rows)
    further = [] if hints.time_column else further_clocks(rows, layout, times)
    no_channels = {*times, *further, *calendars}
    others = [k for k in range(len(layout.names)) if k not in no_channels]
    numeric = [k for k in others if rows.columns[k].number_count > rows.columns[k].text_count]
    signals = [k for k in numeric if not is_counter(layout, k)] or numeric
    no_channels |= {*numeric} - {*signals}
    if len(times) < 2:
        signals = _without_side_tables(rows, layout, signals, warnings)
    if not signals:
        raise InputError("It has no column of numbers other than the time.")

    groups = {k: clocks_for(k, times, layout) for k in others}
    distinct = set(groups.values())
    spares = further if len(distinct) == 1 else []
    best = {group: best_clock(group, spares, layout) for group in distinct if group}
    clock_of = {k: best.get(groups[k]) for k in others}
    timings = {
        time: timing_of(rows, layout, time, hints, warnings)
        for time in dict.fromkeys(clock_of[k] for k in signals)
    }
    warnings += unnumbered_warnings(layout, _not_plainly_clocks(rows, layout, no_channels, hints))
    for k in signals:
        _refuse_second_table(rows, layout, k, timings[clock_of[k]])
    for spare in (k for k in (*times, *further) if k not in timings and len(timings) == 1):
        warnings += other_clock_warnings(rows, layout, spare, *timings.values())
    timings = _on_one_timeline(timings, layout, warnings)
    origin_s = min(timing.start_s for timing in timings.values())
    for time, timing in timings.items():
        warnings += timing_warnings(rows, (k for k in signals if clock_of[k] == time), timing)
    timings = {k: timing.starting_at(timing.start_s - origin_s) for k, timing in timings.items()}

    names = unique_names([layout.names[k] for k in signals])
    channels, gaps = join_blocks(
        [piece]
        for k, name in zip(signals, names, strict=True)
        for piece in column_pieces(rows, k, name, layout.units[k], timings[clock_of[k]], warnings)
    )
    leading = next(iter(timings.values()))
    events = [Event(leading.time_of(row), text) for row, text in rows.remarks]
    for k in others:
        if k not in numeric:
            events += _events(rows, layout, k, timings.get(clock_of[k], leading), warnings)
    return Recording(
        channels,
        tuple(events),
        gaps,
        started_at=_started_at(rows, layout, times + further, timings, hints),
        format="table",
        metadata={"first_time_s": origin_s} if times else {},
        warnings=warnings,
        close=row_format.spool.close,
    )


def _not_plainly_clocks(rows: Rows, layout: Layout, unused: set[int], hints: Hints) -> list[int]:
    """A script may count a column of numbers as a channel, unless its heading plainly says not."""

    def is_plain(k: int) -> bool:
        if hints.time_column and k == column_called(hints.time_column, layout):
            return True
        if not k and starts_with_times(layout, hints) and not is_calendar(layout, k):
            return True
        is_named_so = headings.is_time(layout.names[k]) or is_counter(layout, k)
        is_named_by_us = layout.names[k] and not layout.headings[k]
        return is_named_so and not (is_named_by_us or hints.time_column)

    numeric = [
        k for k in sorted(unused) if rows.columns[k].number_count > rows.columns[k].text_count
    ]
    return [k for k in numeric if not (holds_clock_times(layout.sample[k]) or is_plain(k))]


def _refuse_second_table(rows: Rows, layout: Layout, column: int, timing: Timing) -> None:
    """Time may start again under other headings, and what follows is then another signal."""
    texts, heading = rows.columns[column].texts, layout.headings[column]
    for before, run in pairwise(timing.runs if heading and texts else ()):
        if run.cause != UNKNOWN_PAUSE:
            continue
        between = texts[bisect_left(texts, (before.stop,)) : bisect_left(texts, (run.first,))]
        if between and heading not in (text for _, text in between):
            row, text = between[0]
            raise InputError(
                f"Another table starts at line {rows.line_of(row)}, with '{text[:40]}' below "
                f"'{heading}'. Save each table by itself."
            )


def _without_side_tables(
    rows: Rows, layout: Layout, signals: list[int], warnings: list[str]
) -> list[int]:
    """People work out a few results at the top of a sheet, past an empty column on its right."""
    long = [k for k in signals if rows.columns[k].last_number >= _SIDE_TABLE_SHARE * rows.count]
    to_the_right = range(max(long, default=len(layout.names)), len(layout.names))
    empty = (k for k in to_the_right if not (layout.names[k] or rows.columns[k].number_count))
    edge = next(empty, len(layout.names))
    if aside := [layout.names[k] or str(k + 1) for k in signals if k > edge]:
        warnings.append(f"Left out the short table beside the signals: {', '.join(aside)}.")
    return [k for k in signals if k < edge]


def _on_one_timeline(
    timings: dict[int | None, Timing], layout: Layout, warnings: list[str]
) -> dict[int | None, Timing]:
    """Clocks that count from different zeros must not set their channels years apart."""
    (leading, first), *others = timings.items()
    placed = dict(timings)
    for time, timing in others:
        apart_s = max(timing.start_s - first.end_s, first.start_s - timing.end_s)
        kinds = {holds_clock_times(layout.sample[k or 0]) for k in (leading, time)}
        if apart_s > (0 if len(kinds) > 1 else _LONGEST_STUDY_S):
            placed[time] = timing.starting_at(first.start_s)
            warnings.append(
                "Its columns of times count from different zeros. Their channels were taken to "
                "start together."
            )
    return placed


def _started_at(
    rows: Rows, layout: Layout, times: list[int], timings: dict[int | None, Timing], hints: Hints
) -> datetime | None:
    """Only where the first row is time 0 for every channel."""
    if any(timing.start_s or timing.runs[0].first for timing in timings.values()):
        return None
    return next(filter(None, (started_at(rows, layout, k, hints) for k in times)), None)


def check_length(recording: Recording, claimed_s: float) -> None:
    """Warns if a header has promised more rows than there were."""
    longest = max(recording.channels, key=len)
    if recording.duration_s < claimed_s - 0.5 / longest.rate_hz:
        recording.warnings.append(cut_short(recording.duration_s, claimed_s))


def add_rows(file: TextFile, layout: Layout, rows: Rows) -> None:
    for lines in file.batches():
        if lines.numbers[0] < layout.first_line:
            lines = lines[bisect_left(lines.numbers, layout.first_line) :]
        while lines and (
            is_fence(last := lines.texts[-1]) or is_summary(split_line(last, layout.separator)[:1])
        ):
            if not is_fence(last):
                file.warnings.append(f"Left out line {lines.numbers[-1]}, which sums up the rest.")
            lines = lines[:-1]
        if _ends_in_note(lines, layout):
            file.warnings.append(f"Left out line {lines.numbers[-1]}, a note below the table.")
            lines = lines[:-1]
        rows.add(lines)


def _ends_in_note(lines: Lines, layout: Layout) -> bool:
    """Words alone, set off by empty rows, where the rows above follow each other."""
    if len(lines) < 3 or lines.numbers[-3] + 1 < lines.numbers[-2]:
        return False
    cells = [cell for cell in split_line(lines.texts[-1], layout.separator) if cell.strip()]
    is_words = len(cells) == 1 and parse_number(cells[0]) is None
    return is_words and lines.numbers[-2] + 1 < lines.numbers[-1]


def _events(
    rows: Rows, layout: Layout, index: int, timing: Timing, warnings: list[str]
) -> list[Event]:
    """A column of text gives an event wherever its text changes."""
    column = rows.columns[index]
    name = layout.names[index] or str(index + 1)
    if not column.texts:
        if layout.names[index] and not re.match(r"(?i)event", name) and not _COMMENTS.match(name):
            warnings.append(f"Column '{name}' is empty, and was left out.")
        return []
    row, text = column.texts[0]
    is_dense = len(column.texts) > min(max(_FEW_STAGES, rows.count / 4), limits.MAX_EVENTS)
    # Stages such as "10 ug/kg" start with a number too, but they seldom change.
    has_values = column.number_count or (
        is_number(text.split()[0]) and len(column.texts) > _FEW_STAGES
    )
    if is_dense or (has_values and column.text_count > rows.count / 2):
        warnings.append(
            f"Column '{name}' was left out. It holds text, such as '{text[:40]}' "
            f"in line {rows.line_of(row)}."
        )
        return []
    events = [Event(timing.time_of(row), text, {"column": name}) for row, text in column.texts]
    # The mark that keeps a spreadsheet from running a cell is not part of the text.
    return [replace(event, text=re.sub(r"^'(?=\s*[-=+@])", "", event.text)) for event in events]
