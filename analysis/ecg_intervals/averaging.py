"""A running averaged beat, in which each beat has the neighbours that resemble it."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hemobench.analysis.beats.filters import filtered_rows, gaussian
from hemobench.analysis.beats.shapes import running_median, unit_rows
from hemobench.analysis.ecg_intervals.strip import Strip
from hemobench.core.arrays import Booleans, Floats

REACH = 8
_ALIKE = 0.85
# Noise alone leaves most neighbours within this share above the least squared difference.
_TOLERANCE = 1.0


def kindred(strip: Strip, ectopic: Booleans) -> Booleans:
    """For each beat, which of the trusted ones within `REACH` have its complex and its timing."""
    qrs = strip.lead.qrs / strip.step
    shapes = unit_rows(strip.rows(strip.r_peaks, round(0.8 * qrs), round(1.1 * qrs)))
    alike = (_products(shapes) > _ALIKE) & (_neighbours(ectopic) == ectopic[:, None])
    return np.asarray(alike & _neighbours(strip.trusted))


def averaged(rows: Floats, kin: Booleans, whole: Booleans) -> Floats:
    """Each row's weighted mean with its kin, of which only the `whole` ones count.

    A neighbour weighs less the more it differs beyond the noise. So a clean trace keeps what
    changes from beat to beat, as a PR that lengthens, and a noisy one is smoothed.
    """
    products = _products(filtered_rows(rows, gaussian(2, order=1)))
    energy = products[:, REACH]
    differences = np.maximum(energy[:, None] + _neighbours(energy) - 2 * products, 1e-12)
    others = kin & _neighbours(whole)
    others[:, REACH] = False
    least = differences.min(axis=1, where=others, initial=1e6, keepdims=True)
    weights = np.exp(np.clip((1 - differences / least) / _TOLERANCE, -20, 0)) * others
    weights[:, REACH] = np.where(whole, 1, 1e-3)
    return _weighted(rows, weights)


def mean_of_others(rows: Floats, counted: Booleans) -> Floats:
    """The plain mean of each row's `counted` neighbours."""
    weights = _neighbours(counted).astype(np.float32)
    weights[:, REACH] = 0
    return _weighted(rows, weights)


def usual_agreement(own: Floats, others: Floats, counted: Booleans) -> Floats:
    """How well the `counted` rows around each correlate with their `mean_of_others`."""
    if not len(places := np.flatnonzero(counted)):
        return np.zeros(len(own))
    agreement = np.einsum("ij,ij->i", unit_rows(own), unit_rows(others))
    return np.interp(np.arange(len(own)), places, running_median(agreement[places], REACH))


def _weighted(rows: Floats, weights: Floats) -> Floats:
    """The mean of the rows within `REACH` of each, or zeros where none has any weight."""
    weights = (weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)).astype(np.float32)
    return np.asarray((_neighbours(rows) @ weights[:, :, None])[:, :, 0])


def _neighbours(values: NDArray[Any]) -> NDArray[Any]:
    """A view with a further axis, along which the neighbours lie. Beyond the ends they are 0."""
    padded = np.zeros((len(values) + 2 * REACH, *values.shape[1:]), values.dtype)
    padded[REACH:-REACH] = values
    return sliding_window_view(padded, 2 * REACH + 1, axis=0)


def _products(rows: Floats) -> Floats:
    return np.asarray((rows[:, None] @ _neighbours(rows))[:, 0])
