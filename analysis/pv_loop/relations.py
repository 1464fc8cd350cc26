"""The end-systolic, end-diastolic and stroke-work relations of an occlusion's loops."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from hemobench.analysis.pv_loop.loops import at, corners
from hemobench.analysis.ventricle.fits import best_curve, slopes
from hemobench.core.arrays import Floats, Integers

# Under this r², more of the points' spread is scatter than relation, and no slope is given.
LEAST_FIT = 0.5
# In stroke volumes. The corners of steady loops wander by a few per cent.
LEAST_SYSTOLIC_SPAN = 0.06
_MOST_ROUNDS = 10
# Stiffness times the span of the volumes. Under the first, the curve is a straight line.
_BENDS = np.geomspace(0.05, 15, 200)
# In standard errors. A smaller bend cannot be told from a straight line.
_SIGNIFICANT = 2.0

Values = dict[str, float | None]


@dataclass(frozen=True)
class Fit:
    """A polynomial through points, with the share of their spread that it explains."""

    curve: Polynomial
    r_squared: float


def fitted(x: Floats, y: Floats, degree: int = 1) -> Fit:
    if len(np.unique(x)) <= degree or not np.ptp(y):
        return Fit(Polynomial([y.mean(), *[0.0] * degree]), 0.0)
    curve = Polynomial.fit(x, y, degree).convert()
    return Fit(curve, float(1 - np.var(y - curve(x)) / np.var(y)))


def end_systoles(pressures: Floats, volumes: Floats) -> Integers:
    """Where the ESPVR touches each loop. The points and the line are refined in turn."""
    diagonals = np.ptp(pressures, axis=1) / np.ptp(volumes, axis=1)
    places = corners(pressures, volumes, diagonals)
    for _ in range(_MOST_ROUNDS):
        slope = float(slopes(at(volumes, places), at(pressures, places)))
        if not slope > 0 or np.array_equal(touching := corners(pressures, volumes, slope), places):
            break
        places = touching
    return places


def systolic_relation(volumes_ml: Floats, pressures_mmhg: Floats, stroke_ml: float) -> Values:
    if np.ptp(volumes_ml) < LEAST_SYSTOLIC_SPAN * stroke_ml:
        return {}
    line, parabola = fitted(volumes_ml, pressures_mmhg), fitted(volumes_ml, pressures_mmhg, 2)
    ees, v0_ml = _slope_and_intercept(line)
    values: Values = {"ees_mmhg_ml": ees, "v0_ml": v0_ml, "espvr_r_squared": line.r_squared}
    values["curved_r_squared"] = parabola.r_squared
    if ees is not None:
        c, b, a = map(float, np.pad(parabola.curve.coef, (0, 2))[:3])
        values["curvature_mmhg_ml2"] = a
        # A parabola that bends upward may never reach zero pressure.
        if (square := b * b - 4 * a * c) > 0 and (rising := b + math.sqrt(square)):
            values |= {"curved_ees_mmhg_ml": math.sqrt(square), "curved_v0_ml": -2 * c / rising}
    return values


def work_relation(volumes_ml: Floats, works_mmhg_ml: Floats) -> Values:
    line = fitted(volumes_ml, works_mmhg_ml)
    slope, v0_ml = _slope_and_intercept(line)
    return {"prsw_mmhg": slope, "prsw_v0_ml": v0_ml, "prsw_r_squared": line.r_squared}


def diastolic_relation(volumes_ml: Floats, pressures_mmhg: Floats) -> Values:
    """P = C + A exp(stiffness V). With C, neither signal's zero moves the stiffness."""
    line, span_ml = fitted(volumes_ml, pressures_mmhg), float(np.ptp(volumes_ml))
    if not span_ml:
        return {}
    shares = (volumes_ml - volumes_ml.max()) / span_ml
    curves = np.exp(np.outer(_BENDS, shares))
    (bend,), (r_squared,) = best_curve(_BENDS, curves, pressures_mmhg[None])
    error = math.inf
    if np.isfinite(bend) and r_squared >= LEAST_FIT:
        error = _bend_error(float(bend), shares, pressures_mmhg)
    is_curved = _SIGNIFICANT * error < bend
    return {
        "stiffness_per_ml": float(bend) / span_ml if is_curved else None,
        "stiffness_error_per_ml": error / span_ml if is_curved else None,
        "edpvr_r_squared": float(r_squared),
        "edpvr_slope_mmhg_ml": _slope_and_intercept(line)[0],
        "edpvr_slope_r_squared": line.r_squared,
    }


def _bend_error(bend: float, shares: Floats, pressures_mmhg: Floats) -> float:
    """Its standard error. Where a curve bends little, r² can be near 1 with any such bend."""
    curve = np.exp(bend * shares)
    fit = fitted(curve, pressures_mmhg)
    scatter = np.sum((pressures_mmhg - fit.curve(curve)) ** 2) / (len(shares) - 3)
    # What a change of the bend does to the curve, less what a new C and A would undo.
    effect = fit.curve.deriv()(0) * shares * curve
    own = np.sum((effect - fitted(curve, effect).curve(curve)) ** 2)
    return math.sqrt(scatter / own) if own > 0 else math.inf


def _slope_and_intercept(line: Fit) -> tuple[float | None, float | None]:
    """The intercept is the volume at which the line gives zero."""
    slope = float(line.curve.deriv()(0))
    if slope <= 0 or line.r_squared < LEAST_FIT:
        return None, None
    return slope, -float(line.curve(0)) / slope
