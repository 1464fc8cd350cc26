"""One analysis of one file, stage by stage: the unit that is sent to a worker and kept."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hemobench.analysis.catalogue import find_kind
from hemobench.batch.analysis import Analysis
from hemobench.core.errors import HemobenchError, InputError
from hemobench.core.flags import group_from
from hemobench.core.recording import Recording
from hemobench.core.rows import RowChoice
from hemobench.core.under_way import is_unsealed
from hemobench.core.version import VERSION
from hemobench.measuring import SpanOptions, measuring, open_for

# Made of JSON's types alone: "subject", "simulated" and "spans", each with a result or an "error".
Outcome = dict[str, Any]


@dataclass(frozen=True)
class Job:
    path: Path
    analysis: Analysis
    stages: bool
    version: str
    rows: RowChoice = field(default_factory=RowChoice)


def failure(cause: str) -> Outcome:
    return {"subject": {}, "simulated": None, "spans": [{"error": cause}]}


def run_job(job: Job) -> Outcome:
    """No file makes this raise, so that none stops the others."""
    from hemobench.analysis.result import plain

    if job.version != VERSION:
        raise HemobenchError(
            f"A worker has hemobench {VERSION} and this computer has {job.version}. "
            "Install the same version on both."
        )
    try:
        with open_for(find_kind(job.analysis.kind), job.path, job.analysis.options) as recording:
            spans = _measure_spans(job, recording)
            details = {"subject": plain(recording.subject), "simulated": recording.simulated}
            outcome: Outcome = json.loads(json.dumps(details | {"spans": spans}))
            return outcome
    except Exception as error:
        return failure(_cause(error))


def _measure_spans(job: Job, recording: Recording) -> list[dict[str, Any]]:
    asked = group_from(SpanOptions, job.analysis.options)
    asked.refuse_with(job.rows)
    if job.stages and asked == SpanOptions() and (stages := _suited_stages(job, recording)):
        # Ours open at once, and each row then has only its own damage. Text is slow to read again.
        # So is a journal, which would also have grown from row to row.
        is_sealed = "run_id" in recording.metadata and not is_unsealed(recording.metadata)
        opened = None if is_sealed else recording
        spans = []
        for stage in stages:
            found = _measure(job, {"start": stage["start_s"], "end": stage["end_s"]}, opened)
            warnings = [*stage["warnings"], *found.get("warnings", ())]
            spans.append(stage | found | {"warnings": warnings})
        return spans
    if job.rows.is_given:
        raise InputError("In none of the rows was the probe where this analysis needs it.")
    first_s = min((channel.start_s for channel in recording.channels if len(channel)), default=0.0)
    last_s = recording.duration_s
    place = {
        "covers": "recording" if asked == SpanOptions() else "span",
        "start_s": first_s if asked.start is None else max(first_s, asked.start),
        "end_s": last_s if asked.end is None else min(last_s, asked.end),
    }
    return [place | _measure(job, {}, recording)]


def _suited_stages(job: Job, recording: Recording) -> list[dict[str, Any]]:
    """Those in which a moved probe was where the analysis needs it."""
    suits = find_kind(job.analysis.kind).suits
    return [
        stage
        for stage in _stages(recording, job.rows)
        if not (suits and recording.sites) or suits(_inside(recording, stage))
    ]


def _inside(recording: Recording, stage: dict[str, Any]) -> Recording:
    """Without its ends, at which a move can leave a moment of another site."""
    margin_s = (stage["end_s"] - stage["start_s"]) / 100
    return recording.between(stage["start_s"] + margin_s, stage["end_s"] - margin_s)


def _stages(recording: Recording, rows: RowChoice) -> list[dict[str, Any]]:
    # The report is slow to import, and other systems' files have no stages.
    if not (rows.is_given or any(event.data for event in recording.events)):
        return []
    from hemobench.report.spans import warned_spans

    return [
        vars(span) | {"span": span.name, "warnings": warnings}
        for span, warnings in warned_spans(recording, rows).items()
        if span.covers != "recording"
    ]


def _measure(job: Job, span: dict[str, float], opened: Recording | None) -> dict[str, Any]:
    try:
        kind, options = find_kind(job.analysis.kind), job.analysis.options | span
        with measuring(kind, job.path, options, opened=opened) as measured:
            result = measured.result
    except Exception as error:
        return {"error": _cause(error)}
    return replace(result, series={}).to_dict()


def _cause(error: Exception) -> str:
    if isinstance(error, HemobenchError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'System error'}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "There was too little memory. Give fewer --workers."
    return f"hemobench failed on this file ({type(error).__name__}: {error}). Please report it."
