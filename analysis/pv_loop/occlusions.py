"""Finding where a ventricle's filling is cut down from beat to beat, as by a caval occlusion."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from hemobench.core.arrays import Floats, Integers

FEWEST_LOOPS = 5
# In stroke volumes: the least fall in all, and in each beat. A slower one is drift, or gives the
# reflexes time to change the heart that is being measured.
LEAST_FALL, _LEAST_PACE = 0.25, 0.01
# As a share of the pulse. A volume that falls alone is a catheter that moves.
_LEAST_PRESSURE_FALL = 0.04
# A fall is one step if a single beat has this share of it.
_STEP = 0.6
# A slow breath is this many beats long. An occlusion falls much further than the volume usually
# swings in as many, among the beats within reach. Without such beats, it must outlast a breath in.
_BREATH, _BEYOND_SWINGS, _REACH, _BREATH_IN = 12, 1.6, 60, 8
# In stroke volumes: no breath lowers the filling this far for so long.
_BEYOND_BREATHS = 0.6
# No occlusion is followed across more left-out beats than this.
_LONGEST_BREAK = 4
# The heart has recovered once this share of the fall is left, and as many beats again as the fall
# took have passed, in which it overshoots. After the most beats, it is in a new steady state.
_RECOVERED, _LONGEST_RECOVERY = 0.1, 100


@dataclass(frozen=True)
class Course:
    """A value for each accepted loop. `numbers` count all beats, and jump at a gap."""

    numbers: Integers
    fillings: Floats
    strokes: Floats
    peaks_mmhg: Floats
    pulses_mmhg: Floats


@dataclass(frozen=True)
class Fall:
    """Indices into a course: the loops of the occlusion, and those after it that are not steady."""

    loops: slice
    recovery: slice


def find_falls(course: Course) -> list[Fall]:
    if len(course.numbers) < FEWEST_LOOPS:
        return []
    # One odd loop neither starts nor ends a fall.
    fillings = median_filter(course.fillings, 3, mode="nearest")
    stroke = float(np.median(course.strokes))
    # A fall in this is one in the filling that is faster than the least pace.
    tilted = fillings + _LEAST_PACE * stroke * course.numbers
    edges = np.flatnonzero(np.diff(course.numbers) > _LONGEST_BREAK + 1) + 1
    waiting = list(zip([0, *edges], [*edges, len(fillings)], strict=True))
    swings = maximum_filter1d(fillings, _BREATH) - minimum_filter1d(fillings, _BREATH)
    found = []
    while waiting:
        start, stop = waiting.pop()
        if stop - start < FEWEST_LOOPS:
            continue
        part = tilted[start:stop]
        last = start + int((np.maximum.accumulate(part) - part).argmax())
        first = start + int(tilted[start : last + 1].argmax())
        if fillings[first] - fillings[last] > LEAST_FALL * stroke:
            waiting += [(start, first), (last + 1, stop)]
            if _is_occlusion(course, fillings, swings, first, last):
                found.append(Fall(slice(first, last + 1), _recovery(fillings, first, last)))
    return sorted(found, key=lambda fall: fall.loops.start)


def _is_occlusion(course: Course, fillings: Floats, swings: Floats, first: int, last: int) -> bool:
    fall, count = fillings[first] - fillings[last], last - first + 1
    if count < FEWEST_LOOPS or -np.diff(fillings[first : last + 1]).min() > _STEP * fall:
        return False
    peaks_mmhg = course.peaks_mmhg[first : last + 1]
    lost_mmhg = np.median(peaks_mmhg[: count // 3 + 1]) - np.median(peaks_mmhg[-2:])
    if lost_mmhg < _LEAST_PRESSURE_FALL * course.pulses_mmhg[first]:
        return False
    if count >= _BREATH_IN and fall > _BEYOND_BREATHS * course.strokes[first]:
        return True
    before = swings[max(0, first - _REACH) : max(0, first - _BREATH // 2 + 1)]
    around = np.append(before, swings[last + _BREATH // 2 : last + _REACH])
    if len(around) < _BREATH // 2:
        return count >= _BREATH_IN
    # The calmer beats count, since the others may be of a release or of the next occlusion.
    return bool(fall > _BEYOND_SWINGS * np.percentile(around, 25))


def _recovery(fillings: Floats, first: int, last: int) -> slice:
    after = fillings[last + 1 : last + 1 + _LONGEST_RECOVERY]
    is_back = after > fillings[first] - _RECOVERED * (fillings[first] - fillings[last])
    count = int(is_back.argmax()) + last - first if is_back.any() else len(after)
    return slice(last + 1, last + 1 + count)
