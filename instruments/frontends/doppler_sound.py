"""The sound at a simulated Doppler unit's outputs, as a function of time.

Sound is made in overlapping pieces on a fixed grid, each from its own seed, so it is the same
however it is asked for. The pieces are finely sampled, which lets a device read them at its own
instants: with its clock's error, and its multiplexer's skew.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from hemobench.core.arrays import Complexes, Floats
from hemobench.core.probe import DopplerFormat
from hemobench.core.settings import Settings
from hemobench.instruments.subject.echoes import (
    click_echo,
    gaussian_echo,
    profile_echo,
    slow_echo,
    wall_echo,
)
from hemobench.instruments.subject.flows import SiteFlow

MIN_PRF_HZ = 500.0
_OVERSAMPLING = 8
_PIECE_S = 0.4
# A longer piece takes so long to make that the twin's samples come late.
_LONGEST_PIECE = 1 << 14
_CLICK_CYCLES = 0.003
_WALL_FILTER_M_S = 0.03


class DopplerTwin(Settings):
    model: Literal["profile", "gaussian"] = "profile"
    snr_db: float = Field(20.0, ge=-60, le=120)
    """The blood's power over that of the noise in the whole band."""
    level: PositiveFloat | None = None
    """The RMS of the blood's sound in I or Q, in the input's unit."""
    flow_away: bool = False
    tilt_deg: float = Field(0.0, ge=-90, le=90)
    """Added to `angle_deg` to give the true angle."""
    prf_hz: float | None = Field(None, ge=MIN_PRF_HZ, le=1e6)
    """Shifts beyond half of this alias."""
    wall_filter_hz: NonNegativeFloat | None = None
    wall_db: float = Field(15.0, le=80)
    click_db: float = Field(0.0, le=80)
    jet_db: float = Field(-10.0, ge=-60, le=120)
    """At an outflow, the jet's power over the slow band's. Together they are the blood's."""
    noise_colour: float = Field(0.5, ge=0, le=2)
    """Above a corner at 5 % of the PRF, the noise's power falls as frequency to this power."""
    bandwidth_fraction: float = Field(0.1, gt=0, le=1)
    """For the Gaussian model: RMS bandwidth over mean frequency. A stenosis widens it."""
    ripple_fraction: float = Field(0.0, ge=0, le=1)
    """How far vortices swing the shift."""
    ripple_hz: PositiveFloat = 40.0

    def rippled(self, flow: SiteFlow) -> Floats:
        if not self.ripple_fraction:
            return flow.velocity_m_s
        swing = self.ripple_fraction * np.sin(2 * np.pi * self.ripple_hz * flow.times_s)
        return np.asarray(flow.velocity_m_s * (1 + swing))

    def gaussian_curves(self, flow: SiteFlow, hz_per_m_s: float) -> tuple[Floats, Floats, Floats]:
        """Mean, bandwidth and power. As in the paper's test, all follow the velocity."""
        speed_m_s = abs(flow.velocity_m_s)
        bandwidth_hz = self.bandwidth_fraction * speed_m_s * abs(hz_per_m_s)
        return self.rippled(flow) * hz_per_m_s, bandwidth_hz, speed_m_s


class Sound:
    def __init__(
        self,
        twin: DopplerTwin,
        *,
        flow: Callable[[Floats], SiteFlow] | None,
        hz_per_m_s: float,
        prf_hz: float,
        cycle_s: float,
        level: float,
        format: DopplerFormat,
        q_factor: complex,
        seed: Sequence[int],
    ) -> None:
        self._twin, self._flow, self._hz_per_m_s = twin, flow, hz_per_m_s
        self._prf_hz, self._format, self._seed = prf_hz, format, seed
        self._q_factor = np.complex64(q_factor)
        self._click_s = max(_CLICK_CYCLES * cycle_s, 3 / prf_hz)
        self._length = min(1 << round(math.log2(_PIECE_S * prf_hz)), _LONGEST_PIECE)
        # Each end of a piece has a margin, where the filters wrap round, and then a fade.
        self._margin = self._length // 32
        self._step_s = (self._length - 3 * self._margin) / prf_hz
        self._fade_s = self._margin / prf_hz
        fine = self._margin * _OVERSAMPLING
        # Pieces are independent, so their powers add.
        self._fade = np.sin(np.pi / 2 * np.arange(fine) / fine).astype(np.float32)

        self._frequency_hz = frequency_hz = np.fft.fftfreq(self._length, 1 / prf_hz)
        colour = (1 + (frequency_hz / (0.05 * prf_hz)) ** 2) ** (-twin.noise_colour / 2)
        noise_power = 10 ** (-twin.snr_db / 10) * colour / colour.sum()
        self._noise = (self._length * np.sqrt(noise_power / 2)).astype(np.float32)
        corner_hz = twin.wall_filter_hz
        corner_hz = abs(hz_per_m_s) * _WALL_FILTER_M_S if corner_hz is None else corner_hz
        wall_filter = 1 / np.sqrt(1 + (corner_hz / np.maximum(abs(frequency_hz), 1e-9)) ** 8)
        # Undo what reading between the fine samples takes from high frequencies.
        droop = np.sinc(frequency_hz / (prf_hz * _OVERSAMPLING)) ** 2
        # Several short transforms, each a step later, are much quicker than one long one.
        steps_s = np.arange(_OVERSAMPLING)[:, None] / (prf_hz * _OVERSAMPLING)
        shifts = np.exp(2j * np.pi * frequency_hz * steps_s)
        self._response = (level * math.sqrt(2) * wall_filter / droop * shifts).astype(np.complex64)
        self._piece = lru_cache(maxsize=8)(self._make_piece)

    def output(self, index: int, times_s: Floats) -> Floats:
        values = np.zeros(len(times_s))
        if not len(times_s):
            return values
        first = math.floor((times_s[0] - self._fade_s) / self._step_s)
        for number in range(first, math.floor(times_s[-1] / self._step_s) + 1):
            start_s = number * self._step_s
            low, high = np.searchsorted(times_s, [start_s, start_s + self._step_s + self._fade_s])
            if high > low:
                track = self._piece(number)[index]
                steps = (times_s[low:high] - start_s) * (self._prf_hz * _OVERSAMPLING)
                whole = steps.astype(np.intp)
                before = track[whole]
                values[low:high] += before + (track[1:][whole] - before) * (steps - whole)
        return values

    def _make_piece(self, number: int) -> list[Floats]:
        random = np.random.default_rng([*self._seed, number % 2**32])
        white = random.standard_normal(2 * self._length, np.float32).view(np.complex64)
        spectrum = self._noise * white
        if self._flow is not None:
            since_s = (np.arange(self._length) - self._margin) / self._prf_hz
            echo = self._echo(self._flow(number * self._step_s + since_s), random)
            spectrum += np.fft.fft(echo.astype(np.complex64))
        if self._format == "forward-reverse":
            sides = (self._frequency_hz > 0, self._frequency_hz < 0)
            return [self._faded(self._finely(spectrum * side).real) for side in sides]
        iq = self._finely(spectrum)
        if self._format == "audio":
            return [self._faded(iq.real)]
        return [self._faded(iq.real), self._faded((iq * self._q_factor).imag)]

    def _finely(self, spectrum: Complexes) -> Complexes:
        """The filtered signal, one row for each sample and one column for each step within it."""
        return np.fft.ifft(spectrum * self._response).T

    def _faded(self, track: Floats) -> Floats:
        fine = len(self._fade)
        track = track.flatten()[fine : 2 - fine]
        track[:fine] *= self._fade
        track[-fine - 1 : -1] *= self._fade[::-1]
        track[-1] = 0
        return track

    def _echo(self, flow: SiteFlow, random: np.random.Generator) -> Complexes:
        twin, prf_hz = self._twin, self._prf_hz
        if twin.model == "gaussian":
            return gaussian_echo(*twin.gaussian_curves(flow, self._hz_per_m_s), prf_hz, random)
        echo = profile_echo(twin.rippled(flow) * self._hz_per_m_s, flow.bluntness, prf_hz, random)
        if flow.slow is not None:
            slow_share = 1 / (1 + 10 ** (twin.jet_db / 10))
            slow = slow_echo(flow.slow.reach_m_s * self._hz_per_m_s, prf_hz, random)
            echo *= math.sqrt(1 - slow_share)
            echo += (math.sqrt(slow_share) * flow.slow.loudness).astype(np.float32) * slow
        wall = wall_echo(flow.wall_m_s * self._hz_per_m_s, prf_hz, random)
        echo += 10 ** (twin.wall_db / 20) * wall
        for at_s, loudness, reach_m_s in flow.clicks:
            low, high = np.searchsorted(flow.times_s, at_s + self._click_s * np.array([-1, 1]))
            if high == low:
                continue
            shape = np.cos(np.pi / 2 * (flow.times_s[low:high] - at_s) / self._click_s) ** 2
            reach_hz = None if reach_m_s is None else reach_m_s * self._hz_per_m_s
            burst = click_echo(reach_hz, int(high - low), prf_hz, random)
            echo[low:high] += loudness * 10 ** (twin.click_db / 20) * shape * burst
        return echo
