"""The report on one recording."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hemobench.analysis.boluses import BolusResponse
from hemobench.analysis.kind import CIRCULATION
from hemobench.analysis.timing.kind import INTERVALS
from hemobench.core.quantity import SECONDS, Unit
from hemobench.core.recording import Recording
from hemobench.report import boluses, comparison, log, methods, provenance, quality
from hemobench.report.figures.agreement import agreement_picture
from hemobench.report.figures.beats import beats_caption, beats_picture
from hemobench.report.figures.timeline import timeline_picture
from hemobench.report.layout import Layout
from hemobench.report.page import Block, Box, Page, SourceText
from hemobench.report.quantities import (
    PULMONARY,
    columns_by_table,
    row_of,
    warned_keys,
)
from hemobench.report.readings import UNKNOWN_CHANNELS
from hemobench.report.runs import Run
from hemobench.report.stages import Stage
from hemobench.report.tables import Column, Table
from hemobench.report.wide import stage_table

TABLE_NOTES = {PULMONARY: methods.ABBREVIATIONS, INTERVALS: methods.INTERVALS}

_MOST_SAMPLED = 8
_MOST_COLUMNS = 9
_MOST_GAPS_SHOWN = 30
_MARKS = {
    "*": "Has warnings, which are listed under Data quality.",
    "†": "No span was set aside for measuring: the row covers the whole stage.",
}
_ONE_SUBJECT = (
    "The pairs come from one subject, so the limits describe this experiment and no other subject."
)


def single_page(
    run: Run, responses: Sequence[BolusResponse], curves: Sequence[Block], layout: Layout
) -> Page:
    recording, stages, unit = run.recording, run.stages, layout.unit
    settings = stages[0].settings
    species, is_assumed = (
        settings.species_of(recording),
        not (settings.species or recording.species),
    )
    paired = run.paired
    agreements = comparison.agreements_of(paired, [0] * len(paired))
    left_out = " Rows marked † are left out." if len(run.pooled) < len(stages) else ""
    left_out += comparison.OVERLAPPING if len(paired) < len(run.pooled) else ""
    cautions = methods.estimate_cautions(stages, recording.simulated)
    events, doses = log.event_table(recording), log.dose_table(recording)
    responded = boluses.response_tables(responses, unit)
    sections: dict[str, Sequence[Block]] = {
        "Subject and rig": [
            provenance.subject_facts(recording, species, is_assumed),
            provenance.recording_facts(recording),
        ],
        "Results": _results(recording, stages, layout, cautions),
        "Timeline": [
            timeline_picture(recording, stages, unit),
            doses.trimmed(),
            log.notable_events(events),
        ],
        "Responses to boluses": [boluses.METHOD, *responded] if responded else [],
        "Dose and response": curves,
        "Estimate against catheter": [
            agreement_picture(paired, agreements, unit),
            comparison.agreement_table(agreements, unit, _ONE_SUBJECT + left_out),
            cautions,
        ]
        if agreements
        else [_why_no_agreement(stages)],
        "Sample beats": _sample_beats(recording, run.pooled, unit),
        "Data quality": _quality(recording, stages),
        "Methods": [
            methods.methods_paragraph([recording], stages, unit),
            provenance.channel_table(recording),
            SourceText("The protocol's text", log.protocol_text(recording)),
            SourceText("The rig's text", str(recording.metadata.get("rig_text") or "")),
        ],
    }
    assumed = f"The species was assumed to be '{species.name}'. Give --species if it is not."
    simulated = "The signals in this recording are simulated. They describe no real subject."
    troubles = quality.troubles(recording)
    facts = log.protocol_name(recording), provenance.started(recording)
    return Page(
        title=f"Report: {provenance.subject_name(recording) or provenance.file_name(recording)}",
        subtitle=" · ".join(
            str(fact) for fact in (provenance.file_name(recording), *facts) if fact
        ),
        simulated=recording.simulated,
        alerts=[
            Box("Simulated data", [simulated] if recording.simulated else []),
            Box("About this recording", [*troubles, assumed] if is_assumed else troubles),
        ],
        sections=sections,
        csv={
            "stages": stage_table([run], layout),
            "agreement": comparison.agreement_csv(agreements, unit).with_text(
                "caution", cautions.text
            ),
            "doses": doses,
            "boluses": boluses.response_csv(responses, unit),
            "events": events,
            "beats": quality.beat_table(stages),
            "gaps": quality.gap_table(recording),
        },
    )


def _row(recording: Recording, stage: Stage, unit: Unit) -> dict[str, Any]:
    return {
        "stage": stage.name,
        "start": stage.start_s,
        "end": stage.end_s,
        "infusion": log.infused_during(log.flows_of(recording), stage.start_s, stage.end_s),
        **row_of(stage, unit),
    }


def _results(
    recording: Recording, stages: Sequence[Stage], layout: Layout, cautions: Box
) -> list[Block]:
    context = [Column("start", "From", SECONDS), Column("end", "To", SECONDS)]
    rows = [_row(recording, stage, layout.unit) for stage in stages]
    for row in rows:
        if row["infusion"] == row["stage"]:
            row["infusion"] = ""
    warned = [warned_keys(stage, layout.unit) for stage in stages]
    blocks: list[Block] = []
    for title, columns in columns_by_table(stages, layout.unit, layout.columns).items():
        # A vessel's own table has only the stages during which a probe lay on it.
        heard = [k for k, stage in enumerate(stages) if title in stage.readings]
        keys = {column.key for column in columns}
        marks = {k: _marks(stages[k], keys & warned[k]) for k in heard or range(len(stages))}
        marked = [rows[k] | {"stage": f"{rows[k]['stage']} {m}".strip()} for k, m in marks.items()]
        used = "".join(marks.values())
        key = " ".join(f"{mark} {text}" for mark, text in _MARKS.items() if mark in used)
        notes = list(filter(None, [TABLE_NOTES.get(title, ""), key]))
        infusion = [Column("infusion", "Infusion")] if title == CIRCULATION else []
        table = Table(
            title, [Column("stage", "Stage"), *context, *infusion, *columns], marked, notes
        )
        blocks += table.trimmed().in_parts(_MOST_COLUMNS)
        if title == PULMONARY:
            blocks.append(cautions)
        context = []
    return blocks or ["Nothing could be measured. The section on data quality says why."]


def _marks(stage: Stage, warned: set[str]) -> str:
    return ("*" if warned else "") + ("†" if stage.covers == "stage" else "")


def _why_no_agreement(stages: Sequence[Stage]) -> str | None:
    has_catheter = any(stage.catheter_pamp_mmhg is not None for stage in stages)
    if not methods.has_estimate(stages):
        others = dict.fromkeys(
            f"--formula {name}"
            for stage in stages
            if stage.estimate
            for name, other in stage.estimate.summary.estimates.items()
            if other.fits_species and (other.pasp_mmhg or other.pamp_mmhg)
        )
        hint = f" These would give one: {', '.join(others)}." if others else ""
        missing = f"There is no Doppler estimate to compare with the catheter.{hint}"
        has_probe = any(stage.estimate for stage in stages)
        return missing if has_catheter and has_probe else None
    if not has_catheter:
        return "There is no pressure from a pulmonary catheter to compare the estimate with."
    return "Correlation and limits of agreement need at least three spans with both pressures."


def _sample_beats(recording: Recording, stages: Sequence[Stage], unit: Unit) -> list[Block]:
    picks = np.unique(np.linspace(0, len(stages) - 1, _MOST_SAMPLED).round().astype(int))
    rows = 1 if len(stages) > 2 else 3
    pictures = [p for k in picks if (p := beats_picture(recording, stages[k], unit, rows))]
    is_cut = len(picks) < len(stages)
    some = f" {len(picks)} of the {len(stages)} spans are shown." if is_cut else ""
    if pictures:
        pictures[-1] = replace(pictures[-1], caption=beats_caption(stages) + some)
    return list(pictures)


def _quality(recording: Recording, stages: Sequence[Stage]) -> list[Block]:
    accepted, gaps = quality.accepted_table(stages), quality.gap_table(recording)
    if len(gaps.rows) > _MOST_GAPS_SHOWN:
        notes = [*gaps.notes, f"The CSV file has all {len(gaps.rows)} gaps."]
        gaps = replace(gaps, rows=gaps.rows[:_MOST_GAPS_SHOWN], notes=notes)
    return [
        accepted or UNKNOWN_CHANNELS,
        quality.rejection_table(stages) or ("No beat was rejected." if accepted else None),
        quality.edit_table(recording),
        gaps or "The recording has no gaps.",
        quality.timing_sentence([recording]),
        quality.warning_table(stages),
    ]
