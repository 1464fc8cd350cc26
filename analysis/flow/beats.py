"""The flows and the volume of each cycle."""

from dataclasses import dataclass, field

import numpy as np

from hemobench.analysis.beats.filters import filtered, gaussian
from hemobench.analysis.beats.shapes import values_at
from hemobench.analysis.beats.traces import touches
from hemobench.analysis.flow.cycles import LEAST_PULSE, Cycles
from hemobench.analysis.flow.results import FlowBeat
from hemobench.analysis.pressure.wave import Wave, waves
from hemobench.core.arrays import Floats
from hemobench.core.signal import Signal
from hemobench.core.species import Species

CLIPPED = "clipped"

PEAK_SMOOTHING = 0.015
"""The Gaussian under which extremes are taken, as a share of the ejection time."""
# A rounded top stays this close to its highest value for a twentieth of its wave, and a clipped
# one for far longer.
_AT_RAIL, _CLIPPED_SHARE = 0.002, 0.25
# The end of a cycle, when the valves are shut whichever signal timed it.
_LATE_SHARE = 0.15


@dataclass
class MeasuredBeats:
    beats: list[FlowBeat] = field(default_factory=list)
    late_ml_min: list[float] = field(default_factory=list)
    """The flow at the end of each cycle that has a pulse."""


def measure_beats(flow_ml_min: Signal, cycles: Cycles, species: Species) -> MeasuredBeats:
    """A cycle that reaches into a gap, or beyond the signal, is left out."""
    found, out_of_step = MeasuredBeats(), cycles.is_out_of_step()
    for wave in waves(flow_ml_min, species) if len(out_of_step) else ():
        trace = wave.trace
        first, stop = np.searchsorted(cycles.starts_s, trace.time_of([0, len(trace.samples) - 1]))
        near = np.arange(first, stop)
        is_inside = cycles.ends_s[near] <= trace.time_of(len(trace.samples) - 1)
        near = near[trace.window.owns(cycles.starts_s[near]) & is_inside]
        doubts = [out_of_step[index] for index in near]
        _add_beats(found, wave, cycles.starts_s[near], cycles.ends_s[near], doubts)
    return found


def _add_beats(
    found: MeasuredBeats, wave: Wave, starts_s: Floats, ends_s: Floats, out_of_step: list[bool]
) -> None:
    trace = wave.trace
    starts, ends = trace.index_at(starts_s), trace.index_at(ends_s)
    smooth = filtered(wave.quiet, gaussian(PEAK_SMOOTHING * wave.ejection))
    means = _means(wave.quiet, starts, ends)
    reverse = _means(np.maximum(-smooth, 0), starts, ends)
    late = _means(wave.quiet, ends - _LATE_SHARE * (ends - starts), ends)
    is_broken = touches(trace.missing, starts, ends)
    rail, floor = trace.samples.max(), trace.samples.min()
    for index, (start_s, end_s) in enumerate(zip(starts_s.tolist(), ends_s.tolist(), strict=True)):
        span = slice(int(np.ceil(starts[index])), int(np.ceil(ends[index])) + 1)
        part, mean, minutes = smooth[span], float(means[index]), (end_s - start_s) / 60
        peak, lowest = float(part.max()), float(part.min())
        has_pulse = peak - lowest > LEAST_PULSE * abs(mean)
        reason = None
        if is_broken[index]:
            reason = "samples are missing"
        elif out_of_step[index]:
            reason = "far longer or shorter than its neighbours"
        elif has_pulse and _is_clipped(trace.samples[span], rail if mean > 0 else floor):
            reason = CLIPPED
        if reason:
            found.beats.append(
                FlowBeat(start_s=start_s, end_s=end_s, accepted=False, reason=reason)
            )
            continue
        peak_s = float(trace.time_of(span.start + part.argmax()))
        found.late_ml_min += [float(late[index])] if has_pulse else []
        beat = FlowBeat(
            start_s=start_s,
            end_s=end_s,
            peak_s=peak_s if has_pulse else None,
            heart_rate_bpm=1 / minutes,
            mean_ml_min=mean,
            peak_ml_min=peak if has_pulse else None,
            lowest_ml_min=lowest if has_pulse else None,
            stroke_volume_ml=mean * minutes,
            reverse_volume_ml=abs(float(reverse[index])) * minutes if has_pulse else None,
        )
        found.beats.append(beat)


def _means(samples: Floats, starts: Floats, ends: Floats) -> Floats:
    area = np.cumsum(samples) - samples / 2
    return (values_at(area, ends) - values_at(area, starts)) / (ends - starts)


def _is_clipped(samples: Floats, rail: float) -> bool:
    """Whether much of the wave lies flat at the furthest value that the window has."""
    away, swing = np.abs(samples - rail), np.ptp(samples)
    at_rail = np.count_nonzero(away < _AT_RAIL * swing)
    return bool(at_rail > max(3, _CLIPPED_SHARE * np.count_nonzero(away < swing / 2)))
