"""The tables of every value: a row for each recording and stage, or each animal and stage."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from hemobench.core.quantity import FINE_SECONDS, RATIO
from hemobench.report.animals import AnimalRow, groups_in, stages_in
from hemobench.report.conditions import BOLUS_KEYS, DOSE_KEYS, answers_in, doses_in
from hemobench.report.layout import Layout
from hemobench.report.quantities import row_of, saved_columns
from hemobench.report.runs import Run
from hemobench.report.tables import Column, Table

_Row = Mapping[str, Any]
# These are added to a table last, or only if it has a value for them.
_RESERVED = ("file", "subject", "simulated", "caution", "error", *DOSE_KEYS, *BOLUS_KEYS)


def stage_table(runs: Sequence[Run], layout: Layout) -> Table:
    found = [(run, stage) for run in runs for stage in run.stages]
    rows = [
        {
            "file": run.file,
            "subject": run.subject,
            "stage": stage.name,
            "start": stage.start_s,
            "end": stage.end_s,
            "covers": stage.covers,
            **doses_in(run.recording, stage),
            **row_of(stage, layout.unit),
            "simulated": "yes" if run.recording.simulated else "no",
            "warnings": " ".join(stage.warnings),
        }
        for run, stage in found
    ]
    who = _texts("file", "subject")
    columns = [
        *(who if len(runs) > 1 else []),
        Column("stage", ""),
        Column("start", "", FINE_SECONDS),
        Column("end", "", FINE_SECONDS),
        *_texts("covers", "infusion"),
        *saved_columns([stage for _, stage in found], layout.unit, layout.columns),
        *_texts("simulated", "warnings"),
        *(who if len(runs) == 1 else []),
        *_dose_columns(rows),
    ]
    table = Table("", columns, rows)
    table = _with(table, [run.details for run, _ in found], "subject.", len(table.columns))
    answers = [answers_in(run.recording, stage, run.pooled) for run, stage in found]
    return _with(table, answers, "answer.", len(table.columns))


def wide_table(animals: Sequence[AnimalRow], endpoints: Sequence[Column]) -> Table:
    """Each group's animals together, and each animal's stages."""
    groups = groups_in(animals)
    places = {name: k for k, name in enumerate(dict.fromkeys(row.animal for row in animals))}
    animals = sorted(animals, key=lambda row: (groups.index(row.group), places[row.animal]))
    rows = [
        {"subject": each.subject, "stage": each.stage, "baseline": each.baseline}
        | dict(each.facts)
        | dict(each.values)
        | {f"{key}_change": value for key, value in each.changes.items()}
        | {f"{key}_over_baseline": value for key, value in each.ratios.items()}
        for each in animals
    ]
    has_changes = len(stages_in(animals)) > 1
    changing = [column for column in endpoints if has_changes and not column.is_yes_or_no]
    first = [*_texts("subject", "stage", "infusion"), *_dose_columns(rows)]
    columns = [
        *first,
        *endpoints,
        Column("baseline", ""),
        *(replace(column, key=f"{column.key}_change") for column in changing),
        *(Column(f"{column.key}_over_baseline", "", RATIO) for column in changing),
        *_texts("file", "covers", "warnings"),
    ]
    table = _with(Table("", columns, rows), [each.details for each in animals], "subject.", 1)
    after_doses = len(first) + len(table.columns) - len(columns)
    return _with(table, [each.answers for each in animals], "answer.", after_doses)


def _texts(*keys: str) -> list[Column]:
    return [Column(key, "") for key in keys]


def _dose_columns(rows: Sequence[_Row]) -> list[Column]:
    return _texts(*(key for key in (*DOSE_KEYS, *BOLUS_KEYS) if any(key in row for row in rows)))


def _with(table: Table, more: Sequence[_Row], prefix: str, at: int) -> Table:
    """With columns that the user named. One whose name is taken gets the prefix."""
    taken = {*_RESERVED, *(column.saved_key.casefold() for column in table.columns)}
    names = dict.fromkeys(name for row in more for name in row)
    keys = {name: prefix + name if name.casefold() in taken else name for name in names}
    columns = [Column(prefix + name, "", saved_as=key) for name, key in keys.items()]
    rows = [
        {**row, **{prefix + name: value for name, value in own.items()}}
        for row, own in zip(table.rows, more, strict=True)
    ]
    return replace(table, columns=[*table.columns[:at], *columns, *table.columns[at:]], rows=rows)
