"""The rate and the gaps of times that come from the clock which took the samples.

Written times are rounded, so a step is never taken from one pair of rows.
"""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.text.timing import Run, Timing
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.signal import LazySamples

_ROWS_AT_ONCE = 2**13
_ROWS_TO_FIND_STEP = 2**16
# If more of the steps than this are long, the steps are uneven and the long ones are not gaps.
_GAP_SHARE = 0.02
_FEW_GAPS = 3
_MAX_DRIFT = 1e-3
# With times rounded to more steps than this, most rows have the time of the row above.
_SHARED_STEPS = 2


def fit_even_times(
    times_s: LazySamples, line_of: Callable[[int], int], stated_rate_hz: float | None
) -> Timing:
    """Rows whose time is NaN belong to no run. A rate from the header is used if the times fit."""
    step_s, longest_s, rounding_s = _usual_steps(times_s, stated_rate_hz)
    spans = list(_spans(times_s, longest_s + step_s / 2, line_of))
    gaps = [second[0] for first, second in pairwise(spans) if first[1] == second[0]]
    if len(gaps) > max(_FEW_GAPS, _GAP_SHARE * times_s.count):
        raise _uneven(times_s, gaps[0], line_of)
    starts_s = [_at(times_s, first) for first, _ in spans]
    length_s = sum(_at(times_s, b - 1) - s for (_, b), s in zip(spans, starts_s, strict=True))
    if not length_s > 0 and stated_rate_hz is None:
        raise _uneven(times_s, 0, line_of)
    rows_share_times = rounding_s > _SHARED_STEPS * step_s
    if rows_share_times:
        step_s, length_s = _between_changes(times_s, spans)
    elif length_s > 0:
        step_s = length_s / sum(stop - first - 1 for first, stop in spans)
    knots, stray_s, drift_s = [], 0.0, 0.0
    allowed_s = max(step_s, 2 * rounding_s) * (1 + 1e-6)
    for (first, stop), start_s in zip(spans, starts_s, strict=True):
        for row in range(first, stop, _ROWS_AT_ONCE):
            part_s = times_s.read(row, min(row + _ROWS_AT_ONCE + 1, stop))
            errors_s = part_s - part_s[0] - np.arange(len(part_s)) * step_s
            scatter_s = float(np.ptp(errors_s - np.linspace(0, errors_s[-1], len(part_s))))
            drift_allowed_s = allowed_s + _MAX_DRIFT * len(part_s) * step_s
            if scatter_s > allowed_s or abs(errors_s[-1]) > drift_allowed_s:
                raise _uneven(times_s, row, line_of)
            stray_s = max(stray_s, scatter_s)
            drift_s = max(drift_s, abs(part_s[0] - start_s - (row - first) * step_s))
            if row < stop - 1:
                end = min(row + _ROWS_AT_ONCE, stop - 1)
                knots.append(Run(row, end, float(part_s[0]), row > first))
        knots.append(Run(stop - 1, stop, _at(times_s, stop - 1), stop - 1 > first))
    noise_s = max(stray_s, rounding_s) + 2 * float(np.spacing(abs(starts_s[-1]) + length_s))
    doubt = noise_s * math.sqrt(len(spans)) / length_s if length_s > 0 else math.inf
    if rows_share_times:
        doubt = step_s * math.sqrt(len(spans)) / length_s
        stray_s = min(stray_s, rounding_s)
    if drift_s <= 2 * noise_s + step_s / 100:
        knots = [Run(*span, start_s) for span, start_s in zip(spans, starts_s, strict=True)]
    if stray_s < 2 * rounding_s <= 1.02 * step_s:
        stray_s = 0.0
    return Timing(plainest_rate_hz(step_s, doubt, stated_rate_hz), knots, stray_s)


def _at(times_s: LazySamples, row: int) -> float:
    return float(times_s.read(row, row + 1)[0])


def _between_changes(times_s: LazySamples, spans: list[tuple[int, int]]) -> tuple[float, float]:
    """The step, and the time that shows it. No stamp shows how long the last packet took."""
    changes = [_outer_changes(times_s, *span) for span in spans]
    length_s = sum(_at(times_s, last) - _at(times_s, first) for first, last in changes)
    if not length_s > 0:
        raise InputError("Its times change too seldom to give a sample rate.")
    return length_s / sum(last - first for first, last in changes), length_s


def _outer_changes(times_s: LazySamples, first: int, stop: int) -> tuple[int, int]:
    """The rows at which the time changes first and last. They are the same if it never does."""
    start = max(first, stop - _ROWS_TO_FIND_STEP)
    early = np.flatnonzero(np.diff(times_s.read(first, min(stop, first + _ROWS_TO_FIND_STEP))))
    late = np.flatnonzero(np.diff(times_s.read(start, stop)))
    if not (len(early) and len(late)):
        return first, first
    return first + int(early[0]) + 1, start + int(late[-1]) + 1


def _usual_steps(times_s: LazySamples, stated_rate_hz: float | None) -> tuple[float, float, float]:
    """The mean step, the longest that is not a gap, and what the times were rounded to."""
    steps_s = np.diff(times_s.read(0, min(times_s.count, _ROWS_TO_FIND_STEP)))
    steps_s = steps_s[steps_s >= 0]
    if not steps_s.any():
        if stated_rate_hz is None:
            raise InputError("Its times do not rise, so they give no sample rate.")
        return 1 / stated_rate_hz, 1 / stated_rate_hz, 0.0
    longest_s = float(np.quantile(steps_s, 1 - _GAP_SHARE, method="lower"))
    if np.mean(steps_s == 0) > 1 / 2:
        rising_s = steps_s[steps_s > 0]
        tick_s = np.quantile(rising_s, 0.5, method="lower")
        longest_s = float(rising_s[rising_s < 1.25 * tick_s].max())
    usual_s = steps_s[steps_s <= longest_s * 1.001]
    # Rounding leaves steps of just two lengths, and the shorter is a multiple of their difference.
    spread_s = float(np.ptp(usual_s))
    if spread_s <= longest_s * 0.001:
        return float(usual_s.mean()), longest_s, 0.0
    multiples = usual_s / spread_s
    is_rounded = np.abs(multiples - np.round(multiples)).max() < 0.05
    return float(usual_s.mean()), longest_s, spread_s if is_rounded else 0.0


def _spans(
    times_s: LazySamples, gap_s: float, line_of: Callable[[int], int]
) -> Iterator[tuple[int, int]]:
    first, last, last_s, count = -1, -1, math.nan, 0
    for offset in range(0, times_s.count, _ROWS_TO_FIND_STEP):
        part_s = times_s.read(offset, min(offset + _ROWS_TO_FIND_STEP, times_s.count))
        known = np.flatnonzero(~np.isnan(part_s))
        rows = np.concatenate([[last], known + offset])
        known_s = np.concatenate([[last_s], part_s[known]])
        steps_s = np.diff(known_s)
        if len(back := np.flatnonzero(steps_s < 0)):
            raise InputError(
                f"Time runs backwards at line {line_of(rows[back[0] + 1])}, from "
                f"{known_s[back[0]]:.9g} to {known_s[back[0] + 1]:.9g} s."
            )
        for k in np.flatnonzero(~(steps_s < gap_s) | (np.diff(rows) > 1)):
            if first >= 0:
                yield first, int(rows[k]) + 1
            first, count = int(rows[k + 1]), count + 1
            if count > limits.MAX_BLOCKS:
                raise _uneven(times_s, first, line_of)
        last, last_s = int(rows[-1]), float(known_s[-1])
    if first < 0:
        raise InputError("Its time column is empty.")
    yield first, last + 1


def _uneven(times_s: LazySamples, row: int, line_of: Callable[[int], int]) -> InputError:
    part_s: Floats = times_s.read(max(0, row - 1), min(times_s.count, row + _ROWS_AT_ONCE))
    steps_s = np.diff(part_s[~np.isnan(part_s)])
    sizes = f" of {steps_s.min():.4g} to {steps_s.max():.4g} s" if len(steps_s) else ""
    return InputError(f"It has uneven time steps{sizes}, from line {line_of(row)}.")


def plainest_rate_hz(step_s: float, doubt: float, stated_rate_hz: float | None) -> float:
    """The rate with the fewest digits, in itself or in its step, that the times allow."""
    if stated_rate_hz and abs(stated_rate_hz * step_s - 1) <= max(doubt, 1e-6):
        return stated_rate_hz
    for digits in range(1, 13):
        by_step_hz = 1 / float(f"{step_s:.{digits}g}")
        for rate_hz in (float(f"{1 / step_s:.{digits}g}"), float(f"{by_step_hz:.14g}")):
            if abs(rate_hz * step_s - 1) <= max(min(doubt, 0.01), 1e-12):
                return rate_hz
    return 1 / step_s
