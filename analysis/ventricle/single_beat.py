"""The pressure that a beat would reach if it could not eject, and the one at which it ends."""

import numpy as np

from hemobench.analysis.beats.spans import resampled
from hemobench.analysis.ventricle.fits import best_of
from hemobench.analysis.ventricle.phases import Phases
from hemobench.analysis.ventricle.relaxation import Relaxation
from hemobench.core.arrays import Floats

_POINTS = 12
# Cycles of the sine from the foot to the end of relaxation. From trough to trough would be one.
_CYCLES = np.linspace(0.55, 1.35, 17)
# Of the time from dP/dt max to dP/dt min. Real loops have their upper left corner about here.
EJECTED_SHARE = 2 / 3


def end_systoles(phases: Phases) -> Floats:
    """By time, since a real fall bends in several places and the sharpest differs between beats."""
    return np.maximum(phases.rises + EJECTED_SHARE * (phases.falls - phases.rises), phases.peaks)


def isovolumic_peaks(phases: Phases, relaxation: Relaxation) -> Floats:
    """The crest of a sine through the two isovolumic parts of each beat. NaN if none fits."""
    parts = (phases.starts, phases.rises), (relaxation.starts, relaxation.ends)
    pressures = np.hstack([resampled(phases.wave.samples, *part, _POINTS) for part in parts])
    places = np.hstack([np.linspace(*part, _POINTS, axis=1) for part in parts])
    turns = 2 * np.pi * (places - places[:, :1]) / np.maximum(places[:, -1:] - places[:, :1], 1)
    # Each part counts by its length, as it would in a fit to the samples themselves.
    weights = np.column_stack([last - first for first, last in parts]).repeat(_POINTS, axis=1)
    weights = np.maximum(weights, 1e-3)
    weights /= weights.sum(axis=1, keepdims=True)

    errors = _sine(turns[:, None] * _CYCLES[:, None], pressures[:, None], weights[:, None])[1]
    cycles = best_of(_CYCLES, errors)
    crests = _sine(turns * np.nan_to_num(cycles, nan=1)[:, None], pressures, weights)[0]
    return np.where(np.isnan(cycles), np.nan, crests)


def _sine(angles: Floats, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The crest and the mean squared error of a + b sin + c cos, along the last axis."""

    def mean(terms: Floats) -> Floats:
        return np.asarray((weights * terms).sum(axis=-1, keepdims=True))

    sine, cosine = np.sin(angles), np.cos(angles)
    s, c, y = sine - mean(sine), cosine - mean(cosine), values - mean(values)
    ss, cc, sc, sy, cy = mean(s * s), mean(c * c), mean(s * c), mean(s * y), mean(c * y)
    determinant = np.maximum(ss * cc - sc * sc, 1e-12)
    of_sine, of_cosine = (sy * cc - cy * sc) / determinant, (cy * ss - sy * sc) / determinant
    level = mean(values - of_sine * sine - of_cosine * cosine)
    error = mean(y * y) - of_sine * sy - of_cosine * cy
    return (level + np.hypot(of_sine, of_cosine))[..., 0], error[..., 0]
