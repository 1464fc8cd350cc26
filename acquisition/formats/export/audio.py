"""WAV, with the values as they are: nothing is scaled to fit."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hemobench.acquisition.format_table import WAV, WRITTEN, endings_text
from hemobench.acquisition.formats.export import grid
from hemobench.acquisition.formats.export.levels import Levels, survey
from hemobench.acquisition.formats.marks import SIMULATED, UNCHECKED
from hemobench.core.errors import HemobenchError, InputError
from hemobench.core.output import new_file
from hemobench.core.recording import Recording

_MAX_RIFF_BYTES = 2**32 - 2**20
_MAX_CHANNELS = 1024
# libsndfile drops a longer comment when it reads.
_MAX_COMMENT_BYTES = 2000
_BYTES_PER_SAMPLE = {"PCM_16": 2, "FLOAT": 4, "DOUBLE": 8}
_PCM_SCALE = 2**15
_OTHER_ENDINGS = endings_text(each for each in WRITTEN if each is not WAV)


def write_wav(recording: Recording, path: Path, force: bool) -> list[str]:
    import soundfile

    channels = recording.channels
    rate_hz = round(channels[0].rate_hz)
    if any(round(channel.rate_hz) != rate_hz for channel in channels):
        rates = ", ".join(f"'{channel.name}' {channel.rate_hz:g} Hz" for channel in channels)
        raise InputError(
            f"A WAV file has one sample rate, and these differ: {rates}. "
            f"Choose some with --channels, or write {_OTHER_ENDINGS}."
        )
    if (
        not rate_hz
        or abs(rate_hz / channels[0].rate_hz - 1) > 0.01
        or len(channels) > _MAX_CHANNELS
    ):
        raise InputError(
            f"A WAV file holds up to {_MAX_CHANNELS} channels at a whole number of hertz, not "
            f"{len(channels)} at {channels[0].rate_hz:g} Hz. Write {_OTHER_ENDINGS}."
        )
    origin_s = grid.origin_of(recording)
    tracks = grid.lay_out(channels, origin_s, [rate_hz] * len(channels))
    surveys = [survey(channel) for channel in channels]
    ones = [1] * len(tracks)
    incomplete = grid.incomplete(tracks, ones, [levels.has_invalid for levels in surveys])
    subtype = "PCM_16" if not incomplete and all(map(_is_16_bit, surveys)) else _floats(surveys)
    size = grid.frames_for(tracks, ones) * len(tracks) * _BYTES_PER_SAMPLE[subtype]
    container = "WAV" if size < _MAX_RIFF_BYTES else "RF64"
    comment = json.dumps({"channels": [[channel.name, channel.unit] for channel in channels]})
    try:
        with (
            new_file(path, force=force) as partial,
            soundfile.SoundFile(
                partial, "w", rate_hz, len(tracks), subtype, format=container
            ) as file,
        ):
            if len(comment) < _MAX_COMMENT_BYTES:
                file.comment = comment
            _mark(file, recording)
            for _, batch in grid.frame_batches(tracks, ones):
                frames = np.hstack(batch)
                file.write((frames * _PCM_SCALE).astype("i2") if subtype == "PCM_16" else frames)
    except (soundfile.SoundFileError, AssertionError) as error:
        # soundfile reports a short write by a failed assertion.
        raise HemobenchError(
            f"Cannot write {path}. Check its folder and the free space."
        ) from error

    warnings = grid.timing_warnings(tracks, origin_s)
    if rate_hz != channels[0].rate_hz:
        warnings.append(f"The rate of {channels[0].rate_hz:.10g} Hz was written as {rate_hz} Hz.")
    if incomplete:
        warnings.append(f"Gaps and invalid samples are NaN in {incomplete}.")
    if loud := [c.name for c, s in zip(channels, surveys, strict=True) if max(-s.low, s.high) > 1]:
        warnings.append(
            f"Values beyond ±1 are stored whole, but a sound player will clip: {', '.join(loud)}."
        )
    if len(comment) >= _MAX_COMMENT_BYTES:
        warnings.append("The channels' names and units were too long to keep.")
    if events := [event for event in recording.events if UNCHECKED not in event.text]:
        warnings.append(f"WAV has no events, so {len(events)} were left out.")
    return warnings


def _mark(file: Any, recording: Recording) -> None:
    if recording.simulated:
        file.title = SIMULATED
    if any(UNCHECKED in event.text for event in recording.events):
        file.album = UNCHECKED


def _is_16_bit(levels: Levels) -> bool:
    counts = np.array([levels.low, levels.step or levels.high - levels.low]) * _PCM_SCALE
    is_stepped = levels.step is not None or levels.high == levels.low
    is_whole = is_stepped and not (counts % 1).any() and not levels.single_precision_error
    return bool(is_whole and levels.low >= -1 and levels.high < 1)


def _floats(surveys: Sequence[Levels]) -> str:
    """Single precision, which more programs open, unless it would cost a channel its detail."""
    is_fine = all(s.single_precision_error <= (s.high - s.low) * 2**-23 for s in surveys)
    return "FLOAT" if is_fine else "DOUBLE"
