"""Reading a file's description through HDF5, each part by itself, since any may be damaged."""

import io
import json
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hemobench.acquisition.storage import layout, spare
from hemobench.acquisition.storage.damage import ForeignHdf5Error
from hemobench.acquisition.storage.description import Description
from hemobench.acquisition.storage.raw_file import EndlessFile, RawFile
from hemobench.core.errors import InputError

# What h5py, JSON and our own checks raise on a structure that is not as it was written.
UNREADABLE = (OSError, RuntimeError, KeyError, ValueError, TypeError, IndexError)
_OBJECT_SIGNATURE = b"OHDR"


class Tables:
    """`description` holds the parts that are sound, and `damaged` names the others.

    What can still be read of damaged events and checksums is kept under `doubtful_events` and
    `doubtful_checksums`.
    """

    def __init__(self, raw: RawFile) -> None:
        self.description: Description = {"devices": {}}
        self.damaged: list[str] = []
        self.is_truncated = False
        self.has_all_devices = False
        self.may_have_spares = True
        self._raw = raw
        self._file: Any = None
        self._groups: dict[str, h5py.Group] = {}
        with self._part("the index of the file"):
            self._open()
            self._read_root()
            self._read_devices()

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def readings(self, device: str) -> tuple[NDArray[Any], float]:
        """A device's raw clock readings, and their link delay. Raises one of `UNREADABLE`."""
        group = self._groups[device]
        delay_s = float(group["clock_readings"].attrs.get("link_delay_s", 0.0))
        return _checked(group, "clock_readings"), delay_s

    def has_damaged_spare(self) -> bool:
        try:
            for name in (spare.FIRST, spare.LAST) if self.may_have_spares else ():
                _checked(self._file, name)
        except UNREADABLE:
            return True
        return False

    @contextmanager
    def _part(self, name: str) -> Iterator[None]:
        try:
            yield
        except UNREADABLE:
            self.damaged.append(name)

    def _open(self) -> None:
        try:
            self._file = h5py.File(self._raw.path, "r", locking=False)
        except OSError as error:
            self.is_truncated = "truncated" in str(error)
            self._file = h5py.File(EndlessFile(self._raw), "r")
            # HDF5 calls back into Python to close this, so that cannot wait for Python to end.
            weakref.finalize(self, self._file.close)

    def _read_root(self) -> None:
        file, found = self._file, self.description
        try:
            self._check_format()
        except InputError:
            self.close()
            raise
        with self._part("the start time"):
            found["started_at"] = _plain(file.attrs["started_at"])
            found["simulated"] = file.attrs["simulated"]
        for name in layout.DOCUMENTS:
            with self._part(f"the {name}"):
                found[name] = _plain(_checked(file, name).item())
        for name in ("events", "gaps"):
            with self._part(f"the {name}"):
                found[name] = layout.table_rows(_checked(file, name))
        with suppress(*UNREADABLE):
            self.may_have_spares = spare.GROUP in list(file)
            if "events" not in found:
                found["doubtful_events"] = _rows_clear_of_damage(file["events"][()])

    def _check_format(self) -> None:
        path, attributes = self._raw.path, self._file.attrs
        if "format" not in attributes or _plain(attributes["format"]) != layout.FORMAT:
            raise ForeignHdf5Error(f"{path} is an HDF5 file, but not a hemobench recording.")
        if (version := int(attributes["format_version"])) > layout.FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, which is newer than the version "
                f"{layout.FORMAT_VERSION} that this hemobench reads. Upgrade hemobench."
            )

    def _read_devices(self) -> None:
        with self._part("the list of devices"):
            for name in list(self._file["devices"]):
                self.description["devices"][name] = {}
                with self._part(f"the index of '{name}'"):
                    self._read_device(name, self._file["devices"][name])
            self.has_all_devices = True
        if not (self.has_all_devices or self.may_have_spares):
            self._read_unlisted_devices()

    def _read_unlisted_devices(self) -> None:
        """A long list of devices ends behind the samples of the first, where a cut takes it."""
        self.description["devices"] = {}
        for reference in _references(sorted(self._raw.find(_OBJECT_SIGNATURE))):
            with suppress(*UNREADABLE):
                group = self._file[reference]
                name = _plain(group.attrs["clock_name"]) or "device"
                while name in self.description["devices"]:
                    name += "_"
                self._read_device(name, group)

    def _read_device(self, name: str, group: h5py.Group) -> None:
        self._groups[name] = group
        found: Description = {}
        self.description["devices"][name] = found
        for table in ("channels", "scaling"):
            with self._part(f"the {table} of '{name}'"):
                found[table] = layout.table_rows(_checked(group, table))
        with self._part(f"the clock of '{name}'"):
            found["clock"] = _checked(group, "clock")
        with self._part(f"the checksums of '{name}'"):
            found["doubtful_checksums"] = group["checksums"][()]
            found["checksums"] = _checked(group, "checksums")
        found |= {key: _plain(group.attrs[key]) for key in layout.DEVICE_ATTRIBUTES}
        counts = group["counts"]
        offset = counts.id.get_offset()
        found |= {
            "place": counts if offset is None else offset,
            "dtype": counts.dtype.str,
            "sample_count": counts.shape[1],
            "samples_per_checksum": int(counts.attrs["samples_per_checksum"]),
        }


def _checked(group: h5py.Group, name: str) -> NDArray[Any]:
    dataset = group[name]
    array = np.asarray(dataset[()], dataset.dtype)
    if layout.checksum(array) != dataset.attrs["crc32"]:
        raise ValueError(f"{name} fails its checksum")
    return array


def _references(addresses: list[int]) -> list[h5py.Reference]:
    """A reference is just an address, but h5py makes one only by reading it from a file."""
    with h5py.File(io.BytesIO(), "w") as scratch:
        stored = scratch.create_dataset("addresses", (len(addresses),), h5py.ref_dtype)
        stored.id.write(h5py.h5s.ALL, h5py.h5s.ALL, np.array(addresses, "u8"), h5py.h5t.STD_REF_OBJ)
        return list(stored[()])


def _plain(value: Any) -> Any:
    return value.decode("utf-8") if isinstance(value, bytes) else value


def _rows_clear_of_damage(events: NDArray[Any]) -> list[dict[str, Any]]:
    """Wiped rows are no longer JSON, and damage may reach into the row on either side of them.

    If no row shows where the damage lies, it could be any digit of any dose, and none is kept.
    """
    rows = layout.table_rows(events)
    wiped = {number for number, row in enumerate(rows) if not _is_json_object(row["data"])}
    return [row for n, row in enumerate(rows) if wiped and wiped.isdisjoint((n - 1, n, n + 1))]


def _is_json_object(text: str) -> bool:
    try:
        return isinstance(json.loads(text), dict)
    except ValueError:
        return False
