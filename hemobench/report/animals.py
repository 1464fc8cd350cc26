"""One row for each animal and stage. Every statistic of a study starts from these."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from hemobench.core.errors import InputError, suggest
from hemobench.report import quality
from hemobench.report.conditions import answers_in, breaks_before, doses_in
from hemobench.report.layout import Layout
from hemobench.report.quantities import row_of
from hemobench.report.runs import Run

_BASELINE = re.compile(r"base ?line\W*\d*\W*", re.IGNORECASE)


@dataclass(frozen=True)
class AnimalRow:
    """`values` are by their columns' keys, and averaged over the animal's recordings of the stage.

    `changes` and `ratios` set each against the row named `baseline` of the same animal.
    """

    animal: Hashable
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


@dataclass(frozen=True)
class Measured:
    """One row of one recording. Those with the same `animal` are averaged, stage by stage."""

    animal: Hashable
    subject: str
    group: str
    file: str
    stage: str
    start_s: float
    details: Mapping[str, Any]
    facts: Mapping[str, Any]
    answers: Mapping[str, Any]
    values: Mapping[str, float | None]


def animal_rows(runs: Sequence[Run], layout: Layout) -> list[AnimalRow]:
    measured = [
        Measured(
            animal=(run.subject, run.group),
            subject=run.subject,
            group=run.group,
            file=run.file,
            stage=stage.name,
            start_s=stage.start_s,
            details=run.details,
            facts=doses_in(run.recording, stage)
            | {"covers": stage.covers, "warnings": " ".join(warnings)},
            answers=answers_in(run.recording, stage, run.pooled),
            values=row_of(stage, layout.unit),
        )
        for run in runs
        for stage in run.pooled
        for warnings in [[*quality.own_warnings(stage), *breaks_before(run.recording, stage)]]
    ]
    return by_animal(measured, layout.baseline)


def by_animal(measured: Sequence[Measured], baseline: str | None = None) -> list[AnimalRow]:
    """In the order of the stages, and then of the animals."""
    # The fullest recording gives the order of the stages.
    counts = Counter(each.file for each in measured)
    order = list(dict.fromkeys(m.stage for m in sorted(measured, key=lambda m: -counts[m.file])))
    baselines = set(_baseline_names(order, baseline))
    animals: dict[Hashable, dict[str, list[Measured]]] = {}
    for each in measured:
        animals.setdefault(each.animal, {}).setdefault(each.stage, []).append(each)
    at_baseline = {
        animal: [each for name in own if name in baselines for each in own[name]]
        for animal, own in animals.items()
    }
    return [
        _row(own[name], at_baseline[animal])
        for name in order
        for animal, own in animals.items()
        if name in own
    ]


def baseline_doubts(rows: Sequence[AnimalRow], asked: str | None) -> list[str]:
    """Where the first row had to stand in, which may well come after a drug."""
    stages = stages_in(rows)
    if asked is not None or len(stages) < 2 or any(map(_BASELINE.fullmatch, stages)):
        return []
    return [
        f"No row is called Baseline, so changes are taken from '{stages[0]}'. Choose another "
        "with --baseline."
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


def _row(found: Sequence[Measured], at_baseline: Sequence[Measured]) -> AnimalRow:
    changes, ratios, taken_from = [], [], []
    for now in found:
        if baseline := _baseline_of(now, at_baseline):
            then = _averaged([each.values for each in baseline])
            both = {k: (v, then[k]) for k, v in now.values.items() if v is not None and k in then}
            changes.append({key: a - b for key, (a, b) in both.items()})
            ratios.append({key: a / b for key, (a, b) in both.items() if b})
            taken_from.append(baseline[0].stage)
    return AnimalRow(
        animal=found[0].animal,
        subject=found[0].subject,
        group=found[0].group,
        stage=found[0].stage,
        details=_merged([each.details for each in found]),
        facts=_merged([{"file": each.file, **each.facts} for each in found]),
        answers=_merged([each.answers for each in found]),
        values=_averaged([each.values for each in found]),
        baseline="; ".join(dict.fromkeys(taken_from)),
        changes=_averaged(changes),
        ratios=_averaged(ratios),
    )


def _baseline_of(now: Measured, at_baseline: Sequence[Measured]) -> list[Measured]:
    """The latest in the same recording, or else the first of each of the animal's others."""
    own = sorted((each for each in at_baseline if each.file == now.file), key=lambda m: m.start_s)
    if own:
        return [each for each in own if each.start_s <= now.start_s][-1:] or own[:1]
    return [each for each in at_baseline if each.stage == at_baseline[0].stage]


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
