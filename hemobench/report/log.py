"""What was done during a recording: its protocol, its events and its doses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from hemobench.analysis.stages import PROGRAMMING_S, events_of, infusion_events, paused_s
from hemobench.core.quantity import MILLILITRES, SECONDS
from hemobench.core.recording import Event, Recording
from hemobench.report.spans import number_in
from hemobench.report.tables import Column, Table

# These show in the timeline and in the tables of results and doses.
ROUTINE_KINDS = ("stage", "measure", "step", "infusion", "pump", "protocol", "hand", "bolus")

_MOST_EVENTS_SHOWN = 80
_THROUGHOUT = 0.9


@dataclass(frozen=True)
class Flow:
    """A time during which the pump ran at one rate."""

    start_s: float
    end_s: float
    drug: str
    rate: str
    background: bool = False
    maintenance: bool = False
    is_resumed: bool = False
    """Whether it follows a break in its dose."""
    share_before: float = 0.0
    """How much of that dose was given before an abort or the stop key."""

    @property
    def label(self) -> str:
        return f"{self.drug} {self.rate}".strip()


@dataclass(frozen=True)
class _Infusion:
    """`end` is None if the recording stops first."""

    start: Event
    end: Event | None
    flows: Sequence[Flow]


def protocol_name(recording: Recording) -> str:
    names = [recording.metadata.get("protocol")]
    names += [event.data.get("name") for event in events_of(recording, "protocol")]
    return ", ".join(dict.fromkeys(str(name) for name in names if name))


def protocol_text(recording: Recording) -> str:
    sources = [recording.metadata, *(event.data for event in events_of(recording, "protocol"))]
    texts = (source.get("protocol_text") for source in sources)
    return "\n".join(dict.fromkeys(str(text) for text in texts if text))


def flows_of(recording: Recording) -> list[Flow]:
    return [flow for infusion in _infusions(recording) for flow in infusion.flows]


def infused_during(flows: Sequence[Flow], start_s: float, end_s: float) -> str:
    shares = {f: (min(f.end_s, end_s) - max(f.start_s, start_s)) / (end_s - start_s) for f in flows}
    running = {flow: share for flow, share in shares.items() if share > 0}
    steady = [flow for flow, share in running.items() if share >= _THROUGHOUT]
    others = {f: s for f, s in running.items() if f.drug not in (each.drug for each in steady)}
    parts = [flow.label for flow in steady]
    if sum(others.values()) > 1 - _THROUGHOUT:
        parts += [*dict.fromkeys(flow.drug for flow in others), "not steady"]
    return ", ".join(parts)


def tested_during(flows: Sequence[Flow], start_s: float, end_s: float) -> str:
    """Leaves out maintenance, and the background under another infusion."""
    tested = [flow for flow in flows if not flow.maintenance]
    ahead = [flow for flow in tested if not flow.background]
    # Else its baseline would be a dose of the background, and its rungs those of another drug.
    under = {
        flow.drug
        for flow in tested
        if flow.background and any(f.start_s < flow.end_s and flow.start_s < f.end_s for f in ahead)
    }
    return infused_during([f for f in tested if f in ahead or f.drug not in under], start_s, end_s)


def dose_table(recording: Recording) -> Table:
    columns = [
        Column("start", "From", SECONDS),
        Column("end", "To", SECONDS),
        Column("drug", "Drug"),
        Column("rate", "Rate"),
        Column("commanded", "Commanded", MILLILITRES),
        Column("delivered", "Delivered", MILLILITRES),
        Column("dose", "Dose given"),
        Column("outcome", "Ended"),
    ]
    note = (
        "The delivered volume is the pump's own count. Where that was lost, it is the most that "
        "can have been given."
    )
    pumped = [_dose_row(recording, each) for each in _infusions(recording)]
    by_hand = _hand_rows(recording)
    if by_hand:
        columns.append(Column("route", "By"))
        pumped = [row | {"route": "pump"} for row in pumped]
    notes = [note] * bool(pumped) + ["A dose by hand is what the operator said."] * bool(by_hand)
    if any(row["paused"] for row in pumped):
        columns.append(Column("paused", "Interrupted for", SECONDS))
        notes.append("An infusion that was interrupted gave less than its rate times its span.")
    return Table("Doses", columns, sorted(pumped + by_hand, key=lambda row: row["start"]), notes)


def event_table(recording: Recording) -> Table:
    columns = [Column("time", "Time", SECONDS), Column("kind", "Kind"), Column("text", "Event")]
    rows = [
        {"time": event.time_s, "kind": _kind_of(event), "text": event.text}
        for event in sorted(recording.events, key=lambda event: event.time_s)
    ]
    return Table("Events", columns, rows)


def notable_events(events: Table) -> Table:
    """For the page, on which a long list is cut, but never an alarm."""
    rows = [row for row in events.rows if row["kind"] not in (*ROUTINE_KINDS, "annotation")]
    # A reading that hovers at its limit must not crowd out the notes.
    others = [k for k, row in enumerate(rows) if row["kind"] not in ("alarm", "alarm-end")]
    cut = set(others[_MOST_EVENTS_SHOWN:])
    rows = [row for k, row in enumerate(rows) if k not in cut]
    is_cut = len(rows) < len(events.rows)
    notes = [f"The CSV file has all {len(events.rows)} events."] if is_cut else []
    return Table(events.title, events.columns, rows, notes).trimmed()


def _infusions(recording: Recording) -> list[_Infusion]:
    pump = events_of(recording, "pump")
    return [
        _Infusion(start, end, _flows(start, end.time_s if end else recording.duration_s, pump))
        for start, end in infusion_events(recording)
    ]


def _flows(start: Event, end_s: float, pump: Sequence[Event]) -> list[Flow]:
    """An infusion cut at its pauses and changes of rate."""
    drug, rate = (str(start.data.get(key) or "") for key in ("drug", "rate"))
    own = [e for e in pump if start.time_s <= e.time_s <= end_s and e.data.get("drug") == drug]
    background, maintenance = (bool(start.data.get(key)) for key in ("background", "maintenance"))
    flows, since_s = list[Flow](), None if pump else start.time_s
    share = number_in(start, "share_before") or 0.0
    for event in [*own, Event(end_s, "", {"action": "stop"})]:
        if since_s is not None and event.time_s > since_s:
            if maintenance and flows and since_s - flows[-1].end_s < PROGRAMMING_S:
                since_s = flows.pop().start_s
            is_resumed = share > 0 or bool(flows and since_s > flows[-1].end_s)
            flow = Flow(since_s, event.time_s, drug, rate, background, maintenance)
            flows.append(replace(flow, is_resumed=is_resumed, share_before=share))
        action, rate = event.data.get("action"), str(event.data.get("rate") or rate)
        runs_on = action == "start" or (action != "stop" and since_s is not None)
        since_s = event.time_s if runs_on else None
    return flows


def _dose_row(recording: Recording, infusion: _Infusion) -> dict[str, Any]:
    start, end = infusion.start, infusion.end
    rates = [flow.rate for flow in infusion.flows] or [str(start.data.get("rate") or "")]
    row = {
        "start": start.time_s,
        "drug": start.data.get("drug"),
        "rate": rates[0] if len(set(rates)) == 1 else f"varied, last {rates[-1]}",
        "commanded": number_in(end or start, "commanded_ml"),
        "outcome": "after the recording; the dose is unknown",
        "paused": paused_s(recording, start, end.time_s if end else recording.duration_s) or None,
    }
    if end is None:
        return row
    return row | {
        "end": end.time_s,
        "delivered": number_in(end, "delivered_ml"),
        "dose": dose_text(end) or None,
        "outcome": end.data.get("outcome"),
    }


def _hand_rows(recording: Recording) -> list[dict[str, Any]]:
    """A bolus by the pump is among the infusions."""
    rows = []
    for event in events_of(recording, "bolus"):
        if event.data.get("route") == "hand":
            is_certain = event.data.get("certain", True)
            rows.append(
                _hand_row(event, "" if is_certain else "not confirmed")
                | {"delivered": number_in(event, "volume_ml"), "dose": dose_text(event)}
            )
    for event in events_of(recording, "hand")[-1:]:
        if event.data.get("state") == "start":
            row = _hand_row(event, "after the recording; the dose is unknown")
            rows.append(row | {"commanded": number_in(event, "volume_ml")})
    return rows


def _hand_row(event: Event, outcome: str) -> dict[str, Any]:
    drug = event.data.get("drug")
    return {"start": event.time_s, "drug": drug, "route": "hand", "outcome": outcome}


def dose_text(event: Event) -> str:
    dose, bound = number_in(event, "dose"), "" if event.data.get("certain", True) else "at most "
    return "" if dose is None else f"{bound}{dose:.4g} {event.data.get('dose_unit', '')}"


def _kind_of(event: Event) -> str:
    kind = str(event.data.get("kind", ""))
    return f"{kind}, added later" if event.data.get("added_in") else kind
