"""LabVIEW measurement files: a file header, then segments of rows under headers of their own."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from itertools import pairwise

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import BlockClock, Piece, join_blocks, unique_names
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.text.cells import parse_clock_s, parse_number
from hemobench.acquisition.formats.text.channels import column_pieces, timing_warnings
from hemobench.acquisition.formats.text.lines import TextFile
from hemobench.acquisition.formats.text.rows import RowFormat, Rows
from hemobench.acquisition.formats.text.times import (
    Timing,
    chosen_rate_hz,
    even_timing,
    find_timing,
    own_or_given,
)
from hemobench.core.errors import InputError
from hemobench.core.recording import Event, Recording

_DAY_ZERO = datetime(1904, 1, 1)
_STEP_ROUNDING_S = 0.5e-6
_KEYWORD = re.compile(r"\*\*\*|(?!NaN|Inf)[A-Za-z]")


@dataclass(frozen=True)
class _Segment:
    """A value in `header` stands in the column to the left of its channel's data."""

    header: dict[str, list[str]]
    titles: list[str]
    rows: Rows

    @property
    def channels(self) -> list[int]:
        skipped = {0, *(k for k, title in enumerate(self.titles) if title == "X_Value")}
        return [k for k in range(len(self.titles) - 1) if k not in skipped]

    def value(self, key: str, column: int) -> str:
        return "".join(self.header.get(key, [])[column - 1 : column])

    def number(self, key: str, column: int) -> float:
        value = parse_number(self.value(key, column).replace(",", "."))
        return math.nan if value is None else value

    def rate_hz(self, column: int) -> float | None:
        step_s = self.number("Delta_X", column)
        return float(f"{1 / step_s:.12g}") if step_s > 1e-12 else None

    @property
    def stamp_s(self) -> float | None:
        time_s = parse_clock_s(self.value("Time", 1))
        with suppress(ValueError):
            day = datetime.strptime(self.value("Date", 1), "%Y/%m/%d")
            return None if time_s is None else (day - _DAY_ZERO).total_seconds() + time_s
        return None


def read(file: TextFile, hints: Hints) -> Recording:
    separator = "," if re.search(r"(?m)^Separator\W+Comma", file.start) else "\t"
    stated = re.search(r"(?m)^Decimal_Separator.([.,])", file.start)
    decimal = hints.decimal_mark or (stated[1] if stated else None)
    row_format = RowFormat(separator, decimal, file.warnings)
    clock = BlockClock(file.warnings)
    pieces: list[list[Piece]] = []
    events: list[Event] = []
    zero_s: float | None = None
    last_end_s = math.inf
    for segment in _segments(file, row_format):
        timings = _timings(segment, hints, file.warnings)
        if not timings:
            continue
        leading = next(iter(timings.values()))
        first_s = min(timing.start_s for timing in timings.values())
        end_s = max(timing.end_s for timing in timings.values())
        # X either runs on from the last segment, or starts again from this segment's stamp.
        if first_s < last_end_s - 0.5 / leading.rate_hz:
            stamp_s = segment.stamp_s
            zero_s = None if stamp_s is None else stamp_s - first_s
        last_end_s = end_s
        start_s, cause = clock.place((zero_s or 0) + first_s, end_s - first_s, leading.rate_hz)
        names = unique_names([_unescaped(segment.titles[k]) for k in timings])
        for (k, timing), name in zip(timings.items(), names, strict=True):
            unit = _unescaped(segment.value("Y_Unit_Label", k))
            placed = timing.starting_at(start_s + timing.start_s - first_s)
            found = column_pieces(segment.rows, k, name, unit, placed, file.warnings, cause)
            pieces += [[piece] for piece in found]
        events += [
            Event(leading.time_of(row) - first_s + start_s, _unescaped(text))
            for row, text in segment.rows.columns[-1].texts + segment.rows.remarks
        ]
    channels, gaps = join_blocks(pieces)
    is_dated = clock.origin_s is not None and 1e9 < clock.origin_s < 1e10
    return Recording(
        channels,
        tuple(events),
        gaps,
        started_at=_DAY_ZERO + timedelta(seconds=clock.origin_s or 0) if is_dated else None,
        format="LabVIEW measurement",
        warnings=file.warnings,
        close=row_format.spool.close,
    )


def _segments(file: TextFile, row_format: RowFormat) -> Iterator[_Segment]:
    header: dict[str, list[str]] = {}
    segment, count, is_special = None, 0, False
    for lines in file.batches():
        at_keywords = [k for k, text in enumerate(lines.texts) if _KEYWORD.match(text)]
        for before, at in pairwise([-1, *at_keywords, len(lines)]):
            if (data := lines[before + 1 : at]) and count and not is_special:
                if segment is None:
                    raise InputError(f"The rows from line {data.numbers[0]} have no headings.")
                segment.rows.add(data)
            if at == len(lines):
                break
            key, *cells = (cell.strip() for cell in lines.texts[at].split(row_format.separator))
            if is_special or key == "***Start_Special***":
                is_special = key != "***End_Special***"
                continue
            if segment is not None:
                yield segment
                segment = None
            if key == "X_Value":
                limits.check_limit(count := count + 1, limits.MAX_BLOCKS, "segments or more")
                titles = [key, *cells]
                titles = titles[: titles.index("Comment")] if "Comment" in titles else titles
                rows = Rows(row_format, len(titles) + 1, wordy=[len(titles)])
                segment = _Segment(dict(header), [*titles, "Comment"], rows)
            else:
                limits.check_limit(len(header), limits.MAX_HEADER_LINES, "header lines or more")
                header[key] = cells
    if segment is not None:
        yield segment


def _timings(segment: _Segment, hints: Hints, warnings: list[str]) -> dict[int, Timing]:
    """The timing of each channel that has samples."""
    rows, timings = segment.rows, {}
    by_time_column: dict[int, Timing] = {}
    for k in segment.channels:
        if not rows.columns[k].number_count:
            continue
        axis = segment.value("X_Dimension", k)
        if axis not in ("", "Time"):
            raise InputError(f"Its X axis is {axis}, not time. Export the waveform instead.")
        time = max(at for at in range(k) if at == 0 or segment.titles[at] == "X_Value")
        if not rows.columns[time].number_count:
            timings[k] = _by_header(segment, k, hints, warnings)
            continue
        if time not in by_time_column:
            own = partial(find_timing, rows.columns[time].samples, rows.line_of, segment.rate_hz(k))
            count = max(rows.columns[at].last_number for at in (time, k)) + 1
            by_time_column[time] = own_or_given(own, hints.rate_hz, count, warnings)
        timings[k] = by_time_column[time]
        warnings += timing_warnings(rows, [k], timings[k])
    return timings


def _by_header(segment: _Segment, column: int, hints: Hints, warnings: list[str]) -> Timing:
    stated_hz, step = segment.rate_hz(column), segment.value("Delta_X", column)
    rate_hz = chosen_rate_hz(stated_hz, hints.rate_hz, warnings) if stated_hz else hints.rate_hz
    if rate_hz is None:
        raise InputError("It has neither X values nor a Delta_X. Give --rate-hz.")
    if not hints.rate_hz and rate_hz % 1 and re.fullmatch(r"0[.,]00[0-4]\d{3}", step):
        warnings.append(
            f"LabVIEW rounded its time step to {step} s, so the rate of {rate_hz:.7g} Hz may be "
            f"off by {100 * _STEP_ROUNDING_S * rate_hz:.2g} %. If you know it, give --rate-hz."
        )
    first_s = segment.number("X0", column)
    timing = even_timing(rate_hz, segment.rows.columns[column].last_number + 1)
    return timing.starting_at(first_s if math.isfinite(first_s) else 0.0)


def _unescaped(text: str) -> str:
    """LabVIEW writes a separator or a line end within text as a backslash and its code."""
    return re.sub(r"\\(09|0A|0D|2C|5C)", lambda match: chr(int(match[1], 16)), text)
