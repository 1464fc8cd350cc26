"""The envelope methods of Wang et al. (2000), and their two baselines.

Each takes a band and gives the maximum frequency of every frame, in bins. The papers describe the
two main methods in words only, so their details are ours.
"""

import numpy as np
from scipy import ndimage

from hemobench.analysis.doppler.band import Band
from hemobench.core.arrays import Floats

_PLAIN_SHARE = 0.95
_BASE_SHARE = 0.94
_SHARE_STEPS = (0.02, 0.05)
_CROSSING_OVER_NOISE = 4.0
_FEWEST_CROSSINGS = 2
_BLUR_SIZE = 3
_BLUR_TRIMMED = 2
_EDGE_OF_STRONGEST = 0.5


def percentile_envelope(band: Band) -> Floats:
    """The frequency under which a fixed share of the power lies, noise included."""
    return _share_reached(band.power, _PLAIN_SHARE)


def geometric_envelope(band: Band) -> Floats:
    """The point of the cumulative spectrum that lies farthest above its chord."""
    cumulative = np.cumsum(ndimage.uniform_filter1d(band.power, 3, axis=1), axis=0)
    chord = cumulative[-1] * (np.arange(1, len(cumulative) + 1) / len(cumulative))[:, None]
    return np.where(_crossings(band) >= _FEWEST_CROSSINGS, np.argmax(cumulative - chord, 0), 0)


def improved_percentile_envelope(band: Band) -> Floats:
    """A percentile of the power above a threshold, moved with the phase of the cycle.

    The count of bins over the threshold tells systole from diastole. That count and the total
    power raise the percentile by 2 to 5 %. The threshold is a multiple of the noise at each
    frequency, over the cycles of the window.
    """
    power = ndimage.uniform_filter1d(band.power, 3, axis=1)
    over = np.where(power > _CROSSING_OVER_NOISE * band.noise, power - band.noise, 0)
    crossings, total = _crossings(band), over.sum(axis=0)
    phase = sum(np.minimum(x / max(np.quantile(x, 0.95), 1e-36), 1) for x in (crossings, total)) / 2
    share = _BASE_SHARE + np.interp(phase, (0, 1), _SHARE_STEPS)
    return np.where(crossings >= _FEWEST_CROSSINGS, _share_reached(over, share), 0)


def morphological_envelope(band: Band) -> Floats:
    """The highest edge found by the blur-minimum operator in the spectrogram as an image."""
    image = np.log(np.maximum(band.power / band.noise, 1))
    shifts = np.lib.stride_tricks.sliding_window_view(
        np.pad(image, _BLUR_SIZE // 2, mode="edge"), (_BLUR_SIZE, _BLUR_SIZE)
    )
    ranked = np.sort(shifts.reshape(*image.shape, -1), axis=-1)
    blurred = ranked[..., _BLUR_TRIMMED:-_BLUR_TRIMMED].mean(axis=-1)
    erosion = ndimage.grey_erosion(blurred, _BLUR_SIZE)
    dilation = ndimage.grey_dilation(blurred, _BLUR_SIZE)
    opening = ndimage.grey_dilation(erosion, _BLUR_SIZE)
    closing = ndimage.grey_erosion(dilation, _BLUR_SIZE)
    strength = np.minimum(opening - erosion, dilation - closing)
    is_strong = strength > _EDGE_OF_STRONGEST * strength.max(axis=0)
    is_edge = is_strong & (dilation > np.log(_CROSSING_OVER_NOISE))
    highest = len(image) - 1 - np.argmax(is_edge[::-1], axis=0)
    return np.where(is_edge.any(axis=0), np.maximum(highest - 1.0, 0), 0)


def _crossings(band: Band) -> Floats:
    power = ndimage.uniform_filter1d(band.power, 3, axis=1)
    return np.asarray((power > _CROSSING_OVER_NOISE * band.noise).sum(axis=0), dtype=float)


def _share_reached(power: Floats, share: Floats | float) -> Floats:
    cumulative = np.cumsum(power, axis=0)
    wanted = share * cumulative[-1]
    bins, frames = np.argmax(cumulative >= wanted, axis=0), np.arange(power.shape[1])
    overshoot = (cumulative[bins, frames] - wanted) / (power[bins, frames] + 1e-36)
    return np.asarray(bins + 0.5 - overshoot)
