"""An ECG made ready for measuring: at a working rate, scaled, and rid of hum and dead spans."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hemobench.analysis.beats.hum import without_hum
from hemobench.analysis.beats.shapes import middle
from hemobench.analysis.beats.traces import Trace, bridged, indices_of, runs, traces
from hemobench.core.arrays import Floats, Integers
from hemobench.core.signal import Signal
from hemobench.core.species import Species

SAMPLES_PER_QRS = 45
# At a lower rate the filters cannot be made as narrow as the complex.
_MIN_SAMPLES_PER_QRS = 4
_WINDOW_CYCLES = 600
_MARGIN_CYCLES = 30
_SINGLE_RANGE = 1e36
# Where this share of the samples repeat the one before, the steps are coarser than the noise.
_COARSE_SHARE = 0.25
# A window with fewer valid samples than this many QRS durations is passed over.
_SHORTEST_WINDOW_QRS = 3


@dataclass(frozen=True)
class Lead:
    """`qrs` is the species' QRS duration in samples.

    `missing` includes the dead spans. `spikes` and `steps` are where such were taken out.
    A sample times `scale` is in the channel's unit.
    """

    samples: Floats
    missing: Integers
    qrs: float
    species: Species
    trace: Trace
    mains_hz: float | None
    spikes: Integers
    steps: Integers
    scale: float

    @property
    def rate_hz(self) -> float:
        return self.trace.rate_hz


def leads(ecg: Signal, species: Species) -> Iterator[Lead]:
    """The overlapping windows that hold more than a flat line."""
    cycle_s = species.typical_cycle_s
    min_rate_hz = SAMPLES_PER_QRS / species.qrs_duration_s
    for trace in traces(ecg, min_rate_hz, _WINDOW_CYCLES * cycle_s, _MARGIN_CYCLES * cycle_s):
        qrs = max(species.qrs_duration_s * trace.rate_hz, _MIN_SAMPLES_PER_QRS)
        dead = _dead_spans(trace.samples, qrs, species.longest_cycle_s * trace.rate_hz)
        missing = np.union1d(trace.missing, dead) if len(dead) else trace.missing
        if len(trace.samples) - len(missing) < _SHORTEST_WINDOW_QRS * qrs:
            continue
        samples = bridged(trace.samples, missing) if len(dead) else trace.samples
        low, high = samples.min(), samples.max()
        if 1 / _SINGLE_RANGE < high - low < _SINGLE_RANGE:
            # Centred and scaled first, so that single precision serves any gain and offset.
            scaled = np.subtract(samples, (low + high) / 2, out=np.empty(len(samples), np.float32))
            scaled *= float(1 / (high - low))
            cleaned, mains_hz = without_hum(scaled, trace.rate_hz, missing)
            none = missing[:0]
            yield Lead(cleaned, missing, qrs, species, trace, mains_hz, none, none, high - low)


def _dead_spans(samples: Floats, qrs: float, longest_cycle: float) -> Integers:
    """Where the value is stuck: a lead that is off, an amplifier at its rail, or padding."""
    shortest = round(2 * qrs)
    spaced = samples[:: max(1, shortest // 4)]
    level = spaced[1:] == spaced[:-1]
    if not (level[2:] & level[1:-1] & level[:-2]).any():
        return np.empty(0, int)
    firsts, stops = runs(samples[1:] == samples[:-1])
    lengths = stops - firsts
    stuck = lengths >= shortest
    # A coarse converter, a line of pixels or a signal generator rests between beats.
    if stuck.sum() > 1 + len(samples) / longest_cycle / 2:
        stuck = lengths >= longest_cycle
    elif lengths[~stuck].sum() > _COARSE_SHARE * (len(samples) - lengths[stuck].sum()):
        off_baseline = np.abs(samples[firsts] - middle(samples)) > np.ptp(samples) / 3
        stuck &= off_baseline | (lengths >= longest_cycle)
    # Decimation smears the step at either end over two more samples.
    firsts, stops = np.maximum(firsts[stuck] - 2, 0), np.minimum(stops[stuck] + 3, len(samples))
    return indices_of(firsts, stops)
