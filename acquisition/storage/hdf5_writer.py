"""Writing a whole recording to a new HDF5 file."""

import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np
from numpy.typing import NDArray

from hemobench.acquisition.storage import layout
from hemobench.acquisition.storage.contents import Contents, StoredDevice

ReadCounts: TypeAlias = Callable[[int, int, int], NDArray[Any]]
"""Takes a device's position and a first and a stop sample; gives a row for each channel."""

_WRITE_BYTES = 16 << 20
# A slow device's blocks are tiny, and each takes far more memory than its samples.
_WRITE_PIECES = 100
_MIN_SAMPLES_PER_CHECKSUM = 256


def write_hdf5(path: Path, contents: Contents, read_counts: ReadCounts) -> None:
    # The 1.8 layout puts checksums on HDF5's own structures, and old MATLAB releases read it.
    with h5py.File(path, "w", libver=("v108", "v108"), locking=False) as file:
        file.attrs["format"] = layout.text_array(layout.FORMAT)
        file.attrs["format_version"] = layout.FORMAT_VERSION
        _write_description(file, contents)
        devices = file.create_group("devices", track_order=True)
        for position, device in enumerate(contents.devices):
            name = re.sub(r"[^\w-]", "_", device.name) or "device"
            group = devices.create_group(f"{name}_{position + 1}" if name in devices else name)
            _write_device(group, device)
            _write_counts(group, device, position, read_counts)


def _store(group: h5py.Group, name: str, array: NDArray[Any]) -> None:
    group.create_dataset(name, data=array).attrs["crc32"] = np.uint32(layout.checksum(array))


def _write_description(file: h5py.File, contents: Contents) -> None:
    started = contents.started_at.isoformat() if contents.started_at else ""
    file.attrs["started_at"] = layout.text_array(started)
    file.attrs["simulated"] = np.uint8(contents.simulated)
    documents = {
        "subject": contents.subject,
        "species": contents.species,
        "probes": contents.probes,
        "metadata": contents.metadata,
    }
    for name, value in documents.items():
        _store(file, name, layout.text_array(layout.to_json(value)))
    events = [(e.time_s, e.text, layout.to_json(e.data)) for e in contents.events]
    _store(file, "events", layout.table_array(layout.EVENTS, events))
    gaps = [(g.start_s, g.end_s, g.cause, layout.to_json(g.channels)) for g in contents.gaps]
    _store(file, "gaps", layout.table_array(layout.GAPS, gaps))


def _write_device(group: h5py.Group, device: StoredDevice) -> None:
    timebase = device.timebase
    group.attrs["rate_hz"] = timebase.rate_hz
    group.attrs["timing_uncertainty_s"] = device.timing_uncertainty_s
    group.attrs["timing_method"] = layout.text_array(device.timing_method)
    group.attrs["clock_name"] = layout.text_array(device.clock)
    group.attrs["identity"] = layout.text_array(layout.to_json(device.identity))
    channels = [[getattr(c, column) for column in layout.CHANNELS] for c in device.channels]
    _store(group, "channels", layout.table_array(layout.CHANNELS, channels))
    scalings = [
        (row, s.first_sample, *(*s.coefficients, 0, 0)[:4], s.gain, s.offset, s.note)
        for row, channel in enumerate(device.channels)
        for s in channel.scalings
    ]
    _store(group, "scaling", layout.table_array(layout.SCALING, scalings))
    samples = np.union1d(timebase.knot_indices, timebase.breaks)
    knots = zip(samples, timebase.time_of(samples), np.isin(samples, timebase.breaks), strict=True)
    _store(group, "clock", layout.table_array(layout.CLOCK, list(knots)))
    _store(group, "clock_readings", device.readings)
    group["clock_readings"].attrs["link_delay_s"] = device.link_delay_s


def _write_counts(
    group: h5py.Group, device: StoredDevice, position: int, read_counts: ReadCounts
) -> None:
    dtype = np.dtype(device.dtype).newbyteorder("<")
    rows, count = len(device.channels), device.sample_count
    piece = max(_MIN_SAMPLES_PER_CHECKSUM, round(device.timebase.rate_hz))
    dataset = group.create_dataset("counts", (rows, count), dtype)
    dataset.attrs["samples_per_checksum"] = piece
    checksums = np.zeros((rows, -(-count // piece)), "<u4")
    step = piece * max(1, min(_WRITE_PIECES, _WRITE_BYTES // (piece * rows * dtype.itemsize)))
    # One part is written while the next is read and summed.
    with ThreadPoolExecutor(1) as writer:
        written = writer.submit(lambda: None)
        for first in range(0, count, step):
            stop = min(count, first + step)
            counts = np.ascontiguousarray(read_counts(position, first, stop), dtype)
            for start in range(0, stop - first, piece):
                checksums[:, (first + start) // piece] = [
                    layout.checksum(row[start : start + piece]) for row in counts
                ]
            written.result()
            written = writer.submit(dataset.__setitem__, np.s_[:, first:stop], counts)
        written.result()
    _store(group, "checksums", checksums)
