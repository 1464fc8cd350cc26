"""A report's numbers for JSON."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hemobench.analysis.result import plain
from hemobench.core.quantity import MMHG, NUMBER
from hemobench.report.animals import animal_rows
from hemobench.report.conditions import answers_in, doses_in
from hemobench.report.layout import Layout
from hemobench.report.quantities import row_of, saved_columns
from hemobench.report.runs import Run, pooled_stages
from hemobench.report.summary import difference_csv, summary_csv


def records_of(runs: Sequence[Run], layout: Layout) -> list[dict[str, Any]]:
    """One for each recording. The last of a study also has the statistics over all of them."""
    layout = replace(layout, unit=MMHG)
    records = [_record(run, layout) for run in runs]
    if len(runs) > 1:
        animals = animal_rows(runs, layout)
        columns = saved_columns(pooled_stages(runs), layout.unit, layout.columns)
        # Without a unit of its own, a column keeps that of the results.
        as_stored = [replace(c, key=c.stored_key, unit=NUMBER) for c in columns]
        renamed = [
            replace(
                row,
                values={c.stored_key: row.values[c.key] for c in columns if c.key in row.values},
            )
            for row in animals
        ]
        records[-1]["summary"] = summary_csv(columns, animals).records()
        records[-1]["differences"] = difference_csv(as_stored, renamed).records()
    return [plain(record) for record in records]


def _record(run: Run, layout: Layout) -> dict[str, Any]:
    columns = saved_columns(run.stages, layout.unit, layout.columns)
    stages = []
    for stage in run.stages:
        values = row_of(stage, layout.unit)
        more = {
            "values": {column.stored_key: values.get(column.key) for column in columns},
            "given": doses_in(run.recording, stage),
            "answers": answers_in(run.recording, stage, run.pooled),
        }
        stages.append(stage.to_dict() | more)
    return {"subject": run.subject, "details": run.details, "stages": stages}
