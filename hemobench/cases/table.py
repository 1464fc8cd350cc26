"""A table with a row for each case or run, whose `file` column may name a recording to measure."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from hemobench.acquisition.format_table import WORKBOOK
from hemobench.core.errors import InputError
from hemobench.measuring import ReadOptions

if TYPE_CHECKING:
    from hemobench.acquisition.formats.columns import Columns
    from hemobench.analysis.result import Result
    from hemobench.core.recording import Recording
    from hemobench.core.species import Species

Warn: TypeAlias = Callable[[str], None]


def read_cases(
    path: Path, out: Path, reading: ReadOptions, warn: Warn, *, force: bool
) -> "Columns":
    from hemobench.acquisition.formats.columns import read_columns
    from hemobench.core.output import check_writable

    if out.resolve() == path.resolve():
        raise InputError(f"{out} is the table being read. Write the fit to another file.")
    check_writable(out, force=force)
    table = read_columns(
        path, decimal=reading.decimal, encoding=reading.encoding, sheet=reading.sheet, key=["file"]
    )
    for warning in table.warnings:
        warn(warning)
    return table


def measure_cases(
    table: "Columns",
    reading: ReadOptions,
    species: str | None,
    measure: Callable[["Recording", "Species"], "Result[Any, Any]"],
    warn: Warn,
) -> list["Result[Any, Any]"]:
    """Names count from the table's folder. `start_s` and `end_s` columns may choose a span."""
    from hemobench.core.species import choose_species

    files = table["file"]
    if WORKBOOK.is_named(table.path):
        # --sheet has chosen the cases, and says nothing about their recordings.
        reading = replace(reading, sheet=None)
    limits_s = [
        table[name].numbers if name in table else [math.nan] * len(table)
        for name in ("start_s", "end_s")
    ]
    results = []
    for name, line, *span_s in zip(files.cells, files.lines, *limits_s, strict=True):
        try:
            if not name:
                raise InputError("It names no file.")
            with reading.open(table.path.parent / name.replace("\\", "/")) as recording:
                part = recording.between(*(float(t) if math.isfinite(t) else None for t in span_s))
                profile, assumed = choose_species(species, recording.species)
                results.append(measure(part, profile))
                for warning in (*assumed, *recording.warnings):
                    warn(f"{name}: {warning}")
        except InputError as error:
            raise InputError(f"{table.path}, row {line}: {error}") from error
    return results
