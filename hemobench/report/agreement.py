"""How well two methods agree, with repeated measures on a subject allowed for."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from statistics import correlation

import numpy as np
from scipy import special

from hemobench.core.arrays import Floats, Integers
from hemobench.core.errors import InputError

FEWEST_PAIRS = 3
_Z = 1.96
_TAIL = 0.025


@dataclass(frozen=True, kw_only=True)
class Agreement:
    """Of estimate minus reference, in their unit. Intervals are 95 % confidence intervals.

    `r` is Pearson's over all pairs. `r_within` has each subject's means taken out first, and so
    says whether the estimate follows changes in a subject.
    """

    pairs: int
    subjects: int
    bias: float
    sd: float
    lower: float
    upper: float
    bias_ci: tuple[float, float]
    lower_ci: tuple[float, float]
    upper_ci: tuple[float, float]
    r: float | None
    r_within: float | None


def measure_agreement(
    estimates: Sequence[float | None],
    references: Sequence[float | None],
    subjects: Sequence[Hashable] | None = None,
) -> Agreement | None:
    """95 % limits of agreement, or None for under three complete pairs.

    With several subjects and several pairs from some, the variance of the differences is the sum
    of its parts within and between subjects, as Bland and Altman (2007) give it for a true value
    that varies. Otherwise the pairs count as independent (Bland and Altman 1999). The limits'
    intervals join those of the bias and of the variance by recovering variance estimates (MOVER).
    """
    subjects = range(len(estimates)) if subjects is None else subjects
    if not len(estimates) == len(references) == len(subjects):
        raise InputError("Give as many references and subjects as there are estimates.")
    values = np.array([estimates, references], dtype=float)
    complete = np.isfinite(values).all(axis=0)
    if complete.sum() < FEWEST_PAIRS:
        return None
    numbers: dict[Hashable, int] = {}
    kept = (subject for subject, keep in zip(subjects, complete, strict=True) if keep)
    group = np.array([numbers.setdefault(subject, len(numbers)) for subject in kept])
    values, counts = values[:, complete], np.bincount(group)
    means = np.array([np.bincount(group, row) / counts for row in values])
    within = values - means[:, group]
    differences = values[0] - values[1]
    is_repeated = 1 < len(counts) < len(group)
    if is_repeated:
        parts, bias_variance = _variance_parts(means[0] - means[1], within[0] - within[1], counts)
    else:
        parts = [(float(differences.var(ddof=1)), len(group) - 1)]
        bias_variance = parts[0][0] / len(group)
    bias, sd = float(differences.mean()), math.sqrt(sum(part for part, _ in parts))
    error = math.sqrt(bias_variance)
    reach = float(special.stdtrit(parts[0][1], 1 - _TAIL)) * error
    inward, outward = (math.hypot(_Z * error, _Z * (bound - sd)) for bound in _sd_interval(parts))
    lower, upper = bias - _Z * sd, bias + _Z * sd
    has_spare_pairs = len(group) - len(counts) >= FEWEST_PAIRS - 1
    return Agreement(
        pairs=len(group),
        subjects=len(counts),
        bias=bias,
        sd=sd,
        lower=lower,
        upper=upper,
        bias_ci=(bias - reach, bias + reach),
        lower_ci=(lower - outward, lower + inward),
        upper_ci=(upper - inward, upper + outward),
        r=_correlation(values),
        r_within=_correlation(within) if is_repeated and has_spare_pairs else None,
    )


def _variance_parts(
    means: Floats, residuals: Floats, counts: Integers
) -> tuple[list[tuple[float, int]], float]:
    """The two mean squares' shares of the variance with their freedom, and the bias's variance."""
    pairs, subjects = len(residuals), len(counts)
    within = float(residuals @ residuals) / (pairs - subjects)
    between = float(counts @ (means - counts @ means / pairs) ** 2) / (subjects - 1)
    # Subjects cannot add a negative variance.
    between = max(between, within)
    size = (pairs**2 - float(counts @ counts)) / ((subjects - 1) * pairs)
    of_subjects = (between - within) / size
    bias_variance = (of_subjects * float(counts @ counts) + within * pairs) / pairs**2
    parts = [(between / size, subjects - 1), (within * (1 - 1 / size), pairs - subjects)]
    return parts, bias_variance


def _sd_interval(parts: list[tuple[float, int]]) -> tuple[float, float]:
    shares, freedom = np.array(parts).T
    down, up = (
        np.linalg.norm(shares * (freedom / special.chdtri(freedom, tail) - 1))
        for tail in (_TAIL, 1 - _TAIL)
    )
    return math.sqrt(shares.sum() - down), math.sqrt(shares.sum() + up)


def _correlation(values: Floats) -> float | None:
    is_constant = np.ptp(values, axis=1) <= 1e-9 * np.abs(values).max()
    return None if is_constant.any() else correlation(*values.tolist())
