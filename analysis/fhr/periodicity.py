"""Follows the period at which a pattern repeats, and decides where it repeats at all."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d

from hemobench.analysis.beats.traces import spans
from hemobench.analysis.fhr.bands import Pattern
from hemobench.core.arrays import Booleans, Floats, Integers
from hemobench.core.species import Species

# The search runs a little past the species' limits, so that a rate on a limit is still a peak.
RANGE_MARGIN = 1.05

# In the units of `Pattern.rows` squared. Keeps a pattern that is nearly zero from correlating.
_QUIET_ENERGY = 0.1
# The averaging window reaches this share of the longest cycle to either side.
_WINDOW_REACH = 0.8
# What repeats at one period repeats at its multiples. A period loses this share of the
# similarity at its half, third and so on, and a smaller share for each octave from the typical.
_MULTIPLE_PENALTY = 0.1
_OCTAVE_PENALTY = 0.04
# The path earns the similarity above chance at each step, and pays to start and to change
# its period (as a natural logarithm, and its square).
_CHANCE_SIMILARITY = 0.22
_START_COST = 1.0
_CHANGE_COST = 1.0
_JUMP_COST = 20.0
# A few random bursts can fall evenly by chance. To count, a run needs this much evidence, in
# cycles times similarity above chance, less a cost for wandering. The need grows with the
# number of the run's ends that lie inside the sound, since chance then had more places to try.
_LEAST_EVIDENCE = (1.7, 2.8, 3.2)
_WANDER_COST = 5.0
_NEARLY = 0.8
# A period is in doubt if the sound repeats this many times as well at twice that period.
_BETTER_AT_TWICE = 1.05


@dataclass(frozen=True)
class PeriodTrack:
    """The period at regular steps, in frames of the pattern. It is NaN where nothing repeats.

    `doubtful` marks the steps at which half or twice the period fits nearly as well or better.
    """

    frames: Floats
    period_frames: Floats
    doubtful: Booleans


def track_period(pattern: Pattern, species: Species) -> PeriodTrack:
    step = round(species.shortest_cycle_s / pattern.frame_s)
    longest = species.longest_cycle_s / pattern.frame_s
    lags = np.arange(math.floor(step / RANGE_MARGIN), math.ceil(longest * RANGE_MARGIN) + 1)
    similarity, coverage = _similarity(pattern.rows, lags[-1] + 2, step, _WINDOW_REACH * longest)

    nearby = maximum_filter1d(similarity, 3, axis=1)
    fractions = np.zeros((len(similarity), len(lags)))
    for parts in range(2, lags[-1] // lags[0] + 1):
        shorter = np.rint(lags / parts).astype(int)
        fractions = np.maximum(fractions, nearby[:, shorter] * (shorter >= lags[0]))
    octaves = np.abs(np.log2(lags * pattern.frame_s / species.typical_cycle_s))
    salience = (similarity[:, lags] - _MULTIPLE_PENALTY * fractions) * (
        1 - _OCTAVE_PENALTY * octaves
    )
    path = _best_path((salience - _CHANCE_SIMILARITY) * coverage[:, lags], lags)

    steps = np.arange(len(path))
    lag = lags[path]
    # The cost of change holds the path back; the peak beside it is the measurement.
    for _ in range(3):
        around = similarity[steps[:, None], lag[:, None] + np.arange(-1, 2)]
        lag = np.clip(lag + around.argmax(axis=1) - 1, lags[0], lags[-1])
    before, peak, after = (similarity[steps, lag + offset] for offset in (-1, 0, 1))
    is_peak = (peak >= before) & (peak >= after) & (peak >= _CHANCE_SIMILARITY)

    # A buzz far above the range repeats at every multiple too. No heart has so many like bursts.
    buzz = np.max([nearby[steps, np.rint(lag / parts).astype(int)] for parts in (3, 4, 5, 7)], 0)
    above_chance = np.where(buzz > _NEARLY * peak, 0, peak - _CHANCE_SIMILARITY)
    evidence = above_chance * coverage[steps, lag] * step / lag
    found = _convincing(path >= 0, evidence, np.log(lags[path])) & is_peak
    twice = nearby[steps, np.minimum(2 * lag, lags[-1])] * (2 * lag <= lags[-1])
    return PeriodTrack(
        frames=(steps + 0.5) * step,
        period_frames=np.where(found, lag + peak_offset(before, peak, after), np.nan),
        doubtful=(nearby[steps, lag // 2] > _NEARLY * peak) | (twice > _BETTER_AT_TWICE * peak),
    )


def peak_offset(before: Floats, peak: Floats, after: Floats) -> Floats:
    """Where the parabola through three neighbours has its top, from -0.5 to 0.5."""
    return np.clip(0.5 * (after - before) / np.maximum(2 * peak - before - after, 1e-12), -0.5, 0.5)


def _convincing(on_path: Booleans, evidence: Floats, log_period: Floats) -> Booleans:
    """The runs of the path whose best part is steady and long enough not to be chance."""
    kept = np.zeros(len(on_path), bool)
    for first, stop in spans(on_path):
        wander = np.abs(np.diff(log_period[first:stop], prepend=log_period[first]))
        total = np.cumsum(np.append(0, evidence[first:stop] - _WANDER_COST * wander))
        inner_ends = [first > 0, stop < len(on_path)].count(True)
        best = np.max(total - np.minimum.accumulate(total))
        kept[first:stop] = best >= _LEAST_EVIDENCE[inner_ends]
    return kept


def _similarity(rows: Floats, lag_count: int, step: int, reach: float) -> tuple[Floats, Floats]:
    """For each step and lag: how alike the pattern is half a lag before and half a lag after,
    and what share of the averaging window had data.
    """
    count = rows.shape[1]
    step_count = math.ceil(count / step)
    rows = rows.astype(np.float32)
    energy = np.einsum("bt,bt->t", rows, rows) + _QUIET_ENERGY
    sums = np.zeros((4, step_count, lag_count))
    for lag in range(min(lag_count, count)):
        terms = np.zeros((4, step_count * step), np.float32)
        centred = terms[:, lag // 2 : lag // 2 + count - lag]
        np.einsum("bt,bt->t", rows[:, : count - lag], rows[:, lag:], out=centred[0])
        centred[1], centred[2], centred[3] = energy[: count - lag], energy[lag:], 1 / step
        sums[:, :, lag] = terms.reshape(4, step_count, step).sum(axis=2)

    window = np.hanning(2 * round(reach / step) + 1)
    product, early, late, coverage = convolve1d(sums, window / window.sum(), 1, mode="constant")
    correlation = product / np.maximum(np.sqrt(early * late), 1e-12)
    # A slow swell correlates at every short lag. Count only what stands above the shorter lags,
    # as de Cheveigné and Kawahara (2002) do for pitch.
    shorter = np.clip(np.cumsum(correlation, axis=1) / np.arange(1, lag_count + 1), 0, 0.999)
    return np.clip((correlation - shorter) / (1 - shorter), -1, 1), coverage


def _best_path(gains: Floats, lags: Integers) -> Integers:
    """Viterbi's search for the index of the lag at each step, or -1 for no heartbeat."""
    silent = len(lags)
    costs = np.zeros((silent + 1, silent + 1), np.float32)  # [to, from]
    change = np.abs(np.log(lags[:, None] / lags))
    costs[:silent, :silent] = _CHANGE_COST * change + _JUMP_COST * change**2
    costs[:silent, silent] = _START_COST
    states = np.arange(silent + 1)
    origins = np.empty((len(gains), silent + 1), np.intp)
    score = -costs[:, silent]
    for step, gain in enumerate(gains):
        options = score - costs
        origins[step] = options.argmax(axis=1)
        score = options[states, origins[step]]
        score[:silent] += gain

    path = np.empty(len(gains), np.intp)
    state = int(score.argmax())
    for step in reversed(range(len(gains))):
        path[step] = state
        state = origins[step, state]
    return np.where(path == silent, -1, path)
