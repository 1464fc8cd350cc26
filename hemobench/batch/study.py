"""What a batch found: its table, and the files that it could not measure."""

import csv
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hemobench.core.output import new_file, spreadsheet_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.batch.rows import Row


@dataclass(frozen=True)
class BadFile:
    """`span` is empty unless only that part of the file failed."""

    file: str
    analysis: str
    span: str
    cause: str


@dataclass(frozen=True, kw_only=True)
class Study:
    """`rows` has one for each file, analysis and stage; `pandas.DataFrame` takes them as they are.

    `measured`, `unchanged` and `failed` count files by what this run did with them. `unmatched`
    names those that `match` left out, and `warnings` the others that were passed over.
    """

    rows: "tuple[Row, ...]" = field(repr=False)
    bad: tuple[BadFile, ...]
    warnings: tuple[str, ...]
    measured: int
    unchanged: int
    failed: int
    unmatched: tuple[str, ...] = field(default=(), repr=False)
    _beats: "Callable[[], Iterator[Row]]" = field(repr=False, compare=False)

    @property
    def columns(self) -> list[str]:
        return list(self.rows[0])

    def beats(self) -> "Iterator[Row]":
        """A row for each beat of each row of the table, read as it is needed."""
        return self._beats()

    def write_csv(self, path: str | Path, *, force: bool = False) -> None:
        _write(Path(path), self.columns, self.rows, force)

    def write_wide_csv(self, path: str | Path, *, force: bool = False) -> None:
        """A row for each animal and stage, with all results and their changes from baseline."""
        from hemobench.batch.wide import widened

        table = widened(self.rows)
        rows = [{c.saved_key: row.get(c.key) for c in table.columns} for row in table.rows]
        _write(Path(path), [column.saved_key for column in table.columns], rows, force)

    def write_beats_csv(self, path: str | Path, *, force: bool = False) -> None:
        columns = dict.fromkeys(name for row in self.beats() for name in row)
        _write(Path(path), list(columns) or ["file", "subject", "analysis"], self.beats(), force)

    def plot(
        self, *results: str, against: str = "stage", by: str | None = None, stage: str | None = None
    ) -> "Figure":
        """A panel for each result, against a subject's detail or any other column, by group."""
        from hemobench.batch.figure import draw_study

        return draw_study(self.rows, results, against, by, stage)[0]


def _write(
    path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]], force: bool
) -> None:
    # Without the byte-order mark, Excel garbles names that are not ASCII.
    with (
        new_file(path, force=force) as partial,
        partial.open("w", newline="", encoding="utf-8-sig", errors="backslashreplace") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        return json.dumps(value, ensure_ascii=False)
    return spreadsheet_text(value) if isinstance(value, str) else value
