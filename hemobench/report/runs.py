"""Which animal, and which group, each recording of a report belongs to."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hemobench.analysis.result import flatten
from hemobench.analysis.stages import events_of
from hemobench.core.errors import InputError, suggest
from hemobench.core.recording import Recording
from hemobench.report import provenance, quality
from hemobench.report.spans import protocol_spans, shared_spellings
from hemobench.report.stages import Stage

# Spans that were placed by hand may overlap by a few beats, and still are two measurements.
_MOST_SHARED = 0.1
# No animal changes these, so an id that has two values of one names two animals.
_LASTING = ("group", "sex", "strain", "genotype")


@dataclass(frozen=True)
class Run:
    """One recording. `pooled` are those of its stages that enter the statistics."""

    recording: Recording
    file: str
    subject: str
    group: str
    """Empty unless the report keeps groups apart."""
    details: Mapping[str, Any]
    stages: Sequence[Stage]
    pooled: Sequence[Stage]

    @property
    def paired(self) -> list[Stage]:
        """The pooled stages that count as pairs of an agreement, in which no beats count twice."""
        scripted_s = {(span.start_s, span.end_s) for span in protocol_spans(self.recording)}
        kept: list[Stage] = []
        for stage in sorted(self.pooled, key=lambda s: (s.start_s, s.end_s) not in scripted_s):
            span_s = stage.start_s, stage.end_s
            if span_s in scripted_s or not any(_overlap(stage, other) for other in kept):
                kept.append(stage)
                scripted_s.discard(span_s)
        return sorted(kept, key=lambda stage: stage.start_s)


def _overlap(one: Stage, other: Stage) -> bool:
    shared_s = min(one.end_s, other.end_s) - max(one.start_s, other.start_s)
    return shared_s > _MOST_SHARED * min(one.end_s - one.start_s, other.end_s - other.start_s)


def runs_of(
    recordings: Sequence[Recording], stages: Sequence[Sequence[Stage]], by: str | None = None
) -> list[Run]:
    spelt = shared_spellings(stage.name for found in stages for stage in found)
    stages = [[replace(stage, name=spelt[stage.name]) for stage in found] for found in stages]
    # A stage that a run broke off, or that only leads up to the next, is no steady state.
    any_chosen = any(_is_chosen(stage) for found in stages for stage in found)
    # A selection must not put out the stages of a protocol that sets no span aside.
    has_measure = any(events_of(recording, "measure") for recording in recordings)
    left_out = ("recording", *["stage"] * has_measure) if any_chosen else ()
    files = _files(recordings)
    return [
        Run(recording, file, subject or file, group, details, found, pooled)
        for recording, file, subject, group, details, found in zip(
            recordings,
            files,
            _told_apart(_subjects(recordings), _details(recordings), by),
            groups_of(recordings, by),
            _details(recordings),
            stages,
            strict=True,
        )
        for pooled in [[stage for stage in found if stage.covers not in left_out]]
    ]


def pooled_stages(runs: Sequence[Run]) -> list[Stage]:
    return [stage for run in runs for stage in run.pooled]


def groups_of(recordings: Sequence[Recording], by: str | None) -> list[str]:
    """Each recording's group. One that has none is refused, since any guess would be pooled."""
    if not by:
        return [""] * len(recordings)
    details = _details(recordings)
    groups = [_detail(own, by) for own in details]
    remedy = "Give it in a table of subjects, with --subjects TABLE."
    if not any(groups):
        known = list(dict.fromkeys(name for own in details for name in own))
        hint = f" {suggest(by, known)}" if known else ""
        raise InputError(f"No subject has the detail '{by}'.{hint} {remedy}")
    if lacking := [f for f, group in zip(_files(recordings), groups, strict=True) if not group]:
        raise InputError(f"The detail '{by}' is missing for {quality.named(lacking)}. {remedy}")
    return groups


def group_doubts(runs: Sequence[Run]) -> list[str]:
    """What a reader must know about groups that were mixed, or that share animals."""
    doubts = []
    for group in dict.fromkeys(run.group for run in runs):
        own = [run for run in runs if run.group == group]
        mixed = list(dict.fromkeys(_detail(run.details, "group") or "none given" for run in own))
        if len(mixed) > 1:
            doubts.append(
                f"Subjects of different groups are averaged{f' in {group}' if group else ''}: "
                f"{', '.join(mixed)}. Keep them apart with --by group."
            )
    groups = list(dict.fromkeys(run.group for run in runs))
    spellings = Counter(group.casefold() for group in groups)
    if alike := [group for group in groups if spellings[group.casefold()] > 1]:
        doubts.append(f"These differ only in capitals, and are kept apart: {', '.join(alike)}.")
    if split := [run.subject for run in runs if _is_told_apart(run)]:
        doubts.append(
            "These share an ID, and count as different animals: "
            f"{quality.named(list(dict.fromkeys(split)))}. If one animal was in several groups, "
            "as in a crossover, give the detail another name, such as treatment."
        )
    memberships = Counter(name for name, _ in dict.fromkeys((r.subject, r.group) for r in runs))
    if shared := [subject for subject, count in memberships.items() if count > 1]:
        doubts.append(
            f"The same ID stands in several groups: {quality.named(shared)}. Such groups are "
            "compared in pairs, over the animals that they share. If these are different animals, "
            "give each an ID of its own."
        )
    return doubts


def _is_told_apart(run: Run) -> bool:
    name = provenance.subject_name(run.recording)
    return bool(name) and run.subject.endswith(")") and run.subject.casefold() != name.casefold()


def _told_apart(
    names: Sequence[str], details: Sequence[Mapping[str, Any]], by: str | None
) -> list[str]:
    """Labs often number the animals of each group from 1: these become "1 (control)", and so on."""
    for key in (key for key in _LASTING if key in ("group", (by or "").casefold())):
        values = [_detail(own, key) for own in details]
        known: dict[str, dict[str, str]] = {name: {} for name in names}
        for name, value in zip(names, values, strict=True):
            if name and value:
                known[name].setdefault(value.casefold(), value)
        names = [
            f"{name} ({known[name][value.casefold()]})" if value and len(known[name]) > 1 else name
            for name, value in zip(names, values, strict=True)
        ]
    return list(names)


def _is_chosen(stage: Stage) -> bool:
    return stage.covers not in ("stage", "recording")


def _detail(details: Mapping[str, Any], name: str) -> str:
    found = (value for key, value in details.items() if key.casefold() == name.casefold())
    value = next(found, "")
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def _details(recordings: Sequence[Recording]) -> list[dict[str, Any]]:
    """`Group` in one recording and `group` in another are one detail."""
    spellings: dict[str, str] = {}
    return [
        {
            spellings.setdefault(name.casefold(), name): value
            for name, value in flatten(recording.subject).items()
            if value is not None
        }
        for recording in recordings
    ]


def _files(recordings: Sequence[Recording]) -> list[str]:
    names = [provenance.file_name(recording) for recording in recordings]
    return [
        name if names.count(name) == 1 else str(recording.path or f"recording {number}")
        for number, (name, recording) in enumerate(zip(names, recordings, strict=True), start=1)
    ]


def _subjects(recordings: Sequence[Recording]) -> list[str]:
    """The id as it was given. A shipped rig's own names no one animal, so its seeds tell them."""
    spellings: dict[str, str] = {}
    names = [provenance.subject_name(recording) for recording in recordings]
    names = [spellings.setdefault(name.casefold(), name) for name in names]
    seeds = [r.metadata.get("seed") if r.simulated else None for r in recordings]
    pairs = list(zip(names, seeds, strict=True))
    seed_counts = Counter(name for name, _ in set(pairs))
    return [
        f"{name}, seed {seed}" if name.startswith("simulated") and seed_counts[name] > 1 else name
        for name, seed in pairs
    ]
