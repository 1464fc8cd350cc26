"""What both commands read and write."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hemobench.cli.options import Force, Json
from hemobench.cli.plots import check_plot
from hemobench.core.errors import InputError
from hemobench.core.output import check_writable

if TYPE_CHECKING:
    from hemobench.acquisition.formats.columns import Column, Columns


def option(help: str, metavar: str) -> Any:
    return typer.Option(help=help, metavar=metavar)


@dataclass(frozen=True)
class Source:
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="CSV or Excel, a row a case.")]
    decimal: Annotated[str | None, option("The decimal mark: point or comma.", "MARK")] = None
    encoding: Annotated[str | None, option("A code page, such as cp1250.", "NAME")] = None
    sheet: Annotated[str | None, option("A workbook's sheet.", "NAME")] = None

    def read(self) -> "Columns":
        from hemobench.acquisition.formats.columns import read_columns

        return read_columns(
            self.table, decimal=self.decimal, encoding=self.encoding, sheet=self.sheet
        )


@dataclass(frozen=True)
class Output:
    json: Json = False
    plot: Annotated[Path | None, typer.Option(help="Draw to a PNG, PDF or SVG file.")] = None
    force: Force = False

    def check(self, other: Path | None, *sources: Path) -> None:
        taken = {source.resolve() for source in sources}
        for path in filter(None, (other, self.plot)):
            if path.resolve() in taken:
                raise InputError(f"{path} is already in use by this command. Choose another name.")
            taken.add(path.resolve())
            check_writable(path, force=self.force)
        check_plot(self.plot)


def names_in(table: "Columns", text: str) -> list[str]:
    parts = [text] if text in table else [part for part in text.split(",") if part.strip()]
    return list(dict.fromkeys(table[part].name for part in parts))


def values_of(column: "Column", categorical: bool | None) -> Any:
    """Unless told, a column that is mostly numbers is numeric, so that a typo is an error."""
    from hemobench.acquisition.formats.text.cells import parse_column

    numbers, texts = parse_column(column.cells, column.decimal_mark)
    if categorical is None:
        categorical = len(texts) > sum(map(math.isfinite, numbers))
    return column.cells if categorical and texts else column.numbers
