"""Writing what is left of a damaged recording to a new file, in which each loss is a gap."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hemobench.acquisition.edits import EDITS_SUFFIX
from hemobench.acquisition.storage import damage
from hemobench.acquisition.storage.contents import Contents, StoredDevice
from hemobench.acquisition.storage.copying import store
from hemobench.acquisition.storage.counts import LOST, UNCHECKED, StoredCounts
from hemobench.acquisition.storage.damage import Damage
from hemobench.acquisition.storage.hdf5_reader import SealedFile
from hemobench.acquisition.storage.hdf5_tables import UNREADABLE
from hemobench.acquisition.storage.sealing import Sealed
from hemobench.core.errors import HemobenchError
from hemobench.core.progress import report
from hemobench.core.signal import Gap
from hemobench.core.timebase import Timebase

_GAP_CAUSE = "lost to damage of the file"
_States: TypeAlias = list[NDArray[np.uint8]]


@dataclass(frozen=True)
class _Part:
    """The rows of a device that keep the same pieces. They become a device of the new file."""

    source: StoredDevice
    stored: StoredCounts
    states: NDArray[np.uint8]
    rows: list[int]
    kept: NDArray[np.bool_]

    @cached_property
    def spans(self) -> list[tuple[int, int]]:
        return list(self.stored.spans(self.kept))

    def device(self) -> StoredDevice:
        def kept_before(sample: int) -> int:
            return sum(min(max(sample, first), stop) - first for first, stop in self.spans)

        channels = [
            replace(
                channel,
                scalings=tuple(
                    replace(s, first_sample=kept_before(s.first_sample)) for s in channel.scalings
                ),
            )
            for channel in (self.source.channels[row] for row in self.rows)
        ]
        return replace(
            self.source,
            dtype=self._dtype.str,
            sample_count=kept_before(self.source.sample_count),
            timebase=_joined(self.source.timebase, self.spans),
            channels=tuple(channels),
        )

    def read(self, first: int, stop: int) -> NDArray[Any]:
        """Samples are counted as in the new file."""
        spans, count = [], 0
        for low, high in self.spans:
            if count < stop and first < count + high - low:
                spans.append((low + max(0, first - count), min(high, low + stop - count)))
            count += high - low
        return np.stack([np.concatenate([self._row(r, *s) for s in spans]) for r in self.rows])

    def _row(self, row: int, first: int, stop: int) -> NDArray[Any]:
        counts, states = self.stored.read(row, first, stop)
        if (states != self.states[row, first // self.stored.piece :][: len(states)]).any():
            raise HemobenchError(
                f"{self.stored.raw.path} does not read the same twice. Copy it to a sound disk, "
                "and recover the copy."
            )
        counts = counts.astype(self._dtype)
        for bad_first, bad_stop in self.stored.spans(states == LOST, first):
            counts[max(0, bad_first - first) : bad_stop - first] = np.nan
        return counts

    @cached_property
    def _dtype(self) -> np.dtype[Any]:
        needs_nan = (self.states[self.rows][:, self.kept] == LOST).any()
        return np.result_type(self.stored.dtype, np.float32) if needs_nan else self.stored.dtype


def salvage(source: Path, target: Path, *, force: bool) -> Sealed:
    task = f"Salvaging {source.name}"
    with SealedFile(source) as file:
        states = file.judge_samples(f"{task}: checking")
        lost = [Damage(part) for part in file.damaged_parts]
        devices = [_with_readings(file, device, lost) for device in file.contents.devices]
        lost += file.samples_in_state(states, LOST)
        unchecked = file.samples_in_state(states, UNCHECKED)
        parts = list(_parts(file, devices, states))
        gaps = [*file.contents.gaps, *_gaps(file, states)]
        contents = replace(
            file.contents,
            devices=tuple(part.device() for part in parts),
            gaps=tuple(sorted(gaps, key=lambda gap: gap.start_s)),
            metadata=_marked(file, lost, unchecked),
        )

        def read(position: int, first: int, stop: int) -> NDArray[Any]:
            share = first / contents.devices[position].sample_count
            report(f"{task}: writing", (position + share) / len(parts))
            return parts[position].read(first, stop)

        store(contents, read, target, force=force)
    with SealedFile(target) as written:
        if written.find_damage():
            raise HemobenchError(
                f"{target} does not read back as it was written. Try another disk."
            )
        return Sealed(
            target,
            written.recording().duration_s,
            len(gaps),
            "salvaged",
            warnings=(*written.doubts(), *_edits_left_behind(source)),
            damage=(*lost, *unchecked),
        )


def _edits_left_behind(source: Path) -> Iterator[str]:
    if (edits := source.with_name(source.name + EDITS_SUFFIX)).exists():
        yield f"The rejected beats and other edits in {edits} stay with the old file."


def _with_readings(file: SealedFile, device: StoredDevice, lost: list[Damage]) -> StoredDevice:
    try:
        readings, delay_s = file.tables.readings(device.name)
    except UNREADABLE:
        lost.append(Damage(f"the raw clock readings of '{device.name}'"))
        return device
    return replace(device, readings=readings, link_delay_s=delay_s)


def _parts(file: SealedFile, devices: list[StoredDevice], states: _States) -> Iterator[_Part]:
    kept = [rows != LOST for rows in states]
    _keep_probes_in_step(file.contents, kept)
    for device, stored, device_states, rows in zip(devices, file.counts, states, kept, strict=True):
        alike: dict[bytes, list[int]] = {}
        for row, pieces in enumerate(rows):
            alike.setdefault(pieces.tobytes(), []).append(row)
        for members in alike.values():
            yield _Part(device, stored, device_states, members, rows[members[0]])


def _keep_probes_in_step(contents: Contents, kept: list[NDArray[np.bool_]]) -> None:
    """I and Q must have the same samples, so a piece that only one has lost stays, as NaN."""
    by_name = {
        channel.name: pieces
        for device, rows in zip(contents.devices, kept, strict=True)
        for channel, pieces in zip(device.channels, rows, strict=True)
    }
    pairs = [[by_name[name] for name in p.channels if name in by_name] for p in contents.probes]
    # Again for each probe, because probes may share a channel.
    for pair in pairs * len(pairs):
        for pieces in pair:
            pieces[:] = np.any(pair, axis=0)


def _joined(timebase: Timebase, spans: list[tuple[int, int]]) -> Timebase:
    """The clock of these spans of samples, put end to end."""
    if not spans:
        return timebase.cut(0, 0)
    indices, times_s, breaks, count = [], [], [], 0
    for first, stop in spans:
        part = timebase.cut(first, stop)
        indices.append(part.knot_indices + count)
        times_s.append(part.knot_times_s)
        breaks += [count + index for index in (0, *part.breaks)]
        count += stop - first
    knots = np.concatenate(indices), np.concatenate(times_s)
    return Timebase(timebase.rate_hz, *knots, tuple(breaks[1:]))


def _gaps(file: SealedFile, states: _States) -> Iterator[Gap]:
    """A loss that lies around an older gap gives one on each side, so that none overlap."""
    for device, stored, rows in zip(file.contents.devices, file.counts, states, strict=True):
        for channel, row in zip(device.channels, rows, strict=True):
            for first, stop in stored.spans(row == LOST):
                timebase = device.timebase.shifted(-channel.delay_s).cut(first, stop)
                for low, high in timebase.runs(stop - first):
                    start_s, last_s = timebase.time_of([low, high - 1]).tolist()
                    cause = f"{channel.name}: {_GAP_CAUSE}"
                    yield Gap(start_s, last_s + 1 / timebase.rate_hz, cause, (channel.name,))


def _marked(file: SealedFile, lost: list[Damage], unchecked: list[Damage]) -> dict[str, Any]:
    """The marks of an earlier salvage stay, since new checksums prove nothing about the past."""
    metadata = dict(file.contents.metadata)
    earlier = damage.salvage_of(metadata)
    metadata[damage.SALVAGE] = {
        "file": file.path.name,
        "lost": [*earlier.get("lost", ()), *map(asdict, lost)],
        "unchecked": [*earlier.get("unchecked", ()), *map(asdict, unchecked)],
    }
    names = [*file.inherited_unchecked, *(span.channel for span in unchecked)]
    metadata[damage.UNCHECKED_CHANNELS] = list(dict.fromkeys(names))
    metadata.setdefault(damage.EVENTS_MAY_BE_MISSING, False)
    return metadata
