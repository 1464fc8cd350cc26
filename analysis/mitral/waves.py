"""The E and A waves between each two systoles."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from hemobench.analysis.beats.shapes import cut, unit_rows
from hemobench.analysis.doppler.landmarks import RISE_LEVELS, foot
from hemobench.analysis.doppler.rows import (
    any_between,
    count_between,
    integral_between,
    reach_above,
    spread,
)
from hemobench.analysis.doppler.trust import DROPOUT, MISSING, NO_FLOW, OFF_SCALE, RAGGED
from hemobench.analysis.mitral.cycles import TO_MID_SYSTOLE, Cycles
from hemobench.core.arrays import Booleans, Floats, Integers
from hemobench.core.species import Species

# Lengths are shares of the expected ejection, and heights are shares of the beat's tallest wave.
_SMOOTHING = 0.03
# An A wave lasts about 0.4 ejections, so its top is a parabola over this much.
_TOP = 0.13
_FEWEST_TOP_FRAMES = 5
_CLEAR_OF_SYSTOLE = 0.5
# Speckle does not cut so deep a dip into one wave.
_LEAST_DIP = 0.12
_LEAST_DIP_BINS = 0.75
# Nor does it cut a shallower one at the same place in most of several beats.
_LEAST_STEADY_DIP, _SAME_PLACE, _MOST_BEATS, _SEVERAL_BEATS = 0.04, 0.08, 0.7, 5
_LEAST_SECOND_WAVE = 0.18
_LEAST_APART = 0.2
# Even with a long PR interval, the atria beat within this of the valve's closing.
_EARLIEST_A = 1.0
# If E has not fallen this far when A starts, A rides on it.
_PARTLY_FUSED = 0.5
# If a lone wave has fallen to half this long before the valve closes, an A would have shown.
_ROOM_FOR_A = 0.45
# The slope of E is read clear of its rounded top, and of its tail or of the start of A.
_SLOPE_FROM, _SLOPE_TO, _OVER_DIP, _SHORTEST_SLOPE = 0.85, 0.4, 0.08, 0.2
_SLOPE_LEVELS = 8
_EBBED, _LAST_FALL = 0.15, 0.15
_THIRD_WAVE = 0.5
# E takes about 0.2 ejections to rise, or more.
_BRIEFEST_RISE = 0.1
_MOST_WANDER = 1.3
# Even through a narrow valve, flow does not stay this near its peak for this share of a filling.
_NEAR_PEAK, _MOST_NEAR_PEAK = 0.9, 0.7
_FEWEST_BINS = 3
_HEIGHT_RANGE = 2.2
_MOST_BRIDGED = 0.15
_LEAST_LIKENESS = 0.7
_SHAPE_POINTS = 48
_MOST_IN_SYSTOLE = 0.5
# A missed systole would join two fillings.
_LONG_CYCLE = 1.7


@dataclass(frozen=True, eq=False)
class Waves:
    """One entry for each filling. Times are fractional frames, and NaN where there is none.

    `flow` is what the heights are read from. `dip` is the lowest flow between E and A.
    """

    flow: Floats
    onset: Floats
    e: Floats
    a: Floats
    end: Floats
    dip: Floats
    deceleration: Floats
    has_room_for_a: Booleans

    def height(self, frames: Floats) -> Floats:
        return np.interp(frames, np.arange(len(self.flow)), self.flow)

    @property
    def patterns(self) -> np.ndarray:
        is_paired, is_riding = np.isfinite(self.a), self.dip > _PARTLY_FUSED * self.height(self.e)
        return np.select(
            [is_paired & is_riding, is_paired, self.has_room_for_a],
            ["partly fused", "separate", "no A wave"],
            "fused",
        )


def find_waves(cycles: Cycles) -> Waves:
    """There must be two systoles or more."""
    raw, ejection, closings = cycles.inflow.filled, cycles.ejection, _closings(cycles)
    smooth = ndimage.gaussian_filter1d(raw, max(0.8, _SMOOTHING * ejection))
    top_frames = max(_FEWEST_TOP_FRAMES, int(_TOP * ejection) | 1)
    tops = signal.savgol_filter(raw, top_frames, 2, mode="nearest")
    firsts, rows = _diastoles(smooth, cycles)
    index, columns = np.arange(len(rows)), np.arange(rows.shape[1])
    # Under a jet in the other direction, what seems to be inflow is its turbulence.
    against = 0 if cycles.outflow is None else cycles.outflow.filled
    is_wave = cut(smooth * _are_tops(smooth) * (smooth > against), firsts, 0, len(columns) - 1) > 0
    tallest = (rows * is_wave).argmax(axis=1)
    height = rows[index, tallest]
    rebound = _rebounds(rows, tallest)
    is_wave &= np.abs(columns - tallest[:, None]) > _LEAST_APART * ejection
    is_wave &= rows > _LEAST_SECOND_WAVE * height[:, None]
    later = firsts[:, None] + np.maximum(columns, tallest[:, None])
    is_wave &= later > closings[:, None] - _EARLIEST_A * ejection
    second = (rebound * is_wave).argmax(axis=1)
    depth = (rebound * is_wave)[index, second]
    is_paired = _are_paired(depth, height, np.abs(second - tallest), cycles)
    second = np.where(is_paired, second, tallest)
    e, last = (
        _nearest_top(tops, firsts + pick(tallest, second), top_frames // 2)
        for pick in (np.minimum, np.maximum)
    )
    dip = np.where(is_paired, rows[index, second] - depth, 0)

    reach = round(ejection)
    onset = e - _foot(cut(raw, e, reach, 0)[:, ::-1], cut(smooth, e, reach, 0)[:, ::-1], tops[e])
    fall = cut(smooth, last, 0, len(columns))
    halved, ebbed = (last + reach_above(fall, share * tops[last]) for share in (0.5, _EBBED))
    # A lone wave may have a shoulder or a tail, so only the last of its fall is read.
    late = np.where(is_paired, last, np.fmax(last, ebbed - _LAST_FALL * ejection)).astype(np.intp)
    late = np.minimum(late, len(raw) - 1)
    end = late + _foot(cut(raw, late, 0, reach), cut(smooth, late, 0, reach), tops[late])
    has_room = halved < closings - _ROOM_FOR_A * ejection
    deceleration = _deceleration(cut(smooth, e, 0, len(columns)), tops[e], dip)
    return Waves(
        tops,
        onset,
        e.astype(float),
        np.where(is_paired, last, np.nan),
        np.where(end < cycles.systoles[1:], end, np.nan),
        dip,
        np.where(is_paired | has_room, deceleration, np.nan),
        has_room,
    )


def _are_paired(depth: Floats, height: Floats, apart: Integers, cycles: Cycles) -> Booleans:
    """Whether the dip beside each beat's tallest wave is real. `apart` is to the top beyond it."""
    is_deep = depth > np.maximum(_LEAST_DIP * height, _LEAST_DIP_BINS * cycles.inflow.resolution)
    is_steady = depth > _LEAST_STEADY_DIP * height
    if is_steady.sum() >= _SEVERAL_BEATS:
        is_steady &= np.abs(apart - np.median(apart[is_steady])) <= _SAME_PLACE * cycles.ejection
        if is_steady.mean() >= _MOST_BEATS:
            return np.asarray(is_deep | is_steady)
    return np.asarray(is_deep)


def _closings(cycles: Cycles) -> Floats:
    """About when the mitral valve shuts after each filling."""
    return cycles.systoles[1:] - TO_MID_SYSTOLE * cycles.ejection


def _diastoles(flow: Floats, cycles: Cycles) -> tuple[Integers, Floats]:
    """The first frame of each, and a row of its flow that is padded with zeros."""
    margin = _CLEAR_OF_SYSTOLE * cycles.ejection
    firsts = np.rint(cycles.systoles[:-1] + margin).astype(np.intp)
    lengths = cycles.systoles[1:] - margin - firsts
    width = max(2, round(min(lengths.max(), 2 * _LONG_CYCLE * np.median(lengths))))
    return firsts, cut(flow, firsts, 0, width) * (np.arange(width + 1) <= lengths[:, None])


def _are_tops(flow: Floats) -> Booleans:
    return np.asarray(flow >= ndimage.maximum_filter1d(flow, 3))


def _rebounds(rows: Floats, tallest: Integers) -> Floats:
    """How far each point stands above the lowest flow between it and its row's tallest."""
    is_after = np.arange(rows.shape[1]) >= tallest[:, None]
    forward = np.minimum.accumulate(np.where(is_after, rows, np.inf), axis=1)
    backward = np.minimum.accumulate(np.where(is_after, np.inf, rows)[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(rows - np.where(is_after, forward, backward))


def _nearest_top(tops: Floats, frames: Integers, reach: int) -> Integers:
    """Smoothing drags a peak toward its slower flank, which a parabola's fit hardly does."""
    shifts = cut(tops, frames, reach, reach).argmax(axis=1) - reach
    return np.asarray(np.clip(frames + shifts, 0, len(tops) - 1))


def _foot(flank: Floats, smooth: Floats, height: Floats) -> Floats:
    """A flank that ends in the wall's noise is read above that, and extended to the baseline."""
    floor = smooth.min(axis=1) / np.maximum(height, 1e-30)
    lowest = np.clip(floor + _OVER_DIP, RISE_LEVELS[0], RISE_LEVELS[-1] - _SHORTEST_SLOPE)
    levels = spread(lowest, np.full(len(flank), RISE_LEVELS[-1]), len(RISE_LEVELS))
    return foot(flank, smooth, np.zeros(len(flank)), height, levels)


def _deceleration(fall: Floats, height: Floats, dip: Floats) -> Floats:
    """From the peak to where a line through its fall meets the baseline."""
    lowest = np.maximum(dip / np.maximum(height, 1e-30) + _OVER_DIP, _SLOPE_TO)
    lowest = np.where(lowest < _SLOPE_FROM - _SHORTEST_SLOPE, lowest, np.nan)
    levels = spread(lowest, np.full(len(fall), _SLOPE_FROM), _SLOPE_LEVELS)
    times = np.column_stack([reach_above(fall, level * height) for level in levels.T])
    centred = levels - levels.mean(axis=1, keepdims=True)
    slope = (centred * times).sum(axis=1) / np.square(centred).sum(axis=1)
    return np.asarray(times.mean(axis=1) - slope * levels.mean(axis=1))


def judge_waves(waves: Waves, cycles: Cycles, species: Species) -> np.ndarray:
    """The reason for each filling, which is empty if it is sound."""
    inflow, ejection, systoles = cycles.inflow, cycles.ejection, cycles.systoles
    first, last = np.fmin(waves.onset, waves.e), np.fmax(_closings(cycles), waves.end)
    height = np.fmax(waves.height(waves.e), waves.height(waves.a))
    cycle_s = np.diff(systoles) * inflow.step_s
    systolic = np.median(
        waves.height(systoles[:-1, None] + np.linspace(-0.3, 0.3, 7) * ejection), 1
    )
    faults = {
        MISSING: (first < 1) | any_between(np.isnan(inflow.maximum), systoles[:-1], last),
        NO_FLOW: ~(height > _FEWEST_BINS * inflow.resolution),
        "rate outside the species' range": (cycle_s < species.refractory_s)
        | (cycle_s > species.longest_cycle_s),
        "a pause or a missed beat": cycle_s > _LONG_CYCLE * np.median(cycle_s),
        DROPOUT: count_between(inflow.bridged, first, last) > _MOST_BRIDGED * (last - first),
        OFF_SCALE: (height >= inflow.ceiling) | inflow.is_distorted,
        "flow runs on through systole": systolic > _MOST_IN_SYSTOLE * height,
        "no clear upstroke": ~(waves.onset > systoles[:-1]),
        "a click in place of E": waves.e - waves.onset < _BRIEFEST_RISE * ejection,
        RAGGED: _wander(waves, ejection, first) > _MOST_WANDER,
        "a flat top": _share_near_peak(waves, cycles, height) > _MOST_NEAR_PEAK,
        "more than two waves": _has_third_wave(waves, cycles, height),
    }
    if (sound := ~np.any(list(faults.values()), axis=0)).sum() > 1:
        size = height / np.median(height[sound])
        shapes = unit_rows(waves.height(spread(systoles[:-1], systoles[1:], _SHAPE_POINTS)))
        # In an irregular rhythm, E keeps its shape but not its share of the cycle.
        early = unit_rows(waves.height(spread(first - ejection, first + ejection, _SHAPE_POINTS)))
        likeness = np.maximum(_likeness(shapes, sound), _likeness(early, sound))
        is_odd = (size > _HEIGHT_RANGE) | (size < 1 / _HEIGHT_RANGE) | (likeness < _LEAST_LIKENESS)
        faults["unlike the other beats"] = is_odd
        is_whole = ~faults[MISSING]
        faults["no repeating pulse"] = sound & ((sound & ~is_odd).sum() < is_whole.sum() / 3)
    elif not inflow.is_picture:
        faults["too few beats to compare"] = sound
    return np.select(list(faults.values()), list(faults), "").astype(object)


def _wander(waves: Waves, ejection: float, first: Floats) -> Floats:
    """How far the envelope goes up and down, over the least that its one or two waves need."""
    smooth = ndimage.gaussian_filter1d(waves.flow, _SMOOTHING * ejection)
    steps = np.abs(np.diff(smooth, prepend=smooth[0]))
    last = np.fmax(waves.end, np.fmax(waves.e, waves.a))
    e, a = waves.height(waves.e), np.nan_to_num(waves.height(waves.a))
    return integral_between(steps, first, last) / np.maximum(2 * (e + a - waves.dip), 1e-30)


def _share_near_peak(waves: Waves, cycles: Cycles, height: Floats) -> Floats:
    """A leak of the aortic valve flows with the inflow, and fills a picture up to its edge."""
    _, rows = _diastoles(waves.flow, cycles)
    near, brisk = ((rows > share * height[:, None]).sum(axis=1) for share in (_NEAR_PEAK, _EBBED))
    return np.asarray(near / np.maximum(brisk, 1))


def _has_third_wave(waves: Waves, cycles: Cycles, height: Floats) -> Booleans:
    """As when the outflow is heard on the inflow's side, and no ECG tells them apart."""
    _, rows = _diastoles(ndimage.gaussian_filter1d(waves.flow, _TOP * cycles.ejection / 2), cycles)
    shares = rows / np.maximum(height, 1e-30)[:, None]
    state = np.select([shares > _THIRD_WAVE, shares < _THIRD_WAVE / 2], [1, -1], 0)
    # A wave starts where the flow turns brisk after it was last slow.
    latest = np.maximum.accumulate(np.arange(rows.shape[1]) * (state != 0), axis=1)
    is_brisk = np.take_along_axis(state, latest, axis=1) > 0
    return np.asarray((np.diff(is_brisk.astype(int), axis=1, prepend=0) > 0).sum(axis=1) > 2)


def _likeness(shapes: Floats, sound: Booleans) -> Floats:
    others = unit_rows(shapes[sound].sum(axis=0) - shapes * sound[:, None])
    return np.asarray((shapes * others).sum(axis=1))
