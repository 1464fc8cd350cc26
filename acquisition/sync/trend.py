"""Following the slow drift of one clock against another through noisy comparisons."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hemobench.core.arrays import Floats

# Crystals drift with temperature over many minutes, so this much of a run is a straight line.
CRYSTAL_REACH_S = 150.0
# A sketch's loop can change its pace at once, as when its numbers get longer.
LOOP_REACH_S = 5.0
_KNOTS_PER_REACH = 2.5
# Over a shorter span than this, jitter tilts a line more than drift does.
_TRUSTED_SPAN_S = 10.0
# A loop's pace changes by far more than jitter tilts a line, so a few seconds are trusted fully.
# Among fewer points, one late burst could set the slope.
_FEWEST_LOOP_POINTS = 5


@dataclass(frozen=True)
class Estimator:
    """How to find the slope of a cloud of points, and its level once the slope is taken out."""

    slope: Callable[[Floats, Floats], float]
    level: Callable[[Floats], float]


def _supporting_slope(x: Floats, y: Floats) -> float:
    """The slope of the line that lies under all points and nearest to them (Moon et al., 1999)."""
    hull: list[tuple[float, float]] = []
    for point in zip(x.tolist(), y.tolist(), strict=True):
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    after = int(np.searchsorted([corner[0] for corner in hull], x.mean()))
    return _slope(hull[after - 1], hull[after])


def _slope(a: tuple[float, float], b: tuple[float, float]) -> float:
    return (b[1] - a[1]) / (b[0] - a[0])


LOWER_EDGE = Estimator(_supporting_slope, lambda y: float(y.min()))
"""For arrival times, which can be late by any amount and never early."""
MIDDLE = Estimator(lambda x, y: float(np.polyfit(x - x[0], y, 1)[0]), lambda y: float(y.mean()))
"""For errors that go both ways."""


def slope_of(x_s: Floats, y_s: Floats, estimator: Estimator, prior: float) -> float:
    """The slope of y over rising x, which leans on `prior` where the span is short."""
    span_s = x_s[-1] - x_s[0]
    if span_s <= 0:
        return prior
    trust = span_s**2 / (span_s**2 + _TRUSTED_SPAN_S**2)
    return float(trust * estimator.slope(x_s, y_s) + (1 - trust) * prior)


def follow(
    x_s: Floats,
    y_s: Floats,
    at_s: Floats,
    estimator: Estimator,
    prior_slope: float,
    reach_s: float = CRYSTAL_REACH_S,
) -> Floats:
    """The trend of y at each of `at_s`, from a line through the points nearest to it."""
    levels_s = []
    for centre_s in at_s:
        after = int(np.searchsorted(x_s, centre_s))
        around_s = x_s[max(after - 1, 0) : after + 1]
        nearest_s = around_s[np.argmin(np.abs(around_s - centre_s))]
        first, stop = np.searchsorted(x_s, [nearest_s - reach_s, nearest_s + reach_s])
        x, y = x_s[first:stop], y_s[first:stop]
        if reach_s <= LOOP_REACH_S and len(x) >= _FEWEST_LOOP_POINTS:
            slope = estimator.slope(x, y)
        else:
            slope = slope_of(x, y, estimator, prior_slope)
        levels_s.append(estimator.level(y - slope * (x - centre_s)))
    return np.array(levels_s)


def knots_between(first_s: float, last_s: float, reach_s: float) -> Floats:
    """Where to take the trend, so that straight lines in between follow it."""
    count = 1 + int(np.ceil((last_s - first_s) / (reach_s / _KNOTS_PER_REACH)))
    return np.linspace(first_s, last_s, count)
