"""The wide table as a workbook, with a sheet for each endpoint laid out as a grouped table."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from hemobench.core.quantity import NUMBER, RATIO, Unit
from hemobench.report.animals import AnimalRow, groups_in, stages_in
from hemobench.report.tables import Column, Table

# Excel's limits.
_LONGEST_NAME, _LONGEST_TEXT = 31, 32767
_BOLD = Font(name="Calibri", size=11, bold=True)
_LISTS = {
    "wide": ("All", "A row for each animal and stage, with every value"),
    "ec50": ("EC50", "The Hill fit of each animal, and without a subject that of its group"),
    "potency": ("Potency", "The ratio of two groups' EC50s, with its 95 % interval"),
    "responses": ("Responses", "The doses and changes that were fitted"),
    "boluses": ("Boluses", "Baseline, peak, time to peak and area after each bolus"),
}
_ABOUT = (
    "Each endpoint's sheet has a row for each stage and a column for each animal, with the groups "
    "side by side and equally wide. In Prism, make a grouped table with that many replicates, and "
    "paste a block into it."
)


def write_workbook(
    path: Path,
    tables: Mapping[str, Table],
    animals: Sequence[AnimalRow],
    endpoints: Sequence[Column],
    notes: Sequence[str],
    *,
    simulated: bool,
) -> None:
    book = Workbook()
    contents = book.active
    contents.title = "Contents"
    for note in (*notes, _ABOUT):
        (cell,) = _add(contents, [note])
        cell.alignment = Alignment(wrap_text=True, vertical="top")
        contents.merge_cells(f"A{cell.row}:B{cell.row}")
        contents.row_dimensions[cell.row].height = 15 * (1 + len(note) // 85)
    _add(contents, ["Sheet", "Holds"], bold=True, gap=1)
    _widen(contents, [34, 60])
    for key, (name, holds) in _LISTS.items():
        if key == "wide" or tables.get(key):
            _add(contents, [name, holds])
            _fill_wide(book.create_sheet(name), tables[key])
    mark = " (simulated data)" if simulated else ""
    baseline = " or ".join(dict.fromkeys(row.baseline for row in animals if row.baseline))
    for column in endpoints:
        sheet = book.create_sheet(_sheet_name(column.key, book.sheetnames))
        _add(contents, [sheet.title, column.title])
        unit = column.unit or NUMBER
        _fill_block(
            sheet, column.title + mark, animals, [a.values for a in animals], column.key, unit
        )
        if not column.is_yes_or_no and len(stages_in(animals)) > 1:
            changes, ratios = [a.changes for a in animals], [a.ratios for a in animals]
            title = f"Change from {baseline}{f' ({unit.symbol})' if unit.symbol else ''}"
            _fill_block(sheet, title, animals, changes, column.key, unit)
            _fill_block(sheet, f"Ratio to {baseline}", animals, ratios, column.key, RATIO)
    with path.open("wb") as file:
        book.save(file)


def _fill_wide(sheet: Any, wide: Table) -> None:
    _add(sheet, [column.saved_key for column in wide.columns], bold=True)
    for row in wide.rows:
        _add(sheet, [column.saved(row.get(column.key)) for column in wide.columns])
    _widen(sheet, [max(12, len(column.saved_key) + 2) for column in wide.columns])
    sheet.freeze_panes = "B2"


def _fill_block(
    sheet: Any,
    title: str,
    animals: Sequence[AnimalRow],
    values: Sequence[Mapping[str, float]],
    key: str,
    unit: Unit,
) -> None:
    """An animal keeps its column through the stages, as a repeated-measures analysis needs."""
    members = {
        group: list(dict.fromkeys(row.subject for row in animals if row.group == group))
        for group in groups_in(animals)
    }
    width = max(map(len, members.values()))
    places = [
        (group, subject)
        for group, subjects in members.items()
        for subject in [*subjects, *[None] * (width - len(subjects))]
    ]
    known: dict[tuple[str, str, str | None], float] = {
        (row.stage, row.group, row.subject): own[key] * unit.factor
        for row, own in zip(animals, values, strict=True)
        if key in own
    }
    _add(sheet, [title], bold=True, gap=1)
    headings = [None if k % width else group or "All" for k, (group, _) in enumerate(places)]
    for names in (["Group", *headings], ["Subject", *(subject for _, subject in places)]):
        for cell in _add(sheet, names, bold=True)[1:]:
            cell.alignment = Alignment(horizontal="right")
    for stage in stages_in(animals):
        cells = _add(sheet, [stage, *(known.get((stage, *place)) for place in places)])
        if unit.decimals is not None:
            for cell in cells[1:]:
                cell.number_format = f"{0:.{unit.decimals}f}"
    longest = max(len(subject or "") for _, subject in places)
    _widen(
        sheet, [max(12, *map(len, stages_in(animals))) + 2, *[max(9, longest + 2)] * len(places)]
    )


def _add(sheet: Any, values: Iterable[Any], *, bold: bool = False, gap: int = 0) -> list[Any]:
    """Adds a row, in which text stays text however it starts."""
    row = sheet.max_row + 1 + gap if sheet["A1"].value is not None else 1
    cells = []
    for k, value in enumerate(values, start=1):
        cells.append(cell := sheet.cell(row, k))
        if isinstance(value, int | float):
            cell.value = value
        elif value not in (None, ""):
            cell.value = _legal(str(value))[:_LONGEST_TEXT]
            cell.data_type = "s"
            # Or it would become a formula when the cell is next edited.
            cell.quotePrefix = cell.value.startswith(("=", "+", "-", "@"))
        if bold:
            cell.font = _BOLD
    return cells


def _legal(text: str) -> str:
    return str(ILLEGAL_CHARACTERS_RE.sub(" ", text.encode(errors="replace").decode()))


def _widen(sheet: Any, widths: Sequence[int]) -> None:
    for k, width in enumerate(widths, start=1):
        sheet.column_dimensions[get_column_letter(k)].width = min(width, 60)


def _sheet_name(key: str, taken: Sequence[str]) -> str:
    """A long name loses its middle, since its end says what was measured."""
    name = re.sub(r"\W", "_", key)
    if len(name) > _LONGEST_NAME:
        name = f"{name[:12]}…{name[13 - _LONGEST_NAME :]}"
    if name.casefold() in map(str.casefold, taken):
        name = f"{name[: _LONGEST_NAME - 5]} {len(taken)}"
    return name
