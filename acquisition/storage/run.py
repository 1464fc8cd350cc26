"""From a run's entries to a recording's contents. The live view and the sealing both use it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hemobench.acquisition.storage.contents import (
    Contents,
    Scaling,
    StoredChannel,
    StoredDevice,
    as_recording,
    scale,
)
from hemobench.acquisition.storage.damage import UNEVEN_RATES
from hemobench.acquisition.storage.decimation import (
    FILTERS,
    Decimation,
    describe_filter,
    factor_for,
)
from hemobench.acquisition.storage.entries import (
    Calibrated,
    DeviceSetup,
    Ended,
    Lost,
    Note,
    Reconnected,
    Setup,
    SubjectChanged,
)
from hemobench.acquisition.sync.arrivals import true_rate_hz
from hemobench.acquisition.sync.pulses import rising_edges
from hemobench.acquisition.sync.timeline import DeviceClock, Timeline, align
from hemobench.core.arrays import Floats, Integers
from hemobench.core.recording import Event, Recording
from hemobench.core.signal import Gap
from hemobench.core.timebase import Timebase
from hemobench.core.under_way import STILL_RECORDING

# A device that ends or begins this far inside the run has missed something.
_SILENCE_S = 0.5
# Arrivals tell a rate over this long far better than to the share at which it is called uneven.
_PACE_SPAN_S, _UNEVEN = 10.0, 0.02
_SPAN_KEYS = ("start_s", "end_s")


@dataclass(frozen=True)
class DeviceBlocks:
    """One device's blocks, end to end. `load` gives a block's counts by its number."""

    readings: NDArray[Any]
    losses: Mapping[int, str]
    load: Callable[[int], NDArray[Any]]
    known_edges: dict[int, Floats] = field(default_factory=dict)
    """Of the sync pulse. Views of a run that grows share them, and so look at each sample once."""

    @cached_property
    def starts(self) -> Integers:
        """The first sample of each block, and then the number of samples."""
        return np.concatenate([[0], np.cumsum(self.readings["count"], dtype=np.int64)])

    def read(
        self, first: int, stop: int, rows: int | slice | list[int] = slice(None)
    ) -> NDArray[Any]:
        low = int(np.searchsorted(self.starts, first, "right")) - 1
        high = int(np.searchsorted(self.starts, stop))
        parts = [self.load(number)[rows] for number in range(low, high)]
        parts[-1] = parts[-1][..., : stop - self.starts[high - 1]]
        parts[0] = parts[0][..., first - self.starts[low] :]
        return np.concatenate(parts, axis=-1)

    def runs(self) -> list[tuple[int, int, int]]:
        """Of each unbroken run: its first sample, its stop, and the device's index of the first."""
        readings = self.readings
        if not len(readings):
            return []
        indices = readings["first_index"]
        follows = (indices + readings["count"])[:-1] == indices[1:]
        follows &= (np.diff(readings["connection"]) == 0) & (readings["index_step"][1:] == 0)
        blocks = np.flatnonzero(np.r_[True, ~follows])
        edges = self.starts[[*blocks, len(readings)]].tolist()
        return list(zip(edges, edges[1:], indices[blocks].tolist(), strict=False))


@dataclass(frozen=True)
class _Group:
    """The rows of one device that are stored at one rate. The file calls each group a device."""

    position: int
    rows: list[int]
    decimation: Decimation | None


@dataclass(frozen=True)
class RecordedRun:
    setup: Setup
    tracks: Sequence[DeviceBlocks]
    notes: Sequence[Note] = field(default_factory=list)
    lost_entries: int = 0

    @property
    def ended(self) -> Ended | None:
        return next((note for note in self.notes if isinstance(note, Ended)), None)

    def sealed_contents(self) -> Contents:
        """On the recording's own timeline, which starts at zero."""
        return self._from_zero(self.ended, _SILENCE_S)

    def contents_so_far(self) -> Contents:
        """As they will be sealed. A device that is not lost may yet send what it is behind by."""
        if self.ended:
            return self.sealed_contents()
        times_s = [note.time_s for note in self.notes if isinstance(note, Event | Lost)]
        times_s += [t.readings["host_time_s"][-1] for t in self.tracks if len(t.readings)]
        latest_s = float(max(times_s, default=self.setup.origin_s))
        return self._from_zero(Ended(latest_s, STILL_RECORDING), math.inf)

    def _from_zero(self, ended: Ended | None, silence_s: float) -> Contents:
        timeline = align(self._clocks(), self.setup.origin_s)
        end_s = timeline.from_host(ended.time_s) if ended else None
        contents = self._contents(timeline, 0.0, end_s, silence_s)
        metadata: dict[str, Any] = {
            "completion": ended.completion if ended else "recovered from an unfinished journal",
            "host_time_at_start_s": self.setup.origin_s,
            "host_uncertainty_s": timeline.host_uncertainty_s,
            "lost_journal_entries": self.lost_entries,
        }
        if uneven := dict(self._uneven_rates(timeline)):
            metadata[UNEVEN_RATES] = uneven
        events = [replace(event, time_s=max(0.0, event.time_s)) for event in contents.events]
        return replace(contents, metadata={**contents.metadata, **metadata}, events=tuple(events))

    def _uneven_rates(self, timeline: Timeline) -> Iterator[tuple[str, int]]:
        """Each channel of a board that changed its pace, and how many percent that strayed."""
        for position, device in enumerate(self.setup.devices):
            if not device.stream.has_crystal:
                count = int(self.tracks[position].starts[-1])
                if (share := _stray(timeline.devices[position].timebase, count)) > _UNEVEN:
                    yield from ((each.name, math.ceil(100 * share)) for each in device.channels)

    def live_contents(self) -> Contents:
        """On the bench's clock."""
        return self._contents(align(self._clocks(), None), None, None, _SILENCE_S)

    def as_recording(self, contents: Contents) -> Recording:
        """Either of its contents, with samples that are read from its blocks on demand."""

        def read(position: int, row: int, first: int, stop: int) -> Floats:
            scalings = contents.devices[position].channels[row].scalings
            return scale(self.counts(position, first, stop, row), first, scalings)

        return as_recording(contents, read)

    def counts(self, position: int, first: int, stop: int, row: int | None = None) -> NDArray[Any]:
        """Of a device of the contents, as they are stored: one row, or else all."""
        group = self._groups[position]
        track, stream = self.tracks[group.position], self.setup.devices[group.position].stream
        if group.decimation is None and row is not None:
            return track.read(first, stop, group.rows[row])
        if group.decimation is None:
            is_whole = len(group.rows) == len(stream.inputs)
            return track.read(first, stop, slice(None) if is_whole else group.rows)
        rows = group.rows if row is None else [group.rows[row]]
        ranges = [stream.inputs[each].count_range for each in rows]
        counts = group.decimation.read(lambda a, b: track.read(a, b, rows), ranges, first, stop)
        return (counts if row is None else counts[0]).astype(_filtered_dtype(stream.dtype))

    @cached_property
    def _groups(self) -> list[_Group]:
        groups = []
        for position, device in enumerate(self.setup.devices):
            factors = [factor_for(device.stream.rate_hz, c.rate_hz) for c in device.channels]
            for factor in sorted(set(factors)):
                rows = [row for row, each in enumerate(factors) if each == factor]
                slow = Decimation(factor, self.tracks[position].runs()) if factor > 1 else None
                groups.append(_Group(position, rows, slow))
        return groups

    def _contents(
        self, timeline: Timeline, start_s: float | None, end_s: float | None, silence_s: float
    ) -> Contents:
        """A device that ends more than `silence_s` early has a gap there, as has a lost one."""
        setup = self.setup
        devices = [self._device(position, timeline) for position in range(len(setup.devices))]
        end_s = max(map(_end_s, devices)) if end_s is None else end_s
        gaps = [
            gap
            for position, device in enumerate(devices)
            for gap in self._gaps(position, device, start_s, end_s, silence_s)
        ]
        subjects = [note.subject for note in self.notes if isinstance(note, SubjectChanged)]
        events = [_moved(n, timeline.from_host) for n in self.notes if isinstance(n, Event)]
        filters = {
            devices[group.position].channels[row].name: describe_filter(
                devices[group.position].timebase.rate_hz, group.decimation.factor
            )
            for group in self._groups
            if group.decimation
            for row in group.rows
        }
        return Contents(
            devices=tuple(self._parts(devices)),
            events=tuple(sorted(events, key=lambda event: event.time_s)),
            gaps=tuple(sorted(gaps, key=lambda gap: gap.start_s)),
            probes=setup.probes,
            subject=subjects[-1] if subjects else setup.subject,
            species=setup.species,
            started_at=setup.started_at,
            simulated=setup.simulated,
            metadata={**setup.metadata, FILTERS: filters} if filters else setup.metadata,
        )

    def _parts(self, devices: Sequence[StoredDevice]) -> Iterator[StoredDevice]:
        """The clock readings, which outweigh a slow channel, stay with a device's first part."""
        for position, groups in groupby(self._groups, lambda group: group.position):
            first, *others = (_part_of(devices[position], group) for group in groups)
            yield first
            yield from (replace(part, readings=part.readings[:0]) for part in others)

    def _clocks(self) -> list[DeviceClock]:
        wired = sum(any(c.role == "sync" for c in d.channels) for d in self.setup.devices)
        return [
            _clock(device, track, with_pulse=wired > 1)
            for device, track in zip(self.setup.devices, self.tracks, strict=True)
        ]

    def _device(self, position: int, timeline: Timeline) -> StoredDevice:
        device, track = self.setup.devices[position], self.tracks[position]
        alignment = timeline.devices[position]
        before = sum(len(other.channels) for other in self.setup.devices[:position])
        channels = [
            StoredChannel(
                before + row + 1,
                spec.name,
                spec.unit,
                spec.role,
                spec.site,
                wired.name,
                wired.unit,
                spec.delay_s + wired.delay_s,
                self._scalings(position, row, timeline),
            )
            for row, (spec, wired) in enumerate(
                zip(device.channels, device.stream.inputs, strict=True)
            )
        ]
        return StoredDevice(
            name=device.name,
            dtype=device.stream.dtype,
            sample_count=int(track.starts[-1]),
            timebase=alignment.timebase,
            channels=tuple(channels),
            clock=device.name,
            timing_uncertainty_s=alignment.uncertainty_s,
            timing_method=alignment.method,
            identity=device.stream.identity,
            readings=track.readings,
            link_delay_s=device.link_delay_s,
        )

    def _scalings(self, position: int, row: int, timeline: Timeline) -> tuple[Scaling, ...]:
        device, track = self.setup.devices[position], self.tracks[position]
        spec = device.channels[row]
        changes: list[tuple[int, dict[str, Any]]] = [(0, vars(spec.calibration))]
        for note in self.notes:
            if isinstance(note, Calibrated) and note.channel == spec.name:
                at = timeline.devices[position].timebase.index_at(timeline.from_host(note.time_s))
                changes.append((max(0, int(np.ceil(at))), vars(note.calibration)))
            elif isinstance(note, Reconnected) and note.device == position:
                block = np.searchsorted(track.readings["connection"], note.connection)
                coefficients = note.stream.inputs[row].coefficients
                changes.append((int(track.starts[block]), {"coefficients": coefficients}))
        current = Scaling(0, device.stream.inputs[row].coefficients)
        by_sample: dict[int, Scaling] = {}
        for first_sample, change in sorted(changes, key=lambda change: change[0]):
            if first_sample == 0 or replace(current, **change) != current:
                current = replace(current, first_sample=first_sample, **change)
                by_sample[first_sample] = current
        return tuple(by_sample.values())

    def _gaps(
        self,
        position: int,
        device: StoredDevice,
        start_s: float | None,
        end_s: float,
        silence_s: float,
    ) -> list[Gap]:
        track, timebase = self.tracks[position], device.timebase
        names = tuple(channel.name for channel in device.channels)
        last_arrival_s = track.readings["host_time_s"][-1] if device.sample_count else -np.inf
        faults = [
            note.cause
            for note in self.notes
            if isinstance(note, Lost) and note.device == position and note.time_s >= last_arrival_s
        ]
        tail_cause = f"{device.name}: {faults[0] if faults else 'no samples arrived'}"
        if not device.sample_count:
            return [] if start_s is None else [Gap(start_s, end_s, tail_cause, names)]

        def cause(sample: int) -> str:
            block = int(np.searchsorted(track.starts, sample))
            return f"{device.name}: {track.losses.get(block, 'samples are missing')}"

        gaps = [Gap(*_span_before(timebase, at), cause(at), names) for at in timebase.breaks]
        first_s = float(timebase.time_of(0))
        # A slow board's first sample may be a whole period away.
        usual_s = _SILENCE_S + 1 / timebase.rate_hz
        if start_s is not None and first_s > start_s + (0 if 0 in track.losses else usual_s):
            gaps.append(Gap(start_s, first_s, cause(0), names))
        if end_s > _end_s(device) + (0 if faults else silence_s):
            gaps.append(Gap(_end_s(device), end_s, tail_cause, names))
        return gaps


def _part_of(device: StoredDevice, group: _Group) -> StoredDevice:
    channels = tuple(device.channels[row] for row in group.rows)
    if (slow := group.decimation) is None:
        return replace(device, channels=channels)

    def slowed(channel: StoredChannel) -> StoredChannel:
        by_sample = {slow.kept_before(each.first_sample): each for each in channel.scalings}
        scalings = tuple(replace(each, first_sample=at) for at, each in by_sample.items())
        return replace(channel, scalings=scalings)

    return replace(
        device,
        dtype=_filtered_dtype(device.dtype),
        sample_count=slow.count,
        timebase=slow.timebase(device.timebase),
        channels=tuple(map(slowed, channels)),
    )


def _filtered_dtype(dtype: str) -> str:
    """Filtering takes out noise, so whole counts would be too coarse for what is left."""
    return np.result_type(dtype, np.float32).name


def _clock(device: DeviceSetup, track: DeviceBlocks, *, with_pulse: bool) -> DeviceClock:
    stream = device.stream
    unknown_s = stream.max_link_delay_s / 2 if device.delay_s is None else 0.0
    rate_hz = stream.rate_hz if stream.has_crystal else true_rate_hz(track.readings, stream.rate_hz)
    clock = DeviceClock(
        rate_hz, track.readings, device.link_delay_s, unknown_s, has_crystal=stream.has_crystal
    )
    rows = [row for row, channel in enumerate(device.channels) if channel.role == "sync"]
    if not (with_pulse and rows):
        return clock
    row = rows[0]
    edges = rising_edges(
        lambda a, b: track.read(a, b, row), track.starts[-1], stream.rate_hz, track.known_edges
    )
    delay_s = device.channels[row].delay_s + stream.inputs[row].delay_s
    return replace(clock, pulse_edges=edges, pulse_delay_s=delay_s)


def _stray(timebase: Timebase, count: int) -> float:
    """The greatest share by which the samples' spacing departs from what their rate says."""
    step, share = math.ceil(_PACE_SPAN_S * timebase.rate_hz), 0.0
    for first, stop in timebase.runs(count):
        spans_s = np.diff(timebase.time_of(np.arange(first, stop, step)))
        share = np.abs(spans_s * timebase.rate_hz / step - 1).max(initial=share)
    return float(share)


def _span_before(timebase: Timebase, sample: int) -> tuple[float, float]:
    last_s, next_s = timebase.time_of([sample - 1, sample]).tolist()
    return min(last_s + 1 / timebase.rate_hz, next_s), next_s


def _end_s(device: StoredDevice) -> float:
    return float(device.timebase.time_of(device.sample_count))


def _moved(event: Event, from_host: Callable[[float], float]) -> Event:
    """An event on the timeline, together with any span that its data names."""
    spans = {
        key: max(0.0, from_host(value))
        for key, value in event.data.items()
        if key in _SPAN_KEYS and isinstance(value, int | float)
    }
    return Event(from_host(event.time_s), event.text, {**event.data, **spans})
