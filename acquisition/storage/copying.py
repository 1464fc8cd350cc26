"""Storing a recording that came from elsewhere, or a part of one, in our format."""

import shutil
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hemobench.acquisition.storage.contents import Contents, StoredChannel, StoredDevice
from hemobench.acquisition.storage.hdf5_writer import ReadCounts, write_hdf5
from hemobench.acquisition.storage.system import sync_file
from hemobench.core.derived import DEFINITIONS
from hemobench.core.errors import HemobenchError
from hemobench.core.output import new_file
from hemobench.core.probe import Probe
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from hemobench.core.under_way import (
    COPIED_EARLY,
    STILL_RECORDING,
    UNDER_WAY,
    is_unsealed,
)
from hemobench.core.version import VERSION
from hemobench.instruments.bench import ProbeSpec

_PIECE_SAMPLES = 1 << 16
_MARGIN_BYTES = 1 << 20


def copy_to_hdf5(recording: Recording, path: Path, *, force: bool) -> None:
    groups: dict[object, list[tuple[int, Signal]]] = {}
    for number, channel in enumerate(recording.channels, start=1):
        groups.setdefault(_sampling(channel), []).append((number, channel))
    members = list(groups.values())
    # A derived channel is copied as its values, since those that it rests on may be left out.
    metadata = {k: v for k, v in recording.metadata.items() if k not in ("run_id", DEFINITIONS)}
    if is_unsealed(metadata):
        del metadata[UNDER_WAY]
        if metadata.get("completion") == STILL_RECORDING:
            metadata["completion"] = COPIED_EARLY
    origin = {"file": recording.path.name if recording.path else None, "format": recording.format}
    contents = Contents(
        devices=tuple(_device(group) for group in members),
        events=recording.events,
        gaps=recording.gaps,
        probes=tuple(_spec(probe) for probe in recording.probes),
        subject=recording.subject,
        species=recording.species,
        started_at=recording.started_at,
        simulated=recording.simulated,
        metadata=metadata | {"converted_from": origin | {"hemobench": VERSION}},
    )

    def read(position: int, first: int, stop: int) -> NDArray[Any]:
        return np.stack([channel.read(first, stop) for _, channel in members[position]])

    store(contents, read, path, force=force)


def store(contents: Contents, read: ReadCounts, path: Path, *, force: bool) -> None:
    """Write a file from this process, and give it its name once it is on the disk."""
    with new_file(path, force=force) as partial:
        _check_room(contents, path)
        write_hdf5(partial, contents, read)
        with partial.open("r+b") as file:
            sync_file(file)


def _sampling(channel: Signal) -> object:
    timebase = channel.timebase
    knots = timebase.knot_indices.tobytes(), timebase.knot_times_s.tobytes(), timebase.breaks
    return channel.clock, channel.timing_uncertainty_s, channel.rate_hz, len(channel), knots


def _device(group: list[tuple[int, Signal]]) -> StoredDevice:
    leader = group[0][1]
    return StoredDevice(
        name=leader.clock or "device",
        dtype="<f4" if all(_fits_single_precision(channel) for _, channel in group) else "<f8",
        sample_count=len(leader),
        timebase=leader.timebase,
        channels=tuple(StoredChannel(n, c.name, c.unit, c.role, c.site) for n, c in group),
        clock=leader.clock,
        timing_uncertainty_s=leader.timing_uncertainty_s,
        timing_method="converted",
    )


def _fits_single_precision(channel: Signal) -> bool:
    pieces = (
        channel.read(at, at + _PIECE_SAMPLES) for at in range(0, len(channel), _PIECE_SAMPLES)
    )
    with np.errstate(all="ignore"):
        return all(np.array_equal(p.astype(np.float32), p, equal_nan=True) for p in pieces)


def _spec(probe: Probe) -> ProbeSpec:
    values = {item.name: getattr(probe, item.name) for item in fields(ProbeSpec)}
    return ProbeSpec(channels=tuple(channel.name for channel in values.pop("channels")), **values)


def _check_room(contents: Contents, path: Path) -> None:
    """HDF5 can crash on a full disk, so it is not asked to find that out."""
    needed = _MARGIN_BYTES
    for device in contents.devices:
        # Each second has a checksum, which the spare copies hold twice more.
        checksum_bytes = 3 * 4 / max(1.0, device.timebase.rate_hz)
        sample_bytes = np.dtype(device.dtype).itemsize + checksum_bytes
        needed += round(device.sample_count * len(device.channels) * sample_bytes)
        needed += device.readings.nbytes
    if needed > shutil.disk_usage(path.parent).free:
        raise HemobenchError(f"{path} needs {needed / 1e6:.0f} MB, more than its disk has free.")
