"""Cutting a flow into the heart's cycles: by an ECG, by its own pulses, or by a pressure."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.signal import correlate, find_peaks

from hemobench.analysis.beats.filters import filtered, gaussian
from hemobench.analysis.beats.shapes import running_median
from hemobench.analysis.beats.traces import Trace, traces
from hemobench.analysis.ecg.results import EcgBeat
from hemobench.analysis.pressure.results import PressureBeat
from hemobench.core.arrays import Floats
from hemobench.core.signal import Signal
from hemobench.core.species import Species

LEAST_PULSE = 0.15
"""A swing below this share of the mean is the ripple that a meter's mean filter leaves."""

_SAMPLES_PER_EJECTION = 40
# Short, so that the rate and the size of the pulse are nearly steady within a window.
_WINDOW_CYCLES = 30
# Smoothing that merges the small waves of a cycle, as a share of the ejection time.
_SMOOTHING = 0.1
# Noise is far less like itself a cycle later.
_LEAST_REPETITION = 0.5
# An irregular rhythm does not repeat, but its pulses stand on a baseline, which noise does not.
_LEAST_SKEW = 0.8
# A second wave within a cycle is lower than this share of the swing, or closer than this share
# of the cycle.
_LEAST_PROMINENCE, _LEAST_SPACING = 0.3, 0.6
# A missed pulse doubles a cycle, and a false one halves it.
_USUAL_LENGTHS = (0.55, 1.75)
_NEIGHBOURS = 5


@dataclass(frozen=True)
class Cycles:
    """In order of time. `source` says what timed them."""

    source: str
    starts_s: Floats
    ends_s: Floats

    @classmethod
    def of(cls, source: str, spans_s: Sequence[tuple[float, float]]) -> Self:
        starts_s, ends_s = np.array(spans_s, float).reshape(-1, 2).T
        return cls(source, starts_s, ends_s)

    @property
    def covered_s(self) -> float:
        return float((self.ends_s - self.starts_s).sum())

    @property
    def mean_s(self) -> float:
        return self.covered_s / max(len(self.starts_s), 1)

    def is_out_of_step(self) -> list[bool]:
        """Only the flow's own pulses need this test, since the other analyses make theirs."""
        lengths_s = self.ends_s - self.starts_s
        if self.source != "flow" or len(lengths_s) < 2:
            return [False] * len(lengths_s)
        # By pairs, or in a bigeminy each cycle would be judged by the other sort.
        pairs_s = (lengths_s + np.append(lengths_s[1:], lengths_s[-2])) / 2
        ratios = lengths_s / running_median(pairs_s, _NEIGHBOURS)
        return list((ratios < _USUAL_LENGTHS[0]) | (ratios > _USUAL_LENGTHS[1]))


def ecg_cycles(beats: Sequence[EcgBeat]) -> Cycles:
    pairs = [(a.r_s, b.r_s) for a, b in pairwise(beats) if b.accepted and b.rr_s is not None]
    return Cycles.of("ecg", pairs)


def pressure_cycles(beats: Sequence[PressureBeat]) -> Cycles:
    return Cycles.of("pressure", [(beat.start_s, beat.end_s) for beat in beats if beat.accepted])


def own_cycles(flow: Signal, species: Species, *, is_outflow: bool) -> Cycles:
    """From the foot of each cycle's main wave, which in a coronary artery is the diastolic one."""
    spans_s: list[tuple[float, float]] = []
    longest_s, slack_s = 1.5 * species.longest_cycle_s, species.refractory_s / 4
    rate_hz = _SAMPLES_PER_EJECTION / species.ejection_time_s
    for trace in traces(flow, rate_hz, _WINDOW_CYCLES * species.typical_cycle_s, 2 * longest_s):
        feet_s = trace.time_of(_feet(trace, species, is_outflow))
        # Two windows may place a foot on their border a little apart, so each looks back.
        is_owned = trace.window.owns(feet_s) | trace.window.owns(feet_s + slack_s)
        for (start_s, end_s), owned in zip(pairwise(feet_s.tolist()), is_owned, strict=False):
            is_new = not spans_s or start_s > spans_s[-1][1] - slack_s
            if owned and is_new and slack_s < end_s - start_s < longest_s:
                spans_s.append((start_s, end_s))
    return Cycles.of("flow", spans_s)


def skew(samples: Floats) -> float:
    swings = samples - samples.mean()
    return float(np.mean(swings**3) / max(np.mean(swings**2) ** 1.5, 1e-300))


def _feet(trace: Trace, species: Species, is_outflow: bool) -> Floats:
    """Where the tangent to each main wave's steepest rise meets the lowest flow before it."""
    ejection = species.ejection_time_s * trace.rate_hz
    if not 3 <= ejection < len(trace.samples) / 2:
        return np.empty(0)
    smooth = filtered(trace.samples, gaussian(_SMOOTHING * ejection))
    if smooth.mean() < 0 and skew(smooth) < 0:
        smooth = -smooth
    low, high = np.percentile(smooth, [2, 98])
    if high - low <= LEAST_PULSE * abs(smooth.mean()):
        return np.empty(0)
    if (spacing := _spacing(smooth, trace.rate_hz, species)) is None:
        return np.empty(0)
    if is_outflow:
        # It has one wave to a beat, so a wave that comes early is a premature beat.
        spacing = min(spacing, ejection)
    peaks = find_peaks(smooth, distance=spacing, prominence=_LEAST_PROMINENCE * (high - low))[0]
    slope, feet = np.gradient(smooth), []
    for peak in peaks[peaks >= ejection / 2].tolist():
        first = max(0, peak - round(spacing))
        steepest = first + int(slope[first : peak + 1].argmax())
        rise = smooth[steepest] - smooth[first : steepest + 1].min()
        if steepest > first and slope[steepest] > 0:
            feet.append(steepest - rise / slope[steepest])
    return np.array(feet)


def _spacing(smooth: Floats, rate_hz: float, species: Species) -> float | None:
    """The fewest samples between two beats, or None if there is no pulse of this species."""
    # Slopes, so that breathing and drift count for little.
    slopes = np.diff(smooth)
    longest = round(1.2 * species.longest_cycle_s * rate_hz)
    likeness = correlate(slopes, slopes, method="fft")[len(slopes) - 1 :][:longest]
    likeness /= max(likeness[0], 1e-300)
    lags = find_peaks(likeness, height=_LEAST_REPETITION)[0]
    refractory = species.refractory_s * rate_hz
    if not len(lags):
        return max(refractory, 1.0) if skew(smooth) > _LEAST_SKEW else None
    # Multiples of the cycle repeat nearly as well as the cycle itself.
    cycle = float(lags[likeness[lags] > 0.8 * likeness[lags].max()][0])
    return max(_LEAST_SPACING * cycle, 1.0) if cycle >= refractory else None
