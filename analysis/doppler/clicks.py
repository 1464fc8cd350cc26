"""Hearing valve clicks, which are brief, broad bursts of sound, in a spectrogram."""

import numpy as np
from scipy import ndimage

from hemobench.analysis.doppler.background import SpectralBackground
from hemobench.analysis.doppler.band import bins_along
from hemobench.analysis.doppler.spectra import Spectrogram
from hemobench.core.arrays import Floats, Integers

# Shares of the peak velocity. The wall is loud below this band, and most clicks fade above it.
_BAND_OF_PEAK = (0.04, 0.42)
_FEWEST_BINS = 4
# A click lasts two or three frames, so the median of this many passes over it.
_USUAL_FRAMES = 11
# A pulsed beam's narrow band makes the slow part no louder than the fast part, even in the wall.
_FILLED = 3.0
# A loud, slow band can make a pulsed beam's jet look filled. Above that band, the jet's spectrum is
# still faint inside and strong just under its edge.
_INSIDE_OF_JET = np.linspace(0.45, 0.65, 5)[:, None]
_EDGE_OF_JET = np.linspace(0.75, 0.95, 5)[:, None]
_HOLLOW = 0.6
_NEAR_PEAK = 0.8
# Systole is the frames in which the fast part is louder than this quantile.
_SYSTOLE_QUANTILE = 0.85


def slow_over_fast(
    spectra: Spectrogram, background: SpectralBackground, sign: int, peak: float
) -> float:
    """How much louder the flow's slow part is in systole than its fast part. `peak` is in bins."""
    ahead, band = bins_along(spectra, sign), _band(peak)
    slow, fast = (
        np.nan_to_num(background.power[:, bins].mean(axis=1))
        for bins in (ahead[band], ahead[band.stop : max(round(peak), band.stop + 1)])
    )
    is_systole = fast >= np.quantile(fast, _SYSTOLE_QUANTILE)
    return float(slow[is_systole].mean() / max(fast[is_systole].mean(), 1e-36))


def click_strength_db(
    spectra: Spectrogram,
    background: SpectralBackground,
    sign: int,
    maximum: Floats,
    peak: float,
    slow_part: float,
) -> Floats:
    """How far each frame stands above its neighbours. `slow_part` is from `slow_over_fast`."""
    backward = _ridge_db(background, bins_along(spectra, -sign)[_band(peak)])
    # A narrow band of flow also lights these bins, as it rises through them and falls back. So the
    # flow's own side counts only where its slow part is the loudest, as with a continuous wave.
    if slow_part <= _FILLED or _is_hollow(background, bins_along(spectra, sign), maximum, peak):
        return backward
    forward = _ridge_db(background, bins_along(spectra, sign)[_band(peak)])
    # The speckle of the two sides is independent, so their sum scatters only 1.4 times as much.
    return np.asarray(np.max([forward, backward, (forward + backward) / np.sqrt(2)], axis=0))


def _is_hollow(
    background: SpectralBackground, ahead: Integers, maximum: Floats, peak: float
) -> bool:
    frames = np.flatnonzero(maximum >= _NEAR_PEAK * peak)
    inside, edge = (
        np.nan_to_num(background.power[frames, ahead[(shares * maximum[frames]).astype(int)]]).sum()
        for shares in (_INSIDE_OF_JET, _EDGE_OF_JET)
    )
    return bool(inside < _HOLLOW * edge)


def _band(peak: float) -> slice:
    first, stop = (max(1, round(share * peak)) for share in _BAND_OF_PEAK)
    return slice(first, max(stop, first + _FEWEST_BINS))


def _ridge_db(background: SpectralBackground, bins: Integers) -> Floats:
    """Over the whole band, or over its lower half, which is all that a soft click reaches."""
    power = np.nan_to_num(background.power[:, bins]) + background.noise[bins]
    bins_db = 10 * np.log10(ndimage.uniform_filter1d(power, 3, axis=1))
    levels_db = np.array([bins_db.mean(axis=1), bins_db[:, : len(bins) // 2].mean(axis=1)])
    whole, lower = levels_db - ndimage.median_filter(levels_db, (1, _USUAL_FRAMES), mode="nearest")
    # Half as many bins scatter 1.4 times as much.
    return np.asarray(np.maximum(whole, lower / np.sqrt(2)))
