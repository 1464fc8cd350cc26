"""A pressure made ready for measuring."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hemobench.analysis.beats.filters import filtered, gaussian
from hemobench.analysis.beats.hum import without_hum
from hemobench.analysis.beats.traces import Trace, traces
from hemobench.core.arrays import Floats
from hemobench.core.signal import Signal
from hemobench.core.species import Species

_SAMPLES_PER_EJECTION = 150
MIN_SAMPLES_PER_EJECTION = 3
_WINDOW_CYCLES = 600
_MARGIN_CYCLES = 30
# dP/dt is smoothed by a Gaussian of this share of the ejection time: 3 ms in an adult human.
SLOPE_SMOOTHING = 0.01
# A Gaussian that passes the mains, and the share of the ripple that may be left without its hum.
_RIPPLE_S, _CALMER = 0.002, 0.9
# A Gaussian that spans half a cycle of the mains.
_RIPPLE_MEAN_S = 0.004


@dataclass(frozen=True)
class Wave:
    """In mmHg. `ejection` is the species' ejection time in samples.

    `quiet` is the trace less any hum, `samples` is that lightly smoothed, and `slope` is its rise
    in each sample.
    `rise` is that slope, smoothed until only upstrokes and dicrotic waves remain.
    """

    LEAST_PULSE_MMHG: ClassVar[float] = 1.0

    quiet: Floats
    samples: Floats
    slope: Floats
    rise: Floats
    ejection: float
    species: Species
    trace: Trace
    mains_hz: float | None

    @property
    def rate_hz(self) -> float:
        return self.trace.rate_hz


def waves(pressure_mmhg: Signal, species: Species) -> Iterator[Wave]:
    cycle_s = species.typical_cycle_s
    min_rate_hz = _SAMPLES_PER_EJECTION / species.ejection_time_s
    length_s, margin_s = _WINDOW_CYCLES * cycle_s, _MARGIN_CYCLES * cycle_s
    for trace in traces(pressure_mmhg, min_rate_hz, length_s, margin_s):
        ejection = species.ejection_time_s * trace.rate_hz
        if MIN_SAMPLES_PER_EJECTION <= ejection < len(trace.samples):
            quiet, mains_hz = without_mains(trace)
            samples = filtered(quiet, gaussian(ejection / 150))
            slope = filtered(quiet, gaussian(ejection * SLOPE_SMOOTHING, order=1))
            rise = filtered(quiet, gaussian(ejection / 8, order=1))
            yield Wave(quiet, samples, slope, rise, ejection, species, trace, mains_hz)


def _ripple(samples: Floats, trace: Trace) -> float:
    """The curvature in the calmer parts of the trace, at about the mains' frequency."""
    curvature = filtered(samples, gaussian(_RIPPLE_S * trace.rate_hz, order=2))
    # As a power over a cycle, since an overtone that is left would cancel some of single samples.
    power = filtered(curvature**2, gaussian(_RIPPLE_MEAN_S * trace.rate_hz))
    return float(np.sqrt(np.percentile(power, 25)))


def without_mains(trace: Trace) -> tuple[Floats, float | None]:
    """A smooth, beating trace less any hum, and the hum's frequency."""
    # The fit works in single precision, so it is given the swings alone.
    swings = (trace.samples - np.median(trace.samples)).astype(np.float32)
    quiet, mains_hz = without_hum(swings, trace.rate_hz, trace.missing)
    # A harmonic of a steady heart can pass for hum, but taking it out adds ripples to diastole.
    if mains_hz is None or _ripple(quiet, trace) > _CALMER * _ripple(swings, trace):
        return trace.samples, None
    return trace.samples - (swings - quiet), mains_hz
