"""From a journal's frames to its run. The samples stay in the journal."""

import struct
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hemobench.acquisition.storage import entries
from hemobench.acquisition.storage.journal import Frame, JournalReader
from hemobench.acquisition.storage.run import DeviceBlocks, RecordedRun
from hemobench.acquisition.sync.arrivals import READING
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.progress import report

_JOURNAL_DAMAGE = "lost from the journal"


class NoStartError(InputError):
    """The journal does not say, or not yet, what is being recorded."""


class RunReader:
    """Each `read` takes up where the last one stopped, so it can follow a journal that grows."""

    def __init__(self, journal: JournalReader) -> None:
        first = next((f for f in journal.frames() if f.kind == entries.SETUP_KIND), None)
        if first is None:
            raise NoStartError(
                f"{journal.path} has no readable start, so nothing can be recovered from it. "
                "If the run ended before recording began, delete it."
            )
        journal.rewind()
        self.setup: entries.Setup = entries.decode(first.kind, first.payload)
        self._journal = journal
        self._builders = [_TrackBuilder(device, journal) for device in self.setup.devices]
        self._notes: list[entries.Note] = []

    def read(self) -> RecordedRun:
        """All that is written so far. A later call does not change it."""
        journal = self._journal
        for frame in journal.new_frames():
            if frame.kind == entries.SAMPLES_KIND:
                self._builders[entries.SAMPLES_HEADER.unpack_from(frame.payload)[0]].add(frame)
            elif frame.kind != entries.SETUP_KIND:
                try:
                    self._notes.append(entries.decode(frame.kind, frame.payload))
                except ValueError:
                    # One note that makes no sense must not cost the recording.
                    journal.lost_frames += 1
            report("reading the journal", frame.position / journal.size_bytes)
        tracks = [builder.track() for builder in self._builders]
        return RecordedRun(self.setup, tracks, list(self._notes), journal.lost_frames)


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
        self._known_edges: dict[int, Floats] = {}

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
        # Copies, since a buffer cannot grow while an array looks at it.
        readings = np.frombuffer(bytes(self._readings), READING)
        positions = np.frombuffer(bytes(self._positions), "<i8")

        @lru_cache(maxsize=1)
        def load(number: int) -> NDArray[Any]:
            length = int(readings["count"][number]) * self._rows * self._dtype.itemsize
            raw = self._journal.read_at(int(positions[number]), length)
            return np.frombuffer(raw, self._dtype).reshape(self._rows, -1)

        return DeviceBlocks(readings, dict(self._losses), load, self._known_edges)
