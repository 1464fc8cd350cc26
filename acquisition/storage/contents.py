"""A recording as it is stored: raw counts beside what turns them into values and times."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hemobench.acquisition.sync.arrivals import READING
from hemobench.core.arrays import Floats
from hemobench.core.probe import Probe
from hemobench.core.recording import Event, Recording
from hemobench.core.signal import Gap, LazySamples, Role, Signal
from hemobench.core.species import Species
from hemobench.core.timebase import Timebase
from hemobench.instruments.bench import ProbeSpec, with_paired_angles


@dataclass(frozen=True)
class Scaling:
    """From `first_sample` on, a value is `gain` times a polynomial of the count, plus `offset`."""

    first_sample: int = 0
    coefficients: tuple[float, ...] = (0.0, 1.0)
    gain: float = 1.0
    offset: float = 0.0
    note: str = ""

    def apply(self, counts: NDArray[Any]) -> Floats:
        terms = [self.gain * term for term in self.coefficients]
        while len(terms) > 2 and terms[-1] == 0:
            terms.pop()
        terms[0] += self.offset
        values = np.multiply(counts, terms[-1], dtype=np.float64)
        for term in reversed(terms[1:-1]):
            values += term
            values *= counts
        values += terms[0]
        return np.asarray(values)


@dataclass(frozen=True)
class StoredChannel:
    number: int
    """Its place among all channels of the recording, from 1."""
    name: str
    unit: str
    role: Role = ""
    site: str = ""
    input: str = ""
    input_unit: str = ""
    delay_s: float = 0.0
    scalings: tuple[Scaling, ...] = (Scaling(),)


@dataclass(frozen=True)
class StoredDevice:
    """Channels that were sampled together."""

    name: str
    dtype: str
    sample_count: int
    timebase: Timebase
    channels: tuple[StoredChannel, ...]
    clock: str = ""
    timing_uncertainty_s: float = 0.0
    timing_method: str = ""
    identity: Mapping[str, str] = field(default_factory=dict)
    readings: NDArray[Any] = field(default_factory=lambda: np.empty(0, READING))
    link_delay_s: float = 0.0


@dataclass(frozen=True)
class Contents:
    """Everything but the counts."""

    devices: tuple[StoredDevice, ...]
    events: tuple[Event, ...] = ()
    gaps: tuple[Gap, ...] = ()
    probes: tuple[ProbeSpec, ...] = ()
    subject: Mapping[str, Any] = field(default_factory=dict)
    species: Species | None = None
    started_at: datetime | None = None
    simulated: bool = False
    metadata: Mapping[str, Any] = field(default_factory=dict)


ReadValues: TypeAlias = Callable[[int, int, int, int], Floats]
"""Takes a device's position, a channel's row in it, and a first and a stop sample."""


def scale(counts: NDArray[Any], first: int, scalings: Sequence[Scaling]) -> Floats:
    """The values of counts that start at sample `first`."""
    if len(scalings) == 1:
        return scalings[0].apply(counts)
    parts = np.split(counts, [max(0, scaling.first_sample - first) for scaling in scalings[1:]])
    return np.concatenate([s.apply(part) for s, part in zip(scalings, parts, strict=True)])


def as_recording(contents: Contents, read: ReadValues) -> Recording:
    numbered = {
        channel.number: Signal(
            LazySamples(device.sample_count, partial(read, position, row)),
            device.timebase.rate_hz,
            name=channel.name,
            unit=channel.unit,
            timebase=device.timebase.shifted(-channel.delay_s),
            gaps=[g for g in contents.gaps if not g.channels or channel.name in g.channels],
            role=channel.role,
            site=channel.site,
            clock=device.clock,
            timing_uncertainty_s=device.timing_uncertainty_s,
        )
        for position, device in enumerate(contents.devices)
        for row, channel in enumerate(device.channels)
    }
    by_name = {signal.name: signal for signal in numbered.values()}
    return Recording(
        channels=tuple(numbered[number] for number in sorted(numbered)),
        events=contents.events,
        gaps=contents.gaps,
        probes=tuple(
            _probe(spec, by_name)
            for spec in _with_angles(contents)
            if set(spec.channels) <= by_name.keys()
        ),
        subject=contents.subject,
        species=contents.species,
        started_at=contents.started_at,
        simulated=contents.simulated,
        format="hemobench",
        metadata=contents.metadata,
    )


def _with_angles(contents: Contents) -> Sequence[ProbeSpec]:
    """An older file has one angle, which is that of the site on which its rig puts the probe."""
    if all(probe.angles_deg is not None for probe in contents.probes):
        return contents.probes
    rig_text = str(contents.metadata.get("rig_text"))
    as_rigged = [replace(p, site=_rigged_site(p, rig_text), angles_deg={}) for p in contents.probes]
    return [
        probe.moved_to(stored.site)
        for probe, stored in zip(with_paired_angles(as_rigged), contents.probes, strict=True)
    ]


def _rigged_site(probe: ProbeSpec, rig_text: str) -> str:
    """The probe may have been moved before the recording began."""
    try:
        return str(tomllib.loads(rig_text)["doppler"][probe.name].get("site", "")).strip().lower()
    except (tomllib.TOMLDecodeError, LookupError, TypeError, AttributeError, RecursionError):
        return probe.site


def _probe(spec: ProbeSpec, signals: Mapping[str, Signal]) -> Probe:
    values = {**vars(spec)}
    return Probe(channels=tuple(signals[name] for name in values.pop("channels")), **values)
