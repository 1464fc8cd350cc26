"""A probe's velocity waveform as a signal, for the analyses that build on its shape."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hemobench.analysis.doppler import DopplerResult, DopplerSettings, analyse_doppler
from hemobench.analysis.doppler.scale import scale_of
from hemobench.core.arrays import Floats
from hemobench.core.caveat import Code, without_code
from hemobench.core.errors import InputError, suggest
from hemobench.core.probe import Probe
from hemobench.core.signal import Signal
from hemobench.core.species import Species
from hemobench.core.timebase import Timebase

# Enough to void a cycle, and clear of what is read to measure those on either side.
_SPOILT_PHASES = np.array([0.1, 0.7])
_GAP_STEPS = 2.5
_SAME_STEP = 1e-7


@dataclass(frozen=True)
class Velocity:
    """`signal` is forward flow in some unit, of which one is `m_s`, or NaN if that is unknown."""

    signal: Signal
    m_s: float
    doppler: DopplerResult

    @property
    def warnings(self) -> list[str]:
        """The Doppler warnings about the waveform, without those about indices not shown."""
        return without_code(self.doppler.warnings, Code.INDICES)


def velocity_of(
    probe: Probe,
    species: Species,
    trace: Literal["max", "mean"] = "max",
    settings: DopplerSettings | None = None,
) -> Velocity:
    """The upper edge or the mean of the spectrum. An envelope channel is taken as it is.

    A cycle of sound that was rejected, or whose peak runs off the spectrum, holds NaN.
    """
    if trace not in ("max", "mean"):
        raise InputError(f"Unknown trace '{trace}'. {suggest(trace, ['max', 'mean'])}")
    doppler = analyse_doppler(probe, species, settings=settings)
    series, m_s = doppler.series, scale_of(probe).m_s
    if probe.format == "envelope":
        # At its own rate: the Doppler chain's averaging would weaken the high harmonics.
        is_away = doppler.parameters["flow_direction"] == "away"
        channel = probe.channels[0]
        forward = channel.scaled(-1 if is_away != probe.inverted else 1, channel.unit)
        return Velocity(forward, m_s, doppler)
    key = f"{trace}_frequency_hz"
    if probe.format == "spectrum":
        if trace == "mean":
            raise InputError("A picture's greys give no mean velocity. Give --trace max.")
        if not math.isnan(m_s):
            key, m_s = "max_velocity_m_s", 1.0
    times_s, values = series["t_s"], series[key].copy()
    if not doppler.accepted_beats:
        values[:] = np.nan
    for beat in doppler.beats:
        if beat.next_onset_s is not None and (not beat.accepted or beat.peak_hz is None):
            spoilt_s = beat.onset_s + _SPOILT_PHASES * (beat.next_onset_s - beat.onset_s)
            values[slice(*np.searchsorted(times_s, spoilt_s))] = np.nan
    return Velocity(_as_signal(times_s, values), m_s, replace(doppler, series={}))


def _as_signal(times_s: Floats, values: Floats) -> Signal:
    """A result's series as a signal, with a gap wherever its times jump."""
    if len(times_s) < 2:
        return Signal(np.empty(0), 1.0)
    steps_s = np.diff(times_s)
    rate_hz = 1 / float(np.median(steps_s))
    breaks = tuple((np.flatnonzero(steps_s * rate_hz > _GAP_STEPS) + 1).tolist())
    bends = np.flatnonzero(np.abs(np.diff(steps_s)) > _SAME_STEP / rate_hz) + 1
    knots = np.concatenate([[0], bends, [len(times_s) - 1]])
    timebase = Timebase(rate_hz, knots.astype(float), times_s[knots], breaks)
    return Signal(values, rate_hz, timebase=timebase)
