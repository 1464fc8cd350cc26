"""Named spans, and the events in which a recording holds them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from hemobench.core.recording import Event

SELECTION = "selection"


@dataclass(frozen=True)
class Selection:
    """A named span. As an edit, it gives a row in `analyse`, `report` and `batch`, like a stage."""

    start_s: float
    end_s: float
    name: str
    kind: Literal["selection"] = "selection"


def event_of(selection: Selection) -> Event:
    return Event(selection.start_s, f"Selection: {selection.name}", dict(vars(selection)))


def is_selection(event: Event) -> bool:
    return event.data.get("kind") == SELECTION


def selections_in(events: Iterable[Event]) -> list[Selection]:
    return list(numbered_selections(events).values())


def numbered_selections(events: Iterable[Event]) -> dict[str, Selection]:
    """A journal only grows, so at the bench an event replaces earlier ones of the same `number`.

    One without a span deletes the selection.
    """
    latest: dict[str, Any] = {}
    for place, event in enumerate(filter(is_selection, events)):
        latest[str(event.data.get("number", f"at {place}"))] = event.data
    found = {}
    for number, data in latest.items():
        start_s, end_s, name = (data.get(key) for key in ("start_s", "end_s", "name"))
        is_timed = all(isinstance(t, int | float) and math.isfinite(t) for t in (start_s, end_s))
        if is_timed and start_s < end_s and isinstance(name, str) and name.strip():
            found[number] = Selection(float(start_s), float(end_s), name)
    return found
