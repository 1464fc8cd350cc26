"""One beam of a Doppler unit with analogue outputs: the `[doppler.NAME]` table of a rig."""

import math
from functools import cache, partial
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError, suggest
from hemobench.core.probe import CHANNELS_PER_FORMAT, DopplerFormat, shift_hz_per_m_s
from hemobench.instruments.bench import Calibration, ChannelSpec, ProbeSpec
from hemobench.instruments.driver import SignalSource
from hemobench.instruments.frontends.doppler_follower import followed_m_s
from hemobench.instruments.frontends.doppler_sound import MIN_PRF_HZ, DopplerTwin, Sound
from hemobench.instruments.frontends.frontend import FrontEnd, Scene, SiteName, require_unit
from hemobench.instruments.frontends.schedule import Schedule
from hemobench.instruments.subject import FLOW_SITES
from hemobench.instruments.subject.vessels import simulated_sites

_SUFFIXES = {"iq": ("_i", "_q"), "forward-reverse": ("_forward", "_reverse")}
_LEVEL_BY_UNIT = {"V": 0.3, "FS": 0.06}
_MAX_PRF_HZ = 250e3


class DopplerUnit(FrontEnd):
    format: DopplerFormat
    inputs: tuple[str, ...]
    site: SiteName = ""
    carrier_hz: float | None = Field(None, ge=1e5, le=1e9)
    angle_deg: float | None = Field(None, ge=0, lt=90)
    angles_deg: dict[SiteName, Annotated[float, Field(ge=0, lt=90)]] = Field(default_factory=dict)
    inverted: bool = False
    q_gain: float = Field(1.0, ge=0.1, le=10)
    q_phase_deg: float = Field(0.0, gt=-90, lt=90)
    hz_per_v: PositiveFloat | None = None
    m_s_per_v: PositiveFloat | None = None
    offset_v: float = 0.0
    twin: DopplerTwin = DopplerTwin()

    @model_validator(mode="after")
    def _suits_the_format(self) -> Self:
        needed = CHANNELS_PER_FORMAT[self.format]
        if len(self.inputs) != needed:
            raise ValueError(
                f"format '{self.format}' takes {needed} input(s), not {len(self.inputs)}."
            )
        if self.format != "iq" and (self.q_gain != 1 or self.q_phase_deg):
            raise ValueError("q_gain and q_phase_deg belong to format 'iq' only.")
        if self.format != "envelope" and (self.hz_per_v or self.m_s_per_v or self.offset_v):
            raise ValueError("hz_per_v, m_s_per_v and offset_v belong to format 'envelope' only.")
        if self.format == "envelope" and bool(self.hz_per_v) == bool(self.m_s_per_v):
            raise ValueError("format 'envelope' needs either hz_per_v or m_s_per_v.")
        return self

    @property
    def wired_inputs(self) -> tuple[str, ...]:
        return self.inputs

    def check_own_rate(self) -> None:
        if self.format != "envelope":
            raise InputError(
                "A filter would take the fastest flow out of Doppler sound, unnoticed. "
                "Remove its rate_hz, and set the device's."
            )

    def probe(self, name: str) -> ProbeSpec:
        own_deg = self.angles_deg.get(self.site) if self.angle_deg is None else self.angle_deg
        return ProbeSpec(
            name,
            self.format,
            tuple(name + suffix for suffix in _SUFFIXES.get(self.format, ("",))),
            self.site,
            self.carrier_hz,
            own_deg,
            self.inverted,
            self.q_gain,
            self.q_phase_deg,
            self.angles_deg,
        )

    def on_site(self, site: str) -> Self:
        """The unit with the angle that its probe has there."""
        return self.model_copy(update={"angle_deg": self.probe("").moved_to(site).angle_deg})

    def channels(self, name: str, unit: str) -> list[ChannelSpec]:
        calibration = Calibration()
        if scale := self.hz_per_v or self.m_s_per_v:
            require_unit(unit, ("V",), "A Doppler envelope")
            unit = "Hz" if self.hz_per_v else "m/s"
            calibration = Calibration(scale, -scale * self.offset_v, f"{scale:g} {unit} per V")
        else:
            require_unit(unit, ("V", "FS"), "Doppler sound")
        return [
            ChannelSpec(channel, unit, "doppler", self.site, calibration, self.delay_s)
            for channel in self.probe(name).channels
        ]

    def check_simulated(self) -> None:
        if self.site and self.site not in FLOW_SITES:
            hint = suggest(self.site, FLOW_SITES)
            raise InputError(f"The simulated subject has no Doppler site '{self.site}'. {hint}")
        if self.carrier_hz is None:
            raise InputError("A simulated probe needs carrier_hz.")

    def sources(self, name: str, unit: str, scene: Scene, rate_hz: float) -> list[SignalSource]:
        @cache
        def outputs_at(site: str) -> list[SignalSource]:
            known = site if site in simulated_sites(scene.subject.physiology) else None
            there = self.on_site(site)
            if self.format == "envelope":
                return [there._envelope(name, scene, known)]
            sound = there._sound(name, unit, scene, rate_hz, known)
            return [partial(sound.output, index) for index in range(len(self.inputs))]

        def move(site: str, at_s: float) -> None:
            for schedule, output in zip(schedules, outputs_at(site.lower()), strict=True):
                schedule.switch(output, at_s)

        schedules = [Schedule(output) for output in outputs_at(self.site)]
        scene.sites[name] = move
        return list(schedules)

    @property
    def twin_hz_per_m_s(self) -> float:
        """The shift that the twin gives, with its true angle, its direction and its polarity."""
        sign = -1 if self.twin.flow_away != self.inverted else 1
        true_angle_deg = (self.angle_deg or 0) + self.twin.tilt_deg
        return sign * shift_hz_per_m_s(self.carrier_hz or 0, true_angle_deg)

    def twin_level(self, unit: str) -> float:
        return self.twin.level or _LEVEL_BY_UNIT[unit]

    def _sound(self, name: str, unit: str, scene: Scene, rate_hz: float, site: str | None) -> Sound:
        """The twin's sound on a site, or its noise alone on none."""
        return Sound(
            self.twin,
            flow=None if site is None else partial(scene.subject.flow, site),
            hz_per_m_s=self.twin_hz_per_m_s,
            prf_hz=self.twin.prf_hz or min(max(rate_hz, MIN_PRF_HZ), _MAX_PRF_HZ),
            cycle_s=scene.subject.physiology.cycle_s,
            level=self.twin_level(unit),
            format=self.format,
            q_factor=self.q_gain * np.exp(1j * math.radians(self.q_phase_deg)),
            seed=scene.seed_of(f"{name} on {site}"),
        )

    def _envelope(self, name: str, scene: Scene, site: str | None) -> SignalSource:
        # A unit that reads in m/s has corrected for the angle that it was told.
        told = shift_hz_per_m_s(self.carrier_hz or 0, self.angle_deg or 0)
        v_per_m_s = self.twin_hz_per_m_s / (self.hz_per_v or told * (self.m_s_per_v or 1))
        rest = scene.subject.physiology
        noise = scene.noise(name, 100 / rest.cycle_s)
        noise_m_s = 0.1 * rest.artery_peak_m_s * 10 ** (-self.twin.snr_db / 20)

        def source(times_s: Floats) -> Floats:
            velocity_m_s: Floats = np.zeros(len(times_s))
            if site is not None and len(times_s):
                flow = scene.subject.flow(site, times_s)
                velocity_m_s = followed_m_s(self.twin, flow, rest.cycle_s)
            return (velocity_m_s + noise_m_s * noise(times_s)) * v_per_m_s + self.offset_v

        return source
