"""Tables that are shown on the page and written as CSV, in the user's unit of pressure."""

import csv
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any, Self

from hemobench.core.errors import InputError
from hemobench.core.output import spreadsheet_text
from hemobench.core.quantity import MMHG, Unit
from hemobench.core.units import MMHG_PER_UNIT

_PRESSURES = (MMHG, Unit("kPa", "_kpa", 2, 1 / MMHG_PER_UNIT["kPa"], stored=MMHG))


def pressure_unit_named(name: str) -> Unit:
    for unit in _PRESSURES:
        if unit.symbol.casefold() == "".join(name.split()).casefold():
            return unit
    raise InputError(f"A report shows pressures in mmHg or kPa, not in '{name}'.")


@dataclass(frozen=True)
class Spread:
    """A mean over subjects, with its SD or SEM. `count` is shown if it differs from the row's."""

    mean: float
    error: float | None
    count: int | None = None


@dataclass(frozen=True)
class Column:
    """Without a unit, it holds text. Neighbours of one `group` share a heading above their own."""

    key: str
    heading: str
    unit: Unit | None = None
    group: str = ""
    is_yes_or_no: bool = False
    """If so, its values are 1 and 0, and their mean is the share of subjects with a yes."""
    saved_as: str = ""
    """Its name in a file, if that is the user's and so must be kept apart from the rows' keys."""

    @property
    def title(self) -> str:
        """Its whole heading, for where it stands alone."""
        name = f"{self.group}: {self.heading}" if self.group else self.heading
        return f"{name} ({self.unit.symbol})" if self.unit and self.unit.symbol else name

    @property
    def saved_key(self) -> str:
        suffix = (self.unit.saved or self.unit).suffix if self.unit else ""
        return self.saved_as or self.key + suffix

    @property
    def stored_key(self) -> str:
        """As in JSON, which has the units that results are held in."""
        return self.key + ((self.unit.stored or self.unit).suffix if self.unit else "")

    def show(self, value: Any) -> str:
        if self.unit is None:
            return "" if value is None else str(value)
        if isinstance(value, tuple):
            return " to ".join(map(self.unit.number, value))
        if isinstance(value, Spread):
            count = f" ({value.count})" if value.count else ""
            if self.is_yes_or_no:
                return f"{100 * value.mean:.0f} %{count}"
            error = "" if value.error is None else f" ± {self.unit.number(value.error)}"
            return self.unit.number(value.mean) + error + count
        if self.is_yes_or_no and value is not None:
            return "yes" if value else "no"
        return self.unit.number(value)

    def save(self, value: Any) -> str:
        if value is None:
            return ""
        if self.unit is None:
            return str(value) if isinstance(value, int | float) else spreadsheet_text(str(value))
        return f"{self.saved(value):.10g}"

    def saved(self, value: Any) -> Any:
        """In the unit of `saved_key`."""
        if value is None or self.unit is None:
            return value
        return value * (self.unit.saved or self.unit).factor


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[Column]
    rows: Sequence[Mapping[str, Any]]
    notes: Sequence[str] = field(default=())

    def __bool__(self) -> bool:
        return bool(self.rows)

    def trimmed(self) -> Self:
        """Without the columns that are empty throughout."""
        used = [c for c in self.columns if any(r.get(c.key) not in (None, "") for r in self.rows)]
        return replace(self, columns=used)

    def in_parts(self, most: int, labels: int = 1) -> list[Self]:
        """As several that fit a printed page, each with the first `labels` columns."""
        first, others = self.columns[:labels], self.columns[labels:]
        if len(others) <= most:
            return [self]
        parts: list[list[Column]] = [[]]
        for _, neighbours in groupby(others, key=lambda column: column.group):
            run = list(neighbours)
            size = math.ceil(len(run) / math.ceil(len(run) / most))
            for piece in (run[at : at + size] for at in range(0, len(run), size)):
                if len(parts[-1]) + len(piece) > most:
                    parts.append([])
                parts[-1] += piece
        return [
            replace(
                self,
                title=f"{self.title}, continued" if at else self.title,
                columns=[*first, *part],
                notes=self.notes if part is parts[-1] else (),
            )
            for at, part in enumerate(parts)
        ]

    def with_text(self, key: str, text: str) -> Self:
        """With a column that says the same in every row, unless there is one of that key."""
        if not text or key in (column.key for column in self.columns):
            return self
        rows = [{**row, key: text} for row in self.rows]
        return replace(self, columns=[*self.columns, Column(key, "")], rows=rows)

    def without(self, *keys: str) -> Self:
        return replace(self, columns=[column for column in self.columns if column.key not in keys])

    def records(self) -> list[dict[str, Any]]:
        """The rows for JSON."""
        return [{c.stored_key: row.get(c.key) for c in self.columns} for row in self.rows]

    @property
    def groups(self) -> list[tuple[str, int]]:
        """The upper headings, each with the number of columns under it."""
        runs = [(name, len(list(run))) for name, run in groupby(c.group for c in self.columns)]
        return runs if any(name for name, _ in runs) else []

    def write_csv(self, path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
            writer = csv.writer(file)
            writer.writerow(spreadsheet_text(column.saved_key) for column in self.columns)
            writer.writerows([c.save(row.get(c.key)) for c in self.columns] for row in self.rows)
