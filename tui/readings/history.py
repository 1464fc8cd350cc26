"""The readings of a whole experiment, in bounded memory."""

import math
from array import array
from bisect import bisect
from collections.abc import Iterable

import numpy as np

from hemobench.core.arrays import Floats
from hemobench.tui.chart.columns import line_extremes
from hemobench.tui.readings.readings import Reading

# An hour or two keep every point. The older part still has a bin for each pixel of most windows.
_MOST_POINTS, _WHOLE_POINTS, _BINS = 8192, 3600, 1000


class Course:
    """One value over time. NaN is a break. Old points are thinned, but no peak or break is lost."""

    def __init__(self) -> None:
        self._times_s, self._values = array("d"), array("d")

    def __len__(self) -> int:
        return len(self._times_s)

    @property
    def times_s(self) -> Floats:
        return np.array(self._times_s)

    @property
    def first_s(self) -> float:
        return self._times_s[0] if self._times_s else math.inf

    def add(self, time_s: float, value: float) -> None:
        place = bisect(self._times_s, time_s)
        self._times_s.insert(place, time_s)
        self._values.insert(place, value)
        if len(self) > _MOST_POINTS:
            self._thin()

    def clear(self) -> None:
        del self._times_s[:], self._values[:]

    def columns(self, edges_s: Floats) -> Floats:
        return line_extremes(self.times_s, np.array(self._values), edges_s)

    def points(self, start_s: float, end_s: float) -> Floats:
        """A row of times and one of values, with one more point on each side."""
        first, stop = max(0, bisect(self._times_s, start_s) - 1), bisect(self._times_s, end_s) + 1
        return np.array([self._times_s[first:stop], self._values[first:stop]])

    def near(self, time_s: float, reach_s: float) -> float:
        """The value of the nearest point, or NaN if none is within reach."""
        distances_s = np.abs(self.times_s - time_s)
        is_near = len(self) and distances_s.min() <= reach_s
        return self._values[int(distances_s.argmin())] if is_near else math.nan

    def _thin(self) -> None:
        times_s, values = self.times_s, np.array(self._values)
        old = len(self) - _WHOLE_POINTS
        edges_s = np.linspace(times_s[0], times_s[old], _BINS + 1)
        bins = np.searchsorted(edges_s, times_s[:old], "right")
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))
        kept = [np.arange(old, len(self)), np.array([0])]
        for rank in (values[:old], -values[:old], np.isfinite(values[:old])):
            kept.append(np.lexsort((rank, bins))[firsts])
        places = np.unique(np.concatenate(kept))
        self._times_s, self._values = array("d", times_s[places]), array("d", values[places])


def plotted(reading: Reading, judged_s: float) -> list[float]:
    """Its values as people read them. A doubtful or stale reading leaves a break."""
    if reading.values and not reading.doubt and judged_s <= reading.fresh_until_s:
        return [value * reading.unit.factor for value in reading.values]
    return [math.nan] * len(reading.names)


class History:
    """A course for each name, and for each site of a probe, so that two vessels never share one."""

    def __init__(self) -> None:
        self._courses: dict[tuple[str, str], Course] = {}
        self.changes = 0

    def courses_of(self, reading: Reading) -> list[Course]:
        return [self._courses.setdefault((name, reading.site), Course()) for name in reading.names]

    def clear(self) -> None:
        for course in self._courses.values():
            course.clear()
        self.changes += 1

    def add(
        self,
        time_s: float,
        readings: Iterable[Reading],
        judged_s: float,
        among: Iterable[Reading] | None = None,
    ) -> None:
        """A course without a reading gets a break. `among` keeps all this to their courses."""
        values = {
            course: value
            for reading in readings
            if reading.names
            for course, value in zip(
                self.courses_of(reading), plotted(reading, judged_s), strict=True
            )
        }
        courses = (
            self._courses.values()
            if among is None
            else {course for reading in among for course in self.courses_of(reading)}
        )
        for course in courses:
            course.add(time_s, values.get(course, math.nan))
        self.changes += 1
