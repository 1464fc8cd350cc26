"""The channels of one Doppler beam, with what is known about the probe."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Self

from hemobench.core.errors import InputError, suggest
from hemobench.core.signal import Signal, as_signal
from hemobench.core.spectrum import Spectrum

if TYPE_CHECKING:
    from hemobench.core.species import Species

DopplerFormat = Literal["iq", "forward-reverse", "audio", "envelope"]
"""What a Doppler unit can put out."""
ProbeFormat = Literal[DopplerFormat, "spectrum"]

CHANNELS_PER_FORMAT: dict[ProbeFormat, int] = {
    "iq": 2,
    "forward-reverse": 2,
    "audio": 1,
    "envelope": 1,
    "spectrum": 1,
}
SOUND_SPEED_M_S = 1540.0
ANY_SITE = ""
"""Among a probe's angles, the one for every site that has none of its own."""
# Lower than any Doppler probe's carrier, and higher than one given in kHz or MHz by mistake.
_MIN_CARRIER_HZ = 1e5


def shift_hz_per_m_s(carrier_hz: float, angle_deg: float) -> float:
    """The Doppler shift of blood that moves at 1 m/s."""
    return 2 * carrier_hz * math.cos(math.radians(angle_deg)) / SOUND_SPEED_M_S


def placed_on(
    site: str, left_site: str, left_angle_deg: float | None, angles_deg: Mapping[str, float]
) -> dict[str, Any]:
    """The fields of a probe that change when it is moved. It remembers the angle that it leaves.

    An angle that was given without a site is no site's own, so it holds wherever the probe goes.
    """
    known = dict(angles_deg) | ({} if left_angle_deg is None else {left_site: left_angle_deg})
    angle_deg = known.get(site, known.get(ANY_SITE))
    return {"site": site, "angle_deg": angle_deg, "angles_deg": known}


@dataclass(frozen=True)
class Probe:
    """One Doppler beam: `channels` are (I, Q), (forward, reverse), or a single one.

    Two channels may start a fraction of a sample apart, as on a multiplexed card; analysis
    lines them up. `q_gain` and `q_phase_deg` declare the unit's imbalance: for a tone whose I is
    cos(x), its Q is `q_gain * sin(x + q_phase_deg)`. `inverted` says that the unit gives flow
    toward the probe a negative sign. The format "spectrum" is that of a scanner's picture.
    `angle_deg` is the angle on `site`, and `angles_deg` has those on the sites that it is moved to.
    """

    format: ProbeFormat
    channels: tuple[Signal, ...]
    name: str = "doppler"
    site: str = ""
    carrier_hz: float | None = None
    angle_deg: float | None = None
    inverted: bool = False
    q_gain: float = 1.0
    q_phase_deg: float = 0.0
    angles_deg: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if self.format not in CHANNELS_PER_FORMAT:
            hint = suggest(self.format, CHANNELS_PER_FORMAT)
            raise InputError(f"Unknown Doppler format '{self.format}'. {hint}")
        if isinstance(self.channels, Signal):
            raise InputError("Give a probe's channels in a list, even if there is only one.")
        object.__setattr__(self, "channels", tuple(map(as_signal, self.channels)))
        needed = CHANNELS_PER_FORMAT[self.format]
        if len(self.channels) != needed:
            raise InputError(
                f"Doppler format '{self.format}' takes {needed} channel(s), "
                f"not {len(self.channels)}."
            )
        if any(isinstance(c, Spectrum) != (self.format == "spectrum") for c in self.channels):
            raise InputError(
                "A picture's spectrum is neither sound nor an envelope, and only a picture has "
                "one. Measure a picture without --iq, --forward-reverse, --audio or --envelope."
            )
        if len({(len(channel), channel.rate_hz) for channel in self.channels}) > 1:
            raise InputError("The two Doppler channels differ in sample rate or length.")
        if self.carrier_hz is not None and not _MIN_CARRIER_HZ <= self.carrier_hz < math.inf:
            raise InputError(
                f"The carrier cannot be {self.carrier_hz:g} Hz. Give it in hertz: 5e6 for 5 MHz."
            )
        for angle_deg in (self.angle_deg, *self.angles_deg.values()):
            if angle_deg is not None and not 0 <= angle_deg < 90:
                raise InputError(
                    f"The beam angle must be from 0 to under 90 degrees, not {angle_deg:g}."
                )
        if not (0 < self.q_gain < math.inf and abs(self.q_phase_deg) < 90):
            raise InputError("q_gain must be above 0, and q_phase_deg between -90 and 90.")

    @property
    def species(self) -> "Species | None":
        return self.channels[0].species

    @property
    def is_sound(self) -> bool:
        return self.format not in ("envelope", "spectrum")

    def cut(self, first: int, stop: int) -> Self:
        return replace(self, channels=tuple(c.cut(first, stop) for c in self.channels))

    def between(self, start_s: float | None = None, end_s: float | None = None) -> Self:
        # By index, so that skewed channels keep the same samples.
        leader = self.channels[0]
        return self.cut(
            0 if start_s is None else leader.index_at(start_s),
            len(leader) if end_s is None else leader.index_at(end_s),
        )


def moved_to(probe: Probe, site: str) -> Probe:
    """The probe on that site, at the angle that it has there."""
    if site == probe.site:
        return probe
    return replace(probe, **placed_on(site, probe.site, probe.angle_deg, probe.angles_deg))


def refuse_picture(probe: Probe) -> None:
    """For what can only be done with the samples of sound, or of a velocity trace."""
    if probe.format == "spectrum":
        raise InputError(
            "A picture holds no Doppler sound. Measure it with `analyse doppler` or `timing`."
        )


def as_probe(source: Probe | Signal) -> Probe:
    """A lone signal is an envelope if it is in a unit of velocity, and otherwise sound."""
    if isinstance(source, Probe):
        return source
    if isinstance(source, Spectrum):
        return Probe("spectrum", (source,))
    is_velocity = "".join(as_signal(source).unit.split()).casefold().endswith(("m/s", "m/sec"))
    return Probe("envelope" if is_velocity else "audio", (source,))
