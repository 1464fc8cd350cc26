"""A batch's table turned wide: a row for each animal and stage, as the report has it."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

from hemobench.batch.rows import DETAIL, Row, is_result
from hemobench.core.quantity import NUMBER
from hemobench.report.animals import Measured, by_animal
from hemobench.report.spans import shared_spellings
from hemobench.report.tables import Column, Table
from hemobench.report.wide import wide_table


def widened(rows: Sequence[Row]) -> Table:
    spans: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        spans.setdefault((row["file"], *_animal(row), _stage(row)), []).append(row)
    measured = [_measured(found) for found in spans.values()]
    spelt = shared_spellings(each.stage for each in measured)
    measured = [replace(each, stage=spelt[each.stage]) for each in measured]
    keys = dict.fromkeys(key for each in measured for key in each.values)
    table = wide_table(by_animal(measured), [Column(key, "", NUMBER) for key in keys])
    last = [Column("simulated", ""), Column("error", "")]
    return Table("", [*table.without("infusion").columns, *last], table.rows)


def _measured(rows: Sequence[Row]) -> Measured:
    """From the rows that the analyses gave for one span."""
    values: dict[str, list[float]] = {}
    for row in rows:
        for name, value in row.items():
            if is_result(name) and isinstance(value, int | float):
                values.setdefault(f"{_source(row)}.{name}", []).append(value)
    first = rows[0]
    remarks = {
        key: " | ".join(f"{_source(row)}: {row[key]}" for row in rows if row[key])
        for key in ("warnings", "error")
    }
    return Measured(
        animal=_animal(first),
        subject=first["subject"] or first["file"],
        group="",
        file=first["file"],
        stage=_stage(first),
        start_s=first["start_s"] or 0.0,
        details=_details(first),
        facts={"covers": first["covers"], "simulated": first["simulated"], **remarks},
        answers={},
        values={key: fmean(found) for key, found in values.items()},
    )


def _source(row: Row) -> str:
    return ".".join(filter(None, [row["analysis"], row.get("channel")]))


def _stage(row: Row) -> str:
    return str(row["span"] or "Whole recording")


def _details(row: Row) -> Row:
    """A stage that the subjects' table gives is the row's, and says nothing of the animal."""
    details = {k.removeprefix(DETAIL): value for k, value in row.items() if k.startswith(DETAIL)}
    return {name: value for name, value in details.items() if name.casefold() != "stage"}


def _animal(row: Row) -> tuple[str, str]:
    """Visits of one subject differ in a detail, such as the week, and must not be averaged."""
    return row["subject"] or row["file"], repr(_details(row))
