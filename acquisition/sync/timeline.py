"""From each device's clock readings to the time of each of its stored samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hemobench.acquisition.sync.arrivals import Stretch, fit_arrivals
from hemobench.acquisition.sync.pulses import refine
from hemobench.acquisition.sync.trend import CRYSTAL_REACH_S, LOOP_REACH_S
from hemobench.core.arrays import Floats
from hemobench.core.timebase import Timebase
from hemobench.instruments.driver import StreamInfo

# The first sample is taken as zero if it lies this near to when recording was asked for.
_START_TOLERANCE_S = 0.1


@dataclass(frozen=True)
class DeviceClock:
    """What is known of one device's time. Its blocks' samples are stored end to end."""

    rate_hz: float
    readings: NDArray[Any]
    link_delay_s: float
    link_uncertainty_s: float
    """0 for a delay that was measured against the reference device."""
    pulse_edges: Floats | None = None
    """The sync pulse's rising edges, as fractional numbers of stored samples."""
    pulse_delay_s: float = 0.0
    has_crystal: bool = True


@dataclass(frozen=True)
class Alignment:
    timebase: Timebase
    uncertainty_s: float
    """A bound on the error against the reference device."""
    method: str


@dataclass(frozen=True)
class Timeline:
    devices: list[Alignment]
    from_host: Callable[[float], float]
    host_uncertainty_s: float
    """A bound on the error of the host's clock, which times events, against the reference."""


@dataclass(frozen=True)
class _Fit:
    stretches: list[Stretch]
    uncertainty_s: float
    method: str = "arrival times"


def reference_of(devices: Sequence[DeviceClock | StreamInfo]) -> int:
    """The device that the others are aligned to: the first of the fastest with a crystal."""
    return max(range(len(devices)), key=lambda n: (devices[n].has_crystal, devices[n].rate_hz))


def align(clocks: Sequence[DeviceClock], origin_s: float | None) -> Timeline:
    """Put all devices on one timeline.

    Without an origin, the timeline is the host's clock. With one, it starts there and runs on
    the reference device's clock, whose samples then lie exactly one period apart. If that has no
    crystal, the host's clock is the better one, and is kept.
    """
    fits = [_by_arrivals(clock) for clock in clocks]
    arrival_errors_s = [fit.uncertainty_s for fit in fits]
    heard = [number for number, clock in enumerate(clocks) if len(clock.readings)] or [0]
    leader = heard[reference_of([clocks[number] for number in heard])]
    steady = fits[leader].stretches if clocks[leader].has_crystal else []
    warp = Timebase.uniform(1.0) if origin_s is None else _warp(steady, origin_s)
    for number, (clock, fit) in enumerate(zip(clocks, list(fits), strict=True)):
        # A measured delay was measured against the reference, so it includes that one's link.
        links_s = clock.link_uncertainty_s and (
            clock.link_uncertainty_s + clocks[leader].link_uncertainty_s
        )
        fits[number] = _Fit(
            [_warped(stretch, warp) for stretch in fit.stretches],
            fit.uncertainty_s + arrival_errors_s[leader] + links_s,
        )
    fits[leader] = replace(fits[leader], uncertainty_s=0.0, method="reference")
    _follow_pulses(clocks, fits, arrival_errors_s)
    return Timeline(
        [
            Alignment(_timebase(fit.stretches, clock.rate_hz), fit.uncertainty_s, fit.method)
            for clock, fit in zip(clocks, fits, strict=True)
        ],
        lambda host_s: float(warp.time_of(host_s)),
        arrival_errors_s[leader] + clocks[leader].link_uncertainty_s,
    )


def _by_arrivals(clock: DeviceClock) -> _Fit:
    reach_s = CRYSTAL_REACH_S if clock.has_crystal else LOOP_REACH_S
    stretches, error_s = fit_arrivals(clock.readings, clock.rate_hz, reach_s)
    return _Fit(_in_order([s.shifted(-clock.link_delay_s) for s in stretches]), error_s)


def _in_order(stretches: list[Stretch]) -> list[Stretch]:
    """Time must run forward across each loss, however badly a short stretch was placed."""
    ordered = list(stretches)
    # From the end backward, because a badly placed stretch is late, never early.
    for number in reversed(range(len(ordered) - 1)):
        early, late = ordered[number], ordered[number + 1]
        room_s = late.knots_s[0] + late.offsets_s[0] - early.knots_s[-1] - early.offsets_s[-1]
        ordered[number] = early.shifted(min(0.0, room_s - 1 / early.rate_hz))
    return ordered


def _warp(reference: list[Stretch], origin_s: float) -> Timebase:
    """A map from the host's seconds to the reference device's. Its losses last as on the host."""
    if not reference:
        return Timebase.uniform(1.0, -origin_s)
    host_s = [stretch.knots_s + stretch.offsets_s for stretch in reference]
    start_s = host_s[0][0] - origin_s
    own_s = [reference[0].knots_s - reference[0].knots_s[0]]
    own_s[0] += 0.0 if abs(start_s) < _START_TOLERANCE_S else start_s
    for (before_s, after_s), stretch in zip(pairwise(host_s), reference[1:], strict=True):
        resumed_s = own_s[-1][-1] + after_s[0] - before_s[-1]
        own_s.append(stretch.knots_s - stretch.knots_s[0] + resumed_s)
    return Timebase(1.0, np.concatenate(host_s), np.concatenate(own_s))


def _warped(stretch: Stretch, warp: Timebase) -> Stretch:
    times_s = warp.time_of(stretch.knots_s + stretch.offsets_s)
    return replace(stretch, offsets_s=times_s - stretch.knots_s)


def _follow_pulses(
    clocks: Sequence[DeviceClock], fits: list[_Fit], arrival_errors_s: list[float]
) -> None:
    wired = [n for n, c in enumerate(clocks) if c.pulse_edges is not None and len(c.pulse_edges)]
    if len(wired) < 2:
        return
    master = min(wired, key=lambda number: fits[number].uncertainty_s)
    edges = _edge_indices(clocks[master], fits[master].stretches)
    true_s = np.concatenate(
        [s.time_of(indices) for s, indices in zip(fits[master].stretches, edges, strict=True)]
    )
    for number in set(wired) - {master}:
        clock, stretches = clocks[number], fits[number].stretches
        resolution_s = 1 / clock.rate_hz + 1 / clocks[master].rate_hz
        seen_s = true_s - clocks[master].pulse_delay_s + clock.pulse_delay_s
        edges = _edge_indices(clock, stretches)
        arrival_error_s = arrival_errors_s[number] + arrival_errors_s[master]
        if refined := refine(stretches, edges, seen_s, resolution_s, arrival_error_s):
            moved, error_s = refined
            error_s += fits[master].uncertainty_s
            fits[number] = _Fit(_in_order(moved), error_s, "sync pulse")


def _runs(stretch: Stretch) -> list[tuple[int, int]]:
    """The first index and the length of each run of samples without a loss."""
    firsts, counts = stretch.readings["first_index"], stretch.readings["count"]
    starts = np.flatnonzero(np.r_[True, firsts[1:] != (firsts + counts)[:-1]])
    lengths = np.add.reduceat(counts.astype(np.int64), starts)
    return list(zip(firsts[starts].tolist(), lengths.tolist(), strict=True))


def _edge_indices(clock: DeviceClock, stretches: list[Stretch]) -> list[Floats]:
    """Each stretch's edges by the device's own index. A step across a loss is no edge."""
    edges = np.empty(0) if clock.pulse_edges is None else clock.pulse_edges
    found, stored = [], 0
    for stretch in stretches:
        parts = []
        for first_index, count in _runs(stretch):
            first, stop = (
                edges.searchsorted(stored),
                edges.searchsorted(stored + count - 1, "right"),
            )
            parts.append(edges[first:stop] - stored + first_index)
            stored += count
        found.append(np.concatenate(parts))
    return found


def _timebase(stretches: list[Stretch], rate_hz: float) -> Timebase:
    if not stretches:
        return Timebase.uniform(rate_hz)
    samples, times_s, starts = [], [], [0]
    for stretch in stretches:
        knots = np.round(stretch.knots_s * rate_hz)
        for first, count in _runs(stretch):
            last = first + count - 1
            indices = np.unique([first, *knots[(knots > first) & (knots < last)], last])
            samples.append(indices - first + starts[-1])
            times_s.append(stretch.time_of(indices))
            starts.append(starts[-1] + count)
    return Timebase(rate_hz, np.concatenate(samples), np.concatenate(times_s), tuple(starts[1:-1]))
