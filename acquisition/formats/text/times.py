"""The rate and the gaps that a column of times stands for, and what --rate-hz makes of them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import (
    UNKNOWN_PAUSE,
    UNKNOWN_PAUSE_S,
    UNKNOWN_PAUSE_WARNING,
    cut,
)
from hemobench.acquisition.formats.hints import SECONDS_PER_UNIT
from hemobench.acquisition.formats.text.even_times import fit_even_times, plainest_rate_hz
from hemobench.acquisition.formats.text.stamps import Stamps, read_stamps
from hemobench.acquisition.formats.text.timing import Run, Timing, even_timing, paused_timing
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.signal import LazySamples

__all__ = [
    "Run",
    "Timing",
    "chosen_rate_hz",
    "even_timing",
    "find_timing",
    "overruled_header",
    "own_or_given",
    "unit_at_rate_s",
    "usual_step",
]

_SAME_RATE = 1e-3
# A board's resonator and a computer's clock differ by up to this.
_SAME_MEAN_RATE = 0.01
# Three years. A time above it counts from an epoch, and not from the start of the recording.
_EPOCH_S = 1e8
# Where time goes back after fewer rows than this, the rows are out of order.
_SHORTEST_BLOCK = 10
# A new block starts within this share of the last one's length from where that one started.
_RESTART_SHARE = 0.05
# More runs than this, each shorter than a second and than its gap, may be bursts of one run.
_FEW_RUNS, _LONGEST_BURST_S = 4, 1.0
_PAUSE = "pause in the times of the rows"

LineOf = Callable[[int], int]


class _UnusableTimesError(InputError):
    """They give no rate, but they may still show pauses once the user has given one."""

    def __init__(self, message: str, times_s: Floats, line_of: LineOf) -> None:
        super().__init__(message)
        self.times_s = times_s
        self.line_of = line_of


def find_timing(
    times_s: LazySamples,
    line_of: LineOf = lambda row: row + 1,
    stated_rate_hz: float | None = None,
    *,
    is_time_of_day: bool = False,
) -> Timing:
    """A rate from the header is used if the times fit it. Call this through `own_or_given`.

    Even times are read a part at a time, and a row whose time is NaN belongs to no run. Other
    times are held in memory while they are judged.
    """
    find = partial(_of_block, is_time_of_day=is_time_of_day)
    try:
        return find(times_s, line_of, stated_rate_hz)
    except InputError as error:
        refusal = error
    all_s = times_s.read(0, times_s.count)
    if restarts := _restarts(all_s):
        try:
            return _of_blocks(times_s, restarts, line_of, stated_rate_hz, find)
        except InputError as error:
            refusal = error
    stamps = None if restarts else read_stamps(all_s)
    rate = f" (the times suggest {1 / stamps.step_s:.4g})" if stamps else ""
    raise _UnusableTimesError(
        f"{refusal} Correct the times, or give --rate-hz{rate} to take the rows between its "
        "pauses as evenly spaced.",
        all_s,
        line_of,
    )


def own_or_given(
    own: Callable[[], Timing], given_hz: float | None, row_count: int, warnings: list[str]
) -> Timing:
    """The file's `own` timing, at the rate of --rate-hz if that is given. Its pauses stay."""
    try:
        timing = own()
    except InputError as error:
        if given_hz is None:
            raise
        timing = even_timing(given_hz, row_count)
        if isinstance(error, _UnusableTimesError):
            timing = _at_given_rate(error.times_s[:row_count], given_hz, error.line_of, warnings)
    if given_hz is None:
        warnings += filter(None, [timing.stamp_warning])
    elif (
        _contradicts(timing.rate_hz, given_hz, warnings, timing.doubt)
        or timing.stamp_warning
        or len(timing.runs) == 1
    ):
        timing = timing.at_rate(given_hz)
    if any(run.cause == UNKNOWN_PAUSE for run in timing.runs):
        warnings.append(UNKNOWN_PAUSE_WARNING)
    return timing if given_hz is None else replace(timing, stray_s=0.0)


def chosen_rate_hz(stated_hz: float, given_hz: float | None, warnings: list[str]) -> float:
    """The rate in a header, unless --rate-hz gives another."""
    if given_hz:
        _contradicts(stated_hz, given_hz, warnings)
    return given_hz or stated_hz


def overruled_header(stated_hz: float, own_hz: float) -> str:
    return (
        f"The header gives {stated_hz:.7g} Hz, but the time column gives {own_hz:.7g} Hz, "
        "which was used."
    )


def usual_step(steps: Floats) -> float:
    """The mean of the steps that are no pauses, since bursts and rounding spoil the median."""
    rising = steps[steps > 0]
    if not len(rising):
        return 0.0
    longest = 3 * np.quantile(rising, 0.99 if len(rising) > 100 else 0.5, method="lower")
    return float(steps[(steps >= 0) & (steps <= longest)].mean())


def unit_at_rate_s(step: float, rate_hz: float) -> float | None:
    """The seconds in a unit that the file does not name, which the length of a pause needs."""
    if not 0 < step * rate_hz < math.inf:
        return None
    near_s = [unit_s for unit_s in SECONDS_PER_UNIT.values() if 0.5 < unit_s * step * rate_hz < 2]
    return near_s[0] if near_s else 1 / (step * rate_hz)


def _contradicts(own_hz: float, given_hz: float, warnings: list[str], doubt: float = 0.0) -> bool:
    if differs := not math.isclose(own_hz, given_hz, rel_tol=max(_SAME_RATE, doubt)):
        warnings.append(f"The file gives {own_hz:.7g} Hz. That was set aside for --rate-hz.")
    return differs


def _of_block(
    times_s: LazySamples, line_of: LineOf, stated_rate_hz: float | None, *, is_time_of_day: bool
) -> Timing:
    """By the samples' own clock if the times are even, or else as stamps."""

    def as_stamps() -> Timing | None:
        all_s = times_s.read(0, times_s.count)
        stamps = read_stamps(
            all_s, stated_rate_hz, is_wall_clock=_is_wall_clock(all_s, is_time_of_day)
        )
        if stamps is None or not stamps.fits_a_board:
            return None
        return _stamped(stamps, len(all_s), stated_rate_hz).starting_at(float(np.nanmin(all_s)))

    try:
        timing = fit_even_times(times_s, line_of, stated_rate_hz)
    except InputError:
        if stamped := as_stamps():
            return stamped
        raise
    if _may_be_bursts(timing) and (stamped := as_stamps()):
        # Triggered sweeps look the same, but an instrument times them exactly.
        is_exact = not (
            timing.stray_s or _is_wall_clock(np.array([timing.start_s]), is_time_of_day)
        )
        if stamped.rate_hz == stated_rate_hz or not (is_exact or timing.rate_hz == stated_rate_hz):
            return stamped
    return timing


def _is_wall_clock(times_s: Floats, is_time_of_day: bool) -> bool:
    return is_time_of_day or bool((times_s > _EPOCH_S).any())


def _may_be_bursts(timing: Timing) -> bool:
    runs = sum(not run.follows for run in timing.runs)
    sampled_s = timing.row_count / timing.rate_hz
    is_mostly_gaps = 2 * sampled_s < timing.end_s - timing.start_s
    return runs > _FEW_RUNS and sampled_s < runs * _LONGEST_BURST_S and is_mostly_gaps


def _stamped(stamps: Stamps, row_count: int, stated_rate_hz: float | None) -> Timing:
    doubt = _SAME_MEAN_RATE + stamps.doubt
    rate_hz = plainest_rate_hz(stamps.step_s, min(stamps.doubt, _SAME_RATE), None)
    source, aside = "their mean rate", ""
    if stated_rate_hz and math.isclose(stated_rate_hz, rate_hz, rel_tol=doubt):
        rate_hz, source = stated_rate_hz, "the stated rate"
    elif stated_rate_hz:
        aside = f" The header states {stated_rate_hz:.7g} Hz."
    elif not math.isclose(stamps.steady_step_s, stamps.step_s, rel_tol=_SAME_MEAN_RATE):
        aside = f" Most of them came at {1 / stamps.steady_step_s:.4g} Hz."
    warning = (
        f"Its times are uneven by up to {stamps.stray_s:.3g} s, as when a computer stamps rows on "
        f"arrival. The rows were taken as evenly spaced, at {source} of {rate_hz:.7g} Hz.{aside} "
        "If you know the true rate, give --rate-hz."
    )
    pauses = {row: (lost_s, _PAUSE) for row, lost_s in stamps.pauses.items()}
    return replace(paused_timing(rate_hz, row_count, pauses), stamp_warning=warning, doubt=doubt)


def _restarts(times_s: Floats) -> list[int]:
    """The rows at which time starts again, as in blocks without headers or after a reset."""
    rows = np.flatnonzero(~np.isnan(times_s))
    known_s = times_s[rows]
    backwards = np.flatnonzero(np.diff(known_s) < 0) + 1
    restarts, first = [], 0
    for at in backwards[: limits.MAX_BLOCKS].tolist():
        length_s = known_s[at - 1] - known_s[first]
        starts_again = known_s[at] <= known_s[first] + _RESTART_SHARE * length_s
        # After one mistyped time, the next goes on from the one before.
        is_slip = at + 1 < len(rows) and known_s[at + 1] > known_s[at - 1]
        if starts_again and not is_slip and at - first >= _SHORTEST_BLOCK:
            restarts.append(int(rows[first := at]))
    return restarts


def _of_blocks(
    times_s: LazySamples,
    restarts: list[int],
    line_of: LineOf,
    stated_rate_hz: float | None,
    find: Callable[[LazySamples, LineOf, float | None], Timing],
) -> Timing:
    def of_block(first: int, stop: int, rate_hz: float | None) -> Timing:
        return find(cut(times_s, first, stop), lambda row: line_of(first + row), rate_hz)

    spans = list(pairwise([0, *restarts, times_s.count]))
    longest = of_block(*max(spans, key=lambda span: span[1] - span[0]), stated_rate_hz)
    joined = replace(longest, runs=[])
    for first, stop in spans:
        block = of_block(first, stop, longest.rate_hz)
        if not math.isclose(block.rate_hz, longest.rate_hz, rel_tol=max(_SAME_RATE, block.doubt)):
            raise InputError(
                f"Time starts again at line {line_of(first or stop)}, and the blocks differ in "
                f"rate: {block.rate_hz:.7g} and {longest.rate_hz:.7g} Hz. Save them apart."
            )
        if joined.runs:
            block = block.starting_at(joined.end_s + max(UNKNOWN_PAUSE_S, 1 / joined.rate_hz))
            block.runs[0] = replace(block.runs[0], cause=UNKNOWN_PAUSE)
        joined.runs.extend(
            replace(r, first=r.first + first, stop=r.stop + first) for r in block.runs
        )
    return joined


def _at_given_rate(
    times_s: Floats, given_hz: float, line_of: LineOf, warnings: list[str]
) -> Timing:
    restarts = _restarts(times_s)
    pauses = dict.fromkeys(restarts, (UNKNOWN_PAUSE_S, UNKNOWN_PAUSE))
    for first, stop in pairwise([0, *restarts, len(times_s)]):
        if stamps := read_stamps(times_s[first:stop], given_hz):
            pauses |= {first + row: (lost_s, _PAUSE) for row, lost_s in stamps.pauses.items()}
            mean_hz = float(f"{1 / stamps.step_s:.4g}")
            _contradicts(mean_hz, given_hz, warnings, _SAME_MEAN_RATE + stamps.doubt)
    backwards = np.setdiff1d(np.flatnonzero(np.diff(times_s) < 0) + 1, restarts)
    if len(backwards):
        warnings.append(
            f"Time runs backwards at line {line_of(int(backwards[0]))}. The rows were taken in "
            "the order of the file, with no gap there."
        )
    limits.check_limit(len(pauses), limits.MAX_BLOCKS, "pauses")
    return paused_timing(given_hz, len(times_s), pauses)
