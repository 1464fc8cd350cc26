"""The statistics of groups. Each takes one value for each animal, by the animal's id."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean, stdev

from scipy.special import stdtrit

_UPPER_TAIL = 0.975


@dataclass(frozen=True)
class Sample:
    n: int
    mean: float
    sd: float | None
    sem: float | None


@dataclass(frozen=True)
class Difference:
    """One group's mean less that of a reference, with its 95 % confidence interval."""

    value: float
    ci: tuple[float, float] | None
    n: int
    reference_n: int
    is_paired: bool


def sample_of(by_animal: Mapping[str, float]) -> Sample:
    values = list(by_animal.values())
    if len(values) < 2:
        return Sample(len(values), fmean(values), None, None)
    sd = stdev(values)
    return Sample(len(values), fmean(values), sd, sd / math.sqrt(len(values)))


def difference_of(group: Mapping[str, float], reference: Mapping[str, float]) -> Difference:
    """By Welch's t. Groups that share animals are not independent: those count alone, in pairs."""
    if shared := {name: group[name] - reference[name] for name in group if name in reference}:
        pairs = sample_of(shared)
        ci = _interval(pairs.mean, pairs.sem, pairs.n - 1) if pairs.sem else None
        return Difference(pairs.mean, ci, pairs.n, pairs.n, is_paired=True)
    a, b, ci = sample_of(group), sample_of(reference), None
    # Values without any scatter were too coarse to show it, and an interval of 0 would mislead.
    if a.sem is not None and b.sem is not None and (error := math.hypot(a.sem, b.sem)):
        freedom = 1 / ((a.sem / error) ** 4 / (a.n - 1) + (b.sem / error) ** 4 / (b.n - 1))
        ci = _interval(a.mean - b.mean, error, freedom)
    return Difference(a.mean - b.mean, ci, a.n, b.n, is_paired=False)


def _interval(value: float, error: float, freedom: float) -> tuple[float, float]:
    half = float(stdtrit(freedom, _UPPER_TAIL)) * error
    return value - half, value + half
