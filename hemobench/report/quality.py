"""What was lost, left out, edited or doubtful."""

from collections import Counter
from collections.abc import Iterable, Sequence

from hemobench.analysis.stages import events_of
from hemobench.core.caveat import Code, without_code
from hemobench.core.edits import Move, Rejection
from hemobench.core.quantity import COUNT, FINE_SECONDS
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from hemobench.core.under_way import COPIED_EARLY, STILL_RECORDING
from hemobench.report.readings import Labelled
from hemobench.report.stages import Stage
from hemobench.report.tables import Column, Table

_MOST_NAMED = 4


def beat_table(stages: Sequence[Stage]) -> Table:
    """A row for each signal in each stage."""
    columns = [
        Column("stage", "Stage"),
        Column("signal", "Signal"),
        Column("accepted", "Accepted", COUNT),
        Column("rejected", "Rejected", COUNT),
        Column("reasons", "Reasons"),
    ]
    rows = []
    for stage in stages:
        for label, reading in _with_beats(stage).items():
            reasons = Counter(beat.reason for beat in reading.beats if not beat.accepted)
            row = {"stage": stage.name, "signal": label, "reasons": _counted(reasons)}
            rejected = reasons.total()
            rows.append(row | {"accepted": len(reading.beats) - rejected, "rejected": rejected})
    return Table("Beats", columns, rows)


def accepted_table(stages: Sequence[Stage]) -> Table:
    """How many beats stand behind each row of the results."""
    labels = list(dict.fromkeys(label for stage in stages for label in _with_beats(stage)))
    rows = [
        {"": stage.name}
        | {
            label: _share([beat.accepted for beat in reading.beats])
            for label, reading in _with_beats(stage).items()
        }
        for stage in stages
    ]
    columns = [Column("", "Stage"), *(Column(label, label) for label in labels)]
    return Table("Beats accepted", columns, rows if labels else [])


def rejection_table(stages: Sequence[Stage]) -> Table:
    reasons: dict[str, Counter[str | None]] = {}
    for stage in stages:
        for label, reading in _with_beats(stage).items():
            found = (beat.reason for beat in reading.beats if not beat.accepted)
            reasons.setdefault(label, Counter()).update(found)
    columns = [Column("signal", "Signal"), Column("count", "Beats", COUNT), Column("why", "Why")]
    rows = [
        {"signal": label, "count": counts.total(), "why": _counted(counts)}
        for label, counts in reasons.items()
        if counts
    ]
    return Table("Rejected beats", columns, rows)


def gap_table(recording: Recording) -> Table:
    columns = [
        Column("start", "Start", FINE_SECONDS),
        Column("length", "Length", FINE_SECONDS),
        Column("cause", "Cause"),
        Column("channels", "Channels"),
    ]
    rows = [
        {
            "start": gap.start_s,
            "length": gap.end_s - gap.start_s,
            "cause": gap.cause,
            "channels": ", ".join(gap.channels) or "all",
        }
        for gap in recording.gaps
    ]
    return Table("Gaps", columns, rows, ["Nothing is filled in or measured across a gap."])


def edit_table(recording: Recording) -> Table:
    rows = []
    for edit in _edits(recording):
        if isinstance(edit, Rejection):
            text = f"Rejected the beats that start from here to {edit.end_s:.3f} s"
            rows.append({"time": edit.start_s, "edit": text})
        else:
            name = edit.landmark.removesuffix("_s").replace("qrs_", "QRS ")
            text = f"Moved the {'R peak' if name == 'r' else name} of a beat in {edit.channel} here"
            rows.append({"time": edit.time_s, "edit": text})
    columns = [Column("time", "Time", FINE_SECONDS), Column("edit", "Edit")]
    return Table("Edits made in replay, which all results include", columns, rows)


def warning_table(stages: Sequence[Stage]) -> Table:
    """Each warning once. The cautions on the estimate have their own place beside it."""
    where: dict[str, list[str]] = {}
    for stage in stages:
        for warning in own_warnings(stage):
            where.setdefault(warning, []).append(stage.name)
    rows = [
        {"stages": "All" if len(names) == len(stages) > 1 else named(names), "warning": warning}
        for warning, names in where.items()
    ]
    return Table("Warnings", [Column("stages", "Stage"), Column("warning", "Warning")], rows)


def own_warnings(stage: Stage) -> list[str]:
    return without_code(stage.warnings, Code.STANDING)


def timing_sentence(recordings: Sequence[Recording]) -> str:
    """Over several recordings, it gives the worst case."""
    any_pair_s, pep_s = [], []
    for recording in recordings:
        any_pair_s += _misalignments_s(recording.channels, recording.channels)
        leaders = [probe.channels[0] for probe in recording.probes]
        pep_s += _misalignments_s(recording.channels_with("ecg")[:1], leaders)
    if any_pair_s:
        pep = "No reported interval spans two clocks."
        if pep_s:
            pep = f"For the ECG and the Doppler, and so for PEP, it is {1000 * max(pep_s):.2f} ms."
        return (
            "Timing uncertainty: channels on different clocks are aligned within "
            f"{1000 * max(any_pair_s):.2f} ms. {pep}"
        )
    if all(channel.clock for recording in recordings for channel in recording.channels):
        return "Timing uncertainty: a recording's channels share one clock, so aligning adds none."
    return "Timing uncertainty: the file states none. Its channels are taken to share a clock."


def _misalignments_s(some: Sequence[Signal], others: Sequence[Signal]) -> list[float]:
    pairs = ((a, b) for a in some for b in others if a.clock != b.clock)
    return [a.timing_uncertainty_s + b.timing_uncertainty_s for a, b in pairs]


def troubles(recording: Recording) -> list[str]:
    """What a reader must know before trusting the numbers. Ask after the samples were read."""
    found = []
    completion = recording.metadata.get("completion", "complete")
    # A run that has not ended has a warning of its own.
    if completion not in ("complete", STILL_RECORDING, COPIED_EARLY):
        found.append(f"The run ended as: {completion}.")
    if alarms := [e for e in events_of(recording, "alarm") if "watch" not in e.data]:
        found.append(f"{len(alarms)} alarm event(s), first at {alarms[0].time_s:.1f} s.")
    if alarms := [e for e in events_of(recording, "alarm") if "watch" in e.data]:
        watched = named([*dict.fromkeys(str(e.data["watch"]) for e in alarms)])
        found.append(
            f"{len(alarms)} alarm(s) on the operator's readings ({watched}), first at "
            f"{alarms[0].time_s:.1f} s. These stop no pump."
        )
    if gaps := recording.gaps:
        lost_s = sum(gap.end_s - gap.start_s for gap in gaps)
        found.append(f"{len(gaps)} gap(s), {lost_s:.3g} s in all.")
    return [*found, *dict.fromkeys(recording.warnings)]


def named(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def is_edited(recordings: Iterable[Recording]) -> bool:
    return any(_edits(recording) for recording in recordings)


def _edits(recording: Recording) -> list[Rejection | Move]:
    return list(dict.fromkeys(edit for channel in recording.channels for edit in channel.edits))


def _with_beats(stage: Stage) -> dict[str, Labelled]:
    return {
        label: each
        for label, each in stage.readings.items()
        if each.finding.kind.beat and not each.finding.parts
    }


def _share(accepted: Sequence[bool]) -> str:
    return f"{sum(accepted)} of {len(accepted)}".replace(" ", "\N{NO-BREAK SPACE}")


def _counted(reasons: "Counter[str | None]") -> str:
    return "; ".join(f"{reason} ({count})" for reason, count in reasons.most_common())
