"""All that a file says besides its counts, as plain values under the names of docs/format.md.

The HDF5 tables and the spare copies are both written from this form and read into it, so what is
damaged in one can be taken from the other.
"""

import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from datetime import datetime
from typing import Any, TypeAlias

import numpy as np

from hemobench.acquisition.storage import layout
from hemobench.acquisition.storage.contents import Contents, Scaling, StoredChannel, StoredDevice
from hemobench.core.recording import Event
from hemobench.core.signal import Gap
from hemobench.core.species import Species
from hemobench.core.timebase import Timebase
from hemobench.instruments.bench import ProbeSpec

Description: TypeAlias = dict[str, Any]
_Rows: TypeAlias = Sequence[Mapping[str, Any]]


def describe(contents: Contents) -> Description:
    devices: dict[str, Description] = {}
    for position, device in enumerate(contents.devices):
        name = re.sub(r"[^\w-]", "_", device.name) or "device"
        while name in devices:
            name += f"_{position + 1}"
        devices[name] = _describe_device(device)
    events = [(float(e.time_s), e.text, layout.to_json(e.data)) for e in contents.events]
    gaps = [(g.start_s, g.end_s, g.cause, layout.to_json(g.channels)) for g in contents.gaps]
    return {
        "started_at": contents.started_at.isoformat() if contents.started_at else "",
        "simulated": bool(contents.simulated),
        **{name: layout.to_json(getattr(contents, name)) for name in layout.DOCUMENTS},
        "events": _rows(layout.EVENTS, events),
        "gaps": _rows(layout.GAPS, gaps),
        "devices": devices,
    }


def _describe_device(device: StoredDevice) -> Description:
    timebase = device.timebase
    scalings = [
        (row, s.first_sample, *(*s.coefficients, 0, 0)[:4], s.gain, s.offset, s.note)
        for row, channel in enumerate(device.channels)
        for s in channel.scalings
    ]
    samples = np.union1d(timebase.knot_indices, timebase.breaks)
    return {
        "rate_hz": timebase.rate_hz,
        "timing_uncertainty_s": device.timing_uncertainty_s,
        "timing_method": device.timing_method,
        "clock_name": device.clock,
        "identity": layout.to_json(device.identity),
        "channels": [{key: getattr(c, key) for key in layout.CHANNELS} for c in device.channels],
        "scaling": _rows(layout.SCALING, scalings),
        # By columns, since a table with uneven times has a line for every sample.
        "clock": {
            "sample": samples,
            "time_s": timebase.time_of(samples),
            "after_gap": np.isin(samples, timebase.breaks).astype(np.uint8),
        },
        "dtype": np.dtype(device.dtype).newbyteorder("<").str,
        "sample_count": device.sample_count,
        # However slow the device, damage then costs whole seconds and no more.
        "samples_per_checksum": max(1, round(timebase.rate_hz)),
    }


def _rows(columns: Iterable[str], rows: Iterable[Sequence[Any]]) -> _Rows:
    return [dict(zip(columns, row, strict=True)) for row in rows]


def checksums_shape(device: Description) -> tuple[int, int]:
    return len(device["channels"]), -(-device["sample_count"] // device["samples_per_checksum"])


def parse_device(name: str, device: Description) -> StoredDevice:
    channels = tuple(
        StoredChannel(
            **_known(columns, layout.CHANNELS),
            scalings=tuple(_scaling(s) for s in device["scaling"] if s["row"] == row),
        )
        for row, columns in enumerate(device["channels"])
    )
    samples, times_s, after_gap = (np.array(device["clock"][key], float) for key in layout.CLOCK)
    breaks = tuple(int(sample) for sample in samples[after_gap != 0])
    return StoredDevice(
        name,
        device["dtype"],
        device["sample_count"],
        Timebase(float(device["rate_hz"]), samples, times_s, breaks),
        channels,
        device["clock_name"],
        float(device["timing_uncertainty_s"]),
        device["timing_method"],
        json.loads(device["identity"]),
    )


def _scaling(row: Mapping[str, Any]) -> Scaling:
    coefficients = (row["c0"], row["c1"], row["c2"], row["c3"])
    return Scaling(row["first_sample"], coefficients, row["gain"], row["offset"], row["note"])


def _known(values: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Without the columns and keys that a later release has added to this version of the format."""
    return {name: values[name] for name in names if name in values}


def _events(rows: _Rows) -> tuple[Event, ...]:
    return tuple(Event(row["time_s"], row["text"], json.loads(row["data"])) for row in rows)


def _gaps(rows: _Rows) -> tuple[Gap, ...]:
    return tuple(
        Gap(row["start_s"], row["end_s"], row["cause"], tuple(json.loads(row["channels"])))
        for row in rows
    )


def _probes(text: str) -> tuple[ProbeSpec, ...]:
    probes = [_known(probe, (f.name for f in fields(ProbeSpec))) for probe in json.loads(text)]
    return tuple(ProbeSpec(channels=tuple(p.pop("channels")), **p) for p in probes)


def _species(text: str) -> Species | None:
    profile = json.loads(text)
    return None if profile is None else Species(**_known(profile, Species.model_fields))


PARSERS: dict[str, Callable[[Any], Any]] = {
    "events": _events,
    "gaps": _gaps,
    "probes": _probes,
    "species": _species,
    "subject": json.loads,
    "metadata": json.loads,
    "started_at": lambda text: datetime.fromisoformat(text) if text else None,
    "simulated": bool,
}
"""For each field of `Contents` but its devices."""
