"""Writing a whole recording to a new HDF5 file."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np
from numpy.typing import NDArray

from hemobench.acquisition.storage import layout, spare
from hemobench.acquisition.storage.contents import Contents, StoredDevice
from hemobench.acquisition.storage.description import Description, checksums_shape, describe

ReadCounts: TypeAlias = Callable[[int, int, int], NDArray[Any]]
"""Takes a device's position and a first and a stop sample; gives a row for each channel."""

_WRITE_BYTES = 16 << 20
# A slow device's blocks are tiny, and each takes far more memory than its samples.
_WRITE_PIECES = 100
# HDF5 sets this much aside for its own structures at a time, and the first spare copy lies behind
# the first such block. The usual 2048 bytes would put it beyond the first tenth of a small file.
_INDEX_BLOCK_BYTES = 512


def write_hdf5(path: Path, contents: Contents, read_counts: ReadCounts) -> None:
    description = describe(contents)
    packed = spare.pack_description(description)
    # The 1.8 layout puts checksums on HDF5's own structures, and old MATLAB releases read it.
    with h5py.File(
        path, "w", libver=("v108", "v108"), locking=False, meta_block_size=_INDEX_BLOCK_BYTES
    ) as file:
        # This reserves its place in the file. It is filled in when the checksums are known.
        room = np.zeros(len(packed) + spare.places_bytes(description), np.uint8)
        first_spare = file.create_dataset(None, data=room)
        first_spare.attrs["crc32"] = np.uint32(0)
        file[spare.FIRST] = first_spare
        _write_description(file, description)
        groups = file.create_group("devices", track_order=True)
        # Every table and name comes before any sample, where a cut does not reach it.
        devices = list(description["devices"].items())
        for (name, device), stored in zip(devices, contents.devices, strict=True):
            _write_device(groups.create_group(name), device, stored)
        places = [
            _write_counts(groups[name], partial(read_counts, position))
            for position, (name, _) in enumerate(devices)
        ]
        copy = np.frombuffer(packed + spare.pack_places(places), np.uint8)
        _fill(first_spare, copy)
        _store(file, spare.LAST, np.pad(copy, (spare.DISTANCE_BYTES, 0)))


def _store(group: h5py.Group, name: str, array: NDArray[Any]) -> None:
    group.create_dataset(name, data=array).attrs["crc32"] = np.uint32(layout.checksum(array))


def _fill(dataset: h5py.Dataset, array: NDArray[Any]) -> None:
    """In place, so that nothing moves to the end of the file."""
    dataset[...] = array
    dataset.attrs.modify("crc32", layout.checksum(array))


def _write_description(file: h5py.File, description: Description) -> None:
    file.attrs["format"] = layout.text_array(layout.FORMAT)
    file.attrs["format_version"] = layout.FORMAT_VERSION
    file.attrs["started_at"] = layout.text_array(description["started_at"])
    file.attrs["simulated"] = np.uint8(description["simulated"])
    for name in layout.DOCUMENTS:
        _store(file, name, layout.text_array(description[name]))
    _store(file, "events", layout.table_array(layout.EVENTS, description["events"]))
    _store(file, "gaps", layout.table_array(layout.GAPS, description["gaps"]))


def _write_device(group: h5py.Group, device: Description, stored: StoredDevice) -> None:
    for name in layout.DEVICE_ATTRIBUTES:
        value = device[name]
        group.attrs[name] = layout.text_array(value) if isinstance(value, str) else value
    _store(group, "channels", layout.table_array(layout.CHANNELS, device["channels"]))
    _store(group, "scaling", layout.table_array(layout.SCALING, device["scaling"]))
    clock = np.empty(len(device["clock"]["sample"]), list(layout.CLOCK.items()))
    for column in layout.CLOCK:
        clock[column] = device["clock"][column]
    _store(group, "clock", clock)
    _store(group, "clock_readings", stored.readings)
    group["clock_readings"].attrs["link_delay_s"] = stored.link_delay_s
    _store(group, "checksums", np.zeros(checksums_shape(device), "<u4"))
    shape = len(stored.channels), stored.sample_count
    counts = group.create_dataset("counts", shape, device["dtype"])
    counts.attrs["samples_per_checksum"] = device["samples_per_checksum"]


def _write_counts(
    group: h5py.Group, read_counts: Callable[[int, int], NDArray[Any]]
) -> tuple[int, NDArray[Any]]:
    """Gives where the counts lie in the file, and their checksums."""
    dataset, checksums = group["counts"], group["checksums"][()]
    (rows, count), dtype = dataset.shape, dataset.dtype
    piece = int(dataset.attrs["samples_per_checksum"])
    step = piece * max(1, min(_WRITE_PIECES, _WRITE_BYTES // (piece * rows * dtype.itemsize)))
    # One part is written while the next is read and summed.
    with ThreadPoolExecutor(1) as writer:
        written = writer.submit(lambda: None)
        for first in range(0, count, step):
            stop = min(count, first + step)
            counts = np.ascontiguousarray(read_counts(first, stop), dtype)
            for start in range(0, stop - first, piece):
                checksums[:, (first + start) // piece] = [
                    layout.checksum(row[start : start + piece]) for row in counts
                ]
            written.result()
            written = writer.submit(dataset.__setitem__, np.s_[:, first:stop], counts)
        written.result()
    _fill(group["checksums"], checksums)
    return dataset.id.get_offset() or 0, checksums
