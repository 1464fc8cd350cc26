"""A device's clock against the host's, from when its blocks of samples arrived."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hemobench.acquisition.sync.trend import (
    CRYSTAL_REACH_S,
    LOWER_EDGE,
    follow,
    knots_between,
    slope_of,
)
from hemobench.core.arrays import Floats
from hemobench.instruments.arrival_rate import rate_by_arrivals

READING = np.dtype(
    [
        ("connection", "<u4"),
        ("first_index", "<i8"),
        ("count", "<u4"),
        ("host_time_s", "<f8"),
        ("index_step", "<u4"),
    ]
)
"""One block's entry: the fields of `Block`, and how often the device had been opened again."""

MAX_DRIFT = 500e-6
"""No crystal runs further off its rate than this."""

_SHORT_S = 1.0
_SCATTER_WINDOW_S = 10.0
_NEGLIGIBLE_SHARE = 0.01


@dataclass(frozen=True)
class Stretch:
    """Blocks whose indices are known exactly against each other, with their time on a clock."""

    readings: NDArray[Any]
    rate_hz: float
    knots_s: Floats
    """Times on the device's own clock: index over rate."""
    offsets_s: Floats
    """What to add at each knot to get the time on the other clock."""

    @property
    def span_s(self) -> float:
        return float(self.knots_s[-1] - self.knots_s[0])

    def time_of(self, index: ArrayLike) -> Floats:
        own_s = np.asarray(index) / self.rate_hz
        return np.asarray(own_s + np.interp(own_s, self.knots_s, self.offsets_s))

    def shifted(self, seconds: float) -> Self:
        return replace(self, offsets_s=self.offsets_s + seconds)


def true_rate_hz(readings: NDArray[Any], rough_hz: float) -> float:
    """Of a device without a crystal. `rough_hz` stands if no stretch is long enough to tell."""
    arrivals = [(g["first_index"] + g["count"], g["host_time_s"]) for g in _groups(readings)]
    return float(f"{rate_by_arrivals(arrivals, _SHORT_S) or rough_hz:.6g}")


def _groups(readings: NDArray[Any]) -> list[NDArray[Any]]:
    unsure = (np.diff(readings["connection"]) != 0) | (readings["index_step"][1:] != 0)
    return np.split(readings, np.flatnonzero(unsure) + 1)


def fit_arrivals(
    readings: NDArray[Any], rate_hz: float, reach_s: float = CRYSTAL_REACH_S
) -> tuple[list[Stretch], float]:
    """Each stretch on the host's clock, late by the link's least delay, and the fit's error."""
    if not len(readings):
        return [], 0.0
    groups = _groups(readings)
    longest = max(groups, key=len)
    drift = slope_of(*_promptest(longest, rate_hz), LOWER_EDGE, 0.0)
    stretches = [_fit(group, rate_hz, drift, reach_s) for group in groups]
    _settle_wrapped_counters(stretches, drift)
    short = [stretch for stretch in stretches if stretch.span_s < _SHORT_S]
    shortest_s = _SHORT_S if are_negligible(short, stretches) else 0.0
    return stretches, max(_scatter_s(s) for s in stretches if s.span_s >= shortest_s)


def are_negligible(some: list[Stretch], stretches: list[Stretch]) -> bool:
    """Whether these are a few scraps between gaps, which the stated error does not cover."""
    spans_s = [stretch.span_s for stretch in some]
    whole_s = sum(stretch.span_s for stretch in stretches)
    return max(spans_s, default=0.0) < _SHORT_S and sum(spans_s) < _NEGLIGIBLE_SHARE * whole_s


def _lateness(readings: NDArray[Any], rate_hz: float) -> tuple[Floats, Floats]:
    own_s = (readings["first_index"] + readings["count"] - 1) / rate_hz
    return own_s, readings["host_time_s"] - own_s


def _promptest(readings: NDArray[Any], rate_hz: float) -> tuple[Floats, Floats]:
    """The least late arrival of each second; the others say nothing more."""
    own_s, late_s = _lateness(readings, rate_hz)
    second = np.floor(own_s)
    order = np.lexsort((late_s, second))
    second = second[order]
    chosen = order[np.concatenate([[True], second[1:] != second[:-1]])]
    return own_s[chosen], late_s[chosen]


def _fit(readings: NDArray[Any], rate_hz: float, drift: float, reach_s: float) -> Stretch:
    last_index = readings["first_index"][-1] + readings["count"][-1] - 1
    knots_s = knots_between(readings["first_index"][0] / rate_hz, last_index / rate_hz, reach_s)
    offsets_s = follow(*_promptest(readings, rate_hz), knots_s, LOWER_EDGE, drift, reach_s)
    return Stretch(readings, rate_hz, knots_s, offsets_s)


def _settle_wrapped_counters(stretches: list[Stretch], drift: float) -> None:
    """A counter that wraps gives a loss's length up to whole turns; arrivals give the turns."""
    was_burst = False
    for number in range(1, len(stretches)):
        before, stretch = stretches[number - 1], stretches[number]
        first = stretch.readings[0]
        if first["connection"] != before.readings["connection"][-1] or first["index_step"] <= 1:
            continue
        turn_s = first["index_step"] / stretch.rate_hz
        expected_s = before.offsets_s[-1] + drift * (stretch.knots_s[0] - before.knots_s[-1])
        turns = round((stretch.offsets_s[0] - expected_s) / turn_s)
        # A burst may arrive late, so its arrivals add no turns to the driver's count. That is not
        # done for two bursts in a row, because the count's errors add up.
        was_burst = _is_burst(stretch) and not was_burst
        if was_burst:
            turns = min(turns, 0)
        # A long stretch has arrivals enough of its own, and may drift away from its start.
        if stretch.span_s < _SCATTER_WINDOW_S:
            move_s = expected_s + turns * turn_s - stretch.offsets_s[0]
            # A short stretch cannot show the clock's drift. After one, the next may therefore stay
            # where its arrivals put it, as far as drift could explain that.
            slack_s = MAX_DRIFT * before.span_s if before.span_s < _SCATTER_WINDOW_S else 0.0
            stretches[number] = stretch.shifted(move_s - np.clip(move_s, -slack_s, slack_s))


def _is_burst(stretch: Stretch) -> bool:
    """Whether it came all at once, as after a stall. Its arrivals may then all be late."""
    own_s, _ = _lateness(stretch.readings, stretch.rate_hz)
    arrivals_s = stretch.readings["host_time_s"]
    return stretch.span_s < _SHORT_S and bool(np.ptp(arrivals_s) <= np.ptp(own_s) / 4)


def _scatter_s(stretch: Stretch) -> float:
    """How far the promptest arrivals of its parts lie from the fit."""
    own_s, late_s = _lateness(stretch.readings, stretch.rate_hz)
    excess_s = late_s - np.interp(own_s, stretch.knots_s, stretch.offsets_s)
    parts = min(len(excess_s), max(4, round(stretch.span_s / _SCATTER_WINDOW_S)))
    least_s = np.minimum.reduceat(excess_s, np.arange(parts) * len(excess_s) // parts)
    # A lasting delay looks just like a loss that no driver saw, so the worst part counts. But
    # one part of a short stretch can be no more than the late burst that ends a stall.
    share = 1.0 if stretch.span_s > _SCATTER_WINDOW_S else 0.75
    # A quantile. NumPy's own is slow for a screen, which asks with every block.
    scatter_s = np.interp(share * (parts - 1), np.arange(parts), np.sort(np.abs(least_s)))
    return float(scatter_s) + 1 / stretch.rate_hz
