"""A user's table of subjects' details, with a row for each file."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

from hemobench.acquisition.formats.columns import Column, Columns, is_heading, read_columns
from hemobench.batch.analysis import Analysis, options_of_kind
from hemobench.batch.files import main_file
from hemobench.batch.rows import corrected
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording

_FILE_HEADINGS = ("file", "filename", "recording", "record", "path")
_ID_HEADINGS = ("id", "subject", "subject id")
_LISTED = 5
_TIMES = {"start": "start_s", "end": "end_s"}
_UNIT_SPELLINGS = {"°": "deg", "degrees": "deg", "sec": "s", "seconds": "s", "1_m": "per_m"}


def read_subjects(
    path: Path, decimal: str | None, encoding: str | None, sheet: str | None = None
) -> Columns:
    """The rows that name a file, with the column of files first."""
    try:
        table = read_columns(
            path, decimal=decimal, encoding=encoding, sheet=sheet, key=_FILE_HEADINGS
        )
    except InputError as error:
        raise InputError(_for_subjects(str(error))) from error
    files = table.columns[0]
    if not is_heading(files.heading, _FILE_HEADINGS):
        raise InputError(f"{path} has no column 'file'. Add one, with each recording's name.")
    rows = zip(files.lines, *(column.cells for column in table.columns), strict=True)
    warnings = list(map(_for_subjects, table.warnings))
    if nameless := [str(line) for line, name, *others in rows if not name and any(others)]:
        warnings.append(f"Left out row {', '.join(nameless)} of {path}: no file is named.")
    columns = [
        replace(
            column,
            heading=column.heading or column.name,
            cells=tuple(compress(column.cells, files.cells)),
            lines=tuple(compress(column.lines, files.cells)),
        )
        for column in table.columns
    ]
    return Columns(path, tuple(columns), tuple(warnings))


def _for_subjects(message: str) -> str:
    """In a batch, the flags that the readers name apply to the recordings."""
    return re.sub(r"--(decimal|encoding|sheet)\b", r"--subjects-\1", message)


class Subjects:
    """`per_file` gives, for an option of the analyses, the column that holds its values."""

    def __init__(self, table: Columns, files: Sequence[Path], per_file: Mapping[str, str]) -> None:
        self._table = table
        self._key = table.columns[0]
        self._per_file = {option: table[heading] for option, heading in per_file.items()}
        for option, column in self._per_file.items():
            _check_unit(option, column)
        self._by_ending: dict[str, list[Path]] = defaultdict(list)
        for file in files:
            parts = _comparable(str(file.resolve().parent / file.name)).split("/")
            for ending in ("/".join(parts[k:]) for k in range(len(parts))):
                for name in {ending, ending.removesuffix(file.suffix.casefold())}:
                    self._by_ending[name].append(file)
        self._files = {file.resolve(): file for file in files}
        self._rows: dict[Path, list[int]] = {}
        self._unmatched: list[str] = []
        self._match_rows()
        identity = next((table[name] for name in _ID_HEADINGS if name in table), None)
        self._details = {
            "id" if column is identity else column.heading: (
                column.cells if column is identity else _values(column)
            )
            for column in table.columns
            if column is not self._key
        }
        if len(self._details) < len(table.columns) - 1:
            raise InputError(f"{table.path} has several columns with one heading. Rename one.")

    def rows_of(self, file: Path) -> Sequence[int | None]:
        """Several where a file holds several spans or subjects, and None where it is not listed."""
        return self._rows.get(file) or [None]

    def details(self, row: int | None) -> dict[str, Any]:
        if row is None:
            return {}
        return {name: values[row] for name, values in self._details.items()}

    def analysis_of(self, row: int | None, analysis: Analysis) -> Analysis:
        """With the row's own options. An empty cell leaves the common value."""
        wanted = {o: c for o, c in self._per_file.items() if o in options_of_kind(analysis.kind)}
        if not wanted:
            return analysis
        if row is None:
            raise InputError(f"It has no row in {self._table.path}, which --per-file needs.")
        own: dict[str, Any] = {}
        for option, column in wanted.items():
            types, cell = options_of_kind(analysis.kind)[option].types, column.cells[row]
            if float in types:
                if not math.isnan(number := float(column.numbers[row])):
                    own[option] = number
            elif cell:
                own[option] = self._path(cell) if Path in types else cell
        return Analysis(analysis.kind, **analysis.options | own)

    def warnings(self, files: Sequence[Path]) -> list[str]:
        path, found = self._table.path, list(self._table.warnings)
        if self._unmatched:
            found.append(f"{path} names files that are not in the batch: {_few(self._unmatched)}.")
        if missing := [file.as_posix() for file in files if file not in self._rows]:
            found.append(f"{path} has no row for {_few(missing)}.")
        return found

    def _match_rows(self) -> None:
        for row, (cell, line) in enumerate(zip(self._key.cells, self._key.lines, strict=True)):
            files = self._named(cell)
            if not files:
                self._unmatched.append(f"'{cell}' (row {line})")
            for file in files:
                rows = self._rows.setdefault(file, [])
                for other in rows:
                    if all(c.cells[other] == c.cells[row] for c in self._per_file.values()):
                        raise InputError(
                            f"Rows {self._key.lines[other]} and {line} of {self._table.path} both "
                            f"name {file}. Keep one, or tell them apart with --per-file."
                        )
                rows.append(row)

    def _named(self, cell: str) -> list[Path]:
        """A path from the table's folder, or the end of one, with or without its suffix."""
        files = self._by_ending.get(_comparable(cell), [])
        beside = main_file(self._beside(cell)).resolve()
        if beside in self._files:
            return [self._files[beside]]
        if len({file.with_suffix("") for file in files}) > 1:
            raise InputError(
                f"'{cell}' in {self._table.path} could be {_few([f.as_posix() for f in files])}. "
                "Write its folder before its name."
            )
        return files

    def _path(self, cell: str) -> Path:
        files = self._named(cell)
        return files[0] if len(files) == 1 else self._beside(cell)

    def _beside(self, cell: str) -> Path:
        return self._table.path.parent / re.sub(r"[\x00-\x1f]", " ", cell.replace("\\", "/"))[:240]


def with_details(
    recordings: Sequence[Recording], files: Sequence[Path], table: Columns
) -> tuple[list[Recording], list[str]]:
    """The recordings with the details that a table gives for their files, and what to warn of."""
    subjects, detailed = Subjects(table, files, {}), []
    for recording, file in zip(recordings, files, strict=True):
        typed = subjects.details(subjects.rows_of(file)[0])
        details, conflicts = corrected(recording.subject, typed)
        recording.warnings.extend(conflicts)
        given = {name: value for name, value in details.items() if value not in (None, "")}
        detailed.append(replace(recording, subject=given))
    return detailed, subjects.warnings(files)


def _check_unit(option: str, column: Column) -> None:
    """A column of centimetres must not pass for --diameter-mm."""
    wanted = re.search(r"_(deg|hz|mmhg|mm|m_s|per_m|m|s)$", _TIMES.get(option, option))
    given = column.unit.casefold().replace("/", "_")
    if wanted and given and _UNIT_SPELLINGS.get(given, given) != wanted[1]:
        raise InputError(
            f"--{option.replace('_', '-')} is in {wanted[1].replace('_', '/')}, but the column "
            f"'{column.heading}' is not. Convert its values."
        )


def _values(column: Column) -> Sequence[Any]:
    """Numbers where all cells are, except for codes such as 007, which would lose their zeros."""
    if not column.is_numeric or any(re.fullmatch(r"0\d+|\d{16,}", cell) for cell in column.cells):
        return [cell or None for cell in column.cells]
    numbers = column.numbers.tolist()
    return [None if math.isnan(n) else int(n) if n.is_integer() else n for n in numbers]


def _comparable(path: str) -> str:
    return unicodedata.normalize("NFC", path).casefold().replace("\\", "/").removeprefix("./")


def _few(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more
