"""The doses, notes and alarms of a whole experiment, for the slow chart."""

import math
from bisect import insort
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, filterfalse
from typing import Literal

from hemobench.analysis.stages import is_note
from hemobench.core.recording import Event, Recording

_MOST_EVENTS = 5000
_OTHER_KINDS = ("bolus", "stage", "alarm", "probe", "calibration")


@dataclass(frozen=True)
class Happening:
    """Only an infusion lasts. Its `end_s` is infinite while it runs."""

    sort: Literal["dose", "note", "alarm"]
    text: str
    start_s: float
    end_s: float


class Happenings:
    """It gathers them from whatever parts of the recording it is shown."""

    def __init__(self) -> None:
        self.changes = 0
        self._events: list[Event] = []
        self._seen: set[tuple[float, str]] = set()
        self._listed: tuple[int, list[Happening]] = 0, []

    def note(self, recording: Recording) -> None:
        for event in (*recording.earlier_events, *recording.events)[-_MOST_EVENTS:]:
            is_marked = is_note(event) or event.data.get("kind") in _OTHER_KINDS
            if (is_marked or _is_pumping(event)) and _identity(event) not in self._seen:
                self._seen.add(_identity(event))
                insort(self._events, event, key=lambda each: each.time_s)
                self.changes += 1
        while len(self._events) > _MOST_EVENTS:
            self._seen.discard(_identity(self._events.pop(0)))

    def replace(self, recording: Recording) -> None:
        self._events, self._seen, self.changes = [], set(), self.changes + 1
        self.note(recording)

    def between(self, start_s: float, end_s: float) -> list[Happening]:
        """In the order of their starts."""
        if self._listed[0] != self.changes:
            found = [*_flows(self._events), *map(_moment, filterfalse(_is_pumping, self._events))]
            self._listed = self.changes, sorted(found, key=lambda each: each.start_s)
        return [each for each in self._listed[1] if each.end_s >= start_s and each.start_s <= end_s]


def _moment(event: Event) -> Happening:
    kind, time_s = event.data.get("kind"), event.time_s
    if kind == "bolus":
        # The report's package is slow to load, and most recordings have no bolus.
        from hemobench.report.spans import row_name

        return Happening("dose", row_name(event), time_s, time_s)
    if kind == "alarm":
        return Happening("alarm", str(event.data.get("cause", event.text)), time_s, time_s)
    return Happening("note", event.text, time_s, time_s)


def _flows(events: Iterable[Event]) -> Iterator[Happening]:
    by_pump = defaultdict(list)
    for event in filter(_is_pumping, events):
        by_pump[str(event.data.get("pump", "pump"))].append(event)
    return chain.from_iterable(map(_flows_of_one, by_pump.values()))


def _flows_of_one(events: Iterable[Event]) -> Iterator[Happening]:
    """The times during which a pump ran at one rate. An infusion's pauses are not among them."""
    text, since_s = "", None
    for event in events:
        data = event.data
        if since_s is not None:
            yield Happening("dose", text, since_s, event.time_s)
        # A start has no rate of its own, and the infusion's may not have been read yet.
        if "rate" in data or not text:
            text = f"{data.get('drug', '')} {data.get('rate', '')}".strip()
        action = data.get("action")
        runs = action == "start" or (action == "rate" and since_s is not None)
        since_s = event.time_s if runs else None
    if since_s is not None:
        yield Happening("dose", text, since_s, math.inf)


def _is_pumping(event: Event) -> bool:
    kind, action = event.data.get("kind"), event.data.get("action")
    return kind == "infusion" or (kind == "pump" and action in ("start", "rate", "stop"))


def _identity(event: Event) -> tuple[float, str]:
    return round(event.time_s, 3), event.text
