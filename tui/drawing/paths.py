"""From places, as shares of a plot's width and height, to its dots."""

import numpy as np

from hemobench.core.arrays import Floats, Integers


def along(xs: Floats, ys: Floats, across: int, down: int) -> tuple[Floats, Floats]:
    """Points at most a dot apart, on those parts of a path that lie within the plot."""
    points = np.array([xs, ys], float)
    starts, steps = points[:, :-1], np.diff(points)
    with np.errstate(divide="ignore", invalid="ignore"):
        # How far along each step it crosses the edges. A wild value then costs no more than any.
        crossings = np.array([-starts / steps, (1 - starts) / steps])
        enters = np.fmax.reduce(crossings.min(axis=0), initial=0)
        leaves = np.fmin.reduce(crossings.max(axis=0), initial=1)
        seen = np.isfinite(steps).all(axis=0) & (enters < leaves)
    starts, steps, enters, leaves = starts[:, seen], steps[:, seen], enters[seen], leaves[seen]
    starts, steps = starts + enters * steps, (leaves - enters) * steps
    counts = np.abs(steps * [[across], [down]]).max(axis=0).astype(int) + 2
    step = np.repeat(np.arange(len(counts)), counts)
    shares = (np.arange(len(step)) - (counts.cumsum() - counts)[step]) / (counts[step] - 1)
    xs, ys = np.concatenate([points, starts[:, step] + shares * steps[:, step]], axis=1)
    return xs, ys


def dots_at(xs: Floats, ys: Floats, across: int, down: int) -> tuple[Integers, Integers]:
    """The rows and columns of those points that lie within the plot."""
    xs, ys = np.asarray(xs, float), np.asarray(ys, float)
    within = (xs >= 0) & (xs <= 1) & (ys >= 0) & (ys <= 1) & (across * down > 0)
    rows, columns = ((1 - ys[within]) * down).astype(int), (xs[within] * across).astype(int)
    return np.minimum(rows, down - 1), np.minimum(columns, across - 1)
