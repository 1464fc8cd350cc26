"""A device's true rate, from when its samples arrived."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike


def rate_by_arrivals(
    stretches: Iterable[tuple[ArrayLike, ArrayLike]], least_span_s: float = 0.0
) -> float | None:
    """Each stretch gives indices without an unknown loss between them, and when each arrived.

    An arrival can be late but never early, so the promptest of the first third is compared with
    the promptest of the last. None if these lie no more than `least_span_s` apart in any stretch.
    """
    samples = elapsed_s = 0.0
    for stretch in stretches:
        indices, times_s = (np.asarray(each, float) for each in stretch)
        if len(indices) < 2:
            continue
        third, first, last = max(len(indices) // 3, 1), 0, len(indices) - 1
        # Which are promptest depends on the rate, so each round starts from the one before.
        for _ in range(3):
            period_s = (times_s[last] - times_s[first]) / (indices[last] - indices[first])
            late_s = times_s - indices * period_s
            first = int(np.argmin(late_s[:third]))
            last = len(indices) - third + int(np.argmin(late_s[-third:]))
        if times_s[last] - times_s[first] > least_span_s:
            samples += indices[last] - indices[first]
            elapsed_s += times_s[last] - times_s[first]
    return float(samples / elapsed_s) if elapsed_s else None
