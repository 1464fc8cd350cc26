"""One curve, and the grounds that its EC50 needs."""

import math

import numpy as np
from scipy import stats

from hemobench.analysis.dose_response import curve
from hemobench.analysis.dose_response.curve import BASELINE, HILL, LOG_EC50, PLATEAU
from hemobench.analysis.dose_response.result import DoseResponseSummary
from hemobench.core.arrays import Floats

CONFIDENCE = 0.95
# A logistic curve is nearly straight between 20 and 80 %. Only a dose beyond that shows an end.
_BEND = 0.2
# A dose within 1 % of an end says nothing of the slope.
_FLAT = 0.01
_UNBRACKETED = "The doses do not bracket the curve"
_NO_PLATEAU = "Add higher doses, or give --plateau if it is known."
_NO_BASELINE = "Add lower doses or a dose of 0, or give --baseline if it is known."


class _NoGroundsError(Exception):
    """Its text says why there is no EC50."""


def summarise(
    doses: Floats, responses: Floats, held: Floats
) -> tuple[DoseResponseSummary, list[str]]:
    """With the warnings. Without an EC50 the other parameters are not known either."""
    try:
        _check_count(doses, held)
        return _fitted(doses, responses, held)
    except _NoGroundsError as reason:
        return DoseResponseSummary(n=len(doses)), [f"No EC50. {reason}"]


def interval(log_ec50: float, error: float, freedom: int) -> tuple[float, float]:
    """Student's interval of the logarithm, as doses."""
    half = float(stats.t.ppf((1 + CONFIDENCE) / 2, freedom)) * error
    with np.errstate(over="ignore"):
        return float(np.exp(log_ec50 - half)), float(np.exp(log_ec50 + half))


def _fitted(
    doses: Floats, responses: Floats, held: Floats
) -> tuple[DoseResponseSummary, list[str]]:
    if not (size := float(np.ptp(responses))):
        raise _NoGroundsError("The response is the same at every dose.")
    # The solver's tolerances then mean the same in any unit.
    scale, offset = np.array([size, size, 1, 1]), np.array([1, 1, 0, 0]) * responses.mean()
    scaled = curve.fit_curve(doses, (responses - responses.mean()) / size, (held - offset) / scale)
    parameters = np.where(np.isnan(held), scaled * scale + offset, held)
    residuals = responses - curve.predict(doses, parameters)
    squares, freedom = float(residuals @ residuals), len(doses) - int(np.isnan(held).sum())
    _check_effect(doses, responses, held, squares, freedom)
    _check_bracket(doses, parameters, held)
    _check_slope(doses, parameters, held)
    errors = curve.standard_errors(doses, residuals, parameters, held)
    log_ec50 = float(parameters[LOG_EC50])
    if errors is None or not math.isfinite(
        (ci := interval(log_ec50, errors[LOG_EC50], freedom))[1]
    ):
        raise _NoGroundsError("Many curves fit these points equally. Add doses, or give --hill.")
    is_rising = parameters[PLATEAU] > parameters[BASELINE]
    bottom, top = (BASELINE, PLATEAU) if is_rising else (PLATEAU, BASELINE)
    known = [None if math.isnan(error) else float(error) for error in errors]
    summary = DoseResponseSummary(
        ec50=math.exp(log_ec50),
        ec50_ci=ci,
        hill=float(parameters[HILL]),
        bottom=float(parameters[bottom]),
        top=float(parameters[top]),
        direction="rising" if is_rising else "falling",
        n=len(doses),
        ec50_se=math.exp(log_ec50) * float(errors[LOG_EC50]),
        hill_se=known[HILL],
        bottom_se=known[bottom],
        top_se=known[top],
        residual_sd=math.sqrt(squares / freedom),
    )
    return summary, _doubts(doses, responses, held, squares, freedom)


def _check_count(doses: Floats, held: Floats) -> None:
    free = int(np.isnan(held).sum())
    # Once the baseline is held, a dose of zero tells nothing of the rest.
    different = len(np.unique(doses if np.isnan(held[BASELINE]) else doses[doses > 0]))
    if different < max(free, 2) or len(doses) <= free:
        raise _NoGroundsError(
            f"There are too few doses: {different}, in {len(doses)} point(s). This fit needs "
            f"{max(free, 2)} different doses and {free + 1} points. Add doses, or give what is "
            "known of --baseline, --plateau and --hill."
        )


def _check_effect(
    doses: Floats, responses: Floats, held: Floats, squares: float, freedom: int
) -> None:
    """The curve must beat a level line. That test is weak with few points, so a trend will do."""
    level = responses.mean() if np.isnan(held[BASELINE]) else held[BASELINE]
    gained = float(((responses - level) ** 2).sum()) - squares
    extra = max(1, int(np.isnan(held[1:]).sum()))
    if gained / extra > stats.f.ppf(CONFIDENCE, extra, freedom) * squares / freedom:
        return
    if not stats.linregress(stats.rankdata(doses, "dense"), responses).pvalue < 1 - CONFIDENCE:
        raise _NoGroundsError(
            "The response does not change with the dose by more than it scatters."
        )


def _check_bracket(doses: Floats, parameters: Floats, held: Floats) -> None:
    """Each end must be seen or held, and there must be doses on both sides of the EC50."""
    lowest, highest = doses[doses > 0].min(), doses.max()
    at_least, at_lowest, at_highest = curve.effect(
        np.array([doses.min(), lowest, highest]), parameters[LOG_EC50], parameters[HILL]
    )
    if parameters[HILL] <= 0:
        raise _NoGroundsError("The response does not go steadily from a baseline to a plateau.")
    if at_lowest > 0.5:
        raise _NoGroundsError(
            f"{_UNBRACKETED}: the lowest, {lowest:g}, already has over half of the effect. "
            "Add lower doses."
        )
    if np.isnan(held[PLATEAU]) and at_highest < 1 - _BEND:
        raise _NoGroundsError(
            f"{_UNBRACKETED}: the response has not levelled off at the highest, {highest:g}. "
            + _NO_PLATEAU
        )
    if at_highest < 0.5:
        raise _NoGroundsError(
            f"{_UNBRACKETED}: the highest, {highest:g}, has under half of the effect. "
            "Add higher doses."
        )
    if np.isnan(held[BASELINE]) and at_least > _BEND:
        raise _NoGroundsError(
            f"{_UNBRACKETED}: the response is already changing at the lowest, {lowest:g}. "
            + _NO_BASELINE
        )


def _check_slope(doses: Floats, parameters: Floats, held: Floats) -> None:
    """One dose on the slope fixes the EC50 only if the steepness is known."""
    steps = np.unique(doses)
    shares = curve.effect(steps, parameters[LOG_EC50], parameters[HILL])
    if ((shares > _FLAT) & (shares < 1 - _FLAT)).sum() > np.isnan(held[HILL]):
        return
    before, after = steps[shares <= _FLAT], steps[shares >= 1 - _FLAT]
    if not len(after):
        raise _NoGroundsError(f"{_UNBRACKETED}: only the highest has an effect. Add higher doses.")
    raise _NoGroundsError(
        f"The response jumps between the doses {before.max(initial=0):g} and {after.min():g}, with "
        "too few between them to show its slope. Add doses there"
        + (", or give --hill." if np.isnan(held[HILL]) else ".")
    )


def _doubts(
    doses: Floats, responses: Floats, held: Floats, squares: float, freedom: int
) -> list[str]:
    """The interval comes from the curvature at the best fit, which cannot see a distant rival."""
    lowest, highest = doses[doses > 0].min(), doses.max()
    beyond = math.log(highest / lowest) * np.array([0, 0.25, 1])
    doubts = []
    for side, log_ec50s, remedy in [
        ("above the highest", math.log(highest) + beyond, _NO_PLATEAU),
        ("below the lowest", math.log(lowest) - beyond, _NO_BASELINE),
    ]:
        excess = (curve.least_squares_at(doses, responses, held, log_ec50s) - squares) * freedom
        # This limit takes the scatter as known. The exact one, below, would refuse most short
        # ladders, so it only warns.
        if excess < stats.chi2.ppf(CONFIDENCE, 1) * squares:
            raise _NoGroundsError(f"{_UNBRACKETED}: an EC50 {side} fits about as well. {remedy}")
        if excess < stats.f.ppf(CONFIDENCE, 1, freedom) * squares:
            doubts.append(
                f"These points do not rule out an EC50 {side} dose, so the interval may be too "
                f"narrow. {remedy}"
            )
    return doubts
