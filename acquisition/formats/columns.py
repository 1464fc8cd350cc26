"""A user's table of named columns, such as one row for each subject."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from pathlib import Path

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.faults import check_file, reading
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.text.cells import find_decimal, parse_column
from hemobench.acquisition.formats.text.headings import is_unit, names_and_units
from hemobench.acquisition.formats.text.layout import (
    Layout,
    columns_of,
    find_layout,
    is_fence,
    is_summary,
    split_line,
)
from hemobench.acquisition.formats.text.lines import Lines, TextFile
from hemobench.acquisition.formats.workbooks import table_file
from hemobench.acquisition.formats.workbooks.sheets import holds_numbers
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError, suggest


@dataclass(frozen=True)
class Column:
    """`heading` is as written, such as "AC (cm)"; `name` and `unit` are its two parts.

    `lines` holds each cell's line in the file, for messages.
    """

    heading: str
    name: str
    unit: str
    cells: tuple[str, ...]
    lines: tuple[int, ...]
    decimal_mark: str = "."

    @property
    def numbers(self) -> Floats:
        """NaN where a cell is empty or says so ("NA", "#DIV/0!"). Other text is an error."""
        values, texts = parse_column(self.cells, self.decimal_mark)
        if texts:
            raise InputError(
                f"Column '{self.name}' has '{self.cells[texts[0]][:40]}' in row "
                f"{self.lines[texts[0]]}, where a number belongs. Correct the cell or empty it."
            )
        return values

    @property
    def is_numeric(self) -> bool:
        return any(self.cells) and not parse_column(self.cells, self.decimal_mark)[1]


@dataclass(frozen=True)
class Columns:
    """`table["bpd"]` finds a column by its name or whole heading, in any letter case."""

    path: Path
    columns: tuple[Column, ...]
    warnings: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def __len__(self) -> int:
        """The number of rows."""
        return len(self.columns[0].cells)

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def __getitem__(self, name: str) -> Column:
        matches = self._matches(name)
        if len(matches) > 1:
            raise InputError(f"{self.path} has several columns named '{name}'. Rename one.")
        if not matches:
            raise InputError(f"{self.path} has no column '{name}'. {suggest(name, self.names)}")
        return matches[0]

    def _matches(self, name: str) -> list[Column]:
        for key in (str.strip, _folded):
            found = [
                column
                for column in self.columns
                if key(name) in map(key, (column.heading, column.name))
            ]
            if found:
                return found
        return []


def read_columns(
    path: str | Path,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    key: Sequence[str] = (),
) -> Columns:
    """Read a whole table, of text or in a workbook. `decimal` is "point" or "comma".

    A table is found by its numbers. `key` lists headings that the column naming each row may
    have: a table with one of them is found by that, needs no number, and has that column first.
    """
    path = Path(path)
    hints = Hints(decimal=decimal, encoding=encoding, sheet=sheet)
    fits = partial(_has_heading, key) if key else holds_numbers
    with reading(path):
        check_file(path)
    with reading(path), table_file(path, hints, typed=True, fits=fits) as (file, hints):
        if not file.is_text:
            raise InputError("It is not a table. Save it as CSV or as .xlsx.")
        head = file.head()
        layout, key_at = _by_key(head, key) or (_by_numbers(head, hints, key), None)
        if not layout.has_headings:
            raise InputError("Its columns have no names. Add a row of headings.")
        rows = _rows(file, layout)
        if not rows:
            raise InputError("It has headings, but no rows below them.")
        if key_at is None:
            sums = list(takewhile(lambda line: is_summary(rows[line]), reversed(rows)))
        else:
            # Beside a name, "SD" is a strain of rat.
            sums = [
                n for n, row in rows.items() if is_summary([row[key_at]] if row[key_at] else row)
            ]
        for line in sums:
            del rows[line]
            file.warnings.append(f"Left out row {line}, which sums up the others.")
        cells = columns_of(list(rows.values()), len(layout.names))
        values = [column for k, column in enumerate(cells) if k != key_at]
        mark = hints.decimal_mark or find_decimal(values, layout.separator, file.warnings) or "."
    names = layout.names
    columns = [
        Column(
            layout.headings[k], names[k] or str(k + 1), layout.units[k], cells[k], (*rows,), mark
        )
        for k in sorted(range(len(names)), key=lambda k: k != key_at)
        if names[k] or any(cells[k])
    ]
    return Columns(path, tuple(columns), tuple(file.warnings))


def is_heading(cell: str, names: Sequence[str]) -> bool:
    return re.sub(r"[\W_]", "", cell).casefold() in names


def _has_heading(names: Sequence[str], rows: list[list[str]]) -> bool:
    return any(is_heading(cell, names) for row in rows for cell in row)


def _by_numbers(head: Lines, hints: Hints, key: Sequence[str]) -> Layout:
    try:
        return find_layout(head, hints.decimal_mark)
    except InputError as error:
        if not key:
            raise
        raise InputError(f"It has no column '{key[0]}'. {error}") from error


def _by_key(head: Lines, key: Sequence[str]) -> tuple[Layout, int] | None:
    """The layout and the key's column. A title may hold the word too, so the fullest row wins."""
    found = [
        (at, separator, row, k)
        for at, text in enumerate(head.texts[: limits.MAX_HEADER_LINES] if key else ())
        for separator in "\t;|,"
        if (row := _cells(text, separator))
        for name in key
        for k, cell in enumerate(row)
        if is_heading(cell, [name])
    ]
    if not found:
        return None
    at, separator, row, key_at = max(found, key=lambda candidate: sum(map(bool, candidate[2])))
    row = [" ".join(cell.split()) for cell in row]
    below = [*_cells("".join(head.texts[at + 1 : at + 2]), separator), *[""] * len(row)][: len(row)]
    has_units = not below[key_at] and any(below) and all(map(is_unit, filter(None, below)))
    names, units = zip(*names_and_units(row, below if has_units else [""] * len(row)), strict=True)
    first_line = head.numbers[at + has_units] + 1
    return Layout(separator, first_line, True, row, list(names), list(units), [], []), key_at


def _rows(file: TextFile, layout: Layout) -> dict[int, list[str]]:
    """By their lines, each with one cell for every heading."""
    width, rows = len(layout.names), {}
    for batch in file.batches():
        for line, text in zip(batch.numbers, batch.texts, strict=True):
            if line >= layout.first_line and not is_fence(text):
                row = _cells(text, layout.separator)
                if any(row[width:]):
                    raise InputError(f"Row {line} has more cells than there are headings.")
                rows[line] = row[:width] + [""] * (width - len(row))
        limits.check_limit(len(rows) * width, limits.MAX_CELLS, "cells or more")
    return rows


def _cells(line: str, separator: str) -> list[str]:
    """Text that looks the same must be the same, or one group would count as two."""
    return [cell.strip() for cell in split_line(unicodedata.normalize("NFC", line), separator)]


def _folded(name: str) -> str:
    return re.sub(r"[\s_()\[\]]+", "", name.casefold())
