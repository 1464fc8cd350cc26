"""Writing any recording in another format. Whatever that format cannot hold is reported."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hemobench.acquisition.format_table import (
    NWB,
    OURS,
    WRITTEN,
    Format,
    endings_text,
    named_format,
)
from hemobench.acquisition.formats.export.grid import leaders, origin_of
from hemobench.acquisition.formats.marks import UNCHECKED
from hemobench.acquisition.selections import selections_in
from hemobench.acquisition.storage.damage import UNCHECKED_CHANNELS, unchecked_among
from hemobench.core.derived import sources_of
from hemobench.core.errors import InputError
from hemobench.core.output import check_writable
from hemobench.core.recording import Event, Recording
from hemobench.core.spectrum import Spectrum

__all__ = ["check_target", "export_recording"]


def check_target(path: Path, source: Path | None, *, force: bool) -> Format:
    """Refuse a name before the work that would fill it is done. Returns the format it chooses."""
    chosen = named_format(path)
    if chosen is None or not chosen.writer:
        raise InputError(f"The ending of {path} chooses its format. Give {endings_text(WRITTEN)}.")
    chosen.check_extra()
    targets = [path]
    if chosen.signal_endings:
        targets.append(path.with_suffix(chosen.signal_endings[0]))
    for target in targets:
        if source and source.exists() and target.exists() and target.samefile(source):
            raise InputError(f"{target} is the file being read. Give another name.")
        check_writable(target, force=force)
    return chosen


def export_recording(
    recording: Recording,
    path: str | Path,
    *,
    channels: Sequence[str | int] | None = None,
    start_s: float | None = None,
    end_s: float | None = None,
    subject: Mapping[str, Any] | None = None,
    force: bool = False,
) -> list[str]:
    """Write a recording, or a part of it, in another format.

    Args:
        recording: What to write.
        path: Its ending chooses the format: .h5, .edf, .bdf, .wav, .hea (WFDB), .csv, .tsv or
            .nwb.
        channels: Names, or numbers from 1. Default: all.
        start_s: Where to begin. Default: at the start.
        end_s: Where to stop. Default: at the end.
        subject: Details to add or correct, for .h5 and .nwb. NWB needs `age` and `sex`.
        force: Replace a file that exists.

    Returns:
        A warning for each thing that was lost.

    Example:
        import hemobench as hb
        with hb.open_recording("dog.h5") as recording:
            print(hb.export_recording(recording, "dog.edf", channels=["ecg", "abp"], end_s=5))
    """
    path = Path(path)
    target = check_target(path, recording.path, force=force)
    recording = _with_inherited_doubts(recording)
    recording = replace(recording, subject={**recording.subject, **(subject or {})})
    chosen = recording if channels is None else _with_channels(recording, channels)
    chosen, warnings = _without_pictures(chosen)
    chosen = _in_whole_scans(chosen, start_s, end_s)
    warnings += _lost_selections(recording, chosen, keeps_spans=target in (OURS, NWB))
    empty = [channel.name for channel in chosen.channels if not len(channel)]
    if len(empty) == len(chosen.channels):
        raise InputError("There are no samples to write. Choose another span or other channels.")
    warnings += [f"Left out '{name}', which has no samples in this span." for name in empty]
    if empty:
        chosen = _with_channels(chosen, [k + 1 for k, c in enumerate(chosen.channels) if len(c)])
    if any(channel.edits for channel in chosen.channels):
        warnings.append("Rejected beats and moved landmarks stay with the old file only.")
    if target is OURS:
        return warnings + target.write(chosen, path, force=force)
    if target is NWB:
        warnings += ["Only .h5 keeps the probe settings."] * bool(chosen.probes)
        return warnings + target.write(_with_doubt(chosen), path, force=force)
    if subject:
        warnings.append("Only .h5 and .nwb keep the subject's details.")
    if chosen.probes or chosen.species:
        warnings.append("Only .h5 keeps the species, the channels' roles and the probe settings.")
    return warnings + target.write(_with_doubt(chosen), path, force=force)


def _lost_selections(whole: Recording, part: Recording, *, keeps_spans: bool) -> list[str]:
    kept = selections_in(part.events)
    warnings = [
        f"Left out the selection '{each.name}', which starts before this span."
        for each in selections_in(whole.events)
        if each not in kept and each.start_s < origin_of(part) < each.end_s
    ]
    if kept and not keeps_spans:
        warnings.append("Only .h5 keeps selections as spans that give rows.")
    return warnings


def _with_inherited_doubts(recording: Recording) -> Recording:
    """A derived channel is no better checked than those that it rests on."""
    metadata = recording.metadata
    names = [c.name for c in recording.channels if unchecked_among(sources_of(c), metadata)]
    if not names:
        return recording
    return replace(recording, metadata={**metadata, UNCHECKED_CHANNELS: names})


def _with_doubt(recording: Recording) -> Recording:
    """Other formats have no metadata, so an event says that samples are unchecked."""
    names = unchecked_among((channel.name for channel in recording.channels), recording.metadata)
    if not names or any(UNCHECKED in event.text for event in recording.events):
        return recording
    mark = Event(origin_of(recording), f"{UNCHECKED}: {', '.join(names)}")
    return replace(recording, events=(mark, *recording.events))


def _without_pictures(recording: Recording) -> tuple[Recording, list[str]]:
    others = [k for k, c in enumerate(recording.channels, start=1) if not isinstance(c, Spectrum)]
    if len(others) == len(recording.channels):
        return recording, []
    instead = "`analyse doppler --json --series` gives its envelope."
    if not others:
        raise InputError(f"A picture's spectrum cannot be written as samples. {instead}")
    return _with_channels(recording, others), [f"Left out the picture's spectrum. {instead}"]


def _in_whole_scans(recording: Recording, start_s: float | None, end_s: float | None) -> Recording:
    """Cut by index, so that channels which are sampled in turn keep the same scans."""
    channels = tuple(
        channel.cut(
            0 if start_s is None else leader.index_at(start_s),
            len(leader) if end_s is None else leader.index_at(end_s),
        )
        for channel, leader in zip(recording.channels, leaders(recording.channels), strict=True)
    )
    return replace(recording.between(start_s, end_s), channels=channels)


def _with_channels(recording: Recording, wanted: Sequence[str | int]) -> Recording:
    channels = tuple(dict.fromkeys(recording.channel(name) for name in wanted))
    names = {channel.name for channel in channels}
    return replace(
        recording,
        channels=channels,
        probes=tuple(p for p in recording.probes if names >= {c.name for c in p.channels}),
        gaps=tuple(
            replace(gap, channels=tuple(name for name in gap.channels if name in names))
            for gap in recording.gaps
            if not gap.channels or names.intersection(gap.channels)
        ),
    )
