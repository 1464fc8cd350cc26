"""The doses, notes and alarms of a whole experiment, for the slow chart."""

import math
from bisect import insort
from collections.abc import Iterator
from dataclasses import dataclass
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

    def note(self, recording: Recording) -> None:
        for event in (*recording.earlier_events, *recording.events)[-_MOST_EVENTS:]:
            is_marked = is_note(event) or _is_rate(event) or event.data.get("kind") in _OTHER_KINDS
            if is_marked and _identity(event) not in self._seen:
                self._seen.add(_identity(event))
                insort(self._events, event, key=lambda each: each.time_s)
                self.changes += 1
        while len(self._events) > _MOST_EVENTS:
            self._seen.discard(_identity(self._events.pop(0)))

    def replace(self, recording: Recording) -> None:
        self._events, self._seen, self.changes = [], set(), self.changes + 1
        self.note(recording)

    def between(self, start_s: float, end_s: float) -> list[Happening]:
        return [each for each in self._all() if each.end_s >= start_s and each.start_s <= end_s]

    def _all(self) -> Iterator[Happening]:
        stop_s = math.inf
        for event in reversed(self._events):
            data, time_s = event.data, event.time_s
            if _is_rate(event):
                if data.get("state") != "end":
                    text = f"{data.get('drug', '')} {data.get('rate', '')}".strip()
                    yield Happening("dose", text or event.text, time_s, stop_s)
                stop_s = time_s
            elif data.get("kind") == "bolus":
                # The report's package is slow to load, and most recordings have no bolus.
                from hemobench.report.spans import row_name

                yield Happening("dose", row_name(event), time_s, time_s)
            elif data.get("kind") == "alarm":
                yield Happening("alarm", str(data.get("cause", event.text)), time_s, time_s)
            else:
                yield Happening("note", event.text, time_s, time_s)


def _is_rate(event: Event) -> bool:
    """An infusion starts or ends, or a titration changes its rate."""
    kind = event.data.get("kind")
    return kind == "infusion" or (kind == "pump" and event.data.get("action") == "rate")


def _identity(event: Event) -> tuple[float, str]:
    return round(event.time_s, 3), event.text
