"""The Hill curve and its least-squares fit.

    response = baseline + (plateau - baseline) / (1 + (EC50 / dose) ** hill)

Parameters go in the order baseline, plateau, ln EC50, hill. NaN marks one that is to be fitted.
"""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

from hemobench.core.arrays import Floats

BASELINE, PLATEAU, LOG_EC50, HILL = range(4)


def effect(doses: Floats, log_ec50: float | Floats, hill: float | Floats) -> Floats:
    """How far the response has gone from the baseline to the plateau, from 0 to 1."""
    share: Floats = np.where(doses > 0, expit(hill * (_logs(doses) - log_ec50)), 0.0)
    return share


def predict(doses: Floats, parameters: Floats) -> Floats:
    baseline, plateau, log_ec50, hill = map(float, parameters)
    return baseline + (plateau - baseline) * effect(doses, log_ec50, hill)


def fit_curve(doses: Floats, responses: Floats, held: Floats) -> Floats:
    """The best of a grid of curves is refined, so that no starting value is guessed."""
    free = np.isnan(held)

    def whole(values: Floats) -> Floats:
        parameters = held.copy()
        parameters[free] = values
        return parameters

    fitted = least_squares(
        lambda values: predict(doses, whole(values)) - responses,
        _best_of_grid(doses, responses, held)[free],
        lambda values: _jacobian(doses, whole(values))[:, free],
        method="lm",
        ftol=1e-12,
        xtol=1e-12,
        # A fit that takes longer is running off to a step, or to a plateau out of sight.
        max_nfev=200,
    )
    return whole(fitted.x)


def standard_errors(
    doses: Floats, residuals: Floats, parameters: Floats, held: Floats
) -> Floats | None:
    """From the observed Hessian of the sum of squares. None if that shows no single minimum."""
    free = np.isnan(held)
    jacobian = _jacobian(doses, parameters)
    hessian = jacobian.T @ jacobian - _second_derivatives(doses, parameters) @ residuals
    try:
        root = np.linalg.cholesky(hessian[np.ix_(free, free)])
    except np.linalg.LinAlgError:
        return None
    variance = residuals @ residuals / (len(doses) - free.sum())
    errors = np.full(4, np.nan)
    errors[free] = np.sqrt(variance * (np.linalg.inv(root) ** 2).sum(axis=0))
    return errors


def least_squares_at(doses: Floats, responses: Floats, held: Floats, log_ec50s: Floats) -> float:
    """The least sum of squares of the curves that have one of these EC50s."""
    return float(_grid(doses, responses, held, log_ec50s, slopes=200)[1].min())


def _logs(doses: Floats) -> Floats:
    """A dose of zero gets any finite value, since its effect is zero whatever the curve."""
    logs: Floats = np.log(np.where(doses > 0, doses, 1.0))
    return logs


def _best_of_grid(doses: Floats, responses: Floats, held: Floats) -> Floats:
    logs = np.log(doses[doses > 0])
    margin = np.ptp(logs) / 4
    log_ec50s = np.linspace(logs.min() - margin, logs.max() + margin, 41)
    curves, squares = _grid(doses, responses, held, log_ec50s, slopes=12)
    best: Floats = curves[squares.argmin()]
    return best


def _grid(
    doses: Floats, responses: Floats, held: Floats, log_ec50s: Floats, slopes: int
) -> tuple[Floats, Floats]:
    """Curves with their sums of squares. Given the EC50 and the slope, the two ends are linear."""
    # From nearly a straight line over the doses to a rise within a tenth of their range.
    hills = np.geomspace(1, 40, slopes) / (np.ptp(np.log(doses[doses > 0])) or 1.0)
    log_ec50, hill = (
        each.reshape(-1, 1)
        for each in np.meshgrid(log_ec50s, hills if np.isnan(held[HILL]) else held[HILL])
    )
    share = effect(doses, log_ec50, hill)
    weights = np.stack([1 - share, share], axis=-1)
    free = np.isnan(held[:2])
    ends = np.tile(np.nan_to_num(held[:2]), (len(share), 1))
    if free.any():
        rest = responses - weights @ ends[0]
        ends[:, free] = np.einsum("gpn,gn->gp", np.linalg.pinv(weights[..., free]), rest)
    squares = ((responses - np.einsum("gnp,gp->gn", weights, ends)) ** 2).sum(axis=1)
    return np.hstack([ends, log_ec50, hill]), squares


def _jacobian(doses: Floats, parameters: Floats) -> Floats:
    baseline, plateau, log_ec50, hill = parameters
    share = effect(doses, log_ec50, hill)
    steepness = (plateau - baseline) * share * (1 - share)
    distance = _logs(doses) - log_ec50
    return np.column_stack([1 - share, share, -hill * steepness, distance * steepness])


def _second_derivatives(doses: Floats, parameters: Floats) -> Floats:
    """Of the response at each dose, which is the last axis."""
    baseline, plateau, log_ec50, hill = parameters
    share = effect(doses, log_ec50, hill)
    first = share * (1 - share)
    second = first * (1 - 2 * share)
    # Of the logistic function's argument, by ln EC50 and by the slope.
    inner = np.stack([np.full(len(doses), -hill), _logs(doses) - log_ec50])
    mixed = np.array([[0.0, -1.0], [-1.0, 0.0]])[..., None]
    result = np.zeros((4, 4, len(doses)))
    result[BASELINE, 2:] = result[2:, BASELINE] = -first * inner
    result[PLATEAU, 2:] = result[2:, PLATEAU] = first * inner
    result[2:, 2:] = (plateau - baseline) * (second * inner[:, None] * inner + first * mixed)
    return result
