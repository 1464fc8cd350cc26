"""The parts into which a recording's events divide it."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Literal

from hemobench.analysis.stages import events_of, extent_s, stage_times
from hemobench.core.recording import Event, Recording

Extent = Literal["span", "stage", "recording"]


@dataclass(frozen=True)
class Span:
    """`stage` names the stage that it lies in, if any."""

    name: str
    stage: str
    start_s: float
    end_s: float
    covers: Extent


def number_in(event: Event, key: str) -> float | None:
    value = event.data.get(key)
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def stage_spans(recording: Recording) -> list[Span]:
    return [
        Span(stage.name, stage.name, stage.start_s, stage.end_s, "stage")
        for stage in stage_times(recording)
    ]


def spans_to_measure(recording: Recording) -> list[Span]:
    """Every "measure" span and every stage without one, or else the whole recording."""
    chosen = [span for event in events_of(recording, "measure") if (span := _chosen(event))]
    others = [
        stage
        for stage in stage_spans(recording)
        if not any(stage.start_s <= (s.start_s + s.end_s) / 2 < stage.end_s for s in chosen)
    ]
    spans = sorted([*chosen, *others], key=lambda span: span.start_s)
    return _named_apart(spans) or [Span("Whole recording", "", *extent_s(recording), "recording")]


def _chosen(event: Event) -> Span | None:
    start_s, end_s = number_in(event, "start_s"), number_in(event, "end_s")
    if start_s is None or end_s is None or end_s <= start_s:
        return None
    stage, name = (str(event.data.get(key) or "") for key in ("stage", "name"))
    if stage and not name.startswith(stage):
        name = f"{stage}: {name}" if name else stage
    return Span(name or "Measurement", stage, start_s, end_s, "span")


def _named_apart(spans: list[Span]) -> list[Span]:
    """Repeats are numbered from the second on, so a run that ends early keeps the same names."""
    seen: Counter[str] = Counter()
    named = []
    for span in spans:
        name = span.name
        while seen[name]:
            seen[span.name] += 1
            name = f"{span.name} ({seen[span.name]})"
        seen[name] += 1
        named.append(replace(span, name=name))
    return named
