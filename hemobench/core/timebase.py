"""When each sample was taken."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hemobench.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Timebase:
    """A piecewise-linear map between sample index and seconds on the recording's timeline.

    Knots let it follow a drifting clock without resampling. A gap is a jump between knots on
    two neighbouring samples, and `breaks` holds the index of the first sample after each.
    Beyond the outer knots it runs on at `rate_hz`.
    """

    rate_hz: float
    knot_indices: Floats
    knot_times_s: Floats
    breaks: tuple[int, ...] = ()

    @classmethod
    def uniform(cls, rate_hz: float, start_s: float = 0.0) -> Self:
        return cls(rate_hz, np.zeros(1), np.array([start_s], dtype=float))

    @classmethod
    def from_runs(cls, rate_hz: float, runs: list[tuple[float, int]]) -> Self:
        """From unbroken runs of samples in order, each given as `(start_s, sample_count)`."""
        knots: dict[int, float] = {}
        firsts = [0]
        for start_s, count in runs:
            if count:
                knots[firsts[-1]] = start_s
                knots[firsts[-1] + count - 1] = start_s + (count - 1) / rate_hz
                firsts.append(firsts[-1] + count)
        if not knots:
            return cls.uniform(rate_hz)
        indices, times_s = np.array(list(knots.items()), dtype=float).T
        return cls(rate_hz, indices, times_s, tuple(firsts[1:-1]))

    def time_of(self, index: ArrayLike) -> Floats:
        return _follow(index, self.knot_indices, self.knot_times_s, 1 / self.rate_hz)

    def index_at(self, time_s: ArrayLike) -> Floats:
        return _follow(time_s, self.knot_times_s, self.knot_indices, self.rate_hz)

    def shifted(self, seconds: float) -> Self:
        return replace(self, knot_times_s=self.knot_times_s + seconds)

    def cut(self, first: int, stop: int) -> Self:
        """The timebase of samples `first` to `stop`, counted from zero again."""
        last = max(first, stop - 1)
        inner = self.knot_indices[(self.knot_indices > first) & (self.knot_indices < last)]
        indices = np.concatenate([[first], inner, [last] if last > first else []])
        breaks = tuple(index - first for index in self.breaks if first < index < stop)
        return type(self)(self.rate_hz, indices - first, self.time_of(indices), breaks)

    def runs(self, sample_count: int) -> list[tuple[int, int]]:
        """`(first, stop)` of each unbroken run of samples."""
        return [(a, b) for a, b in pairwise([0, *self.breaks, sample_count]) if b > a]


def _follow(x: ArrayLike, knots_x: Floats, knots_y: Floats, outer_slope: float) -> Floats:
    if isinstance(x, int | float):
        # Most calls are for one time, which plain numbers settle several times faster.
        if knots_x.item(0) < x < knots_x.item(-1):
            return np.asarray(np.interp(x, knots_x, knots_y))
        end = 0 if x < knots_x.item(-1) else -1
        return np.asarray(knots_y.item(end) + (x - knots_x.item(end)) * outer_slope)
    x = np.asarray(x, dtype=float)
    inside = np.minimum(np.maximum(x, knots_x[0]), knots_x[-1])
    return np.asarray(np.interp(inside, knots_x, knots_y) + (x - inside) * outer_slope)
