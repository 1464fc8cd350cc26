"""Least squares for every beat at once."""

import numpy as np

from hemobench.core.arrays import Floats


def slopes(x: Floats, y: Floats) -> Floats:
    """Of the line through each row. NaN where `x` does not vary."""
    x = x - x.mean(axis=-1, keepdims=True)
    spread, shared = np.broadcast_arrays((x * x).sum(axis=-1), (x * y).sum(axis=-1))
    return np.asarray(
        np.divide(shared, spread, out=np.full(shared.shape, np.nan), where=spread > 0)
    )


def best_of(trials: Floats, errors: Floats) -> Floats:
    """For each row of `errors`, the value between the `trials` at which they are least.

    It is NaN where the first or the last trial is the best, since a better one may lie beyond.
    """
    best = errors.argmin(axis=1)
    inner, each = np.clip(best, 1, len(trials) - 2), np.arange(len(errors))
    before, here, after = (errors[each, inner + shift] for shift in (-1, 0, 1))
    bend = before - 2 * here + after
    shift = np.divide(before - after, 2 * bend, out=np.zeros(len(errors)), where=bend > 0)
    found = np.interp(inner + shift, np.arange(len(trials)), trials)
    return np.where(best == inner, found, np.nan)


def best_curve(trials: Floats, curves: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """The trial whose curve, scaled and shifted, fits each row best, and the share it explains."""
    curves = curves - curves.mean(axis=1, keepdims=True)
    curves /= np.linalg.norm(curves, axis=1, keepdims=True)
    rows = rows - rows.mean(axis=1, keepdims=True)
    correlations = rows @ curves.T / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    return best_of(trials, -correlations), np.maximum(correlations.max(axis=1), 0) ** 2
