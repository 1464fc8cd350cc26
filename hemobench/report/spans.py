"""The parts into which a recording's events divide it."""

import math
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from hemobench.acquisition.selections import selections_in
from hemobench.analysis.stages import events_of, extent_s, is_note, stage_times
from hemobench.core.errors import InputError, suggest
from hemobench.core.recording import Event, Recording
from hemobench.core.rows import RowChoice

Extent = Literal["span", "stage", "recording"]

# A row for each 10 s of a day. More than that is a slip in --every, and would take hours.
_MOST_ROWS = 8640
# A window that misses less than this of the recording is whole, but for the rounding of times.
_SLACK_S = 0.01
# A pump's count of a whole bolus is off by its last step. One that was cut short is off by more.
_AS_ORDERED = 0.01
# Between two digits a space keeps numbers apart: "dose 1 5 mg" is not "dose 15 mg".
_IDLE_SPACE = re.compile(r"(?<![\d.,]) | (?![\d.,])")


@dataclass(frozen=True)
class Span:
    """`stage` names the stage that it lies in, if any. A user's row is its own stage."""

    name: str
    stage: str
    start_s: float
    end_s: float
    covers: Extent


def number_in(event: Event, key: str) -> float | None:
    value = event.data.get(key)
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def name_key(name: str) -> str:
    """The same for names that differ only in capitals, spaces, or u for µ."""
    return _IDLE_SPACE.sub("", " ".join(name.casefold().split())).replace("μ", "u")


def shared_spellings(names: Iterable[str]) -> dict[str, str]:
    """For each name, the first spelling of it, so that a study has one row for all of them."""
    first: dict[str, str] = {}
    return {name: first.setdefault(name_key(name), name) for name in names}


def stage_spans(recording: Recording) -> list[Span]:
    return [
        Span(stage.name, stage.name, stage.start_s, stage.end_s, "stage")
        for stage in stage_times(recording)
    ]


def spans_to_measure(recording: Recording, rows: RowChoice | None = None) -> list[Span]:
    """The rows of `warned_spans`, whose warnings go to the recording."""
    found = warned_spans(recording, rows)
    known = set(recording.warnings)
    recording.warnings.extend(w for own in found.values() for w in own if w not in known)
    return list(found)


def warned_spans(recording: Recording, rows: RowChoice | None = None) -> dict[Span, list[str]]:
    """The rows that are asked for, in order of time, each with its warnings.

    By default they are every "measure" span, every stage without one and every selection, or else
    the whole recording. The first row also tells of those that were left out.
    """
    rows = rows or RowChoice()
    selected = [
        Span(each.name, each.name, each.start_s, each.end_s, "span")
        for each in sorted(selections_in(recording.events), key=lambda each: each.start_s)
    ]
    # The protocol's come first, so that a selection never takes a stage's name from it.
    scripted = protocol_spans(recording)
    spans = _named_apart([*scripted, *selected])
    if rows.is_given:
        named = [span for name in rows.row or () for span in _called(name, spans)]
        spans = _named_apart(
            [*dict.fromkeys(named), *_around(recording, rows), *_at_intervals(recording, rows)]
        )
    found: dict[Span, list[str]] = {}
    left_out = []
    for span in spans:
        part, warnings = (span, []) if span in scripted else _recorded_part(recording, span)
        if part:
            found[part] = warnings
        else:
            left_out += warnings
    if rows.is_given and not found:
        raise InputError(
            f"No row lies inside the recording, which ends at {recording.duration_s:g} s. "
            "Check --window and --every."
        )
    found = found or {Span("Whole recording", "", *extent_s(recording), "recording"): []}
    spans = sorted(found, key=lambda span: span.start_s)
    found[spans[0]] += left_out
    return {span: found[span] for span in spans}


def _called(name: str, spans: Sequence[Span]) -> list[Span]:
    pattern = re.compile(".*".join(re.escape(name_key(part)) for part in name.split("*")))
    found = [span for span in spans if name_key(span.name) == name_key(name)] or [
        span
        for span in spans
        if any(pattern.fullmatch(name_key(text)) for text in (span.name, span.stage))
    ]
    if not found:
        names = [span.name for span in spans]
        hint = suggest(name, names) if names else "It has none. Make one with S in replay."
        raise InputError(f"The recording has no stage or selection '{name}'. {hint}")
    return found


def _around(recording: Recording, rows: RowChoice) -> Iterator[Span]:
    remarks = [
        event for event in recording.events if (is_note(event) or event.data.get("kind") == "bolus")
    ]
    found: set[tuple[float, str]] = set()
    for text in rows.around or ():
        matches = [e for e in remarks if holds(e.text, text) or holds(row_name(e), text)]
        if not matches:
            texts = list(dict.fromkeys(event.text for event in remarks))
            hint = suggest(text, texts) if texts else "It has none. Add one with n in replay."
            raise InputError(f"No note or comment of the recording holds '{text}'. {hint}")
        found |= {(event.time_s, row_name(event)) for event in matches}
    times_s = [*sorted(time_s for time_s, _ in found), math.inf]
    for time_s, text in sorted(found):
        next_s = min(times_s[bisect_right(times_s, time_s)], recording.duration_s)
        yield from _windows(text, time_s, rows) or [Span(text, text, time_s, next_s, "stage")]


def holds(remark: str, text: str) -> bool:
    """Spaces are free, but not so that two words make a third: "a change" does not hold "ACh"."""
    words = re.findall(r"[\d.,]+|[^\W\d]+|\S", text.casefold().replace("μ", "u"))
    pattern = r"\s*".join(map(re.escape, words))
    # A number is taken whole, so "1 ug" is not found in "0.1 ug", nor "dose 1" in "dose 10".
    before = r"(?<!\d)(?<!\d[.,])(?<!\s\.)" if words[0][0].isdigit() else ""
    after = r"(?![.,]?\d)" if words[-1][-1].isdigit() else ""
    return bool(re.search(before + pattern + after, remark.casefold().replace("μ", "u")))


def row_name(event: Event) -> str:
    """A bolus's own text has its volume, which differs from animal to animal."""
    dose, ordered = number_in(event, "dose"), number_in(event, "ordered_dose")
    if event.data.get("kind") != "bolus" or dose is None:
        return " ".join(event.text.split())
    if ordered and math.isclose(dose, ordered, rel_tol=_AS_ORDERED):
        dose = ordered
    bound = "" if event.data.get("certain", True) else "at most "
    return f"{event.data.get('drug', '')} {bound}{dose:.4g} {event.data.get('dose_unit', '')}"


def _at_intervals(recording: Recording, rows: RowChoice) -> Iterator[Span]:
    """Counted from time 0, so that the rows of several recordings have the same names."""
    if rows.every is None:
        return
    first_s, last_s = extent_s(recording)
    if (last_s - first_s) / rows.every > _MOST_ROWS:
        raise InputError(
            f"--every {rows.every:g} gives over {_MOST_ROWS} rows. Give a longer time."
        )
    first = math.floor((first_s + _SLACK_S) / rows.every)
    for count in range(first, math.ceil((last_s - _SLACK_S) / rows.every)):
        time_s = count * rows.every
        name = f"{time_s:.10g} s"
        whole = Span(name, name, time_s, time_s + rows.every, "span")
        yield from _windows(name, time_s, rows) or [whole]


def _windows(name: str, time_s: float, rows: RowChoice) -> list[Span]:
    spans = []
    for first_s, last_s in rows.windows_s:
        own = f"{name}: {first_s:g} to {last_s:g} s" if len(rows.windows_s) > 1 else name
        spans.append(Span(own, own, time_s + first_s, time_s + last_s, "span"))
    return spans


def _recorded_part(recording: Recording, span: Span) -> tuple[Span | None, list[str]]:
    first_s, last_s = extent_s(recording)
    part = replace(span, start_s=max(span.start_s, first_s), end_s=min(span.end_s, last_s))
    is_inside = part.start_s < part.end_s
    if not is_inside or span.start_s < first_s - _SLACK_S or span.end_s > last_s + _SLACK_S:
        fate = f"is cut to {part.start_s:.1f} to {part.end_s:.1f} s" if is_inside else "is left out"
        warning = (
            f"The row '{span.name}' ({span.start_s:.1f} to {span.end_s:.1f} s) reaches outside "
            f"the recording, and {fate}."
        )
        return part if is_inside else None, [warning]
    return part, []


def protocol_spans(recording: Recording) -> list[Span]:
    chosen = [span for event in events_of(recording, "measure") if (span := _chosen(event))]
    others = [
        stage
        for stage in stage_spans(recording)
        if not any(stage.start_s <= (s.start_s + s.end_s) / 2 < stage.end_s for s in chosen)
    ]
    return _named_apart(sorted([*chosen, *others], key=lambda span: span.start_s))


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
        name, key = span.name, name_key(span.name)
        while seen[name_key(name)]:
            seen[key] += 1
            name = f"{span.name} ({seen[key]})"
        seen[name_key(name)] += 1
        named.append(replace(span, name=name))
    return named
