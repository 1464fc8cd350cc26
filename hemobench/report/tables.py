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
from hemobench.core.quantity import MMHG, RATIO, Unit
from hemobench.core.units import MMHG_PER_UNIT

_PRESSURES = (MMHG, Unit("kPa", "_kpa", 2, 1 / MMHG_PER_UNIT["kPa"], stored=MMHG))


def pressure_unit_named(name: str) -> Unit:
    for unit in _PRESSURES:
        if unit.symbol.casefold() == "".join(name.split()).casefold():
            return unit
    raise InputError(f"A report shows pressures in mmHg or kPa, not in '{name}'.")


@dataclass(frozen=True)
class Spread:
    """A mean over subjects. `count` is shown only where it differs from the row's."""

    mean: float
    sd: float | None
    count: int | None = None


@dataclass(frozen=True)
class Column:
    """Without a unit, it holds text. Neighbours of one `group` share a heading above their own."""

    key: str
    heading: str
    unit: Unit | None = None
    group: str = ""

    def show(self, value: Any) -> str:
        if self.unit is None:
            return "" if value is None else str(value)
        if isinstance(value, tuple):
            return " to ".join(map(self.unit.number, value))
        if isinstance(value, Spread):
            sd = "" if value.sd is None else f" ± {self.unit.number(value.sd)}"
            return self.unit.number(value.mean) + sd + (f" ({value.count})" if value.count else "")
        return self.unit.number(value)

    def save(self, value: Any) -> str:
        if value is None:
            return ""
        if self.unit is None:
            return spreadsheet_text(str(value))
        return f"{value * (self.unit.saved or self.unit).factor:.10g}"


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

    def in_parts(self, most: int) -> list[Self]:
        """As several that fit a printed page, each with the first column and `most` others."""
        first, *others = self.columns
        if self.groups or len(others) <= most:
            return [self]
        size = math.ceil(len(others) / math.ceil(len(others) / most))
        return [
            replace(
                self,
                title=f"{self.title}, continued" if at else self.title,
                columns=[first, *others[at : at + size]],
                notes=self.notes if at + size >= len(others) else (),
            )
            for at in range(0, len(others), size)
        ]

    def with_text(self, key: str, text: str) -> Self:
        """With a column that says the same in every row, unless there is one of that key."""
        if not text or key in (column.key for column in self.columns):
            return self
        rows = [{**row, key: text} for row in self.rows]
        return replace(self, columns=[*self.columns, Column(key, "")], rows=rows)

    @property
    def groups(self) -> list[tuple[str, int]]:
        """The upper headings, each with the number of columns under it."""
        runs = [(name, len(list(run))) for name, run in groupby(c.group for c in self.columns)]
        return runs if any(name for name, _ in runs) else []

    def write_csv(self, path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
            writer = csv.writer(file)
            units = (column.unit or RATIO for column in self.columns)
            names = (
                c.key + (u.saved or u).suffix for c, u in zip(self.columns, units, strict=True)
            )
            writer.writerow(map(spreadsheet_text, names))
            writer.writerows([c.save(row.get(c.key)) for c in self.columns] for row in self.rows)
