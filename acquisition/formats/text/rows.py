"""Rows of text turned into columns of numbers, a batch at a time."""

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import concatenated
from hemobench.acquisition.formats.spool import Spool
from hemobench.acquisition.formats.text.cells import (
    find_decimal,
    is_number,
    parse_column,
)
from hemobench.acquisition.formats.text.clocks import parse_clock_s, run_on, unread_date
from hemobench.acquisition.formats.text.layout import ONE_COLUMN, columns_of, split_line
from hemobench.acquisition.formats.text.lines import Lines
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.signal import LazySamples

_ROWS_TO_FIND_DECIMAL = 200


@dataclass
class RowFormat:
    """`decimal` stays None until a cell shows the mark."""

    separator: str
    decimal: str | None
    warnings: list[str]
    spool: Spool = field(default_factory=Spool)


@dataclass
class RowColumn:
    """A column's numbers, with NaN for the other cells, and what those cells held.

    `texts` has `(row, text)` for each cell of text that differs from the cell above it, and `dates`
    the same for each date that is not part of a number.
    """

    parts: list[LazySamples] = field(default_factory=list)
    texts: list[tuple[int, str]] = field(default_factory=list)
    dates: list[tuple[int, str]] = field(default_factory=list)
    text_count: int = 0
    number_count: int = 0
    first_number: int = 0
    last_number: int = 0
    stride: int = 0
    last_text: tuple[int, str] = (-1, "")
    last_clock_s: float = math.nan
    turned_s: float = 0.0

    @property
    def samples(self) -> LazySamples:
        return concatenated(self.parts)

    def note_numbers(self, values: Floats, first_row: int) -> None:
        rows = np.flatnonzero(~np.isnan(values)) + first_row
        if not len(rows):
            return
        if not self.number_count:
            self.first_number = int(rows[0])
        if self.stride != 1:
            self.stride = math.gcd(self.stride, int(np.gcd.reduce(rows - self.first_number)))
        self.number_count += len(rows)
        self.last_number = int(rows[-1])

    def note_text(self, row: int, text: str) -> None:
        self.text_count += 1
        if self.last_text != (row - 1, text) and len(self.texts) <= limits.MAX_EVENTS:
            self.texts.append((row, text))
        self.last_text = (row, text)

    def note_date(self, row: int, date: str | None) -> None:
        is_new = not (self.dates and self.dates[-1][1] == date)
        if date and is_new and len(self.dates) < limits.MAX_BLOCKS:
            self.dates.append((row, date))

    def past_midnight(self, times_s: Floats) -> Floats:
        """Times of day, made to run on where the clock starts again."""
        known = np.flatnonzero(~np.isnan(times_s))
        if len(known):
            before_s = times_s[known[0]] if math.isnan(self.last_clock_s) else self.last_clock_s
            self.last_clock_s = float(times_s[known[-1]])
            times_s[known] = run_on(np.append(before_s, times_s[known]))[1:] + self.turned_s
            self.turned_s = round(float(times_s[known[-1]]) - self.last_clock_s)
        return times_s


class Rows:
    """Columns that grow as lines are added. Text beyond the last column goes to `remarks`.

    `clocks` are the columns that may hold times such as "10:02:03.5", and `wordy` those whose
    cells are text even where they look like numbers. The dates of the `dated` ones are noted.
    """

    def __init__(
        self,
        format: RowFormat,
        width: int,
        clocks: Collection[int] = (),
        wordy: Collection[int] = (),
        dated: Collection[int] = (),
    ) -> None:
        limits.check_limit(width - 1, limits.MAX_CHANNELS, "channels")
        self.columns = [RowColumn() for _ in range(width)]
        self.remarks: list[tuple[int, str]] = []
        self.count = 0
        self.blank_lines = 0
        self._format = format
        self._clocks = clocks
        self._wordy = wordy
        self._dated = dated
        self._lines: list[LazySamples] = []
        self._next_line = 0
        self._has_numbers_beside = False

    def line_of(self, row: int) -> int:
        return int(concatenated(self._lines).read(row, row + 1)[0])

    def add(self, lines: Lines) -> None:
        if not lines:
            return
        self._settle_decimal(lines.texts)
        columns = self._parse_plain(lines.texts) or self._parse_cells(lines)
        for k, (column, values) in enumerate(zip(self.columns, columns, strict=True)):
            column.note_numbers(values, self.count)
            values = column.past_midnight(values) if k in self._clocks else values
            column.parts.append(self._format.spool.keep(values))
        self._lines.append(self._keep_line_numbers(lines.numbers))
        self.blank_lines += lines.numbers[-1] + 1 - (self._next_line or lines.numbers[0])
        self.blank_lines -= len(lines)
        self._next_line = lines.numbers[-1] + 1
        self.count += len(lines)

    def _keep_line_numbers(self, numbers: Sequence[int]) -> LazySamples:
        if isinstance(numbers, range):
            return LazySamples(len(numbers), lambda first, stop: np.array(numbers[first:stop]))
        return self._format.spool.keep(np.array(numbers))

    def _settle_decimal(self, texts: list[str]) -> None:
        form = self._format
        if form.decimal is None:
            marks = "." if form.separator == "," and not any('"' in t for t in texts) else ".,"
            marked = [text for text in texts if marks[0] in text or marks[-1] in text]
            sample = texts[:_ROWS_TO_FIND_DECIMAL] + marked[:_ROWS_TO_FIND_DECIMAL]
            width = len(self.columns)
            columns = columns_of([split_line(text, form.separator)[:width] for text in sample], 0)
            numeric = [c for k, c in enumerate(columns) if k not in self._wordy]
            form.decimal = find_decimal(numeric, form.separator, form.warnings)

    def _parse_plain(self, texts: list[str]) -> list[Floats] | None:
        """The quick way, for lines that hold nothing but numbers."""
        separator = self._format.separator
        if texts[0].endswith(separator):
            texts = [text.rstrip(separator) for text in texts]
        if self._format.decimal == ",":
            joined = "\n".join(texts)
            if "." in joined or separator == ",":
                return None
            texts = joined.replace(",", ".").split("\n")
        with suppress(ValueError):
            delimiter = {" ": None, ONE_COLUMN: "\t"}.get(separator, separator)
            table = np.loadtxt(texts, delimiter=delimiter, comments=None, ndmin=2)
            fits = table.shape[1] <= min(self._wordy, default=len(self.columns))
            if fits and len(table) == len(texts):
                table[np.isinf(table)] = np.nan
                empty = len(self.columns) - table.shape[1]
                return [*table.T, *np.full((empty, len(table)), np.nan)]
        return None

    def _parse_cells(self, lines: Lines) -> list[Floats]:
        width = len(self.columns)
        rows = [split_line(text, self._format.separator) for text in lines.texts]
        for at, row in enumerate(rows):
            if len(row) > width:
                self._note_remark(at, row[width:], lines.numbers[at])
                del row[width:]
        parsed = []
        for k, cells in enumerate(columns_of(rows, width)):
            if k in self._wordy:
                values = np.full(len(cells), np.nan)
                texts = [at for at, cell in enumerate(cells) if cell.strip()]
            else:
                values, texts = parse_column(cells, self._format.decimal or ".")
            for at in texts:
                if k in self._clocks:
                    self.columns[k].note_date(self.count + at, unread_date(cells[at]))
                elif k in self._dated and ":" not in cells[at]:
                    self.columns[k].note_date(self.count + at, cells[at].strip(" '")[:40])
                if k in self._clocks and (time_s := parse_clock_s(cells[at])) is not None:
                    values[at] = time_s
                else:
                    self.columns[k].note_text(self.count + at, cells[at].replace("\0", "").strip())
            parsed.append(values)
        return parsed

    def _note_remark(self, at: int, cells: list[str], line: int) -> None:
        if is_number(cells[0]) and len(self.columns) - 1 not in self._wordy:
            raise InputError(
                f"Line {line} has more numbers than there are columns. Correct or delete that line."
            )
        filled = [cell for cell in cells if cell.strip()]
        if filled and all(map(is_number, filled)) and not cells[0].strip():
            if not self._has_numbers_beside:
                self._format.warnings.append(
                    f"Left out the numbers to the right of the table, from line {line}."
                )
            self._has_numbers_beside = True
        elif text := " ".join(" ".join(cells).split()):
            limits.check_limit(len(self.remarks), limits.MAX_EVENTS, "comments or more")
            self.remarks.append((self.count + at, text))
