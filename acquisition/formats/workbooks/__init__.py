"""A workbook's sheet is handed on as text, so that it is read by the same rules as any table."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from hemobench.acquisition.format_table import WORKBOOK
from hemobench.acquisition.formats.faults import start_of
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.text.lines import TextFile
from hemobench.acquisition.formats.workbooks.sheets import (
    DAMAGED,
    Fits,
    OpenSheets,
    chosen_sheet,
    filled_down,
    holds_numbers,
    save_as_text,
)
from hemobench.core.errors import InputError

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@contextmanager
def table_file(
    path: Path, hints: Hints, *, typed: bool = False, fits: Fits = holds_numbers
) -> Iterator[tuple[TextFile, Hints]]:
    """A text file as it is, or a workbook's sheet, with the hints that it is to be read by.

    `fits` says from a sheet's first rows whether it could be the one that is meant.
    """
    open_sheets = _opener(path)
    if open_sheets is None:
        file = TextFile(path, hints.encoding, typed=typed)
        if not file.is_text and WORKBOOK.is_named(path):
            raise InputError(DAMAGED)
        yield file, hints
        return
    warnings: list[str] = []
    # After an error the text may still be open, and Windows then cannot delete it.
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        text = Path(folder, path.name)
        with open_sheets(path) as sheets:
            sheet = chosen_sheet(sheets, hints.sheet, fits, warnings)
            hints = save_as_text(filled_down(sheet) if typed else sheet, text, hints, warnings)
        # As typed, since a workbook that is cut short does not open at all.
        file = TextFile(text, "utf-8", typed=True)
        file.warnings += warnings
        yield file, hints


def _opener(path: Path) -> OpenSheets | None:
    """By the content alone: many an instrument gives its text files the ending .xls."""
    start = start_of(path, len(_ZIP))
    if start == _COMPOUND_FILE and WORKBOOK.is_named(path):
        from hemobench.acquisition.formats.workbooks import xls

        return xls.open_sheets
    if start != _ZIP:
        return None
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return None
    if "content.xml" in names:
        from hemobench.acquisition.formats.workbooks import ods

        return ods.open_sheets
    if any(name.startswith("xl/") for name in names) and "xl/workbook.bin" not in names:
        from hemobench.acquisition.formats.workbooks import xlsx

        return xlsx.open_sheets
    return None
