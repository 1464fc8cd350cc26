"""Samples that were repeated, as when a slow channel is exported at a faster one's rate."""

import numpy as np

from hemobench.analysis.beats.filters import filtered, gaussian
from hemobench.analysis.beats.shapes import cut, middle
from hemobench.analysis.beats.traces import indices_of
from hemobench.core.arrays import Floats, Integers
from hemobench.core.signal import LazySamples, Signal
from hemobench.core.species import Species

_PROBES, _PROBE_CYCLES = 5, 4
# A converter's own steps also repeat a value, but not next to a jump of several of them.
_LEAST_JUMP_STEPS = 3.5
# Only the jumps within this share of the largest are looked at: those of the upstrokes.
_STEEP = 0.4
_FEWEST_JUMPS = 4
# Below this, a repeat could be chance, and it moves dP/dt little.
_FEWEST_REPEATS = 1.2
# True repeats go on through this many runs to either side, which are on average at least this share
# as long. Noise on a fine converter makes a lone repeat between two large jumps.
_NEAR_RUNS, _AS_LONG = 8, 0.8
# The true samples were evenly spaced, so their times are smoothed over about this many.
_EVEN_SAMPLES = 3.0
_MARGIN_SAMPLES = 16
# Among this many samples, some are a single step of the converter apart.
_ENOUGH_VALUES = 10_000
# A stall is this many equal samples, and ends in a jump this many times the change that follows.
_STALL_SAMPLES, _STALL_JUMP = 3, 3.0
# Times the largest step of a usual beat. A smaller jump hardly shows in dP/dt.
_LEAST_STALL_JUMP = 1.5


def count_repeats(pressure: Signal, species: Species) -> float:
    """How many times each value is written, which need not be a whole number. Mostly 1."""
    length = round(_PROBE_CYCLES * species.typical_cycle_s * pressure.rate_hz)
    probes = min(_PROBES, 1 + len(pressure) // max(length, 1))
    firsts = np.linspace(0, max(len(pressure) - length, 0), probes).astype(int).tolist()
    counts = [_repeats_in(pressure.read(first, first + length)) for first in firsts]
    known = [count for count in counts if count]
    # A channel that is stepped in only a part is left as it is.
    if not known or min(known) < _FEWEST_REPEATS:
        return 1.0
    repeats = float(np.median(known))
    return repeats if repeats < species.ejection_time_s * pressure.rate_hz else 1.0


def without_repeats(pressure: Signal, repeats: float) -> Signal:
    """The signal with a smooth curve through its true samples. Nothing is read."""
    if repeats == 1:
        return pressure
    margin = round(_MARGIN_SAMPLES * repeats)

    def read(first: int, stop: int) -> Floats:
        start = max(first - margin, 0)
        return _smooth(pressure.read(start, stop + margin), repeats)[first - start : stop - start]

    samples = LazySamples(len(pressure), read)
    return Signal(samples, pressure.rate_hz, unit=pressure.unit, timebase=pressure.timebase)


def find_stalls(samples: Floats, upstrokes: Integers) -> Integers:
    """The samples at which the trace stood still and then caught up, as after a lost packet."""
    firsts, stops = _equal_runs(samples)
    long = (stops - firsts >= _STALL_SAMPLES) & (stops < len(samples) - 4)
    firsts, stops = firsts[long], stops[long]
    if not len(firsts):
        return firsts
    # Decimation spreads a jump over two samples.
    steps = np.abs(np.diff(cut(samples, stops, 1, 3), axis=1))
    jumps, after = steps[:, :2].max(axis=1), steps[:, 2:].max(axis=1)
    steepest = middle(np.maximum.reduceat(np.abs(np.diff(samples, append=samples[-1])), upstrokes))
    least = max(_LEAST_STALL_JUMP * steepest, _LEAST_JUMP_STEPS * least_step(samples))
    stalled = (jumps > least) & (jumps > _STALL_JUMP * after)
    return indices_of(firsts[stalled], stops[stalled])


def least_step(samples: Floats) -> float:
    """The converter's resolution, as the smallest difference between any two values."""
    steps = np.diff(np.unique(samples[:: 1 + len(samples) // _ENOUGH_VALUES]))
    return float(steps.min()) if len(steps) else 0.0


def _repeats_in(samples: Floats) -> float | None:
    """The mean length of the runs between steep jumps, or None if there are too few of them."""
    samples = samples[np.isfinite(samples)]
    firsts, stops = _equal_runs(samples)
    if len(firsts) < 2 * _FEWEST_JUMPS:
        return None
    changes = np.diff(samples[firsts])
    jumps = np.abs(changes)
    least = _STEEP * np.sort(jumps)[-_FEWEST_JUMPS]
    steep = np.minimum(jumps[1:], jumps[:-1]) > max(least, _LEAST_JUMP_STEPS * least_step(samples))
    # A jump that is undone at once is noise.
    between = 1 + np.flatnonzero(steep & (changes[1:] * changes[:-1] > 0))
    lengths = (stops - firsts)[between]
    if len(lengths) < _FEWEST_JUMPS:
        return None
    # The flat top of a clipped beat also lies between two jumps.
    lengths = lengths[lengths <= 2 * middle(lengths)]
    near = middle(cut((stops - firsts).astype(float), between, _NEAR_RUNS, _NEAR_RUNS).mean(axis=1))
    goes_on = near >= max(_FEWEST_REPEATS, _AS_LONG * lengths.mean())
    is_stepped = goes_on and (lengths > 1).sum() >= _FEWEST_JUMPS
    return float(lengths.mean()) if is_stepped else 1.0


def _smooth(samples: Floats, repeats: float) -> Floats:
    from scipy.interpolate import PchipInterpolator

    valid = np.isfinite(samples)
    firsts, stops = _equal_runs(samples)
    firsts, stops = firsts[valid[firsts]], stops[valid[firsts]]
    # A long run stands for several true samples that happened to be equal.
    counts = np.maximum(np.round((stops - firsts - 0.25) / repeats), 1).astype(int)
    if counts.sum() < 2:
        return samples
    within = indices_of(0 * counts, counts) * np.repeat((stops - firsts) / counts, counts)
    places = np.repeat(firsts, counts) + within
    grid = repeats * np.arange(len(places))
    even = grid + filtered(places - grid, gaussian(_EVEN_SAMPLES))
    # This curve never overshoots, so a clipped top stays flat.
    curve = PchipInterpolator(even, np.repeat(samples[firsts], counts))
    return np.where(valid, curve(np.clip(np.arange(len(samples)), even[0], even[-1])), np.nan)


def _equal_runs(samples: Floats) -> tuple[Integers, Integers]:
    changes = np.flatnonzero(samples[1:] != samples[:-1]) + 1
    return np.append(0, changes)[: len(samples)], np.append(changes, len(samples))[: len(samples)]
