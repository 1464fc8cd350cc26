"""The last minutes of a bench, kept in memory for screens and protocols."""

import threading
from collections import deque
from dataclasses import replace
from itertools import islice, takewhile
from typing import TypeVar

import numpy as np

from hemobench.acquisition.storage.decimation import REACH
from hemobench.acquisition.storage.entries import (
    Calibrated,
    DeviceSetup,
    Lost,
    Note,
    Reconnected,
    Samples,
    Setup,
)
from hemobench.acquisition.storage.run import DeviceBlocks, RecordedRun
from hemobench.acquisition.sync.arrivals import READING
from hemobench.analysis.derived import derive_channels
from hemobench.core.derived import DEFINITIONS
from hemobench.core.recording import Event, Recording

_MAX_BYTES = 256 << 20
# Aligning clocks, or finding a true rate, takes more arrivals and pulses than a short view holds.
_ALIGNMENT_SPAN_S = 20.0
_LONE_DEVICE_SPAN_S = 3.0
# A few seconds of blocks, so that packing them holds up no device.
_BATCH = 100

_T = TypeVar("_T")


class RecentSamples:
    """Blocks are never changed, so a view of them stays valid while new ones arrive."""

    def __init__(self, setup: Setup, length_s: float) -> None:
        self.setup = setup
        self.derived_reach_s = 0.0
        """How much earlier signal the derived channels need."""
        self.length_s = min(length_s, _MAX_BYTES / sum(d.bytes_per_s for d in setup.devices))
        self._blocks: list[deque[Samples]] = [deque() for _ in setup.devices]
        self._notes: deque[tuple[float, Note]] = deque()
        self._still_in_force: dict[object, Note] = {}
        self._latest_s = setup.origin_s
        # How many blocks each device has ever added, and then how many notes there have been.
        self._counts = [0] * (len(setup.devices) + 1)
        self._lock = threading.Condition()

    def add_samples(self, samples: Samples) -> None:
        with self._lock:
            blocks = self._blocks[samples.device]
            blocks.append(samples)
            while blocks[0].block.host_time_s < samples.block.host_time_s - self.length_s:
                blocks.popleft()
            self._latest_s = samples.block.host_time_s
            while self._notes and self._notes[0][0] < self._latest_s - 2 * self.length_s:
                note = self._notes.popleft()[1]
                self._still_in_force[_topic(note)] = note
            self._counts[samples.device] += 1
            self._lock.notify_all()

    def arrived_since(self, start_s: float) -> list[Samples]:
        with self._lock:
            return [s for blocks in self._blocks for s in blocks if s.block.host_time_s >= start_s]

    def add_note(self, note: Note) -> None:
        with self._lock:
            self._notes.append((self._latest_s, note))
            self._counts[-1] += 1
            self._lock.notify_all()

    def after(self, had: list[int], wait_s: float) -> tuple[list[Samples | Note], list[int], bool]:
        """What a copy lacks, which has `had` these counts. A new copy gives none.

        Also gives its new counts, and whether more is waiting.
        """
        had = had or [0] * len(self._counts)
        entries: list[Samples | Note] = []
        with self._lock:
            self._lock.wait_for(lambda: had != self._counts, wait_s)
            counts = [*self._counts]
            for device, blocks in enumerate(self._blocks):
                lacking = _last(blocks, counts[device] - had[device])
                entries += lacking[:_BATCH]
                counts[device] -= len(lacking[_BATCH:])
            if counts[-1] - had[-1] > len(self._notes):
                entries += self._still_in_force.values()
            entries += [note for _, note in _last(self._notes, counts[-1] - had[-1])]
            return entries, counts, counts != self._counts

    def since(self, start_s: float) -> Recording:
        if not (definitions := self.setup.metadata.get(DEFINITIONS)):
            return self._acquired_since(start_s, self.setup)
        acquired = self._acquired_since(start_s - self.derived_reach_s, self.setup)
        return derive_channels(acquired, definitions).between(start_s)

    def unfiltered_since(self, start_s: float) -> Recording:
        """With every instrument at its device's rate, and without derived channels."""
        devices = tuple(
            replace(device, channels=tuple(replace(c, rate_hz=None) for c in device.channels))
            for device in self.setup.devices
        )
        return self._acquired_since(start_s, replace(self.setup, devices=devices))

    def _acquired_since(self, start_s: float, setup: Setup) -> Recording:
        is_lone = len(setup.devices) == 1 and setup.devices[0].stream.has_crystal
        span_s = _LONE_DEVICE_SPAN_S if is_lone else _ALIGNMENT_SPAN_S
        with self._lock:
            blocks = [
                _newest(device_blocks, start_s - _filter_reach_s(device), span_s)
                for device, device_blocks in zip(setup.devices, self._blocks, strict=True)
            ]
            notes = [*self._still_in_force.values(), *(note for _, note in self._notes)]
        tracks = [_track(device_blocks) for device_blocks in blocks]
        run = RecordedRun(setup, tracks, notes)
        return run.as_recording(run.live_contents()).between(start_s)


def _filter_reach_s(device: DeviceSetup) -> float:
    return max(((REACH + 1) / c.rate_hz for c in device.channels if c.rate_hz), default=0.0)


def _last(items: deque[_T], count: int) -> list[_T]:
    return list(islice(reversed(items), count))[::-1]


def _topic(note: Note) -> object:
    """Of the old notes on one topic, only the last still matters."""
    if isinstance(note, Calibrated):
        return Calibrated, note.channel
    if isinstance(note, Lost | Reconnected):
        return type(note), note.device
    if isinstance(note, Event) and note.data.get("kind") == "probe":
        return Event, str(note.data.get("probe"))
    return type(note)


def _newest(blocks: deque[Samples], start_s: float, least_span_s: float) -> list[Samples]:
    if not blocks:
        return []
    start_s = min(start_s, blocks[-1].block.host_time_s - least_span_s)
    return list(takewhile(lambda s: s.block.host_time_s >= start_s, reversed(blocks)))[::-1]


def _track(entries: list[Samples]) -> DeviceBlocks:
    blocks = [entry.block for entry in entries]
    readings = [
        (entry.connection, b.first_index, b.counts.shape[1], b.host_time_s, b.index_step)
        for entry, b in zip(entries, blocks, strict=True)
    ]
    losses = {number: block.loss for number, block in enumerate(blocks) if block.loss}
    return DeviceBlocks(np.array(readings, READING), losses, lambda number: blocks[number].counts)
