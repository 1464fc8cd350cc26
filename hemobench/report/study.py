"""The report on several recordings, with each stage averaged over subjects."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean, stdev
from typing import Any

from hemobench.core.quantity import COUNT, RATIO, Unit
from hemobench.core.recording import Recording
from hemobench.report import comparison, log, methods, provenance, quality
from hemobench.report.agreement import measure_agreement
from hemobench.report.figures.agreement import agreement_picture
from hemobench.report.figures.subjects import subjects_picture
from hemobench.report.page import Block, Box, Page
from hemobench.report.quantities import PRESSURES, PULMONARY, columns_by_table, row_of
from hemobench.report.single import TABLE_NOTES, stage_csv
from hemobench.report.stages import Stage
from hemobench.report.tables import Column, Spread, Table

_SPREAD_NOTE = "Mean ± SD over n subjects; a number in brackets is a smaller n."
# A mean with its SD is twice as wide as a number.
_MOST_COLUMNS = 7
_REPEATED = (
    "The SD adds the variance between subjects to that within them, since each subject gives "
    "several pairs (Bland and Altman 2007). r pools all pairs; r within has each subject's means "
    "taken out."
)
_STATISTICS = (
    "Spans were matched by name, and are given as mean ± sample SD over subjects. Several "
    "recordings of one subject were averaged first."
)


@dataclass(frozen=True)
class _Run:
    """One recording. `pooled` are those of its stages that enter the statistics."""

    recording: Recording
    file: str
    subject: str
    stages: Sequence[Stage]
    pooled: Sequence[Stage]


# The values of each stage: for each subject, the mean over its recordings.
Means = dict[str, dict[str, dict[str, float]]]


def study_page(
    recordings: Sequence[Recording], stages: Sequence[Sequence[Stage]], unit: Unit
) -> Page:
    runs = _runs(recordings, stages)
    pooled = [stage for run in runs for stage in run.pooled]
    subjects = [run.subject for run in runs for _ in run.pooled]
    count, simulated = len(set(subjects)), sum(recording.simulated for recording in recordings)
    means, tables = _means(runs, unit), columns_by_table(pooled, unit)
    agreements = comparison.agreements_of(pooled, subjects)
    formulas = comparison.formula_table(pooled, subjects, unit, simulated > 0)
    cautions = methods.estimate_cautions(pooled, simulated > 0)
    summaries: list[Block] = []
    for title, columns in tables.items():
        summaries += _summary_table(title, columns, means).in_parts(_MOST_COLUMNS)
        summaries += [cautions] if title == PULMONARY else []
    listed, doses = _recording_table(runs), _joined(runs, [log.dose_table(r) for r in recordings])
    note = _REPEATED if 1 < count < len(pooled) else "The pairs are taken as independent."
    return Page(
        title="Study report",
        subtitle=f"{len(runs)} recordings from {count} subject{'' if count == 1 else 's'}",
        simulated=simulated > 0,
        alerts=[
            Box("Simulated data", _simulated(simulated, len(runs))),
            Box("About this study", _doubts(runs)),
        ],
        sections={
            "Results by stage": [*summaries, subjects_picture(means, tables)]
            if tables
            else ["Nothing could be measured. Report on one of the recordings to see why."],
            "Estimate against catheter": [
                agreement_picture(pooled, agreements, unit),
                comparison.agreement_table(agreements, unit, note),
                cautions,
                formulas.trimmed(),
            ]
            if agreements
            else [],
            "Recordings": [
                (listed if 0 < simulated < len(runs) else _without(listed, "simulated")).trimmed(),
                _without(doses, "subject").trimmed(),
            ],
            "Data quality": [
                quality.rejection_table(pooled),
                quality.timing_sentence(recordings),
                _warning_table(runs),
            ],
            "Methods": [f"{methods.methods_paragraph(recordings, pooled, unit)} {_STATISTICS}"],
        },
        csv={
            "summary": _summary_csv(tables, means).with_text("caution", cautions.text),
            "stages": _joined(runs, [stage_csv(run.recording, run.stages, unit) for run in runs]),
            "agreement": comparison.agreement_csv(agreements, unit).with_text(
                "caution", cautions.text
            ),
            "formulas": formulas.with_text("caution", cautions.text),
            "recordings": listed,
            "doses": doses,
        },
    )


def _runs(recordings: Sequence[Recording], stages: Sequence[Sequence[Stage]]) -> list[_Run]:
    names = Counter(provenance.file_name(recording) for recording in recordings)
    # A stage that a run broke off, or that only leads up to the next, is no steady state.
    any_chosen = any(stage.covers == "span" for found in stages for stage in found)
    runs = []
    spellings: dict[str, str] = {}
    for number, (recording, found) in enumerate(zip(recordings, stages, strict=True), start=1):
        file = provenance.file_name(recording)
        if names[file] > 1:
            file = str(recording.path or f"recording {number}")
        subject = provenance.subject_name(recording)
        if subject and recording.simulated and "seed" in recording.metadata:
            subject += f", seed {recording.metadata['seed']}"
        subject = spellings.setdefault(subject.casefold(), subject) or file
        pooled = [stage for stage in found if stage.covers == "span" or not any_chosen]
        runs.append(_Run(recording, file, subject, found, pooled))
    return runs


def _means(runs: Sequence[_Run], unit: Unit) -> Means:
    values: dict[str, dict[str, dict[str, list[float]]]] = {}
    # The fullest run gives the order of the stages.
    for run in sorted(runs, key=lambda run: -len(run.pooled)):
        for stage in run.pooled:
            known = values.setdefault(stage.name, {})
            for key, value in row_of(stage, unit).items():
                if value is not None:
                    known.setdefault(key, {}).setdefault(run.subject, []).append(value)
    return {
        name: {key: {s: fmean(v) for s, v in found.items()} for key, found in known.items()}
        for name, known in values.items()
    }


def _spread(by_subject: dict[str, float]) -> Spread:
    values = list(by_subject.values())
    return Spread(fmean(values), stdev(values) if len(values) > 1 else None, len(values))


def _correlations(known: dict[str, dict[str, float]]) -> dict[str, float | None]:
    found = {}
    for key in PRESSURES:
        catheter, estimate = (known.get(f"{kind}_{key}", {}) for kind in ("catheter", "estimated"))
        agreement = measure_agreement([estimate.get(s) for s in catheter], list(catheter.values()))
        found[f"r_{key}"] = agreement.r if agreement else None
    return found


def _summary_table(title: str, columns: Sequence[Column], means: Means) -> Table:
    columns = [column for column in columns if not column.key.startswith("difference_")]
    rows = []
    for name, known in means.items():
        spreads = {c.key: _spread(known[c.key]) for c in columns if c.key in known}
        count = max((spread.count or 0 for spread in spreads.values()), default=0)
        cells = {k: replace(s, count=None) if s.count == count else s for k, s in spreads.items()}
        if cells:
            rows.append({"stage": name, "n": count, **cells, **_correlations(known)})
    if title == PULMONARY:
        columns += [Column(f"r_{key}", key.upper(), RATIO, "Correlation, r") for key in PRESSURES]
    columns = [Column("stage", "Stage"), Column("n", "n", COUNT), *columns]
    note = f"{_SPREAD_NOTE} {TABLE_NOTES.get(title, '')}".strip()
    return Table(title, columns, rows, [note]).trimmed()


def _summary_csv(tables: dict[str, list[Column]], means: Means) -> Table:
    quantities = [column for columns in tables.values() for column in columns]
    columns = [Column("stage", "")]
    for c in quantities:
        columns += [Column(f"{c.key}_{part}", "", c.unit) for part in ("mean", "sd")]
        columns += [Column(f"{c.key}_n", "", COUNT)]
    columns += [Column(f"r_{key}", "", RATIO) for key in PRESSURES]
    rows = []
    for name, known in means.items():
        row: dict[str, Any] = {"stage": name}
        for key, by_subject in known.items():
            spread = _spread(by_subject)
            row |= {f"{key}_mean": spread.mean, f"{key}_sd": spread.sd, f"{key}_n": spread.count}
        rows.append(row | _correlations(known))
    return Table("", columns, rows).trimmed()


def _recording_table(runs: Sequence[_Run]) -> Table:
    columns = [
        Column("file", "File"),
        Column("subject", "Subject"),
        Column("weight", "Weight", Unit("kg", "_kg", 3)),
        Column("started", "Started"),
        Column("protocol", "Protocol"),
        Column("spans", "Spans", COUNT),
        Column("accepted", "Accepted", COUNT, "Beats"),
        Column("rejected", "Rejected", COUNT, "Beats"),
        Column("gaps", "Gaps", COUNT),
        Column("simulated", "Simulated"),
    ]
    rows = []
    for run in runs:
        beats, recording = quality.beat_table(run.pooled).rows, run.recording
        weight_kg = recording.subject.get("weight_kg")
        rows.append(
            {
                "file": run.file,
                "subject": run.subject,
                "weight": weight_kg if isinstance(weight_kg, int | float) else None,
                "started": provenance.started(recording)[:10],
                "protocol": log.protocol_name(recording),
                "spans": len(run.pooled),
                **{key: sum(row[key] for row in beats) for key in ("accepted", "rejected")},
                "gaps": len(recording.gaps),
                "simulated": "yes" if recording.simulated else "no",
            }
        )
    return Table("", columns, rows, ["Beats are counted over all signals."])


def _joined(runs: Sequence[_Run], tables: Sequence[Table]) -> Table:
    columns = dict.fromkeys(column for table in tables for column in table.columns)
    rows = [
        {"file": run.file, "subject": run.subject, **row}
        for run, table in zip(runs, tables, strict=True)
        for row in table.rows
    ]
    first = [Column("file", "File"), Column("subject", "Subject")]
    return replace(tables[0], columns=[*first, *columns], rows=rows)


def _without(table: Table, *keys: str) -> Table:
    return replace(table, columns=[column for column in table.columns if column.key not in keys])


def _warning_table(runs: Sequence[_Run]) -> Table:
    where: dict[str, dict[str, list[str]]] = {}
    for run in runs:
        for stage in run.pooled:
            for warning in quality.own_warnings(stage):
                where.setdefault(warning, {}).setdefault(run.file, []).append(stage.name)
    rows = []
    for warning, files in where.items():
        places = quality.named(list(files))
        if len(files) == 1:
            places += f": {quality.named(*files.values())}"
        rows.append({"where": places, "warning": warning})
    return Table("Warnings", [Column("where", "Where"), Column("warning", "Warning")], rows)


def _simulated(count: int, total: int) -> list[str]:
    if count == total:
        return ["All these recordings are simulated. They describe no real subject."]
    mixed = f"{count} of the {total} recordings are simulated, and are averaged with real ones."
    return [mixed] if count else []


def _doubts(runs: Sequence[_Run]) -> list[str]:
    doubts = []
    for what, values in {
        "species": [run.stages[0].settings.species_of(run.recording).name for run in runs],
        "protocols": [log.protocol_name(run.recording) or "none" for run in runs],
    }.items():
        if len(set(values)) > 1:
            doubts.append(f"Different {what} are averaged: {', '.join(dict.fromkeys(values))}.")
    for subject, count in Counter(run.subject for run in runs).items():
        if count > 1:
            doubts.append(f"{count} recordings have the ID '{subject}', and count as one subject.")
    files: dict[str, list[str]] = {}
    for run in runs:
        notes = quality.troubles(run.recording)
        if not (run.stages[0].settings.species or run.recording.species):
            notes.append("The species was assumed to be 'human'. Give --species if it is not.")
        if left_out := [stage.name for stage in run.stages if stage not in run.pooled]:
            notes.append(f"Left out, for want of a measured span: {quality.named(left_out)}.")
        for note in notes:
            files.setdefault(note, []).append(run.file)
    for note, names in files.items():
        doubts.append(
            f"{'All recordings' if len(names) == len(runs) else ', '.join(names)}: {note}"
        )
    return doubts
