"""Aligning two devices by a pulse that is wired to both."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hemobench.acquisition.sync.arrivals import Stretch, are_negligible
from hemobench.acquisition.sync.trend import MIDDLE, follow
from hemobench.core.arrays import Floats

# Arrival times must already be this good. Pulses must be more than twice as far apart.
MAX_OFFSET_S = 0.25
_PIECE_S = 10.0
_MIN_PULSES = 3
# Further than this from a pulse, it is the arrival times that carry the alignment.
_COVERED_S = 30.0


def rising_edges(
    read: Callable[[int, int], NDArray[Any]],
    count: int,
    rate_hz: float,
    known: dict[int, Floats] | None = None,
) -> Floats:
    """Where the samples rise through the middle of their range, as fractional sample numbers.

    `known` keeps the edges of each whole piece, for a later call on more of the same samples.
    """
    known = {} if known is None else known
    length = max(2, round(_PIECE_S * rate_hz))
    found: list[Floats] = [np.empty(0)]
    for first in range(0, count - 1, length):
        stop = first + length + 1
        if stop > count:
            found.append(_edges_in(read(first, count), first, rate_hz))
            continue
        if first not in known:
            known[first] = _edges_in(read(first, stop), first, rate_hz)
        found.append(known[first])
    return np.concatenate(found)


def _edges_in(piece: NDArray[Any], first: int, rate_hz: float) -> Floats:
    low, high = float(piece.min()), float(piece.max())
    middle = (low + high) / 2
    before = np.flatnonzero((piece[:-1] <= middle) & (piece[1:] > middle))
    # An input with nothing on it crosses its middle all the time.
    if len(before) > 1 + len(piece) / rate_hz / (2 * MAX_OFFSET_S):
        return np.empty(0)
    below, above = piece[before].astype(float), piece[before + 1].astype(float)
    return np.asarray(first + before + (middle - below) / (above - below))


def refine(
    stretches: list[Stretch],
    edge_indices: list[Floats],
    true_times_s: Floats,
    resolution_s: float,
    arrival_error_s: float,
) -> tuple[list[Stretch], float] | None:
    """The stretches moved onto the other device's edges, and the error; None if too few match.

    `edge_indices` holds each stretch's edges, and `true_times_s` the other device's.
    """
    refined: dict[int, Stretch] = {}
    # Pulses that always fall on the same phase of the sample clock do not average out.
    error_s, is_covered = resolution_s / 2, True
    for number, (stretch, indices) in enumerate(zip(stretches, edge_indices, strict=True)):
        own_s, offsets_s = _match(stretch, indices, true_times_s, resolution_s)
        if len(own_s) < _MIN_PULSES:
            continue
        refined[number] = fitted = _onto_pulses(stretch, own_s, offsets_s)
        misses_s = offsets_s - np.interp(own_s, fitted.knots_s, fitted.offsets_s)
        error_s = max(error_s, float(np.std(misses_s)))
        is_covered &= bool(
            np.diff([fitted.knots_s[0], *own_s, fitted.knots_s[-1]]).max() < _COVERED_S
        )
    if not refined:
        return None
    # A stretch that saw no pulses shares the link's delay, but not the pulses' precision.
    moves_s = [np.mean(new.offsets_s - stretches[n].offsets_s) for n, new in refined.items()]
    move_s = float(np.median(moves_s))
    unseen = [stretch for number, stretch in enumerate(stretches) if number not in refined]
    if not (is_covered and are_negligible(unseen, stretches)):
        error_s += arrival_error_s
    return [refined.get(n) or old.shifted(move_s) for n, old in enumerate(stretches)], error_s


def _onto_pulses(stretch: Stretch, own_s: Floats, offsets_s: Floats) -> Stretch:
    """Each knot goes by its nearest pulse, and from there by arrivals: a pulse's cable can fail."""
    drift = (stretch.offsets_s[-1] - stretch.offsets_s[0]) / stretch.span_s
    nearest_s = own_s[np.searchsorted((own_s[:-1] + own_s[1:]) / 2, stretch.knots_s)]
    moves_s = follow(own_s, offsets_s, nearest_s, MIDDLE, drift)
    moves_s -= np.interp(nearest_s, stretch.knots_s, stretch.offsets_s)
    return replace(stretch, offsets_s=stretch.offsets_s + moves_s)


def _match(
    stretch: Stretch, indices: Floats, true_times_s: Floats, resolution_s: float
) -> tuple[Floats, Floats]:
    """The matched edges' own times, and their offsets to the other device's."""
    nothing = np.empty(0), np.empty(0)
    if len(indices) < _MIN_PULSES or not len(true_times_s):
        return nothing
    times_s = stretch.time_of(indices)
    nearest = np.searchsorted((true_times_s[:-1] + true_times_s[1:]) / 2, times_s)
    errors_s = true_times_s[nearest] - times_s
    near = np.abs(errors_s) < MAX_OFFSET_S
    if not near.any():
        return nothing
    # Real pairs agree with their neighbours to within a sample; chance pairs do not.
    padded_s = np.pad(errors_s[near], 4, mode="reflect")
    usual_s = np.median(np.lib.stride_tricks.sliding_window_view(padded_s, 9), axis=1)
    kept = np.flatnonzero(near)[np.abs(errors_s[near] - usual_s) <= 1.5 * resolution_s + 1e-3]
    if len(kept) < 0.75 * near.sum():
        return nothing
    own_s = indices[kept] / stretch.rate_hz
    return own_s, true_times_s[nearest[kept]] - own_s
