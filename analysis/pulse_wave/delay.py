"""How much later the pulse is at one site than at another, and how well that is known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hemobench.analysis.doppler import DopplerBeat
from hemobench.core.arrays import Floats

FEWEST_BEATS = 3
_TRIMMED = 0.2
# Two rises are alike within this many standard errors, and this share of their length. The share
# is about what a spectrum's grain makes of one shape at two heights.
_ALIKE_ERRORS, _ALIKE_SHARE = 2, 0.08
# The feet take over gradually, up to this many times that limit, so that the result never jumps.
_UNLIKE = 1.5
# On phantoms, the feet of unlike upstrokes are off by about this share of the rises' difference.
_ERROR_OF_DIFFERENCE = 0.5


@dataclass(frozen=True)
class Delay:
    """NaN if there are too few beats.

    `likeness` is 1 if the upstrokes' middles were timed, and 0 if their feet were. `scatter_s` is
    the standard error of the feet, and `shape_s` the error that unlike upstrokes may add.
    """

    time_s: float
    likeness: float
    scatter_s: float
    shape_s: float

    @property
    def error_s(self) -> float:
        return math.hypot(self.scatter_s, self.shape_s)


def delay_between(
    near: Sequence[DopplerBeat], far: Sequence[DopplerBeat], *, is_at_once: bool
) -> Delay:
    """Of sound beats, which must be in pairs if `is_at_once`, and otherwise have an R peak.

    A foot is extrapolated, so it scatters three times as much as the middle of its upstroke. If
    both sites rise alike, their middles are as far apart as their feet, and are timed instead.
    """
    if min(len(near), len(far)) < FEWEST_BEATS:
        return Delay(math.nan, 0, math.nan, math.nan)

    def column(key: str) -> list[Floats]:
        return [np.array([getattr(beat, key) for beat in beats]) for beats in (near, far)]

    def difference(first: Floats, second: Floats) -> tuple[float, float]:
        if is_at_once:
            return _trimmed_mean(second - first)
        early, late = _trimmed_mean(first), _trimmed_mean(second)
        return late[0] - early[0], math.hypot(early[1], late[1])

    feet_s, rises_s = column("foot_s" if is_at_once else "arrival_s"), column("half_rise_s")
    slower_s, error_s = difference(*rises_s)
    usual_s = float(np.median(np.concatenate(rises_s)))
    alike_s = math.hypot(_ALIKE_ERRORS * error_s, _ALIKE_SHARE * usual_s)
    likeness = float(np.interp(abs(slower_s), [alike_s, _UNLIKE * alike_s], [1, 0]))
    timed_s = (foot_s + likeness * rise_s for foot_s, rise_s in zip(feet_s, rises_s, strict=True))
    return Delay(
        time_s=difference(*timed_s)[0],
        likeness=likeness,
        scatter_s=difference(*feet_s)[1],
        shape_s=_ERROR_OF_DIFFERENCE * abs(slower_s),
    )


def _trimmed_mean(values: Floats) -> tuple[float, float]:
    """With its standard error. It scatters less than a median, and is as deaf to stray beats."""
    cut = int(_TRIMMED * len(values))
    kept = np.sort(values)[cut : len(values) - cut]
    scatter = values.clip(kept[0], kept[-1]).std(ddof=1)
    return float(kept.mean()), float(scatter * math.sqrt(len(values)) / len(kept))
