"""A source that is exchanged for another at set times, as when a probe is moved."""

import math
from bisect import bisect_right

import numpy as np

from hemobench.core.arrays import Floats
from hemobench.instruments.driver import SignalSource


class Schedule:
    def __init__(self, first: SignalSource) -> None:
        self._changes = [(-math.inf, first)]

    def switch(self, source: SignalSource, at_s: float) -> None:
        # A new list, because a twin's thread may be reading the old one.
        self._changes = [*(change for change in self._changes if change[0] < at_s), (at_s, source)]

    def __call__(self, times_s: Floats) -> Floats:
        if not len(times_s):
            return np.empty(0)
        changes = self._changes
        first = bisect_right(changes, times_s[0], key=lambda change: change[0]) - 1
        stop = bisect_right(changes, times_s[-1], key=lambda change: change[0])
        if stop - first == 1:
            return changes[first][1](times_s)
        cuts = np.searchsorted(times_s, [at_s for at_s, _ in changes[first + 1 : stop]])
        parts = zip(changes[first:stop], np.split(times_s, cuts), strict=True)
        return np.concatenate([source(part) for (_, source), part in parts if len(part)])
