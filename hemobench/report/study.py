"""The report on several recordings, with each stage averaged over subjects."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from hemobench.analysis.boluses import BolusResponse
from hemobench.core.quantity import COUNT, Unit
from hemobench.report import boluses, comparison, log, methods, provenance, quality, summary
from hemobench.report.animals import AnimalRow
from hemobench.report.figures.agreement import agreement_picture
from hemobench.report.figures.subjects import subjects_picture
from hemobench.report.layout import Layout
from hemobench.report.page import Block, Box, Page
from hemobench.report.quantities import PULMONARY, columns_by_table, endpoints, saved_columns
from hemobench.report.runs import Run, group_doubts, pooled_stages
from hemobench.report.single import TABLE_NOTES
from hemobench.report.tables import Column, Table
from hemobench.report.wide import stage_table

# A mean with its SD is twice as wide as a number.
_MOST_COLUMNS = 8
_REPEATED = (
    "The SD adds the variance between subjects to that within them, since each subject gives "
    "several pairs (Bland and Altman 2007). r pools all pairs; r within has each subject's means "
    "taken out."
)


def study_page(
    runs: Sequence[Run],
    rows: Sequence[AnimalRow],
    responses: Sequence[Sequence[BolusResponse]],
    curves: Sequence[Block],
    layout: Layout,
) -> Page:
    recordings, pooled, unit = [run.recording for run in runs], pooled_stages(runs), layout.unit
    count = len({run.subject for run in runs})
    simulated = sum(recording.simulated for recording in recordings)
    shown, saved = (each(pooled, unit, layout.columns) for each in (endpoints, saved_columns))
    cautions = methods.estimate_cautions(pooled, simulated > 0)
    summaries: list[Block] = []
    for title, columns in columns_by_table(pooled, unit, layout.columns).items():
        table = summary.summary_table(title, columns, rows, layout, TABLE_NOTES.get(title, ""))
        summaries += table.in_parts(_MOST_COLUMNS - bool(layout.by), labels=2 + bool(layout.by))
        summaries += [cautions] if title == PULMONARY else []
    groups = {run.group: [other for other in runs if other.group == run.group] for run in runs}
    compared = {group: _against_catheter(own, unit, cautions) for group, own in groups.items()}
    agreements, formulas = (
        _by_group({group: tables[k] for group, (_, *tables) in compared.items()}) for k in (0, 1)
    )
    rejections = {g: quality.rejection_table(pooled_stages(own)) for g, own in groups.items()}
    listed, doses = _recording_table(runs), _joined(runs, [log.dose_table(r) for r in recordings])
    return Page(
        title="Study report",
        subtitle=f"{len(runs)} recordings from {count} subject{'' if count == 1 else 's'}"
        + (f", by {layout.by}: {', '.join(groups)}" if layout.by else ""),
        simulated=simulated > 0,
        alerts=[
            Box("Groups", group_doubts(runs)),
            Box("Simulated data", _simulated(simulated, len(runs))),
            Box("About this study", _doubts(runs)),
        ],
        sections={
            "Results by stage": [
                *summaries,
                subjects_picture(rows, shown, are_chosen=bool(layout.columns)),
            ]
            if shown
            else ["Nothing could be measured. Report on one of the recordings to see why."],
            "Differences between groups": summary.difference_tables(shown, rows),
            "Dose and response": curves,
            **{
                "Estimate against catheter" + (f": {group}" if group else ""): blocks
                for group, (blocks, *_) in compared.items()
            },
            "Recordings": [
                (listed if 0 < simulated < len(runs) else listed.without("simulated")).trimmed(),
                doses.without("subject").trimmed(),
            ],
            "Data quality": [
                _by_group(rejections),
                quality.timing_sentence(recordings),
                _warning_table(runs),
            ],
            "Methods": [
                f"{methods.methods_paragraph(recordings, pooled, unit)} {summary.methods(layout)}",
                boluses.METHOD if any(responses) else None,
            ],
        },
        csv={
            "summary": summary.summary_csv(saved, rows).with_text("caution", cautions.text),
            "differences": summary.difference_csv(saved, rows).with_text("caution", cautions.text),
            "stages": stage_table(runs, layout),
            "agreement": agreements.with_text("caution", cautions.text),
            "formulas": formulas.with_text("caution", cautions.text),
            "recordings": listed,
            "doses": doses,
            "boluses": _joined(runs, [boluses.response_csv(own, unit) for own in responses]),
        },
    )


def _against_catheter(
    runs: Sequence[Run], unit: Unit, cautions: Box
) -> tuple[list[Block], Table, Table]:
    """One group's section, and its CSV tables of agreement and of formulas."""
    pooled = [stage for run in runs for stage in run.paired]
    subjects = [run.subject for run in runs for _ in run.paired]
    agreements = comparison.agreements_of(pooled, subjects)
    simulated = any(run.recording.simulated for run in runs)
    formulas = comparison.formula_table(pooled, subjects, unit, simulated)
    is_repeated = 1 < len(set(subjects)) < len(pooled)
    note = _REPEATED if is_repeated else "The pairs are taken as independent."
    note += comparison.OVERLAPPING if len(pooled) < len(pooled_stages(runs)) else ""
    blocks: list[Block] = []
    if agreements:
        blocks = [
            agreement_picture(pooled, agreements, unit),
            comparison.agreement_table(agreements, unit, note),
            cautions,
            formulas.trimmed(),
        ]
    return blocks, comparison.agreement_csv(agreements, unit), formulas


def _by_group(tables: dict[str, Table]) -> Table:
    first = next(iter(tables.values()))
    if not any(tables):
        return first
    rows = [{"group": group, **row} for group, table in tables.items() for row in table.rows]
    return replace(first, columns=[summary.GROUP, *first.columns], rows=rows)


def _who(runs: Sequence[Run]) -> list[Column]:
    group = [summary.GROUP] if runs[0].group else []
    return [Column("file", "File"), Column("subject", "Subject"), *group]


def _recording_table(runs: Sequence[Run]) -> Table:
    columns = [
        *_who(runs),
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
                "group": run.group,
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


def _joined(runs: Sequence[Run], tables: Sequence[Table]) -> Table:
    columns = {column.saved_key: column for table in tables for column in table.columns}.values()
    rows = [
        {"file": run.file, "subject": run.subject, "group": run.group, **row}
        for run, table in zip(runs, tables, strict=True)
        for row in table.rows
    ]
    return replace(tables[0], columns=[*_who(runs), *columns], rows=rows)


def _warning_table(runs: Sequence[Run]) -> Table:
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


def _doubts(runs: Sequence[Run]) -> list[str]:
    doubts = []
    for what, values in {
        "species": [run.stages[0].settings.species_of(run.recording).name for run in runs],
        "protocols": [log.protocol_name(run.recording) or "none" for run in runs],
    }.items():
        if len(set(values)) > 1:
            doubts.append(f"Different {what} are averaged: {', '.join(dict.fromkeys(values))}.")
    for (subject, _), count in Counter((run.subject, run.group) for run in runs).items():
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
