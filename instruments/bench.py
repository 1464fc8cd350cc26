"""A rig made ready for the engine: its drivers, and what is wired to each of their inputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hemobench.core.clock import Clock
from hemobench.core.errors import InputError
from hemobench.core.probe import ANY_SITE, DopplerFormat, placed_on
from hemobench.core.signal import Role
from hemobench.core.species import Species
from hemobench.instruments.driver import Driver


@dataclass(frozen=True)
class Calibration:
    """A channel's value is `gain` times its input's value, plus `offset`."""

    gain: float = 1.0
    offset: float = 0.0
    note: str = ""
    """Where the two numbers come from, for the record."""


@dataclass(frozen=True)
class ChannelSpec:
    """What one input of a device carries."""

    name: str
    unit: str
    role: Role = ""
    site: str = ""
    calibration: Calibration = Calibration()
    delay_s: float = 0.0
    """How long the instrument in front of the input delays the signal."""
    rate_hz: float | None = None
    """The instrument's own rate, if it is to be stored more slowly than its device samples."""


@dataclass(frozen=True)
class ProbeSpec:
    """One Doppler beam. The fields are those of `Probe`, with the channels given by name."""

    name: str
    format: DopplerFormat
    channels: tuple[str, ...]
    site: str = ""
    carrier_hz: float | None = None
    angle_deg: float | None = None
    inverted: bool = False
    q_gain: float = 1.0
    q_phase_deg: float = 0.0
    angles_deg: Mapping[str, float] | None = field(default=None, hash=False)
    """None in a file from before each site had its own angle."""

    def moved_to(self, site: str) -> "ProbeSpec":
        if site == self.site:
            return self
        return replace(self, **placed_on(site, self.site, self.angle_deg, self.angles_deg or {}))


def with_paired_angles(probes: Sequence[ProbeSpec]) -> tuple[ProbeSpec, ...]:
    """The two beams of a dual-beam probe have their angles built in, and keep them on any site."""
    beams = [p for p in probes if p.format != "envelope" and p.site and p.angle_deg]
    return tuple(
        replace(probe, angles_deg={ANY_SITE: probe.angle_deg, **(probe.angles_deg or {})})
        if probe.angle_deg and probe in beams and sum(b.site == probe.site for b in beams) > 1
        else probe
        for probe in probes
    )


@dataclass(frozen=True)
class BenchDevice:
    """A driver that is not yet open. `channels` are in the order of its inputs."""

    name: str
    driver: Driver
    channels: tuple[ChannelSpec, ...]
    simulated: bool = False
    delay_s: float | None = None
    """The link's constant delay, if it has been measured."""


def undeclared_twin(name: str) -> InputError:
    """Refuses a measurement that would go into the rig as that of a real device."""
    return InputError(
        f"The rig calls '{name}' real, but it says that it is simulated, so nothing was saved. "
        "Give the real device's address, or set simulated = true."
    )


@dataclass(frozen=True)
class Bench:
    """Everything that the engine needs. It knows nothing of the simulated subject."""

    name: str
    rig_text: str
    clock: Clock
    species: Species
    devices: tuple[BenchDevice, ...]
    probes: tuple[ProbeSpec, ...] = ()
    subject: Mapping[str, Any] = field(default_factory=dict)
    """Details such as `id` and `weight_kg`."""
    derived: Mapping[str, str] = field(default_factory=dict)
    """The expression of each derived channel."""
    seed: int | None = None
    on_probe_moved: Callable[[str, str], None] = lambda probe, site: None
    """Lets a simulated probe follow the operator's word."""
    vessels: tuple[str, ...] = ()
    """The sites on which a probe is usually put in such a subject."""

    @property
    def simulated(self) -> bool:
        """Whether any signal comes from a twin."""
        return any(device.simulated for device in self.devices)
