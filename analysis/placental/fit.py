"""The load that best explains the harmonics of one or two sites, and how well it is known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hemobench.analysis.harmonics import POINTS_PER_CYCLE, harmonics
from hemobench.core.arrays import Complexes, Floats
from hemobench.core.placenta import (
    FetalSource,
    PlacentalLoad,
    UmbilicalArtery,
    umbilical_velocity_m_s,
)

HARMONICS = 4
_ORDERS = np.arange(1, HARMONICS + 1)
# Limits of ln(R / Z0), and of C Z0 in cycles.
_LOWER = np.array([np.log(0.05), 0.0])
_UPPER = np.array([np.log(200.0), 2.0])
_GRID = np.stack(
    np.meshgrid(np.log([0.3, 0.8, 2, 5, 12, 30]), [0.005, 0.03, 0.08, 0.2, 0.6]), axis=-1
).reshape(-1, 2)
_DELAYS = 64
_STARTS = 3
# A parameter this near to a limit was stopped by the limit, not by the data.
_AT_LIMIT = 0.01


@dataclass(frozen=True)
class CordModel:
    """What is taken as known. With one site, the source stands in for the second."""

    artery: UmbilicalArtery
    source: FetalSource
    distances_m: tuple[float, ...]
    heart_rate_bpm: float
    simultaneous: bool

    def load(self, terms: Floats) -> PlacentalLoad:
        line = self.artery.impedance_mmhg_s_ml
        return PlacentalLoad(line * np.exp(terms[0]), terms[1] * 60 / self.heart_rate_bpm / line)

    def predicted(self, terms: Floats, pulses: Complexes) -> Complexes:
        """Each site's harmonics over its mean, for this load and perhaps a delay in cycles.

        With two sites the forward wave is unknown, so the one that fits best is taken.
        """
        shapes = self._shapes(terms)
        if len(terms) > 2:
            shapes[0] *= np.exp(-2j * np.pi * _ORDERS * terms[2])
        if len(shapes) == 1:
            return shapes
        forward = np.sum(shapes.conj() * pulses, axis=0) / np.sum(np.abs(shapes) ** 2, axis=0)
        return np.asarray(shapes * forward)

    def best_delay(self, terms: Floats, pulses: Complexes) -> float:
        shapes = self._shapes(terms)
        match = shapes[0].conj() * pulses[0]
        if len(shapes) > 1:
            match *= shapes[1] * pulses[1].conj() / np.sum(np.abs(shapes) ** 2, axis=0)
        return float(np.fft.fft(np.append(0, match.conj()), _DELAYS).real.argmax() / _DELAYS)

    def _shapes(self, terms: Floats) -> Complexes:
        load = self.load(terms)
        if len(self.distances_m) == 1:
            cycle = umbilical_velocity_m_s(
                load,
                self.heart_rate_bpm,
                distance_m=self.distances_m[0],
                artery=self.artery,
                source=self.source,
                points=POINTS_PER_CYCLE,
            )
            return over_mean(harmonics(cycle[None], HARMONICS))
        frequencies_hz = np.arange(HARMONICS + 1) * self.heart_rate_bpm / 60
        sites = [self.artery.flow_pattern(load, frequencies_hz, d) for d in self.distances_m]
        return over_mean(np.array(sites))


@dataclass(frozen=True)
class Fitted:
    terms: Floats
    errors: Floats
    """Standard errors of the terms, from how far the harmonics lie off the model."""
    misfit: float
    """The RMS distance from the model, over the RMS pulse."""
    at_limit: bool


def over_mean(coefficients: Complexes) -> Complexes:
    """Mean flow is the same all along the cord, so this takes out each beam's angle."""
    return np.asarray(coefficients[..., 1:] / coefficients[..., :1])


def fit_load(line: CordModel, pulses: Complexes, start: Floats | None = None) -> Fitted:
    """`pulses[site, harmonic]` are over each site's mean."""
    from scipy.optimize import least_squares

    def misfit(terms: Floats) -> Floats:
        error = (line.predicted(terms, pulses) - pulses).ravel()
        return np.concatenate([error.real, error.imag])

    starts = _starts(line, pulses, misfit) if start is None else [start]
    unbounded = np.full(len(starts[0]) - 2, np.inf)
    bounds = (np.append(_LOWER, -unbounded), np.append(_UPPER, unbounded))
    best = min((least_squares(misfit, x, bounds=bounds) for x in starts), key=lambda f: f.cost)
    variance = 2 * best.cost / (2 * HARMONICS - len(best.x))
    curvature = best.jac.T @ best.jac + 1e-14 * np.eye(len(best.x))
    return Fitted(
        best.x,
        np.sqrt(variance * np.abs(np.diag(np.linalg.inv(curvature)))),
        float(np.sqrt(2 * best.cost) / np.linalg.norm(pulses)),
        bool(best.x[0] < _LOWER[0] + _AT_LIMIT or np.any(best.x[:2] > _UPPER - _AT_LIMIT)),
    )


def _starts(line: CordModel, pulses: Complexes, misfit: Callable[[Floats], Floats]) -> list[Floats]:
    grid = list(_GRID)
    if not line.simultaneous:
        grid = [np.append(terms, line.best_delay(terms, pulses)) for terms in grid]
    return sorted(grid, key=lambda terms: float(np.linalg.norm(misfit(terms))))[:_STARTS]


def measured_impedance(line: CordModel, pulses: Complexes) -> Complexes:
    """The load over the line's impedance at each harmonic, from two sites and no model of it."""
    gamma = line.artery.propagation_per_m(_ORDERS * line.heart_rate_bpm / 60)
    first, second = (gamma * distance_m for distance_m in line.distances_m)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = pulses[0] / pulses[1]
        returning = np.exp(-first) - ratio * np.exp(-second)
        reflection = (np.exp(first) - ratio * np.exp(second)) / returning
        return np.asarray((1 + reflection) / (1 - reflection))
