"""What was given, and what the operator answered, around the time of a row."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from hemobench.analysis.stages import events_of, stage_times
from hemobench.core.recording import Event, Recording
from hemobench.report import log
from hemobench.report.spans import number_in
from hemobench.report.stages import Stage

DOSE_KEYS = ("drug", "dose", "dose_unit")
BOLUS_KEYS = ("last_bolus_drug", "last_bolus_dose", "last_bolus_unit", "since_bolus_s")
INTERRUPTED = "The infusion was interrupted before this row, so its effect may not have built up."
REMAINDER = (
    "The row has only the lesser rest of a dose that was cut short, so it is left out of the curve."
)


def doses_in(recording: Recording, stage: Stage) -> dict[str, Any]:
    """The steady infusion of a row, if it has just one, and the last bolus before its end."""
    flows = log.flows_of(recording)
    infusion = log.infused_during(flows, stage.start_s, stage.end_s)
    found: dict[str, Any] = {"infusion": infusion}
    tested = log.tested_during(flows, stage.start_s, stage.end_s)
    if steady := next((flow for flow in flows if flow.rate and flow.label == tested), None):
        number, _, unit = steady.rate.partition(" ")
        with suppress(ValueError):
            found |= zip(DOSE_KEYS, (steady.drug, float(number), unit), strict=True)
    if given := [event for event in events_of(recording, "bolus") if event.time_s < stage.end_s]:
        last = given[-1]
        # One that was not confirmed has only an upper bound, which must not enter a fit.
        amount = number_in(last, "dose") if last.data.get("certain", True) else None
        dose = last.data.get("drug"), amount, last.data.get("dose_unit")
        found |= zip(BOLUS_KEYS, (*dose, round(stage.start_s - last.time_s, 3)), strict=True)
    return found


def breaks_before(recording: Recording, stage: Stage) -> list[str]:
    """A warning, if the row's steady test drug had not flowed since its dose began."""
    flows = log.flows_of(recording)
    tested = log.tested_during(flows, stage.start_s, stage.end_s)
    middle_s = (stage.start_s + stage.end_s) / 2
    for flow in flows:
        if flow.label == tested and flow.is_resumed and flow.start_s <= middle_s <= flow.end_s:
            return [REMAINDER if flow.share_before > 0.5 else INTERRUPTED]
    return []


def answers_in(recording: Recording, stage: Stage, rows: Sequence[Stage]) -> dict[str, Any]:
    """The answers given in a row's stage, and those given once, outside the stages of all `rows`.

    None is carried on to a later stage: a blood gas holds only for the time at which it was drawn.
    """
    asked: dict[str, list[Event]] = {}
    for event in events_of(recording, "answer"):
        if event.data.get("name"):
            asked.setdefault(str(event.data["name"]), []).append(event)
    found: dict[str, Any] = {}
    automatic = []
    for name, events in asked.items():
        own = _in_stage_of(recording, stage, events)
        if len(events) == 1 and not any(_in_stage_of(recording, row, events) for row in rows):
            own = events
        if own:
            answer = min(own, key=lambda e: max(stage.start_s - e.time_s, e.time_s - stage.end_s))
            found[name] = answer.data.get("value")
            found |= {f"{name}_unit": unit} if (unit := answer.data.get("unit")) else {}
            automatic += [name] if answer.data.get("automatic") else []
    return found | ({"answered_automatically": ", ".join(automatic)} if automatic else {})


def _in_stage_of(recording: Recording, row: Stage, events: Sequence[Event]) -> list[Event]:
    middle_s = (row.start_s + row.end_s) / 2
    around = [each for each in stage_times(recording) if each.start_s <= middle_s < each.end_s]
    start_s, end_s = (around[0].start_s, around[0].end_s) if around else (row.start_s, row.end_s)
    # A step takes no time on a simulated clock, so at a boundary the order of the events decides.
    order = {id(event): k for k, event in enumerate(recording.events)}
    bounds = {e.time_s: order[id(e)] for e in events_of(recording, "stage")}
    first, last = (start_s, bounds.get(start_s, -1)), (end_s, bounds.get(end_s, len(order)))
    return [event for event in events if first <= (event.time_s, order[id(event)]) <= last]
