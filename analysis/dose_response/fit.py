"""From doses and responses as they are given to a result."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hemobench.analysis.dose_response.group import mean_of_subjects
from hemobench.analysis.dose_response.result import DoseResponseResult
from hemobench.analysis.dose_response.single import CONFIDENCE, summarise
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError


def fit_dose_response(
    doses: ArrayLike,
    responses: ArrayLike,
    *,
    subjects: Iterable[Any] | None = None,
    baseline: float | None = None,
    plateau: float | None = None,
    hill: float | None = None,
) -> DoseResponseResult:
    """Fit a Hill curve, rising or falling, by least squares.

    Args:
        doses: In any one unit, and not as logarithms. A dose may be 0, and may be repeated.
        responses: One for each dose. A point with None or NaN is left out, with a warning.
        subjects: Each point's animal. Each is then fitted alone, and the summary is their mean.
        baseline: Holds the response without the drug, such as 0 for a change from baseline.
        plateau: Holds the response at full effect, such as 100 for a percentage.
        hill: Holds the slope, which is positive for a falling curve too.

    Returns:
        The EC50 with its 95 % interval, and the rest of the curve. If the doses do not bracket the
        curve they are None, and `warnings` says why.

    Example:
        import hemobench as hb
        fit = hb.fit_dose_response([0, 0.1, 0.3, 1, 3, 10, 30], [60, 58, 53, 45, 36, 33, 31])
        print(fit.summary.ec50, fit.summary.ec50_ci)
    """
    given = {"baseline": baseline, "plateau": plateau, "hill": hill}
    _check_held(given)
    x, y = _numbers(doses, "doses"), _numbers(responses, "responses")
    if len(x) != len(y):
        raise InputError(f"There are {len(x)} doses and {len(y)} responses. Give one for each.")
    if (x < 0).any():
        raise InputError(
            f"A dose is negative: {x[x < 0][0]:g}. Give the doses themselves, not their logarithms."
        )
    whole = np.isfinite(x) & np.isfinite(y)
    fits: dict[str, DoseResponseResult] = {}
    if subjects is None:
        held = np.array([baseline, plateau, None, hill], float)
        summary, warnings = summarise(x[whole], y[whole], held)
        if not whole.all():
            warnings.append(f"Left out {(~whole).sum()} point(s) without a dose or a response.")
    else:
        names = _names(subjects, len(x))
        for name in dict.fromkeys(names):
            own = np.array([each == name for each in names])
            fits[name] = fit_dose_response(
                x[own], y[own], baseline=baseline, plateau=plateau, hill=hill
            )
        summary, warnings = mean_of_subjects({name: fit.summary for name, fit in fits.items()})
    return DoseResponseResult(
        analysis="dose-response",
        parameters=given | {"confidence": CONFIDENCE},
        summary=summary,
        series={"dose": x[whole], "response": y[whole]},
        warnings=tuple(warnings),
        subjects=fits,
    )


def _check_held(given: dict[str, float | None]) -> None:
    for name, value in given.items():
        if value is not None and not math.isfinite(value):
            raise InputError(f"--{name} must be a number, not {value}.")
    if given["hill"] is not None and given["hill"] <= 0:
        raise InputError("--hill must be above 0, for a falling curve too.")
    if given["baseline"] is not None and given["baseline"] == given["plateau"]:
        raise InputError("--baseline and --plateau are the curve's two ends, and must differ.")


def _numbers(values: ArrayLike, what: str) -> Floats:
    try:
        numbers: Floats = np.ma.filled(np.ma.asarray(values, float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {what} must be numbers: {error}.") from None
    if numbers.ndim != 1:
        raise InputError(f"Give the {what} as one list, with a value for each point.")
    return numbers


def _names(subjects: Iterable[Any], count: int) -> list[str]:
    given = list(subjects)
    is_blank = (each is None or (isinstance(each, float) and math.isnan(each)) for each in given)
    if len(given) != count or any(is_blank):
        raise InputError(f"Give a subject for each of the {count} points.")
    return [str(each) for each in given]
