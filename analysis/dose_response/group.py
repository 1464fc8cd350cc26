"""A group's curve from those of its animals. The animal is the unit, never the point."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hemobench.analysis.dose_response.result import DoseResponseSummary
from hemobench.analysis.dose_response.single import interval


def mean_of_subjects(
    subjects: Mapping[str, DoseResponseSummary],
) -> tuple[DoseResponseSummary, list[str]]:
    """The mean of log EC50 with Student's interval, the other means, and the warnings."""
    fits = [fit for fit in subjects.values() if fit.ec50 is not None]
    if not fits:
        return DoseResponseSummary(), ["No EC50, since none of the animals has one."]
    if len({fit.direction for fit in fits}) > 1:
        return DoseResponseSummary(), [
            "No EC50, since the response rises in some animals and falls in others."
        ]
    warnings = []
    if without := [name for name, fit in subjects.items() if fit.ec50 is None]:
        warnings.append(
            f"The mean is of {len(fits)} of {len(subjects)} animals, without {', '.join(without)}. "
            "It is biased if those without an EC50 are the least or the most sensitive."
        )
    if len(fits) == 1:
        warnings.append("One animal gives no interval for a group.")
    log_ec50, log_error = _mean([math.log(fit.ec50) for fit in fits if fit.ec50])
    (hill, hill_se), (bottom, bottom_se), (top, top_se) = (
        _mean([getattr(fit, key) for fit in fits]) for key in ("hill", "bottom", "top")
    )
    summary = DoseResponseSummary(
        ec50=math.exp(log_ec50),
        ec50_ci=None if log_error is None else interval(log_ec50, log_error, len(fits) - 1),
        hill=hill,
        bottom=bottom,
        top=top,
        direction=fits[0].direction,
        n=len(fits),
        ec50_se=None if log_error is None else math.exp(log_ec50) * log_error,
        # What was held has no error.
        hill_se=fits[0].hill_se and hill_se,
        bottom_se=fits[0].bottom_se and bottom_se,
        top_se=fits[0].top_se and top_se,
    )
    return summary, warnings


def _mean(values: Sequence[float]) -> tuple[float, float | None]:
    """With its standard error."""
    error = float(np.std(values, ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else None
    return float(np.mean(values)), error
