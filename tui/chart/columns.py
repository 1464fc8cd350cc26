"""Signals reduced to one value for each column of a plot. Nothing is drawn across a gap."""

import math
import time
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from hemobench.analysis.doppler import spectrogram, trace_envelope
from hemobench.core.arrays import Floats, Integers
from hemobench.core.probe import Probe
from hemobench.core.signal import Signal
from hemobench.core.species import Species

_Columns = TypeVar("_Columns", bound=NDArray[Any])
Job = tuple[Callable[[], Floats], Callable[[Floats], None]]
"""Work for any thread, and what takes its outcome on the screen's."""

_NO_COLUMN = np.iinfo(int).min
# Of a sweep, this much is kept blank ahead of the newest column.
_WIPED_SHARE = 0.02
# A block of samples, which costs little more to work out whole than in part.
_LEAST_AHEAD_S = 0.06
_PATIENT_SHARE = 0.03
# The wall filter needs some sound on either side of a frame.
SPECTRUM_MARGIN_FRAMES = 3


@dataclass(frozen=True)
class Grid:
    """Columns `first` to `first + count`. Column n starts at n steps, wherever the view is.

    In a sweep each column keeps its place, and the newest overwrite the oldest.
    """

    first: int
    count: int
    step_s: float
    is_sweep: bool = False

    @property
    def start_s(self) -> float:
        return self.first * self.step_s

    @property
    def end_s(self) -> float:
        return (self.first + self.count) * self.step_s

    @property
    def numbers(self) -> Integers:
        return np.arange(self.first, self.first + self.count)

    @property
    def edges_s(self) -> Floats:
        return (self.first + np.arange(self.count + 1.0)) * self.step_s

    @property
    def wiped(self) -> int:
        """How many of the oldest columns are not shown."""
        return math.ceil(_WIPED_SHARE * self.count) if self.is_sweep else 0

    def share(self, time_s: float) -> float:
        """Of the plot's width, at the middle of that time's column. NaN if it is not shown."""
        column = time_s // self.step_s - self.first
        return self._share_of(column) if self.wiped <= column < self.count else math.nan

    def spans(self, start_s: float, end_s: float) -> list[tuple[float, float]]:
        """What is shown of a span, as shares. A sweep may show it in two parts."""
        first = max(max(start_s, self.start_s) // self.step_s - self.first, self.wiped)
        last = min(min(end_s, self.end_s) // self.step_s - self.first, self.count - 1)
        if first > last:
            return []
        left, right = self._share_of(first), self._share_of(last)
        return [(left, right)] if left <= right else [(left, 1.0), (0.0, right)]

    def time_at(self, share: float) -> float:
        place = min(max(int(share * self.count), 0), self.count - 1)
        return (self.first + (place - self._shift) % self.count + 0.5) * self.step_s

    def placed(self, columns: _Columns, blank: float = math.nan) -> _Columns:
        """From the order of time to that on the screen."""
        if not self.is_sweep:
            return columns
        placed = np.concatenate(
            [columns[self.count - self._shift :], columns[: self.count - self._shift]]
        )
        self.wipe(placed, blank)
        return cast("_Columns", placed)

    def wipe(self, placed: NDArray[Any], blank: float) -> None:
        stop = self._shift + self.wiped
        placed[self._shift : stop] = placed[: max(0, stop - self.count)] = blank

    def finer(self, factor: int) -> "Grid":
        return Grid(self.first * factor, self.count * factor, self.step_s / factor, self.is_sweep)

    @property
    def _shift(self) -> int:
        return self.first % self.count if self.is_sweep else 0

    def _share_of(self, column: float) -> float:
        return ((column + self._shift) % self.count + 0.5) / self.count


class Tiles:
    """Keeps the columns in view, so that scrolling computes only the new ones.

    With `patience_s`, the newest wait that long, or on a slow computer up to twice as long.
    """

    def __init__(self, patience_s: float = 0.0, *, works_ahead: bool = True) -> None:
        self._ahead_s = max(2 * patience_s, _LEAST_AHEAD_S) if works_ahead else 0.0
        self._patience_s = self._least_patience_s = patience_s
        self._key: Hashable = None
        # Rings, in which a column's place is the remainder of its number.
        self._numbers, self._settled_s = np.empty(0, int), np.empty(0)
        self._values: NDArray[Any] | None = None

    def get(
        self,
        grid: Grid,
        settled_s: float,
        compute: Callable[[Floats], _Columns],
        key: Hashable = (),
    ) -> _Columns:
        """`compute` takes the edges of columns. Those after `settled_s` may still change."""
        self.update(grid, settled_s, compute, key)
        return cast("_Columns", self.kept(grid.first, grid.count))

    def kept(self, first: int, count: int, stride: int = 1) -> NDArray[Any]:
        """Columns of the grid that it was last brought up to date with. Do not write to them."""
        ring = np.asarray(self._values)
        start, stop = first % len(ring), first % len(ring) + count
        if stop <= len(ring):
            return ring[start:stop:stride]
        return np.concatenate([ring[start:], ring[: stop - len(ring)]])[::stride]

    def swept(self, grid: Grid, into: NDArray[Any]) -> None:
        """Puts the columns in their order on the screen. It must not work ahead of a sweep."""
        into[:] = self._values if grid.is_sweep else self.kept(grid.first, grid.count)
        grid.wipe(into, 0)

    def update(
        self, grid: Grid, settled_s: float, compute: Callable[[Floats], _Columns], key: Hashable
    ) -> None:
        if run := self._due(grid, settled_s, key):
            self._keep(run, settled_s, self._timed(compute, run))

    def postpone(
        self, grid: Grid, settled_s: float, compute: Callable[[Floats], Floats]
    ) -> Job | None:
        """As `update`, but gives the work back, for another thread. Until then columns are NaN."""
        if not (run := self._due(grid, settled_s, ())):
            return None
        if self._values is None:
            self._keep(run, settled_s, self._timed(compute, run))
            return None
        is_old = (self._numbers < grid.first) | (self._numbers >= grid.first + len(self._numbers))
        self._values[is_old], self._numbers[is_old], ring = np.nan, _NO_COLUMN, self._values

        def keep(values: Floats) -> None:
            if self._values is ring:
                self._keep(run, settled_s, values)

        return lambda: self._timed(compute, run), keep

    def _due(self, grid: Grid, settled_s: float, key: Hashable) -> Grid | None:
        # Working ahead of the view lets a plot scroll for a while without computing.
        size = grid.count + min(int(self._ahead_s / grid.step_s), grid.count)
        if (grid.step_s, size, key) != self._key:
            self._key, self._values = (grid.step_s, size, key), None
            self._numbers, self._settled_s = np.full(size, _NO_COLUMN), np.zeros(size)
        numbers = grid.numbers
        places = numbers % size
        then_s = self._settled_s[places]
        is_due = then_s < (numbers + 1) * grid.step_s
        is_due &= then_s < settled_s - max(self._patience_s, grid.step_s / 2)
        is_due |= self._numbers[places] != numbers
        if not len(due := is_due.nonzero()[0]):
            return None
        stop = size if is_due[-1] else int(due[-1]) + 1
        return Grid(grid.first + int(due[0]), stop - int(due[0]), grid.step_s)

    def _timed(self, compute: Callable[[Floats], _Columns], run: Grid) -> _Columns:
        if not self._least_patience_s:
            return compute(run.edges_s)
        before_s, least_s = time.thread_time(), self._least_patience_s
        values = compute(run.edges_s)
        rest_s = (time.thread_time() - before_s) / _PATIENT_SHARE
        self._patience_s = min(max(rest_s, least_s), 2 * least_s)
        return values

    def _keep(self, run: Grid, settled_s: float, values: NDArray[Any]) -> None:
        if self._values is None:
            shape = len(self._numbers), *values.shape[1:]
            self._values = np.empty_like(values, shape=shape)
        places = run.numbers % len(self._numbers)
        self._numbers[places], self._settled_s[places] = run.numbers, settled_s
        self._values[places] = values


def extremes(signal: Signal, edges_s: Floats) -> Floats:
    """The lowest and the highest value in each column, so that no peak is ever lost."""
    found = np.full((len(edges_s) - 1, 2), np.nan)
    places = signal.timebase.index_at(edges_s)
    # With a sample beyond either edge, to which the line runs.
    low, high = math.floor(places[0]), math.ceil(places[-1]) + 1
    for first, stop in signal.timebase.runs(len(signal)):
        if (first := max(first, low)) < (stop := min(stop, high)):
            _add_extremes(found, places - first, signal.read(first, stop))
    return found


def line_extremes(times_s: Floats, values: Floats, edges_s: Floats) -> Floats:
    """As `extremes`, for values at any rising times. The line breaks at NaN."""
    found = np.full((len(edges_s) - 1, 2), np.nan)
    if len(values):
        places = np.interp(edges_s, times_s, np.arange(len(values)), -1, len(values))
        _add_extremes(found, places, values)
    return found


def power_columns(
    probe: Probe, edges_s: Floats, frame_s: float, wall_hz: float, bin_count: int
) -> Floats:
    """The mean spectrum in each column."""
    step_s, middles_s = edges_s[1] - edges_s[0], (edges_s[1:] + edges_s[:-1]) / 2
    reach_s, margin_s = max(step_s, frame_s) / 2, SPECTRUM_MARGIN_FRAMES * frame_s
    found = np.full((len(middles_s), bin_count), np.nan, np.float32)
    hops = 2 if step_s > 2 * frame_s else 4
    for part in _unbroken(probe, edges_s[0] - margin_s, edges_s[-1] + margin_s):
        spectra = spectrogram(part, frame_s, wall_hz=wall_hz, hops_per_frame=hops)
        spans = np.searchsorted(spectra.times_s, middles_s[:, None] + [-reach_s, reach_s])
        counts = spans[:, 1] - spans[:, 0]
        if counts.any():
            found[counts > 0] = _means(spectra.power, spans[counts > 0, 0], counts[counts > 0])
    return found


def frequencies_hz(probe: Probe, frame_s: float) -> Floats:
    return spectrogram(probe.cut(0, 0), frame_s).frequencies_hz


def envelope_hz(
    probe: Probe, start_s: float, end_s: float, species: Species, cycles: float
) -> list[Floats]:
    """The times and values of the envelope, toward the probe positive, with NaN at each gap.

    It learns the noise from at least `cycles` heartbeats.
    """
    end_s = min(end_s + species.ejection_time_s / 2, probe.channels[0].end_s)
    start_s = min(start_s - species.ejection_time_s / 2, end_s - cycles * species.typical_cycle_s)
    parts = [np.empty((2, 0))]
    for part in _unbroken(probe, start_s, end_s):
        leader = part.channels[0]
        if leader.end_s - leader.start_s > species.ejection_time_s:
            envelope = trace_envelope(part, species)
            parts.append(np.stack([envelope.times_s, envelope.sign * envelope.maximum]))
            parts.append(np.array([[leader.end_s], [np.nan]]))
    return list(np.concatenate(parts, axis=1))


def _unbroken(probe: Probe, start_s: float, end_s: float) -> Iterator[Probe]:
    leader = probe.channels[0]
    low, high = leader.index_at(start_s), leader.index_at(end_s)
    for first, stop in leader.timebase.runs(len(leader)):
        if (first := max(first, low)) < (stop := min(stop, high)):
            yield probe.cut(first, stop)


def _means(rows: Floats, firsts: Integers, counts: Integers) -> Floats:
    """Of runs of rows, which may overlap. NumPy's `reduceat` would go through them bin by bin."""
    sums = rows[firsts]
    for more in range(1, counts.max()):
        sums[counts > more] += rows[firsts[counts > more] + more]
    return np.asarray(sums / counts[:, None].astype(rows.dtype))


def _add_extremes(found: Floats, places: Floats, values: Floats) -> None:
    """`places` are the edges of the columns, as fractional indices of `values`."""
    padded = np.concatenate([values, [np.nan]])
    padded[np.isinf(padded)] = np.nan
    # The value on an edge belongs to both its columns, which joins them into a line.
    on_edges = np.interp(places, np.arange(len(values), dtype=float), padded[:-1], np.nan, np.nan)
    firsts = np.minimum(np.maximum(np.ceil(places), 0), len(values)).astype(int)
    is_empty = firsts[1:] == firsts[:-1]
    for side, extreme in zip(found.T, (np.fmin, np.fmax), strict=True):
        within = extreme.reduceat(padded, firsts)[:-1]
        within[is_empty] = np.nan
        extreme(extreme(side, within), extreme(on_edges[:-1], on_edges[1:]), out=side)
