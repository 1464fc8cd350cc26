"""Stages, selections, doses, gaps and events as NWB's tables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from hdmf.common import VectorData
from pynwb import NWBFile
from pynwb.epoch import TimeIntervals
from pynwb.event import EventsTable, TimestampVectorData

from hemobench.acquisition.selections import is_selection, selections_in
from hemobench.analysis.stages import events_of, extent_s, infusion_events, paused_s, stage_times
from hemobench.core.recording import Event, Recording

_Row = dict[str, Any]
_COLUMNS = {
    "start_time": "In seconds from the start of the session.",
    "stop_time": "In seconds from the start of the session. For a moment, the same as the start.",
    "label": "What it was called at the bench or in replay.",
    "cause": "Why there are no samples.",
    "channels": "The channels that lack samples, or 'all'.",
    "drug": "The drug's name.",
    "route": "'pump' or 'hand'.",
    "rate": "The rate at which the pump began, with its unit. The events hold any change.",
    "dose": "The whole amount given, in dose_unit. NaN if it is not known.",
    "dose_unit": "The unit of the dose.",
    "volume_ml": "The volume given, in ml. NaN if it is not known.",
    "certain": "If false, the dose and the volume are the most that can have been given.",
    "paused_s": "For how long the infusion was interrupted between its start and its stop, in s.",
    "annotation": "The event's text.",
    "kind": "What sort of event it is.",
}


def add_tables(file: NWBFile, recording: Recording) -> None:
    first_s, last_s = extent_s(recording)
    # A part of a recording may begin within a stage or an infusion.
    with_earlier = replace(recording, events=(*recording.earlier_events, *recording.events))
    stages = [
        _span(max(stage.start_s, first_s), stage.end_s, label=stage.name)
        for stage in stage_times(with_earlier)
        if stage.end_s > first_s
    ]
    gaps = [
        _span(gap.start_s, gap.end_s, cause=gap.cause, channels=", ".join(gap.channels) or "all")
        for gap in recording.gaps
    ]
    selections = [_span(s.start_s, s.end_s, label=s.name) for s in selections_in(recording.events)]
    doses = list(_doses(with_earlier, last_s))
    if stages:
        file.epochs = _intervals("epochs", "The stages of the experiment.", stages)
    if gaps:
        file.invalid_times = _intervals("invalid_times", "Gaps, which hold no samples.", gaps)
    if selections:
        file.add_time_intervals(_intervals("selections", "Spans that a user named.", selections))
    if doses:
        description = "Each infusion and bolus, once, with any from before the first sample."
        file.add_time_intervals(_intervals("doses", description, doses))
    if events := [event for event in recording.events if not is_selection(event)]:
        file.add_events_table(_events(sorted(events, key=lambda event: event.time_s)))


def _span(start_s: float, end_s: float, **more: Any) -> _Row:
    return {"start_time": float(start_s), "stop_time": float(max(start_s, end_s)), **more}


def _doses(recording: Recording, last_s: float) -> Iterator[_Row]:
    """A bolus by the pump is among the infusions. What has no end may still have been given."""
    for start, end in infusion_events(recording):
        given = {**end.data, "volume_ml": end.data["delivered_ml"]} if end else {"certain": False}
        rate = str(start.data.get("rate") or "")
        end_s = end.time_s if end else last_s
        row = _dose(start, end_s, "pump", rate, {**start.data, **given})
        yield row | {"paused_s": paused_s(recording, start, end_s)}
    for event in events_of(recording, "bolus"):
        if event.data.get("route") == "hand":
            yield _dose(event, event.time_s, "hand", "", event.data)
    for event in events_of(recording, "hand")[-1:]:
        if event.data.get("state") == "start":
            yield _dose(event, last_s, "hand", "", {**event.data, "certain": False})


def _dose(start: Event, end_s: float, route: str, rate: str, data: Mapping[str, Any]) -> _Row:
    def number(key: str) -> float:
        return float(data[key]) if isinstance(data.get(key), int | float) else math.nan

    return _span(
        start.time_s,
        end_s,
        drug=str(data.get("drug", "")),
        route=route,
        rate=rate,
        dose=number("dose"),
        dose_unit=str(data.get("dose_unit", "")),
        volume_ml=number("volume_ml"),
        certain=bool(data.get("certain", True)),
        paused_s=0.0,
    )


def _columns(rows: Sequence[_Row]) -> list[VectorData]:
    """HDF5's texts cannot hold a null character."""
    return [
        VectorData(
            name=key,
            description=_COLUMNS[key],
            data=[v.replace("\0", "") if isinstance(v := row[key], str) else v for row in rows],
        )
        for key in rows[0]
    ]


def _intervals(name: str, description: str, rows: list[_Row]) -> TimeIntervals:
    rows = sorted(rows, key=lambda row: (row["start_time"], row["stop_time"]))
    # DANDI takes a table whose rows all begin together for a mistake, and refuses the file.
    # The next number in floating point is within the rounding that the time already has.
    if len(rows) > 1 and rows[0]["start_time"] == rows[-1]["start_time"]:
        start_s = math.nextafter(rows[-1]["start_time"], math.inf)
        rows[-1] = rows[-1] | _span(start_s, rows[-1]["stop_time"])
    return TimeIntervals(name=name, description=description, columns=_columns(rows))


def _events(events: Sequence[Event]) -> EventsTable:
    """Without their data, which may name the lab's folders and ports."""
    times = TimestampVectorData(
        name="timestamp",
        description=_COLUMNS["start_time"],
        data=[float(event.time_s) for event in events],
    )
    rows = [{"annotation": e.text, "kind": str(e.data.get("kind") or "comment")} for e in events]
    return EventsTable(
        name="events",
        description="Notes, alarms and all else that was logged.",
        columns=[times, *_columns(rows)],
    )
