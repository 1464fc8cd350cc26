"""Third-order poles of short frames of sound, and the five features of a set of them."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hemobench.core.arrays import Complexes, Floats
from hemobench.core.quantity import Quantity, Unit
from hemobench.core.signal import Signal

ORDER = 3
# Fewer would give the scatter of chance, and a single frame a spread of zero.
FEWEST_FRAMES = 10
_FRAMES_PER_READ = 1000
_RESAMPLING_DENOMINATOR = 1000
# Directions of the normal equations weaker than this are rounding error.
_RANK_TOLERANCE = 1e-13
# An undamped tone has its poles on the circle, where rounding alone would decide the side.
_LARGEST_RADIUS = 1 - 1e-9


@dataclass(frozen=True, kw_only=True)
class PoleFeatures:
    """Where poles gather, and how widely they scatter. None if few frames have such poles."""

    r_p: Annotated[float | None, Quantity("Radius of the complex poles (r_p)")] = None
    """The radius of the centroid of the complex poles in the upper half plane."""
    phi_p_rad: Annotated[
        float | None, Quantity("Angle of the complex poles (phi_p)", Unit("rad", "_rad"))
    ] = None
    """The angle of that centroid."""
    v_p: Annotated[float | None, Quantity("Scatter of the complex poles (v_p)")] = None
    """The RMS distance of those poles from it."""
    r_r: Annotated[float | None, Quantity("Centre of the real poles (r_r)")] = None
    """The centroid of the real poles."""
    v_r: Annotated[float | None, Quantity("Scatter of the real poles (v_r)")] = None
    """Their RMS distance from it."""


def frame_poles(frames: Floats) -> Complexes:
    """Three poles for each row, all inside the unit circle, sorted by imaginary part.

    The paper predicts each sample from the three that follow it. On a stationary signal that
    gives the reciprocals of the poles, so those outside the circle are reflected.
    """
    lagged = sliding_window_view(frames, frames.shape[1] - ORDER, axis=1)
    products = np.einsum("fin,fjn->fij", lagged, lagged)
    inverse = np.linalg.pinv(products[:, 1:, 1:], rcond=_RANK_TOLERANCE, hermitian=True)
    # The companion of the reversed polynomial, which stays finite when a3 is zero.
    companion = np.zeros((len(frames), ORDER, ORDER))
    companion[:, 0] = (inverse @ products[:, 1:, :1])[..., 0]
    companion[:, 1, 0] = companion[:, 2, 1] = 1
    roots = np.linalg.eigvals(companion).astype(complex)
    radius = np.maximum(np.abs(roots), np.finfo(float).tiny)
    poles = roots * (np.minimum(np.minimum(radius, 1 / radius), _LARGEST_RADIUS) / radius)
    return np.take_along_axis(poles, np.argsort(poles.imag, axis=1), axis=1)


def resampling_ratio(from_hz: float, to_hz: float) -> Fraction:
    return Fraction(to_hz / from_hz).limit_denominator(_RESAMPLING_DENOMINATOR)


def pole_track(
    channels: tuple[Signal, ...], frame_samples: int, ratio: Fraction
) -> tuple[Floats, Complexes]:
    """The middle time and the poles of each frame of the channels' sum, resampled by `ratio`.

    Frames that are flat or hold an invalid sample are left out.
    """
    leader = channels[0]
    step = float(frame_samples / ratio)
    times_s: list[Floats] = [np.empty(0)]
    poles: list[Complexes] = [np.empty((0, ORDER), complex)]
    for run_first, run_stop in leader.timebase.runs(len(leader)):
        per_read = round(step * _FRAMES_PER_READ)
        for first in range(run_first, run_stop, per_read):
            stop = min(first + per_read, run_stop)
            sound = np.sum([channel.read(first, stop) for channel in channels], axis=0)
            frames, usable = _frames(sound, frame_samples, ratio)
            times_s.append(leader.time_of(first + (usable + 0.5) * step))
            poles.append(frame_poles(frames))
    return np.concatenate(times_s), np.concatenate(poles)


def _frames(sound: Floats, frame_samples: int, ratio: Fraction) -> tuple[Floats, Floats]:
    """The frames worth fitting, and their numbers."""
    valid = np.isfinite(sound)
    count = int(len(sound) * ratio) // frame_samples
    if not count or not valid.any():
        return np.empty((0, frame_samples)), np.empty(0)
    # An offset would pin the real pole to 1. Taking out each frame's own mean would bias it.
    sound = np.where(valid, sound - sound[valid].mean(), np.nan)
    edges = (np.arange(count + 1) * float(frame_samples / ratio)).astype(int)
    whole, firsts = sound[: edges[-1]], edges[:-1]
    varies = np.maximum.reduceat(whole, firsts) > np.minimum.reduceat(whole, firsts)
    if ratio != 1:
        from scipy.signal import resample_poly

        sound = resample_poly(sound, ratio.numerator, ratio.denominator)
    frames = sound[: count * frame_samples].reshape(count, frame_samples)
    usable = np.flatnonzero(varies & np.isfinite(frames).all(axis=1))
    frames = frames[usable]
    return frames / np.abs(frames).max(axis=1, keepdims=True), usable.astype(float)


def pole_features(poles: Complexes) -> PoleFeatures:
    """The five features of `poles[frame, pole]`."""
    upper, real = poles[poles.imag > 0], poles[poles.imag == 0].real
    features: dict[str, Any] = {}
    if upper.size >= FEWEST_FRAMES:
        centroid = upper.mean()
        features |= {"r_p": abs(centroid), "phi_p_rad": np.angle(centroid), "v_p": upper.std()}
    if len(poles) >= FEWEST_FRAMES:
        features |= {"r_r": real.mean(), "v_r": real.std()}
    return PoleFeatures(**{name: float(value) for name, value in features.items()})
