"""One row for each animal and stage. Every statistic of a study starts from these."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from hemobench.core.errors import InputError, suggest
from hemobench.report import quality
from hemobench.report.conditions import answers_in, doses_in
from hemobench.report.layout import Layout
from hemobench.report.quantities import row_of
from hemobench.report.runs import Run
from hemobench.report.stages import Stage

_BASELINE = re.compile(r"base ?line\W*\d*\W*", re.IGNORECASE)


@dataclass(frozen=True)
class AnimalRow:
    """`values` are by their columns' keys, and averaged over the animal's recordings of the stage.

    `changes` and `ratios` set each against the row named `baseline` of the same animal.
    """

    subject: str
    group: str
    stage: str
    details: Mapping[str, Any]
    facts: Mapping[str, Any]
    """Its files, doses and warnings."""
    answers: Mapping[str, Any]
    values: Mapping[str, float]
    baseline: str
    changes: Mapping[str, float]
    ratios: Mapping[str, float]


def animal_rows(runs: Sequence[Run], layout: Layout) -> list[AnimalRow]:
    """In the order of the stages, and then of the recordings."""
    # The fullest run gives the order of the stages.
    fullest_first = sorted(runs, key=lambda run: -len(run.pooled))
    order = list(dict.fromkeys(stage.name for run in fullest_first for stage in run.pooled))
    baselines = _baseline_names(order, layout.baseline)
    animals: dict[tuple[str, str], list[Run]] = {}
    for run in runs:
        animals.setdefault((run.subject, run.group), []).append(run)
    return [
        _row(own, name, baselines, layout)
        for name in order
        for own in animals.values()
        if any(stage.name == name for run in own for stage in run.pooled)
    ]


def stages_in(rows: Sequence[AnimalRow]) -> list[str]:
    return list(dict.fromkeys(row.stage for row in rows))


def groups_in(rows: Sequence[AnimalRow]) -> list[str]:
    return list(dict.fromkeys(row.group for row in rows))


def values_by_stage(rows: Sequence[AnimalRow], key: str) -> dict[str, dict[str, dict[str, float]]]:
    """One endpoint, by stage, group and animal."""
    found: dict[str, dict[str, dict[str, float]]] = {}
    for row in rows:
        if key in row.values:
            found.setdefault(row.stage, {}).setdefault(row.group, {})[row.subject] = row.values[key]
    return found


def _baseline_names(names: Sequence[str], asked: str | None) -> list[str]:
    if asked is None:
        return list(filter(_BASELINE.fullmatch, names)) or list(names[:1])
    if found := [name for name in names if name.casefold() == asked.casefold()]:
        return found
    raise InputError(f"There is no row '{asked}' to take as the baseline. {suggest(asked, names)}")


def _row(runs: Sequence[Run], name: str, baselines: Sequence[str], layout: Layout) -> AnimalRow:
    found = [(run, stage) for run in runs for stage in run.pooled if stage.name == name]
    values, changes, ratios, taken_from = [], [], [], []
    for run, stage in found:
        values.append(now := row_of(stage, layout.unit))
        if baseline := _baseline_of(stage, run, runs, baselines):
            then = _averaged([row_of(each, layout.unit) for each in baseline])
            both = {k: (v, then[k]) for k, v in now.items() if v is not None and k in then}
            changes.append({key: a - b for key, (a, b) in both.items()})
            ratios.append({key: a / b for key, (a, b) in both.items() if b})
            taken_from.append(baseline[0].name)
    facts = [
        {"file": run.file, "covers": stage.covers}
        | doses_in(run.recording, stage)
        | {"warnings": " ".join(quality.own_warnings(stage))}
        for run, stage in found
    ]
    return AnimalRow(
        subject=runs[0].subject,
        group=runs[0].group,
        stage=name,
        details=_merged([run.details for run, _ in found]),
        facts=_merged(facts),
        answers=_merged([answers_in(run.recording, stage, run.pooled) for run, stage in found]),
        values=_averaged(values),
        baseline="; ".join(dict.fromkeys(taken_from)),
        changes=_averaged(changes),
        ratios=_averaged(ratios),
    )


def _baseline_of(stage: Stage, run: Run, runs: Sequence[Run], names: Sequence[str]) -> list[Stage]:
    """The latest in the same recording, or else the first of each of the animal's others."""
    if own := [each for each in run.pooled if each.name in names]:
        return [each for each in own if each.start_s <= stage.start_s][-1:] or own[:1]
    return [each for other in runs for each in other.pooled if each.name == names[0]]


def _averaged(rows: Sequence[Mapping[str, float | None]]) -> dict[str, float]:
    found: dict[str, list[float]] = {}
    for row in rows:
        for key, value in row.items():
            if value is not None:
                found.setdefault(key, []).append(value)
    return {key: fmean(values) for key, values in found.items()}


def _merged(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """What differs between an animal's recordings is listed, since a mean dose was never given."""
    merged = {}
    for key in dict.fromkeys(key for row in rows for key in row):
        values = {str(row[key]): row[key] for row in rows if row.get(key) not in (None, "")}
        merged[key] = "; ".join(values) if len(values) > 1 else next(iter(values.values()), None)
    return merged
