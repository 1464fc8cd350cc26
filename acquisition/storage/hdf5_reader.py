"""Reading a sealed recording. Samples that fail their checksum are never given out."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hemobench.acquisition.storage import damage
from hemobench.acquisition.storage.contents import Contents, StoredDevice, as_recording, scale
from hemobench.acquisition.storage.counts import LOST, UNCHECKED, StoredCounts
from hemobench.acquisition.storage.damage import Damage, DamagedFileError
from hemobench.acquisition.storage.description import (
    PARSERS,
    Description,
    checksums_shape,
    parse_device,
)
from hemobench.acquisition.storage.hdf5_tables import UNREADABLE, Tables
from hemobench.acquisition.storage.names import quoted
from hemobench.acquisition.storage.raw_file import RawFile
from hemobench.acquisition.storage.spare import read_spare
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.progress import report
from hemobench.core.recording import Recording

_CHECK_SAMPLES = 1 << 22


class SealedFile:
    """An open file of ours. `damaged_parts` names what, besides samples, could not be read.

    A part that is damaged in HDF5's tables is taken from a spare copy, if the file has one.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damaged_parts: list[str] = []
        self.counts: list[StoredCounts] = []
        self._warnings: list[str] = []
        self._raw = RawFile(path)
        try:
            self.tables = tables = Tables(self._raw)
        except BaseException:
            self._raw.close()
            raise
        try:
            needs_spare = tables.damaged and tables.may_have_spares
            self._spare = read_spare(self._raw) if needs_spare else None
            self.contents = self._read_contents(_merged(tables.description, self._spare))
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self.tables.close()
        self._raw.close()

    def recording(self) -> Recording:
        if self.tables.is_truncated or self.tables.damaged:
            self._warnings.append(
                f"The file is {self._problem()}. `hemobench recover {quoted(self.path)} "
                "--out NEW.h5` saves what is left, and lists what was lost."
            )
        self._warnings += [f"Damaged, and left out: {part}." for part in self.damaged_parts]
        self._warnings += self.doubts()
        return replace(
            as_recording(self.contents, self._read_values),
            path=self.path,
            warnings=self._warnings,
            close=self.close,
        )

    def doubts(self) -> list[str]:
        names = [channel.name for device in self.contents.devices for channel in device.channels]
        return damage.doubts(names, self.contents.metadata)

    def judge_samples(self, task: str) -> list[NDArray[np.uint8]]:
        """For each device, the state of each piece of each row. `task` names the work."""
        total = sum(d.sample_count * len(d.channels) for d in self.contents.devices)
        done, found = 0, []
        for stored in self.counts:
            states: NDArray[np.uint8] = np.empty(stored.checksums.shape, np.uint8)
            pieces = max(1, _CHECK_SAMPLES // stored.piece)
            for row in range(len(states)):
                for at in range(0, states.shape[1], pieces):
                    report(task, done / total)
                    span = at * stored.piece, (at + pieces) * stored.piece
                    counts, states[row, at : at + pieces] = stored.read(row, *span)
                    done += len(counts)
            found.append(states)
        return found

    def samples_in_state(self, states: list[NDArray[np.uint8]], state: int) -> list[Damage]:
        """The spans, of those that `judge_samples` gave, which are `LOST` or `UNCHECKED`."""
        part = damage.LOST_SAMPLES if state == LOST else damage.UNCHECKED_SAMPLES
        found = []
        for device, stored, rows in zip(self.contents.devices, self.counts, states, strict=True):
            for channel, row in zip(device.channels, rows, strict=True):
                timebase = device.timebase.shifted(-channel.delay_s)
                for first, stop in stored.spans(row == state):
                    start_s, last_s = timebase.time_of([first, stop - 1]).tolist()
                    found.append(Damage(part, channel.name, start_s, last_s + 1 / timebase.rate_hz))
        return found

    def find_damage(self, task: str = "") -> list[Damage]:
        """Check everything against its checksum. `task` names the work for whoever watches."""
        states = self.judge_samples(task or f"Checking {self.path.name}")
        parts = ["its end: the file is truncated"] if self.tables.is_truncated else []
        parts += [
            f"{p}, of which there is a spare copy" if self._spare else p
            for p in self.tables.damaged
        ]
        parts += self.damaged_parts
        if self.tables.has_damaged_spare():
            parts.append("a spare copy of the description")
        for device in self.contents.devices:
            try:
                self.tables.readings(device.name)
            except UNREADABLE:
                parts.append(f"the raw clock readings of '{device.name}'")
        return [
            *(Damage(part) for part in dict.fromkeys(parts)),
            *self.samples_in_state(states, LOST),
            *self.samples_in_state(states, UNCHECKED),
        ]

    def _problem(self) -> str:
        return "truncated" if self.tables.is_truncated else "damaged"

    def _read_values(self, position: int, row: int, first: int, stop: int) -> Floats:
        if not self._raw.close.alive:
            raise InputError(f"{self.path} has been closed. Read its samples before closing it.")
        channel, stored = self.contents.devices[position].channels[row], self.counts[position]
        counts, states = stored.read(row, first, stop)
        with np.errstate(all="ignore"):
            values = scale(counts, first, channel.scalings)
        if LOST not in states:
            return values
        for bad_first, bad_stop in stored.spans(states == LOST, first):
            values[max(0, bad_first - first) : bad_stop - first] = np.nan
        warning = (
            f"Part of '{channel.name}' is missing or fails its checksum, and was left out. "
            "`hemobench verify` lists the spans."
        )
        if warning not in self._warnings:
            self._warnings.append(warning)
        return values

    @contextmanager
    def _part(self, name: str) -> Iterator[None]:
        try:
            yield
        except UNREADABLE:
            self.damaged_parts.append(name)

    def _read_contents(self, description: Description) -> Contents:
        devices = []
        for name, device in description["devices"].items():
            channels = ", ".join(row["name"] for row in device.get("channels", ()))
            with self._part(f"device '{name}' and its channels{channels and f' ({channels})'}"):
                devices.append(self._read_device(name, device))
        if not (self._spare or self.tables.has_all_devices):
            self.damaged_parts.append("the list of devices, and any device that is not here")
        found: dict[str, Any] = {}
        for name, parse in PARSERS.items():
            with self._part(f"the {name}"):
                found[name] = parse(description[name])
        if "events" not in found:
            found |= _without_sites(found, description.get("doubtful_events", []))
        if self.damaged_parts and not (devices or found["events"]):
            raise DamagedFileError(
                f"{self.path} is {self._problem()}, and nothing is left that says what its "
                "samples are. Copy it again from the original."
            )
        return self._with_marks(Contents(tuple(devices), **found))

    def _read_device(self, name: str, found: Description) -> StoredDevice:
        device, piece = parse_device(name, found), found["samples_per_checksum"]
        if piece < 1:
            raise ValueError("the checksums cover no samples")
        # A damaged table still vouches for each piece whose own checksum is whole.
        unknown = np.zeros(checksums_shape(found), "<u4")
        checksums = np.asarray(found.get("checksums", found.get("doubtful_checksums", unknown)))
        if checksums.shape != unknown.shape:
            raise ValueError("the checksums do not cover the samples")
        place, dtype, count = found.get("place"), np.dtype(device.dtype), device.sample_count
        self.counts.append(
            StoredCounts(self._raw, place, dtype, count, piece, checksums, "checksums" in found)
        )
        return device

    def _with_marks(self, contents: Contents) -> Contents:
        """Doubts go in the metadata, which every copy of the recording takes along."""
        metadata = damage.with_marks_of_journal(contents.metadata)
        if "the events" in self.damaged_parts:
            metadata[damage.EVENTS_MAY_BE_MISSING] = True
        self.inherited_unchecked = list(metadata.get(damage.UNCHECKED_CHANNELS, ()))
        if unchecked := [
            channel.name
            for device, stored in zip(contents.devices, self.counts, strict=True)
            if stored.place is not None and not stored.has_sound_checksums
            for channel in device.channels
        ]:
            metadata[damage.UNCHECKED_CHANNELS] = [*self.inherited_unchecked, *unchecked]
        return replace(contents, metadata=metadata)


def _merged(tables: Description, spare: Description | None) -> Description:
    if spare is None:
        return tables
    devices = {name: d | tables["devices"].get(name, {}) for name, d in spare["devices"].items()}
    return spare | tables | {"devices": devices}


def _without_sites(found: dict[str, Any], event_rows: list[dict[str, Any]]) -> dict[str, Any]:
    """With any move of a probe missing, one vessel would be taken for another."""
    events = [
        replace(event, data={**event.data, "site": ""})
        if event.data.get("kind") == "probe"
        else event
        for event in PARSERS["events"](event_rows)
    ]
    probes = [replace(probe.moved_to(""), angles_deg={}) for probe in found.get("probes", ())]
    return {"events": tuple(events), "probes": tuple(probes)}
