"""Excel's workbooks up to 2003. They are not packed, and a sheet has at most 65 536 rows."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import xlrd

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.hints import SECONDS_PER_DAY
from hemobench.acquisition.formats.workbooks.sheets import DAMAGED, Cell, Merged, Sheet, as_shown
from hemobench.core.errors import InputError

_LOCKED = "It is locked by a password. Save a copy without one."


@contextmanager
def open_sheets(path: Path) -> Iterator[list[Sheet]]:
    limits.check_limit(path.stat().st_size, limits.MAX_HELD_BYTES, "bytes")
    content = path.read_bytes()
    # A locked .xlsx is wrapped in the older format's container.
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise InputError(_LOCKED)
    _refuse_rings(content)
    try:
        book = xlrd.open_workbook(
            file_contents=content,
            logfile=io.StringIO(),
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
        )
    except xlrd.XLRDError as error:
        raise InputError(_LOCKED if "encrypted" in str(error) else DAMAGED) from None
    with book:
        limits.check_limit(book.nsheets, limits.MAX_SHEETS, "sheets")
        yield [
            Sheet(
                name,
                bool(book.sheet_by_index(k).visibility),
                partial(_rows, book, k),
                partial(_merged, book, k),
            )
            for k, name in enumerate(book.sheet_names())
        ]


def _refuse_rings(content: bytes) -> None:
    """xlrd follows the sectors of a small workbook without end if they lead round in a ring."""
    container = xlrd.compdoc.CompDoc(content, logfile=io.StringIO())
    links = container.SSAT
    for entry in container.dirlist:
        if (
            entry.name.lower() in ("workbook", "book")
            and entry.tot_size < container.min_size_std_stream
        ):
            seen, sector = set(), entry.first_SID
            while 0 <= sector < len(links):
                if sector in seen:
                    raise InputError(DAMAGED)
                seen.add(sector)
                sector = links[sector]


def _rows(book: Any, index: int, warnings: list[str]) -> Iterator[list[Cell]]:
    for row in book.sheet_by_index(index).get_rows():
        yield [_value(cell, book) for cell in row]


def _merged(book: Any, index: int) -> Iterator[Merged]:
    for first, stop, column, _ in book.sheet_by_index(index).merged_cells:
        yield first, stop - 1, column


def _value(cell: Any, book: Any) -> Cell:
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return str(xlrd.error_text_from_code.get(cell.value, "#N/A"))
    value: Cell = cell.value
    if cell.ctype != xlrd.XL_CELL_DATE:
        return value
    shown = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
    try:
        if cell.value < 1 or "[h" in shown.lower() or "[m" in shown.lower():
            return timedelta(seconds=round(cell.value * SECONDS_PER_DAY, 6))
        return as_shown(xlrd.xldate_as_datetime(cell.value, book.datemode), shown)
    except (OverflowError, ValueError):
        return "#VALUE!"
