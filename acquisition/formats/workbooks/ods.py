"""OpenDocument workbooks, as LibreOffice saves them.

This reader is ours because the libraries hold a whole sheet, and every repeat in it, in memory.
"""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from functools import partial
from itertools import repeat
from pathlib import Path
from xml.etree.ElementTree import Element, iterparse

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.workbooks.sheets import Cell, Merged, Sheet

_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}"
    for part in ("office", "table", "text", "style")
)
_SHEET, _ROW = f"{_TABLE}table", f"{_TABLE}table-row"
_DURATION = re.compile(r"(-?)PT(\d+)H(\d+)M([\d.]+)S")


@contextmanager
def open_sheets(path: Path) -> Iterator[list[Sheet]]:
    with zipfile.ZipFile(path) as archive:
        limits.check_unpacked(archive.getinfo("content.xml").file_size, path.stat().st_size)
        sheets: list[Sheet] = []
        hidden_styles = set()
        for element in _elements(archive):
            if element.tag == _SHEET:
                is_hidden = element.get(f"{_TABLE}style-name") in hidden_styles
                rows = partial(_rows, archive, len(sheets))
                merged = partial(_merged, archive, len(sheets))
                sheets.append(Sheet(element.get(f"{_TABLE}name", ""), is_hidden, rows, merged))
            elif any(child.get(f"{_TABLE}display") == "false" for child in element):
                hidden_styles.add(element.get(f"{_STYLE}name"))
        yield sheets


def _elements(archive: zipfile.ZipFile) -> Iterator[Element]:
    """Each style, row and sheet when it ends. It is then dropped, so that memory stays flat."""
    with archive.open("content.xml") as content:
        parents: list[Element] = []
        for event, element in iterparse(content, ("start", "end")):
            if event == "start":
                parents.append(element)
                limits.check_limit(len(parents), limits.MAX_NESTING, "levels of nesting or more")
                continue
            parents.pop()
            if element.tag in (_SHEET, _ROW, f"{_STYLE}style") and parents:
                # A chart or a drawing on a sheet may hold a table of its own.
                if sum(each.tag == _SHEET for each in (*parents, element)) < 2:
                    yield element
                parents[-1].remove(element)


def _repeated_rows(archive: zipfile.ZipFile, index: int) -> Iterator[tuple[Element, int]]:
    sheet = 0
    for element in _elements(archive):
        sheet += element.tag == _SHEET
        if sheet > index:
            return
        if sheet == index and element.tag == _ROW:
            yield element, int(element.get(f"{_TABLE}number-rows-repeated", 1))


def _merged(archive: zipfile.ZipFile, index: int) -> Iterator[Merged]:
    first = 0
    for row, count in _repeated_rows(archive, index):
        column = 0
        for cell in row:
            if (height := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                yield first, first + height - 1, column
            column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        first += count


def _rows(archive: zipfile.ZipFile, index: int, warnings: list[str]) -> Iterator[list[Cell]]:
    """Empty rows and cells are repeated to the sheet's edge, and count only before a full one."""
    empty_rows = 0
    for row, count in _repeated_rows(archive, index):
        if cells := _cells(row):
            yield from repeat([], empty_rows)
            yield from repeat(cells, count)
        empty_rows = 0 if cells else empty_rows + count


def _cells(row: Element) -> list[Cell]:
    cells: list[Cell] = []
    empty = 0
    for element in row:
        count = int(element.get(f"{_TABLE}number-columns-repeated", 1))
        if (value := _value(element)) in (None, ""):
            empty += count
            continue
        limits.check_limit(len(cells) + empty + count, limits.MAX_SHEET_COLUMNS, "columns")
        cells += [*[None] * empty, *[value] * count]
        empty = 0
    return cells


def _value(cell: Element) -> Cell:
    kind = cell.get(f"{_OFFICE}value-type")
    if kind in ("float", "percentage", "currency"):
        return float(cell.attrib[f"{_OFFICE}value"])
    if kind == "date":
        written = cell.attrib[f"{_OFFICE}date-value"]
        shows_time = "T" in written or ":" in "".join(cell.itertext())
        return datetime.fromisoformat(written) if shows_time else date.fromisoformat(written)
    if kind == "time" and (found := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value", ""))):
        length = timedelta(hours=int(found[2]), minutes=int(found[3]), seconds=float(found[4]))
        return -length if found[1] else length
    # Only the cell's own paragraphs: a comment on it has some too.
    return " ".join("".join(line.itertext()) for line in cell.findall(f"{_TEXT}p"))
