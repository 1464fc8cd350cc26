"""Skidmore and Woodcock's (1980) third-order model of one cycle of mean velocity."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from hemobench.analysis.harmonics import harmonics, waveform
from hemobench.core.arrays import Complexes, Floats
from hemobench.core.errors import InputError
from hemobench.core.quantity import FRACTION, HERTZ, Quantity

_HARMONICS = 10
_MIN_EXPLAINED = 0.9
# Limits of the damping, and of the natural frequency and the real pole over the heart's rate.
_LOWER = np.log([0.02, 0.3, 0.003])
_UPPER = np.log([5.0, 2.0 * _HARMONICS, 5.0 * _HARMONICS])
_GRID_POINTS = 7
_DELAYS = 64
_STARTS = 4
# A parameter within this many nepers of a limit was stopped by the limit, not by the data.
_AT_LIMIT = 0.01


@dataclass(frozen=True, kw_only=True, slots=True)
class VelocityModel:
    """The terms of 1 / ((s² + 2 δ ω s + ω²)(s + γ)). None where the cycle leaves one open."""

    damping: Annotated[float | None, Quantity("Damping")] = None
    natural_frequency_hz: Annotated[float | None, Quantity("Natural frequency", HERTZ)] = None
    """ω / 2π."""
    real_pole_hz: Annotated[float | None, Quantity("Real pole", HERTZ)] = None
    """γ / 2π."""
    explained_fraction: Annotated[float | None, Quantity("Explained", FRACTION)] = None
    """The part of the pulse's power, over ten harmonics, that the model accounts for."""


def fit_velocity_model(cycle: Floats, cycle_s: float) -> VelocityModel:
    """Fit one cycle of velocity, evenly sampled, in any unit and starting at any phase."""
    return fit_with_curve(cycle, cycle_s)[0]


def fit_with_curve(cycle: Floats, cycle_s: float) -> tuple[VelocityModel, Floats]:
    """The model, and its response to an impulse at each beat."""
    from scipy.optimize import least_squares

    if len(cycle) <= 2 * _HARMONICS or not np.isfinite(cycle).all() or not np.ptp(cycle) > 0:
        raise InputError(f"The model needs a cycle of over {2 * _HARMONICS} valid, varying points.")
    scale = np.std(cycle)
    measured = harmonics(np.asarray(cycle) / scale, _HARMONICS)

    def misfit(terms: Floats) -> Floats:
        error = _scaled_response(terms, measured) - measured
        return np.concatenate([error.real, error.imag[1:]])

    bounds = ([*_LOWER, -np.inf], [*_UPPER, np.inf])
    fits = [least_squares(misfit, start, bounds=bounds) for start in _starts(measured)]
    best = min(fits, key=lambda fit: fit.cost)
    explained = float(1 - 2 * best.cost / np.sum(np.abs(measured[1:]) ** 2))
    curve = waveform(_scaled_response(best.x, measured)) * scale
    if not explained >= _MIN_EXPLAINED:
        return VelocityModel(explained_fraction=max(explained, 0.0)), curve
    free = np.minimum(best.x[:3] - _LOWER, _UPPER - best.x[:3]) > _AT_LIMIT
    damping, natural, real = np.exp(best.x[:3])
    if damping > 1:
        damping, natural, real = _slowest_pole_apart(damping, natural, real)
        free[:] = free.all()
    model = VelocityModel(
        damping=float(damping) if free[0] else None,
        natural_frequency_hz=float(natural / cycle_s) if free[1] else None,
        real_pole_hz=float(real / cycle_s) if free[2] else None,
        explained_fraction=explained,
    )
    return model, curve


def _response(logs: Floats) -> Complexes:
    """At each harmonic, for the logarithms of the three terms along the last axis."""
    damping, natural, real = np.moveaxis(np.exp(logs), -1, 0)[..., None]
    s = 1j * np.arange(_HARMONICS + 1)
    return np.asarray(1 / ((s**2 + 2 * damping * natural * s + natural**2) * (s + real)))


def _scaled_response(terms: Floats, measured: Complexes) -> Complexes:
    """With a delay, in cycles, as the fourth term, and the gain that fits best."""
    shape = _response(terms[:3]) * np.exp(-2j * np.pi * np.arange(_HARMONICS + 1) * terms[3])
    return np.asarray(shape * np.vdot(shape, measured).real / np.vdot(shape, shape).real)


def _starts(measured: Complexes) -> list[Floats]:
    """The best few points of a coarse grid, since the misfit has many local minima."""
    axes = np.linspace(_LOWER, _UPPER, _GRID_POINTS + 2)[1:-1].T
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    shapes = _response(grid)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    match = np.fft.ifft(shapes.conj() * measured, _DELAYS).real
    best = np.argsort(-match.max(axis=1))[:_STARTS]
    return [np.append(grid[row], match[row].argmax() / _DELAYS) for row in best]


def _slowest_pole_apart(damping: float, natural: float, real: float) -> tuple[float, float, float]:
    """Three real poles can be paired in three ways. Call the slowest γ, so that one is chosen."""
    spread = np.sqrt(damping**2 - 1)
    slow, middle, fast = sorted([real, natural * (damping - spread), natural * (damping + spread)])
    natural = np.sqrt(middle * fast)
    return (middle + fast) / (2 * natural), natural, slow
