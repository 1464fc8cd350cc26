"""Reading a sealed recording. Samples that fail their checksum are never given out."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from hemobench.acquisition.storage import layout
from hemobench.acquisition.storage.contents import (
    Contents,
    Scaling,
    StoredChannel,
    StoredDevice,
    as_recording,
    scale,
)
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.progress import report
from hemobench.core.recording import Event, Recording
from hemobench.core.signal import Gap
from hemobench.core.species import Species
from hemobench.core.timebase import Timebase
from hemobench.instruments.bench import ProbeSpec

# What h5py, JSON and our own checks raise on a structure that is not as it was written.
_UNREADABLE = (OSError, RuntimeError, KeyError, ValueError, TypeError, IndexError)
_CHECK_SAMPLES = 1 << 22


class DamagedFileError(InputError):
    """The file cannot be opened at all."""


class ForeignHdf5Error(InputError):
    """The file is sound, but another program's."""


@dataclass(frozen=True)
class Damage:
    """A part of a file that is not as it was written. For samples, also which and when."""

    part: str
    channel: str | None = None
    start_s: float | None = None
    end_s: float | None = None


@dataclass(frozen=True)
class _Counts:
    dataset: h5py.Dataset
    checksums: NDArray[Any]
    piece: int


class SealedFile:
    """An open file of ours. `damaged_parts` names what, besides samples, could not be read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damaged_parts: list[str] = []
        self._warnings: list[str] = []
        self._counts: list[_Counts] = []
        self._file = _open(path)
        try:
            self._check_format()
            self.contents = self._read_contents()
        except _UNREADABLE as error:
            self.close()
            raise DamagedFileError(f"{path} is damaged: its index cannot be read.") from error
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    def recording(self) -> Recording:
        self._warnings += [f"Damaged, and left out: {part}." for part in self.damaged_parts]
        if lost := self.contents.metadata.get("lost_journal_entries"):
            self._warnings.append(
                f"It was rebuilt from a journal in which {lost} entries were damaged. Besides "
                "the gaps, events or a calibration may be missing."
            )
        return replace(
            as_recording(self.contents, self._read_values),
            path=self.path,
            warnings=self._warnings,
            close=self.close,
        )

    def read_counts(
        self, position: int, row: int, first: int, stop: int
    ) -> tuple[NDArray[Any], list[tuple[int, int]]]:
        """Raw counts, and the `(first, stop)` of each damaged piece that they touch."""
        if not self._file:
            raise InputError(f"{self.path} has been closed. Read its samples before closing it.")
        stored = self._counts[position]
        piece = stored.piece
        start = first // piece * piece
        try:
            counts = stored.dataset[row, start : -(-stop // piece) * piece]
        except OSError:
            return np.zeros(stop - first, stored.dataset.dtype), [(first, stop)]
        damaged = [
            (start + at, start + min(at + piece, len(counts)))
            for at in range(0, len(counts), piece)
            if layout.checksum(counts[at : at + piece])
            != stored.checksums[row, (start + at) // piece]
        ]
        return counts[first - start : stop - start], damaged

    def find_damage(self, task: str = "") -> list[Damage]:
        """Check everything against its checksum. `task` names the work for whoever watches."""
        devices = self.contents.devices
        total, done = sum(d.sample_count * len(d.channels) for d in devices), 0

        def advance(count: int) -> None:
            nonlocal done
            done += count
            report(task or f"Checking {self.path.name}", done / total)

        found = [
            damage
            for position, device in enumerate(devices)
            for row in range(len(device.channels))
            for damage in self._damaged_spans(position, row, advance)
        ]
        for device in devices:
            with self._part(f"the raw clock readings of '{device.name}'"):
                _checked(self._file["devices"][device.name], "clock_readings")
        return [*(Damage(part) for part in dict.fromkeys(self.damaged_parts)), *found]

    def _damaged_spans(
        self, position: int, row: int, advance: Callable[[int], None]
    ) -> list[Damage]:
        device, piece = self.contents.devices[position], self._counts[position].piece
        step = piece * max(1, _CHECK_SAMPLES // piece)
        spans: list[list[int]] = []
        for start in range(0, device.sample_count, step):
            end = min(device.sample_count, start + step)
            advance(end - start)
            for first, stop in self.read_counts(position, row, start, end)[1]:
                if spans and spans[-1][1] == first:
                    spans[-1][1] = stop
                else:
                    spans.append([first, stop])
        channel = device.channels[row]
        timebase = device.timebase.shifted(-channel.delay_s)
        return [Damage("samples", channel.name, *timebase.time_of(s).tolist()) for s in spans]

    def _read_values(self, position: int, row: int, first: int, stop: int) -> Floats:
        channel = self.contents.devices[position].channels[row]
        counts, damaged = self.read_counts(position, row, first, stop)
        with np.errstate(all="ignore"):
            values = scale(counts, first, channel.scalings)
        for bad_first, bad_stop in damaged:
            values[max(0, bad_first - first) : bad_stop - first] = np.nan
        warning = (
            f"Part of '{channel.name}' fails its checksum and was left out. "
            "`hemobench verify` lists the spans."
        )
        if damaged and warning not in self._warnings:
            self._warnings.append(warning)
        return values

    def _check_format(self) -> None:
        attributes = self._file.attrs
        if "format" not in attributes or _text(attributes["format"]) != layout.FORMAT:
            raise ForeignHdf5Error(f"{self.path} is an HDF5 file, but not a hemobench recording.")
        if (version := int(attributes["format_version"])) > layout.FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, which is newer than the version "
                f"{layout.FORMAT_VERSION} that this hemobench reads. Upgrade hemobench."
            )

    @contextmanager
    def _part(self, name: str) -> Iterator[None]:
        try:
            yield
        except _UNREADABLE:
            self.damaged_parts.append(name)

    def _read_contents(self) -> Contents:
        devices = []
        for name in self._file["devices"]:
            with self._part(f"device '{name}' and its channels{self._channel_names(name)}"):
                devices.append(self._read_device(name, self._file["devices"][name]))
        if not devices:
            raise DamagedFileError(f"{self.path} is damaged: none of its devices can be read.")
        found: dict[str, Any] = {}
        for name, parse in _PARSERS.items():
            with self._part(f"the {name}"):
                found[name] = parse(_checked(self._file, name))
        if "events" not in found:
            # Without the events, a probe that was moved would be taken to lie on its first site.
            found["probes"] = tuple(replace(p, site="") for p in found.get("probes", ()))
        started = _text(self._file.attrs["started_at"])
        return Contents(
            tuple(devices),
            started_at=datetime.fromisoformat(started) if started else None,
            simulated=bool(self._file.attrs["simulated"]),
            **found,
        )

    def _channel_names(self, device: str) -> str:
        with suppress(*_UNREADABLE):
            rows = layout.table_rows(_checked(self._file["devices"][device], "channels"))
            return f" ({', '.join(row['name'] for row in rows)})"
        return ""

    def _read_device(self, name: str, group: h5py.Group) -> StoredDevice:
        scalings = layout.table_rows(_checked(group, "scaling"))
        channels = tuple(
            StoredChannel(
                **_known(columns, layout.CHANNELS),
                scalings=tuple(_scaling(s) for s in scalings if s["row"] == row),
            )
            for row, columns in enumerate(layout.table_rows(_checked(group, "channels")))
        )
        clock, dataset = _checked(group, "clock"), group["counts"]
        piece = int(dataset.attrs["samples_per_checksum"])
        # A damaged checksum only condemns its own piece, so this table needs no check to be used.
        checksums = group["checksums"][()]
        if piece < 1 or checksums.shape != (len(channels), -(-dataset.shape[1] // piece)):
            raise ValueError("the checksums do not cover the samples")
        breaks = tuple(int(sample) for sample in clock["sample"][clock["after_gap"] != 0])
        device = StoredDevice(
            name,
            dataset.dtype.str,
            dataset.shape[1],
            Timebase(
                float(group.attrs["rate_hz"]),
                clock["sample"].copy(),
                clock["time_s"].copy(),
                breaks,
            ),
            channels,
            _text(group.attrs["clock_name"]),
            float(group.attrs["timing_uncertainty_s"]),
            _text(group.attrs["timing_method"]),
            json.loads(_text(group.attrs["identity"])),
        )
        self._counts.append(_Counts(dataset, checksums, piece))
        return device


def _open(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except _UNREADABLE as error:
        if isinstance(error, FileNotFoundError | PermissionError | IsADirectoryError):
            raise InputError(f"Cannot read {path}: it is missing or not readable.") from error
        problem = "is truncated" if "truncated" in str(error) else "is damaged at its start"
        raise DamagedFileError(f"{path} {problem}. Copy it again from the original.") from error


def _checked(group: h5py.Group, name: str) -> NDArray[Any]:
    dataset = group[name]
    array = np.asarray(dataset[()], dataset.dtype)
    if layout.checksum(array) != dataset.attrs["crc32"]:
        raise ValueError(f"{name} fails its checksum")
    return array


def _text(value: Any) -> str:
    return value.decode("utf-8") if isinstance(value, bytes) else str(value)


def _scaling(row: dict[str, Any]) -> Scaling:
    coefficients = (row["c0"], row["c1"], row["c2"], row["c3"])
    return Scaling(row["first_sample"], coefficients, row["gain"], row["offset"], row["note"])


def _document(array: NDArray[Any]) -> Any:
    return json.loads(array.item())


def _events(table: NDArray[Any]) -> tuple[Event, ...]:
    rows = layout.table_rows(table)
    return tuple(Event(row["time_s"], row["text"], json.loads(row["data"])) for row in rows)


def _known(values: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Without the columns and keys that a later release has added to this version of the format."""
    return {name: values[name] for name in names if name in values}


def _gaps(table: NDArray[Any]) -> tuple[Gap, ...]:
    return tuple(
        Gap(row["start_s"], row["end_s"], row["cause"], tuple(json.loads(row["channels"])))
        for row in layout.table_rows(table)
    )


def _probes(array: NDArray[Any]) -> tuple[ProbeSpec, ...]:
    probes = [_known(probe, (f.name for f in fields(ProbeSpec))) for probe in _document(array)]
    return tuple(ProbeSpec(channels=tuple(p.pop("channels")), **p) for p in probes)


def _species(array: NDArray[Any]) -> Species | None:
    profile = _document(array)
    return None if profile is None else Species(**_known(profile, Species.model_fields))


_PARSERS = {
    "events": _events,
    "gaps": _gaps,
    "probes": _probes,
    "species": _species,
    "subject": _document,
    "metadata": _document,
}
