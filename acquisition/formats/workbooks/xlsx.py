"""Excel's workbooks since 2007. openpyxl reads a sheet row by row, so memory stays flat."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import openpyxl
from openpyxl.utils import column_index_from_string

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.workbooks.sheets import Cell, Merged, Sheet, as_shown
from hemobench.core.errors import InputError

_FORMULA_WITHOUT_VALUE = re.compile(rb"(?:</f>|<f [^<>]*/>)(?:<v ?/>|<v></v>)?</c>")
_MERGED = re.compile(rb"mergeCell +ref=.([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})\D")
_BYTES_AT_ONCE = 2**20


@contextmanager
def open_sheets(path: Path) -> Iterator[list[Sheet]]:
    # openpyxl warns of each feature that it would lose in saving, which we never do.
    with catch_warnings(action="ignore"), path.open("rb") as file, zipfile.ZipFile(path) as archive:
        _check_sizes(archive, path)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            if not book.worksheets:
                raise InputError(
                    "None of its sheets can be read. Save it as an Excel Workbook (.xlsx), "
                    "and not as Strict Open XML."
                )
            yield [_sheet(each, archive) for each in book.worksheets]


def _check_sizes(archive: zipfile.ZipFile, path: Path) -> None:
    """zipfile unpacks no more than the size that a part states."""
    parts = [part for part in archive.infolist() if "/media/" not in part.filename]
    limits.check_unpacked(sum(part.file_size for part in parts), path.stat().st_size)
    held = [part.file_size for part in parts if re.search("(?i)strings|styles", part.filename)]
    limits.check_limit(sum(held), limits.MAX_HELD_BYTES, "bytes of texts and styles")


def _sheet(sheet: Any, archive: zipfile.ZipFile) -> Sheet:
    stated_rows = sheet.max_row or 0
    # Some programs state a size that is too small, and the rest would be cut off.
    sheet.reset_dimensions()
    is_hidden = sheet.sheet_state != "visible"
    merged = partial(_merged, archive, sheet._worksheet_path)
    return Sheet(sheet.title, is_hidden, partial(_rows, sheet, archive), merged, stated_rows)


def _rows(sheet: Any, archive: zipfile.ZipFile, warnings: list[str]) -> Iterator[list[Cell]]:
    for row in sheet.iter_rows():
        cells = [
            as_shown(value, cell.number_format)
            if isinstance(value := cell.value, datetime)
            else value
            for cell in row
        ]
        while cells and cells[-1] is None:
            cells.pop()
        yield cells
    if _has_formulas_without_values(archive, sheet._worksheet_path):
        warnings.append(
            "Some of its formulas have no stored result, and read as empty. Open it in a "
            "spreadsheet program and save it, to have them worked out."
        )


def _has_formulas_without_values(archive: zipfile.ZipFile, name: str) -> bool:
    """A script that writes formulas does not work them out. An empty text is a result."""
    for text in _overlapping_pieces(archive, name):
        for found in _FORMULA_WITHOUT_VALUE.finditer(text):
            start = text.rfind(b"<c ", 0, found.start())
            if start >= 0 and b't="str"' not in text[start : found.start()]:
                return True
    return False


def _merged(archive: zipfile.ZipFile, name: str) -> Iterator[Merged]:
    """openpyxl lists these only if it holds the whole sheet."""
    for text in _overlapping_pieces(archive, name):
        for column, first, last in _MERGED.findall(text):
            yield int(first) - 1, int(last) - 1, column_index_from_string(column.decode()) - 1


def _overlapping_pieces(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    with archive.open(name) as part:
        text = b""
        while chunk := part.read(_BYTES_AT_ONCE):
            text = text[-1000:] + chunk
            yield text
