"""The stages of a recording, and a warning for a summary that pools several."""

from dataclasses import dataclass, replace

from hemobench.core.recording import Event, Recording

# A span that was typed from rounded times reaches less far than this into the stage beside it.
_OVERLAP_S, _OVERLAP_SHARE = 1.0, 0.1
_STAGES_NAMED = 6
# A pump stands still for less than this while it is programmed, as between portions of maintenance.
PROGRAMMING_S = 3.0


@dataclass(frozen=True)
class StageTimes:
    name: str
    start_s: float
    end_s: float


def events_of(recording: Recording, kind: str) -> list[Event]:
    found = [event for event in recording.events if event.data.get("kind") == kind]
    return sorted(found, key=lambda event: event.time_s)


def extent_s(recording: Recording) -> tuple[float, float]:
    starts_s = [channel.start_s for channel in recording.channels if len(channel)]
    return min(starts_s, default=0.0), recording.duration_s


def stage_times(recording: Recording) -> list[StageTimes]:
    """Each stage, from its start to that of the next, or to the end of its protocol."""
    starts = events_of(recording, "stage")
    bounds_s = [event.time_s for event in events_of(recording, "protocol")]
    nexts_s = [*(event.time_s for event in starts[1:]), recording.duration_s]
    stages = []
    for event, next_s in zip(starts, nexts_s, strict=False):
        end_s = min([next_s, *(bound_s for bound_s in bounds_s if bound_s > event.time_s)])
        if end_s > event.time_s:
            stages.append(
                StageTimes(str(event.data.get("name") or event.text), event.time_s, end_s)
            )
    return stages


def infusion_events(recording: Recording) -> list[tuple[Event, Event | None]]:
    """The start and the end of each, in order. There is no end if the recording stops first."""
    pairs: list[tuple[Event, Event | None]] = []
    running: dict[str, Event] = {}
    for event in events_of(recording, "infusion"):
        drug = str(event.data.get("drug", ""))
        if "delivered_ml" in event.data:
            pairs.append((running.pop(drug, event), event))
        else:
            running.setdefault(drug, event)
    pairs += [(start, None) for start in running.values()]
    return sorted(pairs, key=lambda pair: pair[0].time_s)


def paused_s(recording: Recording, start: Event, end_s: float) -> float:
    """For how long the pump stood still between the start of an infusion and `end_s`."""
    pump = events_of(recording, "pump")
    own = [e for e in pump if start.time_s <= e.time_s <= end_s and _same_drug(e, start)]
    total_s, has_run = 0.0, False
    since_s = start.time_s if pump else None
    for event in own:
        if event.data.get("action") == "stop" and since_s is None:
            since_s = event.time_s
        elif event.data.get("action") == "start" and since_s is not None:
            is_pause = has_run and not start.data.get("maintenance")
            if is_pause or event.time_s - since_s >= PROGRAMMING_S:
                total_s += event.time_s - since_s
            since_s, has_run = None, True
    if since_s is not None and end_s - since_s >= PROGRAMMING_S:
        total_s += end_s - since_s
    return total_s


def _same_drug(one: Event, other: Event) -> bool:
    return one.data.get("drug") == other.data.get("drug")


def pooled_stage_notes(recording: Recording) -> list[str]:
    """Warns if the recording, or the part that it is, covers more than one stage."""
    first_s, last_s = extent_s(recording)
    with_earlier = replace(recording, events=(*recording.earlier_events, *recording.events))
    least_s = min(_OVERLAP_S, _OVERLAP_SHARE * (last_s - first_s))
    covered = [
        stage
        for stage in stage_times(with_earlier)
        if stage.end_s - max(stage.start_s, first_s) > least_s
    ]
    if len(covered) < 2:
        return []
    names = [
        f"'{stage.name}' ({max(stage.start_s, first_s):.1f} to {stage.end_s:.1f} s)"
        for stage in covered[:_STAGES_NAMED]
    ]
    if len(covered) > _STAGES_NAMED:
        names.append(f"and {len(covered) - _STAGES_NAMED} more")
    return [
        f"The summary pools {len(covered)} stages: {', '.join(names)}. Choose one with --start and "
        "--end, or in Python with recording.between(start_s, end_s). A report or a batch measures "
        "each stage apart."
    ]


def is_annotation(event: Event) -> bool:
    """Another system's label of one beat or wave. A record may have a hundred thousand."""
    return event.data.get("kind") == "annotation"


def is_note(event: Event) -> bool:
    """A note or a mark of ours, or another system's comment, which has no kind."""
    return event.data.get("kind") in (None, "note", "mark")
