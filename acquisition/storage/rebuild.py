"""Building an HDF5 file from a journal, and checking it against the journal.

Runs as a program of its own, because a full disk can crash the HDF5 library.
"""

import json
import struct
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hemobench.acquisition.selections import is_selection
from hemobench.acquisition.storage import entries
from hemobench.acquisition.storage.hdf5_reader import SealedFile
from hemobench.acquisition.storage.hdf5_writer import ReadCounts, write_hdf5
from hemobench.acquisition.storage.journal import Frame, JournalReader
from hemobench.acquisition.storage.run import DeviceBlocks, RecordedRun
from hemobench.acquisition.storage.sealing import discard
from hemobench.acquisition.storage.system import sync_file
from hemobench.acquisition.sync.arrivals import READING
from hemobench.core.errors import HemobenchError, InputError
from hemobench.core.progress import report, watching

_JOURNAL_DAMAGE = "lost from the journal"
_REPORT_INTERVAL_S = 0.1
_SYNC_INTERVAL_S = 0.2


class _TrackBuilder:
    """Notes where a device's blocks lie in the journal, in a few bytes for each."""

    def __init__(self, device: entries.DeviceSetup, journal: JournalReader) -> None:
        self._rows = len(device.channels)
        self._dtype = np.dtype(device.stream.dtype).newbyteorder("<")
        self._journal = journal
        self._readings = bytearray()
        self._positions = bytearray()
        self._losses: dict[int, str] = {}
        self._lost_frames = 0

    def add(self, frame: Frame) -> None:
        size = entries.SAMPLES_HEADER.size
        *_, loss_length = entries.SAMPLES_HEADER.unpack_from(frame.payload)
        loss = frame.payload[size : size + loss_length].decode()
        if loss or self._journal.lost_frames > self._lost_frames:
            self._losses[len(self._readings) // READING.itemsize] = loss or _JOURNAL_DAMAGE
        self._lost_frames = self._journal.lost_frames
        self._readings += frame.payload[2 : 2 + READING.itemsize]
        self._positions += struct.pack("<q", frame.position + size + loss_length)

    def track(self) -> DeviceBlocks:
        readings = np.frombuffer(self._readings, READING)
        positions = np.frombuffer(self._positions, "<i8")

        @lru_cache(maxsize=1)
        def load(number: int) -> NDArray[Any]:
            length = int(readings["count"][number]) * self._rows * self._dtype.itemsize
            raw = self._journal.read_at(int(positions[number]), length)
            return np.frombuffer(raw, self._dtype).reshape(self._rows, -1)

        return DeviceBlocks(readings, self._losses, load)


def read_run(journal: JournalReader) -> RecordedRun:
    first = next((frame for frame in journal.frames() if frame.kind == entries.SETUP_KIND), None)
    if first is None:
        raise InputError(
            f"{journal.path} has no readable start, so nothing can be recovered from it. "
            "If the run ended before recording began, delete it."
        )
    setup = entries.decode(first.kind, first.payload)
    builders = [_TrackBuilder(device, journal) for device in setup.devices]
    notes = []
    for frame in journal.frames():
        report("reading the journal", frame.position / journal.size_bytes)
        if frame.kind == entries.SAMPLES_KIND:
            builders[entries.SAMPLES_HEADER.unpack_from(frame.payload)[0]].add(frame)
        elif frame.kind != entries.SETUP_KIND:
            try:
                notes.append(entries.decode(frame.kind, frame.payload))
            except ValueError:
                # One note that makes no sense must not cost the recording.
                journal.lost_frames += 1
    return RecordedRun(setup, [builder.track() for builder in builders], notes, journal.lost_frames)


def rebuild(journal_path: Path, out: Path) -> dict[str, Any]:
    """Write `out`, check it and sync it. Gives `has_selections`, and the fields of `Sealed`."""
    with JournalReader(journal_path) as journal:
        run = read_run(journal)
        report("aligning the clocks", 0.0)
        contents = run.sealed_contents()
        with _syncing(out):
            write_hdf5(out, contents, _reporting_reader(run))
            with SealedFile(out) as sealed:
                # The stored checksums were taken from the journal's samples, not from the file's.
                stored, meant = (
                    [d.sample_count for d in c.devices] for c in (sealed.contents, contents)
                )
                if sealed.find_damage("checking") or stored != meant:
                    raise HemobenchError("the file does not read back as it was written")
                duration_s = sealed.recording().duration_s
    return {
        "has_selections": any(map(is_selection, contents.events)),
        "duration_s": duration_s,
        "gap_count": len(contents.gaps),
        "completion": contents.metadata["completion"],
        "lost_frames": journal.lost_frames,
    }


@contextmanager
def _syncing(path: Path) -> Iterator[None]:
    """Keeps the disk busy while a new file is written and checked, and syncs it at the end."""
    done = threading.Event()
    with path.open("wb") as file, ThreadPoolExecutor(1) as pool:

        def keep_syncing() -> None:
            while not done.wait(_SYNC_INTERVAL_S):
                sync_file(file)

        syncing = pool.submit(keep_syncing)
        try:
            yield
        finally:
            done.set()
        report("waiting for the disk", 0.0)
        syncing.result()
        sync_file(file)


def _reporting_reader(run: RecordedRun) -> ReadCounts:
    sizes = [
        int(track.starts[-1]) * len(device.channels)
        for track, device in zip(run.tracks, run.setup.devices, strict=True)
    ]

    def read(position: int, first: int, stop: int) -> NDArray[Any]:
        written = sum(sizes[:position]) + first * len(run.setup.devices[position].channels)
        report("writing", written / sum(sizes))
        return run.tracks[position].read(first, stop)

    return read


def _main(journal: Path, out: Path) -> None:
    """Talks to its parent in lines of JSON, and ends at the next one if the parent is gone."""
    last_stage, due_s = "", 0.0

    def tell(stage: str, done: float) -> None:
        nonlocal last_stage, due_s
        if stage != last_stage or time.monotonic() > due_s:
            last_stage, due_s = stage, time.monotonic() + _REPORT_INTERVAL_S
            print(json.dumps({"progress": [stage, done]}), flush=True)

    try:
        with watching(tell):
            print(json.dumps({"outcome": rebuild(journal, out)}), flush=True)
    except InputError as error:
        print(json.dumps({"outcome": {"refusal": str(error)}}))
    except BaseException:
        discard(out)
        raise


if __name__ == "__main__":
    _main(Path(sys.argv[1]), Path(sys.argv[2]))
