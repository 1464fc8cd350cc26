"""Choosing a sheet, and writing its cells as text that can be read in one way only."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from tempfile import TemporaryFile
from typing import TypeAlias

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.text.cells import find_decimal, is_number
from hemobench.core.errors import InputError, suggest
from hemobench.core.progress import report

DAMAGED = "It is damaged or cut short. Copy it again, or save it again as .xlsx."
Cell: TypeAlias = str | float | date | time | timedelta | None
Fits: TypeAlias = Callable[[list[list[str]]], bool]
Merged: TypeAlias = tuple[int, int, int]
"""The first row, the last row and the first column of merged cells, each from 0."""
# "1.234" could be read as a thousand, and "1.2340" cannot.
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_BREAKS = re.compile(r"[\0-\x1f\x85\u2028\u2029]+")
_TEXTS_TO_FIND_DECIMAL = 200
_ROWS_BETWEEN_REPORTS = 5000


@dataclass(frozen=True)
class Sheet:
    """`rows` gives every row from the first, and takes the list that its warnings go to."""

    name: str
    is_hidden: bool
    rows: Callable[[list[str]], Iterator[Sequence[Cell]]]
    merged: Callable[[], Iterable[Merged]]
    row_count: int = 0
    """As the file states it, which is good enough to show progress."""


OpenSheets: TypeAlias = Callable[[Path], AbstractContextManager[list[Sheet]]]


def holds_numbers(rows: list[list[str]]) -> bool:
    return sum(any(map(is_number, row)) for row in rows) > 1


def chosen_sheet(sheets: list[Sheet], wanted: str | None, fits: Fits, warnings: list[str]) -> Sheet:
    limits.check_limit(len(sheets), limits.MAX_SHEETS, "sheets")
    if wanted is not None:
        return _called(wanted.strip(), sheets)
    shown = [sheet for sheet in sheets if not sheet.is_hidden]
    if len(sheets) == 1:
        return sheets[0]
    filled = {sheet: fits(head) for sheet in shown if (head := _head(sheet))}
    fitting = [sheet for sheet in filled if filled[sheet]] or list(filled)
    if not fitting:
        raise InputError("It shows no sheet with anything in it. For a hidden one, give --sheet.")
    if len(fitting) > 1:
        raise InputError(f"It has several sheets: {_names(fitting)}. Choose one with --sheet.")
    hidden = [sheet for sheet in sheets if sheet.is_hidden and fits(_head(sheet))]
    if others := [sheet for sheet in filled if sheet is not fitting[0]] + hidden:
        warnings.append(
            f"Read the sheet '{fitting[0].name}', and not {_names(others)}. "
            "--sheet chooses another."
        )
    return fitting[0]


def _called(wanted: str, sheets: list[Sheet]) -> Sheet:
    for sheet in sheets:
        if sheet.name.strip().casefold() == wanted.casefold():
            return sheet
    shown = [sheet for sheet in sheets if not sheet.is_hidden]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(shown):
        return shown[int(wanted) - 1]
    hint = suggest(wanted, [sheet.name for sheet in sheets])
    raise InputError(f"It has no sheet '{wanted}' for --sheet. {hint}")


def _names(sheets: list[Sheet]) -> str:
    return ", ".join(f"'{sheet.name}'" + " (hidden)" * sheet.is_hidden for sheet in sheets)


def _head(sheet: Sheet) -> list[list[str]]:
    rows = ([_text(cell) for cell in row] for row in _bounded(sheet, []))
    return list(islice(filter(any, rows), limits.MAX_HEADER_LINES))


def _bounded(sheet: Sheet, warnings: list[str]) -> Iterator[Sequence[Cell]]:
    """A few bytes can place a cell a million rows down, or thousands of columns along."""
    cells = 0
    for number, row in enumerate(sheet.rows(warnings), start=1):
        cells += len(row)
        limits.check_limit(number, limits.MAX_SHEET_ROWS, "rows or more")
        limits.check_limit(cells, limits.MAX_CELLS, "cells or more")
        if not number % _ROWS_BETWEEN_REPORTS:
            report(f"Reading the sheet {sheet.name}", number / max(sheet.row_count, number))
        yield row


def filled_down(sheet: Sheet) -> Sheet:
    """A group or an animal that is merged over several rows holds for each. A heading does not."""

    def rows(warnings: list[str]) -> Iterator[Sequence[Cell]]:
        starting = defaultdict(list)
        for count, (first, last, column) in enumerate(sheet.merged(), start=1):
            limits.check_limit(count, limits.MAX_BLOCKS, "merged cells or more")
            starting[first].append((column, last))
        held: dict[int, tuple[int, Cell]] = {}
        is_below_headings = False
        for number, row in enumerate(sheet.rows(warnings)):
            cells = list(row)
            filled = sum(cell not in (None, "") for cell in cells)
            held = {column: each for column, each in held.items() if each[0] >= number}
            for column, (_, value) in held.items() if filled else ():
                cells += [None] * (column + 1 - len(cells))
                cells[column] = value
            for column, last in starting.get(number, ()) if is_below_headings else ():
                held[column] = (last, cells[column]) if column < len(cells) else (-1, None)
            is_below_headings |= filled > 1
            yield cells

    return replace(sheet, rows=rows)


def save_as_text(sheet: Sheet, path: Path, hints: Hints, warnings: list[str]) -> Hints:
    """Each line has its row's number. Empty columns to the left of the table are left out."""
    written_as_text: dict[int, list[str]] = defaultdict(list)
    margin, width, filled, size = limits.MAX_CELLS, 0, 0, 0
    with TemporaryFile("w+", encoding="utf-8", errors="replace") as ragged:
        for row in _bounded(sheet, warnings):
            cells = [_text(cell) for cell in row]
            # One long text may stand in any number of cells, and is stored once.
            size += sum(map(len, cells))
            limits.check_limit(size, limits.MAX_SHEET_CHARACTERS, "characters or more in a sheet")
            if line := "\t".join(cells).rstrip("\t"):
                margin = min(margin, len(line) - len(line.lstrip("\t")))
                width, filled = max(width, line.count("\t") + 1), filled + 1
            for k, cell in enumerate(row):
                is_marked = isinstance(cell, str) and ("," in cell or "." in cell)
                if is_marked and len(written_as_text[k]) < _TEXTS_TO_FIND_DECIMAL:
                    written_as_text[k].append(cells[k])
            ragged.write(f"{line}\n")
        if not filled:
            raise InputError(" ".join([f"Its sheet '{sheet.name}' is empty.", *warnings]))
        limits.check_limit(filled * (width - margin), limits.MAX_CELLS, "cells")
        ragged.seek(0)
        with path.open("w", encoding="utf-8") as file:
            for line in ragged:
                padding = "\t" * (width - 1 - line.count("\t"))
                file.write("\n" if line == "\n" else f"{line[margin:-1]}{padding}\n")
    # True numbers say nothing about the mark in those that were stored as text.
    # As between commas, "1,500" is asked about: a dose must not come out a thousandth.
    texts = written_as_text.values()
    separator = (
        "," if any("," in text for own in texts for text in own if is_number(text)) else "\t"
    )
    mark = hints.decimal_mark or find_decimal(texts, separator, warnings)
    return replace(hints, decimal="comma" if mark == "," else "point", encoding=None)


def _text(cell: Cell) -> str:
    if cell is None:
        return ""
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, int | float):
        # The digits that a spreadsheet keeps: 0.1 * 3 and 0.3 are one dose.
        text = f"{cell:.15g}"
        return f"{text}0" if _LIKE_THOUSANDS.fullmatch(text) else text
    if isinstance(cell, str):
        text = _BREAKS.sub(" ", cell).strip()
        return '"' + text.replace('"', '""') + '"' if '"' in text else text
    if isinstance(cell, timedelta):
        if cell < timedelta(0):
            return f"-{_text(-cell)}"
        hours, rest = divmod(cell, timedelta(hours=1))
        return f"{hours:02d}:{(datetime.min + rest).time().isoformat()[3:]}"
    return cell.isoformat(" ") if isinstance(cell, datetime) else cell.isoformat()


def as_shown(moment: datetime, number_format: str) -> date:
    """Midnight is a time only where the cell's format shows times."""
    shows_time = re.search(r"(?i)[hs]", re.sub(r'"[^"]*"|\[\$[^\]]*\]|\\.', "", number_format))
    return moment if shows_time or moment.time() != time() else moment.date()
