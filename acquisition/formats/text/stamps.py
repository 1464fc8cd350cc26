"""Times that a computer wrote down as the rows reached it.

A board samples evenly, but its rows arrive late and in bursts. So a long step is a pause only if
the rows after it never catch up.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hemobench.acquisition.formats import limits
from hemobench.core.arrays import Floats

# No link holds rows back for longer as a rule, and a shorter loss cannot be told from a delay.
_LONGEST_BURST_S = 2.0
_SHORTEST_PAUSE_S = 0.1
# This many of the longest steps say nothing about the usual one.
_FEW_PAUSES = 3
# In steps. Rows that come at random times wait 1.7 steps, by the measure of `_usual_wait_s`.
_LEAST_BURST = 2.5
_BURSTS_TO_SHOW_DELAY = 4
# No heart beats this fast, so these rows are samples and not beats.
_LONGEST_SAMPLE_S = 0.05
_FEWEST_ROWS = 50
# The rate of each tenth of the rows must be this near to the rest.
_PARTS, _STEADY = 10, 0.05
# Independent steps wander by 1.25 times their spread, times the root of their number.
_LEAST_WANDER = 0.3
# A loop that keeps time has this share of its steps within a quarter of the usual one.
_PUNCTUAL_SHARE = 0.75


@dataclass(frozen=True)
class Stamps:
    """`pauses` has the time that was lost before each row that follows a pause.

    `doubt` is the share by which `step_s` may be off, and `stray_s` how far the stamps lie from
    even times. `steady_step_s` leaves out what came in a rush.
    """

    step_s: float
    pauses: dict[int, float]
    doubt: float
    stray_s: float
    steady_step_s: float
    fits_a_board: bool


def read_stamps(
    times_s: Floats, expected_hz: float | None = None, *, is_wall_clock: bool = False
) -> Stamps | None:
    """None if the times do not rise. A row without a time is placed between its neighbours."""
    known = np.flatnonzero(~np.isnan(times_s))
    if len(known) < 2:
        return None
    first_s = times_s[known[0]]
    times_s = np.interp(np.arange(len(times_s)), known, times_s[known] - first_s)
    if runs_back := bool((np.diff(times_s) < 0).any()):
        # One mistyped time is no pause.
        times_s[1:-1] = np.median([times_s[:-2], times_s[1:-1], times_s[2:]], axis=0)
    steps_s = np.diff(times_s)
    if not (steps_s > 0).any() or not np.isfinite(steps_s).all():
        return None
    whole = _lost_rows(steps_s)
    if whole and (expected_hz is None or abs(whole.step_s * expected_hz - 1) < _STEADY):
        return whole
    wait_s = _usual_wait_s(steps_s)
    step_s = _first_step_s(steps_s, wait_s)
    # The pauses are found by the step, and the step between the pauses.
    for _ in range(2):
        if not step_s > 0:
            return None
        pauses = _pauses(times_s, step_s, wait_s)
        runs = [times_s[a:b] for a, b in pairwise([0, *pauses, len(times_s)])]
        is_bunched = wait_s > _LEAST_BURST * step_s
        step_s, doubt = _mean_step_s(runs, wait_s if is_bunched else 0.0)
    if not step_s > 0:
        return None
    stray_s = max(float(np.ptp(run - np.arange(len(run)) * step_s)) for run in runs)
    steady_step_s, is_steady = _steadiness(runs, step_s, wait_s)
    unbroken_s = np.delete(steps_s, [row - 1 for row in pauses])
    keeps_time = (
        is_wall_clock
        or stray_s < _LEAST_WANDER * unbroken_s.std() * math.sqrt(len(unbroken_s))
        or np.mean(np.abs(unbroken_s / step_s - 1) < 0.25) > _PUNCTUAL_SHARE
    )
    fits = (
        len(times_s) >= _FEWEST_ROWS
        and is_steady
        and not runs_back
        and (is_bunched or (keeps_time and step_s < _LONGEST_SAMPLE_S))
    )
    return Stamps(step_s, pauses, doubt, stray_s, steady_step_s, bool(fits))


def _lost_rows(steps_s: Floats) -> Stamps | None:
    """Steps that are all whole multiples of the usual one come from the board's own clock."""
    if not (usual_s := float(np.quantile(steps_s, 0.5, method="lower"))) > 0:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        counts = np.round(steps_s / usual_s)
        is_whole = counts.min() >= 1 and np.abs(steps_s / usual_s - counts).max() < 0.05
    jumps = np.flatnonzero(counts > 1)
    # Times that were rounded to about one step take two steps now and then, but like clockwork.
    is_rounding = len(jumps) > _FEW_PAUSES and np.ptp(np.diff(jumps)) <= 1 and counts.max() == 2
    if not is_whole or is_rounding or len(jumps) > limits.MAX_BLOCKS:
        return None
    step_s = float(steps_s.sum() / counts.sum())
    pauses = {int(row) + 1: float(steps_s[row]) - step_s for row in jumps}
    return Stamps(step_s, pauses, 0.0, 0.0, step_s, fits_a_board=False)


def _usual_wait_s(steps_s: Floats) -> float:
    """The step in which the median moment falls: the wait between bursts, if there are any."""
    rising_s = np.sort(steps_s[steps_s > 0])
    usual_s = float(rising_s[(len(rising_s) - 1) // 2])
    rising_s = rising_s[: max(len(rising_s) - _FEW_PAUSES, (len(rising_s) + 1) // 2)]
    rising_s = rising_s[rising_s <= max(_LONGEST_BURST_S, 3 * usual_s)]
    sums_s = np.cumsum(rising_s)
    return float(rising_s[np.searchsorted(sums_s, sums_s[-1] / 2)])


def _first_step_s(steps_s: Floats, wait_s: float) -> float:
    """Without the long steps. The rush after a stall would then shorten it, so parts vote."""
    short_s = steps_s[np.abs(steps_s) <= max(3 * wait_s, _SHORTEST_PAUSE_S)]
    if len(short_s) < _FEWEST_ROWS or short_s.sum() < _PARTS * _BURSTS_TO_SHOW_DELAY * wait_s:
        return float(short_s.mean())
    return float(np.median([part.mean() for part in np.array_split(short_s, _PARTS)]))


def _pauses(times_s: Floats, step_s: float, wait_s: float) -> dict[int, float]:
    """The least delay of the rows is the link's own. A pause adds to it for good."""
    steps_s = np.diff(times_s)
    delays_s = times_s - np.arange(len(times_s)) * step_s
    long = np.flatnonzero(steps_s > max(1.5 * wait_s, _SHORTEST_PAUSE_S)) + 1
    limits.check_limit(len(long), limits.MAX_BLOCKS, "pauses")

    def rows_in(span_s: float) -> int:
        return math.ceil(min(span_s / step_s, len(times_s)))

    pauses, first, near = {}, 0, rows_in(_BURSTS_TO_SHOW_DELAY * wait_s)
    for row in long.tolist():
        jump_s = float(steps_s[row - 1])
        before_s = delays_s[max(first, row - near) : row].min()
        # Rows that were only held up take a while to come through.
        lost_s = float(delays_s[row : row + near + rows_in(2 * jump_s)].min() - before_s)
        if lost_s > max(0.75 * wait_s, _SHORTEST_PAUSE_S, 0.1 * jump_s):
            # Far from the pause, a small error in the step adds up.
            nearby_s = float(delays_s[row : row + near].min() - before_s)
            pauses[first := row] = nearby_s if lost_s > 0.75 * nearby_s else lost_s
    return pauses


def _mean_step_s(runs: list[Floats], wait_s: float) -> tuple[float, float]:
    """The step and its doubt. Bursts count by their last rows, which have waited the least."""
    rows, length_s, scatter_s = 0, 0.0, 0.0
    for run in runs:
        ends = np.flatnonzero(np.diff(run) > wait_s / 2) if wait_s else np.arange(len(run))
        if len(ends) > 1:
            arrived_s = run[ends]
            own_rows, own_s = int(ends[-1] - ends[0]), float(arrived_s[-1] - arrived_s[0])
            rows, length_s = rows + own_rows, length_s + own_s
            scatter_s += float(np.std(np.diff(arrived_s) - np.diff(ends) * own_s / own_rows))
    return (length_s / rows, 2 * scatter_s / length_s) if length_s > 0 else (0.0, 0.0)


def _without_stalls(run: Floats, step_s: float, wait_s: float) -> Floats:
    """The rows that a stall held up, spread over it."""
    run, steps_s = run.copy(), np.diff(run)
    for row in np.flatnonzero(steps_s > max(3 * wait_s, _SHORTEST_PAUSE_S)).tolist():
        last = min(row + math.ceil(min(2 * steps_s[row] / step_s, len(run))), len(run) - 1)
        run[row : last + 1] = np.linspace(run[row], run[last], last + 1 - row)
    return run


def _steadiness(runs: list[Floats], step_s: float, wait_s: float) -> tuple[float, bool]:
    """The median step of the parts, and whether they all keep to it.

    A run may begin with a rush of the rows that piled up before the program started.
    """
    size = max(sum(map(len, runs)) // _PARTS, 1)
    parts = []
    for run in (_without_stalls(run, step_s, wait_s) for run in runs if len(run) > size):
        edges = np.linspace(0, len(run) - 1, (len(run) - 1) // size + 1).astype(int)
        parts.append(np.diff(run[edges]) / np.diff(edges))
    if not parts:
        return step_s, True
    steady_s = float(np.median(np.concatenate(parts)))
    allowed_s = _STEADY * steady_s + (2 if wait_s > _LEAST_BURST * step_s else 1) * wait_s / size
    # One slow part and the quick one after it may be a stall that was made up for.
    errors_s = [np.append(max(part[0] - steady_s, 0), part[1:] - steady_s) for part in parts]
    is_steady = all(
        min(abs(error[k]), abs(error[max(k - 1, 0) : k + 2].sum())) <= allowed_s
        for error in errors_s
        for k in range(len(error))
    )
    is_near = abs(step_s - steady_s) <= allowed_s
    return (steady_s if size * step_s > 100 * wait_s else step_s), is_steady and is_near
