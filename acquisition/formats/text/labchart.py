"""LabChart's text export: blocks of rows, each under a header of its own."""

import math
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import BlockClock, Piece, join_blocks, unique_names
from hemobench.acquisition.formats.hints import SECONDS_PER_DAY, SECONDS_PER_UNIT, Hints
from hemobench.acquisition.formats.text import headings
from hemobench.acquisition.formats.text.cells import parse_number
from hemobench.acquisition.formats.text.channels import column_pieces, timing_warnings
from hemobench.acquisition.formats.text.clocks import DATE, parse_clock_s
from hemobench.acquisition.formats.text.layout import split_line
from hemobench.acquisition.formats.text.lines import Lines, TextFile
from hemobench.acquisition.formats.text.repeats import without_repeats
from hemobench.acquisition.formats.text.rows import RowFormat, Rows
from hemobench.acquisition.formats.text.times import (
    Timing,
    even_timing,
    find_timing,
    overruled_header,
    own_or_given,
)
from hemobench.core.errors import InputError
from hemobench.core.recording import Event, Recording

_HEADER = re.compile(r'\s*"?([A-Za-z]+)="?([\t,; ]?)(.*)')
_COMMENT = re.compile(r"(?:^|\s)#(\*|\d+)(?:\s+|$)")
_EXCEL_DAY_ZERO = datetime(1899, 12, 30)
_ROWS_TO_FIND_COLUMNS = 50
_FIRST_KEYS = ("Interval=", "ExcelDateTime=", "ChannelTitle=")

Header = dict[str, list[str]]


class _Block:
    """Whether it has columns of times and of dates is up to whoever exported it."""

    def __init__(self, header: Header, lines: Lines, row_format: RowFormat) -> None:
        self.header = header
        self.titles = header.get("ChannelTitle", [])
        self._format = row_format
        rows = [
            split_line(
                text.partition("#")[0].rstrip(f" {row_format.separator}"), row_format.separator
            )
            for text in lines.texts[:_ROWS_TO_FIND_COLUMNS]
        ]
        dates = [k for k, cell in enumerate(rows[0][:2]) if DATE.fullmatch(cell.strip())]
        width = max(map(len, rows)) - len(dates)
        time = 1 if dates == [0] else 0
        has_time = 0 < len(self.titles) < width or _steps_by(rows, time, header)
        self.time = time if has_time else None
        self.first_channel = has_time + len(dates)
        self.titles = self.titles or [f"Channel {k + 1}" for k in range(width - has_time)]
        clocks = [time] if has_time else []
        self.rows = Rows(row_format, self.first_channel + len(self.titles), clocks)
        self.comments: list[tuple[int, str]] = []
        self._dates = dates

    def add(self, lines: Lines) -> None:
        texts = list(lines.texts)
        for at in [at for at, text in enumerate(texts) if "#" in text]:
            if match := re.search(r"#(\*|\d+)(\s|$)", texts[at]):
                limits.check_limit(len(self.comments), limits.MAX_EVENTS, "comments or more")
                comment = texts[at][match.start() :].rstrip(f' "{self._format.separator}')
                self.comments.append((self.rows.count + at, comment))
                texts[at] = texts[at][: match.start()].rstrip(f' "{self._format.separator}') or "*"
        if self._dates:
            texts = [DATE.sub("0", text, count=1) for text in texts]
        self.rows.add(Lines(texts, lines.numbers))

    def timing(self, hints: Hints) -> Timing:
        warnings = self._format.warnings
        timing = own_or_given(self._own_timing, hints.rate_hz, self.rows.count, warnings)
        warnings += timing_warnings(self.rows, range(len(self.rows.columns)), timing)
        if self.time is not None and not timing.runs[0].first:
            # The first time still places the block when the rest are set aside.
            first_s = float(self.rows.columns[self.time].samples.read(0, 1)[0])
            return timing if math.isnan(first_s) else timing.starting_at(first_s)
        return timing

    def _own_timing(self) -> Timing:
        if (rate_hz := _rate_hz(self.header)) is None:
            raise InputError("A block's header has no readable Interval. Give --rate-hz.")
        if self.time is None:
            return even_timing(rate_hz, self.rows.count)
        timing = find_timing(self.rows.columns[self.time].samples, self.rows.line_of, rate_hz)
        if not math.isclose(timing.rate_hz, rate_hz, rel_tol=1e-3):
            self._format.warnings.append(overruled_header(rate_hz, timing.rate_hz))
        return timing

    def unit(self, channel: int) -> str:
        """A star stands for the unit of the channel's range."""
        units, ranges = (self.header.get(key) for key in ("UnitName", "Range"))
        unit = "*" if units is None else "".join(units[channel : channel + 1])
        if unit == "*" and ranges:
            return "".join(ranges[channel : channel + 1]).partition(" ")[2].strip()
        return unit.strip("*")


def read(file: TextFile, hints: Hints) -> Recording:
    head = file.head().texts
    first_row = next((text for text in head if not _HEADER.match(text)), "")
    marks = [match[2] for text in head if (match := _HEADER.match(text)) and match[2].strip(" ")]
    separator = marks[0] if marks else "\t"
    is_spaced = separator not in first_row and " " in first_row.partition("#")[0].strip()
    row_format = RowFormat(" " if is_spaced else separator, hints.decimal_mark, file.warnings)
    clock = BlockClock(file.warnings)
    pieces: list[Piece] = []
    events: list[Event] = []
    zeros_s: dict[float | None, float] = {}
    metadata: dict[str, float] = {}
    for block in _blocks(file, separator, row_format):
        timing = block.timing(hints)
        metadata.setdefault("first_time_s", timing.start_s)
        start_s, cause = clock.place(
            _start_s(block, timing.start_s, zeros_s), timing.end_s - timing.start_s, timing.rate_hz
        )
        timing = timing.starting_at(start_s)
        for k, name in enumerate(unique_names(block.titles)):
            column = block.first_channel + k
            pieces += column_pieces(
                block.rows, column, name, block.unit(k), timing, file.warnings, cause
            )
        for row, text in block.comments + block.rows.remarks:
            events += _events(timing.time_of(row), text)
    channels, gaps = join_blocks([piece] for piece in without_repeats(pieces, file.warnings))
    is_dated = clock.origin_s is not None and SECONDS_PER_DAY * 365 < clock.origin_s < 1e10
    return Recording(
        channels,
        tuple(events),
        gaps,
        started_at=_EXCEL_DAY_ZERO + timedelta(seconds=clock.origin_s or 0) if is_dated else None,
        format="LabChart text",
        metadata=metadata,
        warnings=file.warnings,
        close=row_format.spool.close,
    )


def _blocks(file: TextFile, separator: str, row_format: RowFormat) -> Iterator[_Block]:
    header: Header = {}
    block, count = None, 0
    for lines in _first_export(file, separator):
        at_headers = [k for k, t in enumerate(lines.texts) if "=" in t and _HEADER.match(t)]
        for before, at in pairwise([-1, *at_headers, len(lines)]):
            if data := lines[before + 1 : at]:
                if block is None:
                    limits.check_limit(count := count + 1, limits.MAX_BLOCKS, "blocks or more")
                    block = _Block(header, data, row_format)
                block.add(data)
            if at < len(lines) and (match := _HEADER.match(lines.texts[at])):
                if block is not None:
                    yield block
                    header, block = {}, None
                limits.check_limit(len(header), limits.MAX_HEADER_LINES, "header lines or more")
                cells = split_line(match[3].rstrip(separator), separator) if match[3] else []
                header[match[1]] = [cell.strip() for cell in cells]
    if block is not None:
        yield block
    elif count:
        file.warnings.append("The file is cut short: its last block has no samples.")


def _first_export(file: TextFile, separator: str) -> Iterator[Lines]:
    """The lines without any export that was pasted to the right of the first in a spreadsheet."""
    width = None
    for lines in file.batches():
        for text in (text for text in lines.texts if "=" in text and width is None):
            cells = [cell.strip(' "') for cell in text.split(separator)]
            if beside := [k for k, cell in enumerate(cells) if k > 1 and cell in _FIRST_KEYS]:
                width = beside[0]
                file.warnings.append(
                    f"Left out the columns from number {width + 1} on, which hold another export. "
                    "Save that in a file of its own, or below the first."
                )
        if width is None:
            yield lines
            continue
        cut = [separator.join(t.split(separator)[:width]).rstrip(separator) for t in lines.texts]
        kept = [k for k, text in enumerate(cut) if text.strip()]
        yield Lines([cut[k] for k in kept], [lines.numbers[k] for k in kept])


def _number(cell: str) -> float:
    value = parse_number(cell, "," if "," in cell else ".")
    return math.nan if value is None else value


def _rate_hz(header: Header) -> float | None:
    written, _, unit = " ".join(header.get("Interval", [])).partition(" ")
    interval_s = _number(written) * SECONDS_PER_UNIT.get(headings.time_unit(unit) or "", math.nan)
    return float(f"{1 / interval_s:.12g}") if 1e-12 < interval_s < 1e9 else None


def _steps_by(rows: list[list[str]], column: int, header: Header) -> bool:
    """Whether a column rises by the interval. Its place alone cannot tell if a channel is off."""
    cells = [row[column].strip() for row in rows if len(row) > column + 1]
    times_s = [parse_clock_s(cell) or _number(cell) for cell in cells]
    if len(times_s) < 2 or (rate_hz := _rate_hz(header)) is None:
        return False
    steps = np.diff(times_s)
    return bool(steps.min() >= 0 and abs(np.mean(steps) * rate_hz - 1) < 0.05)


def _start_s(block: _Block, first_s: float, zeros_s: dict[float | None, float]) -> float | None:
    """When a block's first row was taken, in seconds from Excel's day zero if there is a date."""
    days = _number("".join(block.header.get("ExcelDateTime", [])[:1]))
    stamp_s = days * SECONDS_PER_DAY if 0 < days < 1e6 else None
    time_format = "".join(block.header.get("TimeFormat", []))
    if stamp_s is None:
        return None if block.time is None else first_s
    if time_format == "TimeOfDay" and block.time is not None:
        return first_s + SECONDS_PER_DAY * math.ceil((stamp_s - 1 - first_s) / SECONDS_PER_DAY)
    if time_format == "StartOfFile":
        # Such times run on over the pauses. A block starts where its stamp first appears.
        return stamp_s + first_s - zeros_s.setdefault(stamp_s, first_s if zeros_s else 0.0)
    return stamp_s + first_s


def _events(time_s: float, cell: str) -> Iterator[Event]:
    """A cell may hold several comments, each after "#*" or after the number of its channel."""
    parts = ["*", *_COMMENT.split(cell)]
    for mark, text in zip(parts[0::2], parts[1::2], strict=True):
        if text.strip():
            on_channel = mark != "*" and len(mark) < 5 and int(mark) > 0
            yield Event(time_s, text.strip(), {"channel": int(mark)} if on_channel else {})
