"""WAV, FLAC and the other sound files that libsndfile reads. Full scale is 1."""

import json
import re
import struct
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
import soundfile

from hemobench.acquisition.formats.faults import cut_short, reading
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.marks import SIMULATED, UNCHECKED
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.recording import Event, Recording
from hemobench.core.signal import LazySamples, Signal

_FRAMES_AT_ONCE = 2**16
# Read as they are stored, so that only the wanted channel is converted.
_WHOLE_NUMBERS: dict[str, tuple[Literal["int16", "int32", "float64"], float]] = {
    "PCM_16": ("int16", 2.0**-15),
    "PCM_24": ("int32", 2.0**-31),
    "PCM_32": ("int32", 2.0**-31),
}
# What a recorder that streams writes in place of a length that it does not know yet.
_UNKNOWN_SIZES = (0, 0x7FFFFFFF, 0xFFFFFFFF)
_MAX_CHUNKS_BEFORE_DATA = 100
# FLAC needs 11 bytes for its longest block of silence.
_MAX_FRAMES_PER_BYTE = 6000
_NEXT_CHUNK = re.compile(rb"\0?([\w ]{4}|ID3|TAG)")
_LEAST_UNREAD_S = 0.1


def read(path: Path, hints: Hints) -> Recording:
    try:
        file = soundfile.SoundFile(path)
    except soundfile.LibsndfileError as error:
        raise InputError(
            "It is damaged, cut short or not a sound file. Copy or export it again."
        ) from error
    if file.frames > _MAX_FRAMES_PER_BYTE * path.stat().st_size:
        file.close()
        raise InputError(
            "Its header gives no length, or more samples than it can hold. Export it again."
        )
    lock = threading.Lock()
    stored, step = _WHOLE_NUMBERS.get(file.subtype, ("float64", 1.0))

    def read_channel(column: int, first: int, stop: int) -> Floats:
        samples = np.empty(stop - first)
        with reading(path), lock:
            file.seek(first)
            for start in range(first, stop, _FRAMES_AT_ONCE):
                count = min(_FRAMES_AT_ONCE, stop - start)
                frames = file.read(count, stored, always_2d=True)
                if len(frames) < count:
                    raise InputError("The file is cut short. Copy or export it again.")
                np.multiply(frames[:, column], step, out=samples[start - first :][:count])
        if stored == "float64":
            samples[np.isinf(samples)] = np.nan
        return samples

    channels = tuple(
        Signal(
            LazySamples(file.frames, partial(read_channel, k)),
            file.samplerate,
            name=name,
            unit=unit,
        )
        for k, (name, unit) in enumerate(_names_and_units(file.comment, file.channels))
    )
    return Recording(
        channels,
        events=(Event(0.0, UNCHECKED),) if file.album == UNCHECKED else (),
        simulated=file.title == SIMULATED,
        format=file.format,
        is_sound_file=True,
        warnings=_length_warnings(path, file.frames / file.samplerate),
        close=file.close,
    )


def _names_and_units(comment: str, count: int) -> list[tuple[str, str]]:
    """Our own exports list them in the comment. Other files' channels go by their numbers."""
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        listed = [(str(name), str(unit)) for name, unit in json.loads(comment)["channels"]]
        if len(listed) == count:
            return listed
    return [(str(k + 1), "") for k in range(count)]


def _length_warnings(path: Path, found_s: float) -> list[str]:
    """libsndfile passes over a WAV header whose length does not fit the file."""
    with path.open("rb") as file:
        order = {b"RIFF": "<", b"RF64": "<", b"RIFX": ">"}.get(file.read(12)[:4])
        bytes_per_s = long_size = 0
        for _ in range(_MAX_CHUNKS_BEFORE_DATA):
            if order is None or len(head := file.read(24)) < 8:
                break
            body = file.tell() - len(head) + 8
            name, size = struct.unpack_from(f"{order}4sI", head)
            if name == b"fmt ":
                bytes_per_s = struct.unpack_from(f"{order}I", head, 16)[0]
            elif name == b"ds64":
                long_size = struct.unpack_from("<Q", head, 16)[0]
            elif name == b"data" and bytes_per_s:
                size = long_size if size in _UNKNOWN_SIZES else size
                beyond = path.stat().st_size - body - size
                if beyond < 0:
                    return [cut_short(found_s, size / bytes_per_s)] * (size / bytes_per_s > found_s)
                file.seek(body + size)
                unread_s = (size + beyond) / bytes_per_s - found_s
                if unread_s > _LEAST_UNREAD_S and not _NEXT_CHUNK.match(file.read(5)):
                    return [
                        f"It seems to hold {unread_s:.3g} s more than its header states, and that "
                        "was not read. If the recorder crashed, mend the file in a sound editor."
                    ]
                break
            file.seek(body + size + size % 2)
    return []
