"""The mean of a signal over time, which needs no beats."""

from collections.abc import Sequence

import numpy as np

from hemobench.analysis.flow.results import FlowBeat
from hemobench.core.edits import Rejection
from hemobench.core.signal import Signal

_WINDOW_SAMPLES = 1 << 20


def spans_to_average(
    flow: Signal, beats: Sequence[FlowBeat], holds_s: Sequence[tuple[float, float]]
) -> list[tuple[float, float]]:
    """All of the signal but a part of a cycle at either end, holds, and the user's rejections.

    Time without beats counts too, or an occlusion would leave the mean as it was.
    """
    start_s, end_s = flow.start_s, flow.end_s
    if beats:
        # The first and last pulses may go unseen, for want of a foot.
        reach_s = 2.5 * float(np.median([beat.end_s - beat.start_s for beat in beats]))
        start_s = beats[0].start_s if beats[0].start_s - start_s < reach_s else start_s
        end_s = beats[-1].end_s if end_s - beats[-1].end_s < reach_s else end_s
    spans_s, starts_s = [], np.array([beat.start_s for beat in beats])
    rejections = [(e.start_s, e.end_s) for e in flow.edits if isinstance(e, Rejection)]
    for from_s, to_s in sorted([*rejections, *holds_s]):
        # Whole beats go, since a part of one would tip the mean.
        first, stop = np.searchsorted(starts_s, [from_s, to_s])
        if stop > first:
            from_s, to_s = _whole_cycles(beats, int(first), int(stop), from_s, to_s)
        spans_s.append((start_s, min(from_s, end_s)))
        start_s = max(start_s, to_s)
    return [(a, b) for a, b in (*spans_s, (start_s, end_s)) if b > a]


def _whole_cycles(
    beats: Sequence[FlowBeat], first: int, stop: int, from_s: float, to_s: float
) -> tuple[float, float]:
    is_within_a_beat = first > 0 and from_s < beats[first - 1].end_s
    return beats[first].start_s if is_within_a_beat else from_s, max(to_s, beats[stop - 1].end_s)


def mean_over(signal: Signal, spans_s: Sequence[tuple[float, float]]) -> float | None:
    total, count = 0.0, 0
    for span_s in spans_s:
        part = signal.between(*span_s)
        for first in range(0, len(part), _WINDOW_SAMPLES):
            samples = part.read(first, first + _WINDOW_SAMPLES)
            valid = samples[np.isfinite(samples)]
            total, count = total + float(valid.sum()), count + len(valid)
    return total / count if count else None
