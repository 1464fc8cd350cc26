"""Making a signal whose samples are computed when they are read."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from hemobench.analysis.beats.traces import spans
from hemobench.core.arrays import Floats
from hemobench.core.derived import DerivedSignal, reach_of, sources_of
from hemobench.core.signal import LazySamples, Signal

Compute: TypeAlias = Callable[[int, int], Floats]

# A piece this many reaches long spends a third of its work on its margins.
_REACHES_IN_PIECE = 4


def computed(
    inputs: Sequence[Signal], unit: str, compute: Compute, reach_s: float = 0.0
) -> DerivedSignal:
    """On the samples of the first input. What is not finite, as after dividing by 0, is missing."""
    lead = inputs[0]

    def finite(first: int, stop: int) -> Floats:
        with np.errstate(all="ignore"):
            values = compute(first, stop)
        return np.where(np.isfinite(values), values, np.nan)

    least = int(_REACHES_IN_PIECE * reach_s * lead.rate_hz) if reach_s < np.inf else 0
    signal = DerivedSignal(
        LazySamples(len(lead), _in_pieces(finite, least, len(lead)) if least else finite),
        lead.rate_hz,
        name=lead.name,
        unit=unit,
        timebase=lead.timebase,
        gaps=list(dict.fromkeys(gap for each in inputs for gap in each.gaps)),
        clock=lead.clock,
        timing_uncertainty_s=max(each.timing_uncertainty_s for each in inputs),
    )
    signal.edits, signal.species = lead.edits, lead.species
    signal.sources = frozenset().union(*map(sources_of, inputs))
    signal.reach_s = reach_s + max(map(reach_of, inputs))
    signal.has_beats = any(isinstance(each, DerivedSignal) and each.has_beats for each in inputs)
    return signal


def unbroken(signal: Signal, values: Floats) -> Iterator[slice]:
    """Each run of the signal's `values` that has neither a gap nor a missing sample."""
    for first, stop in signal.timebase.runs(len(values)):
        for low, high in spans(np.isfinite(values[first:stop])):
            yield slice(first + low, first + high)


def _in_pieces(compute: Compute, least: int, count: int) -> Compute:
    """Keeps the last piece, so that short reads in a row do not each pay for the margins."""
    kept: list[tuple[int, Floats]] = [(0, np.empty(0))]

    def read(first: int, stop: int) -> Floats:
        start, values = kept[0]
        if not start <= first <= stop <= start + len(values):
            if stop - first >= least:
                return compute(first, stop)
            start, values = kept[0] = first, compute(first, min(first + least, count))
        return values[first - start : stop - start]

    return read
