"""Signals reduced to one value for each column of a plot. Nothing is drawn across a gap."""

import time
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from hemobench.analysis.doppler import spectrogram, trace_envelope
from hemobench.core.arrays import Floats
from hemobench.core.probe import Probe
from hemobench.core.signal import Signal
from hemobench.core.species import Species

_TILE = 8
_PATIENT_SHARE = 0.03
# The wall filter needs some sound on either side of a frame.
SPECTRUM_MARGIN_FRAMES = 3


@dataclass(frozen=True)
class Grid:
    """Columns `first` to `first + count`. Column n starts at n steps, wherever the view is."""

    first: int
    count: int
    step_s: float

    @property
    def start_s(self) -> float:
        return self.first * self.step_s

    @property
    def end_s(self) -> float:
        return (self.first + self.count) * self.step_s

    @property
    def edges_s(self) -> Floats:
        return (self.first + np.arange(self.count + 1.0)) * self.step_s

    def column(self, time_s: float) -> int:
        return int(time_s // self.step_s) - self.first

    def finer(self, factor: int) -> "Grid":
        return Grid(self.first * factor, self.count * factor, self.step_s / factor)


class Tiles:
    """Keeps the columns in view, so that scrolling computes only the new ones.

    With `patience_s`, the newest wait that long, or on a slow computer up to twice as long.
    """

    def __init__(self, patience_s: float = 0.0) -> None:
        self._patience_s = self._least_patience_s = patience_s
        self._key: Hashable = None
        self._tiles: dict[int, tuple[Floats, float]] = {}

    def get(
        self, grid: Grid, settled_s: float, compute: Callable[[Floats], Floats], key: Hashable = ()
    ) -> Floats:
        """`compute` takes the edges of columns. Those after `settled_s` may still change."""
        if (grid.step_s, key) != self._key:
            self._key, self._tiles = (grid.step_s, key), {}
        numbers = range(grid.first // _TILE, (grid.first + grid.count - 1) // _TILE + 1)
        # Working ahead of the view lets a patient plot scroll for a while without computing.
        kept = range(numbers[0], numbers.stop + int(2 * self._patience_s / (_TILE * grid.step_s)))
        self._tiles = {n: self._tiles[n] for n in kept if n in self._tiles}
        due = [n for n in numbers if self._is_due(n, grid.step_s, settled_s)]
        if due:
            run = range(due[0], kept.stop if due[-1] == numbers[-1] else due[-1] + 1)
            before_s = time.thread_time()
            values = compute(Grid(run[0] * _TILE, len(run) * _TILE, grid.step_s).edges_s)
            rest_s, least_s = (
                (time.thread_time() - before_s) / _PATIENT_SHARE,
                self._least_patience_s,
            )
            self._patience_s = min(max(rest_s, least_s), 2 * least_s)
            for n, tile in zip(run, np.split(values, len(run)), strict=True):
                self._tiles[n] = tile, settled_s
        joined = np.concatenate([self._tiles[n][0] for n in numbers])
        return joined[grid.first % _TILE :][: grid.count]

    def _is_due(self, number: int, step_s: float, settled_s: float) -> bool:
        if number not in self._tiles:
            return True
        then_s = self._tiles[number][1]
        is_unfinished = then_s < (number + 1) * _TILE * step_s
        return is_unfinished and settled_s - then_s > max(self._patience_s, step_s / 2)


def extremes(signal: Signal, edges_s: Floats) -> Floats:
    """The lowest and the highest value in each column, so that no peak is ever lost."""
    found = np.full((len(edges_s) - 1, 2), np.nan)
    period_s = 1 / signal.rate_hz
    for stretch in signal.between(edges_s[0] - period_s, edges_s[-1] + period_s).stretches():
        _add_extremes(found, stretch.timebase.index_at(edges_s), stretch.samples)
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
            padded = np.concatenate([spectra.power, spectra.power[:1]])
            sums = np.add.reduceat(padded, spans[counts > 0].ravel())[::2]
            found[counts > 0] = sums / counts[counts > 0, None]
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
    part = probe.between(start_s, end_s)
    leader = part.channels[0]
    return (part.cut(first, stop) for first, stop in leader.timebase.runs(len(leader)))


def _add_extremes(found: Floats, places: Floats, values: Floats) -> None:
    """`places` are the edges of the columns, as fractional indices of `values`."""
    values = np.where(np.isfinite(values), values, np.nan)
    # The value on an edge belongs to both its columns, which joins them into a line.
    on_edges = np.interp(places, np.arange(len(values)), values, np.nan, np.nan)
    firsts = np.clip(np.ceil(places), 0, len(values)).astype(int)
    padded, is_empty = np.append(values, np.nan), np.diff(firsts) == 0
    for side, extreme in enumerate((np.fmin, np.fmax)):
        within = np.where(is_empty, np.nan, extreme.reduceat(padded, firsts)[:-1])
        found[:, side] = extreme.reduce([found[:, side], within, on_edges[:-1], on_edges[1:]])
