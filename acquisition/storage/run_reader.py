"""From a journal's frames to its run. The samples stay in the journal."""

import math
import struct
from collections.abc import Callable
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
# A device that is silent for longer counts as lost.
_USUAL_ARRIVAL_S = 3.0


class NoStartError(InputError):
    """The journal does not say, or not yet, what is being recorded."""


class RunReader:
    """Each `read` takes up where the last one stopped, so it can follow a journal that grows.

    With `on_damage`, samples are checked only when they are asked for, which saves reading them
    all. Those that fail then are NaN, and it is called with the name of their device.
    """

    def __init__(
        self, journal: JournalReader, on_damage: Callable[[str], None] | None = None
    ) -> None:
        first = next((f for f in journal.frames() if f.kind == entries.SETUP_KIND), None)
        if first is None:
            raise NoStartError(
                f"{journal.path} has no readable start, so nothing can be recovered from it. "
                "If the run ended before recording began, delete it."
            )
        journal.rewind()
        self.setup: entries.Setup = entries.decode(first.kind, first.payload)
        self._journal = journal
        self._builders = [
            _TrackBuilder(device, journal, on_damage) for device in self.setup.devices
        ]
        self._skims = on_damage is not None
        self._notes: list[entries.Note] = []

    def read(self) -> RecordedRun:
        """All that is written so far. A later call does not change it."""
        journal = self._journal
        for frame in journal.new_frames(self._can_skim if self._skims else None):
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

    def _can_skim(self, kind: int, opening: bytes, length: int) -> bool:
        if kind != entries.SAMPLES_KIND:
            return False
        device, _, _, count, time_s, _, loss_length = entries.SAMPLES_HEADER.unpack_from(opening)
        if loss_length or device >= len(self._builders):
            return False
        return self._builders[int(device)].expects(count, time_s, length)


class _TrackBuilder:
    """Notes where a device's blocks lie in the journal, in a few bytes for each."""

    def __init__(
        self,
        device: entries.DeviceSetup,
        journal: JournalReader,
        on_damage: Callable[[str], None] | None,
    ) -> None:
        self._name, self._on_damage = device.name, on_damage
        self._rows = len(device.channels)
        self._dtype = np.dtype(device.stream.dtype).newbyteorder("<")
        self._journal = journal
        self._readings = bytearray()
        self._positions = bytearray()
        self._losses: dict[int, str] = {}
        self._loss_lengths: dict[int, int] = {}
        self._lost_frames = 0
        self._known_edges: dict[int, Floats] = {}
        self._arrival_s = -math.inf

    def expects(self, count: int, arrival_s: float, length: int) -> bool:
        """Whether an unchecked clock reading can be believed. Otherwise its frame is checked."""
        is_next = 0 <= arrival_s - self._arrival_s < _USUAL_ARRIVAL_S
        return is_next and length == entries.SAMPLES_HEADER.size + self._bytes_of(count)

    def _bytes_of(self, count: int) -> int:
        return count * self._rows * self._dtype.itemsize

    def add(self, frame: Frame) -> None:
        size = entries.SAMPLES_HEADER.size
        *_, self._arrival_s, _, loss_length = entries.SAMPLES_HEADER.unpack_from(frame.payload)
        loss = frame.payload[size : size + loss_length].decode()
        if loss or self._journal.lost_frames > self._lost_frames:
            self._losses[len(self._readings) // READING.itemsize] = loss or _JOURNAL_DAMAGE
        if loss_length:
            self._loss_lengths[frame.position] = loss_length
        self._lost_frames = self._journal.lost_frames
        self._readings += frame.payload[2 : 2 + READING.itemsize]
        self._positions += struct.pack("<q", frame.position)

    def track(self) -> DeviceBlocks:
        # Copies, since a buffer cannot grow while an array looks at it.
        readings = np.frombuffer(bytes(self._readings), READING)
        positions = np.frombuffer(bytes(self._positions), "<i8")

        @lru_cache(maxsize=1)
        def load(number: int) -> NDArray[Any]:
            return self._counts_at(int(positions[number]), int(readings["count"][number]))

        return DeviceBlocks(readings, dict(self._losses), load, self._known_edges)

    def _counts_at(self, position: int, count: int) -> NDArray[Any]:
        skipped = entries.SAMPLES_HEADER.size + self._loss_lengths.get(position, 0)
        if self._on_damage is None:
            raw = self._journal.read_at(position + skipped, self._bytes_of(count))
            return np.frombuffer(raw, self._dtype).reshape(self._rows, -1)
        if payload := self._journal.payload_at(position):
            return np.frombuffer(payload, self._dtype, offset=skipped).reshape(self._rows, -1)
        self._on_damage(self._name)
        return np.full((self._rows, count), np.nan)
