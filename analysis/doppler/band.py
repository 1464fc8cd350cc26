"""One direction of flow, cut out of a spectrogram."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hemobench.analysis.doppler.background import TONE_BINS, SpectralBackground
from hemobench.analysis.doppler.spectra import Spectrogram
from hemobench.core.arrays import Booleans, Floats, Integers

_RARE_ACTIVITY = 0.004
_HEADROOM = 1.15
_HEADROOM_BINS = 4
_WALL_BINS = 3
# An unbalanced I and Q mirror far less than this.
_MIRROR_OF_FLOW = 0.1
_OVER_NOISE = 10
_JET_OF_BAND = 4
# The direction of flow is judged under this share of the highest frequency.
_DIRECTION_OF_RANGE = 0.75
# A valley ends where the activity, having fallen under this share of its peak, has doubled and
# gained this much more.
_VALLEY_OF_PEAK, _RISE_AFTER_VALLEY = 0.15, 0.02
# Flow fills every bin if the activity never falls to this share of its peak, unless that share is
# under this.
_FILLED_OF_PEAK, _LEAST_FILLED_ACTIVITY = 0.5, 0.01
# Loudness is summed from this many bins above zero up to this share of the highest frequency.
_SLOWEST_LOUDNESS_BINS, _UNALIASED_OF_RANGE = 1.5, 0.6


@dataclass(frozen=True, eq=False)
class Band:
    """`power[bin, frame]` and `noise[bin, 1]`, with bins counted from zero along the flow.

    The bins run on past half the sample rate, which unwraps aliased peaks. A `spoilt` frame held a
    click or a missing sample, and is a copy of its nearest good neighbour. A slow band
    that is loud in both directions fills the first `two_sided_bins`.
    """

    power: Floats
    noise: Floats
    spoilt: Booleans
    may_hold_faint_jet: bool
    is_picture: bool
    two_sided_bins: int


def flow_sign(spectra: Spectrogram, background: SpectralBackground) -> int:
    """+1 if the faster and longer flow is toward the probe, -1 if it is away."""
    slow = np.abs(spectra.frequencies_hz) < _DIRECTION_OF_RANGE * spectra.frequencies_hz[-1]
    return 1 if (background.activity * spectra.frequencies_hz)[slow].sum() >= 0 else -1


def bins_along(spectra: Spectrogram, sign: int) -> Integers:
    count = len(spectra.frequencies_hz)
    if not spectra.is_directional:
        return np.arange(count)
    return (count // 2 + sign * np.arange(count)) % count


def _flow_extent(activity: Floats) -> int:
    """How many bins to search: up to the first valley above the flow, with some headroom."""
    # A tone hides the flow in its own bins, which is no valley.
    bridged = ndimage.grey_closing(activity, TONE_BINS, mode="nearest")
    smooth = ndimage.uniform_filter1d(bridged, 3, mode="nearest")
    mode = int(np.argmax(smooth[: len(smooth) // 2]))
    above = smooth[mode:]
    lowest = np.minimum.accumulate(above)
    rises_again = (above > 2 * lowest + _RISE_AFTER_VALLEY) & (lowest < _VALLEY_OF_PEAK * above[0])
    valley = above[: int(np.argmax(np.append(rises_again, True)))]
    if valley.min() > _FILLED_OF_PEAK * above[0] > _LEAST_FILLED_ACTIVITY:
        return len(activity)
    end = mode + int(np.argmax(valley <= valley.min() + _RARE_ACTIVITY))
    return min(round(end * _HEADROOM) + _HEADROOM_BINS, mode + len(valley) + 1, len(activity))


def loudness_along(spectra: Spectrogram, background: SpectralBackground, sign: int) -> Floats:
    """The power of each frame in one direction, over the bins too slow to have aliased."""
    along = sign * spectra.frequencies_hz
    slowest_hz = _SLOWEST_LOUDNESS_BINS * spectra.bin_hz
    chosen = (along > slowest_hz) & (along < _UNALIASED_OF_RANGE * along.max())
    excess = background.power @ chosen.astype(np.float32) - background.noise[chosen].sum()
    return np.asarray(ndimage.uniform_filter1d(np.fmax(excess, 0), 5))


def cut_band(
    spectra: Spectrogram, background: SpectralBackground, bins: Integers, extent: int | None = None
) -> Band:
    """Of `bins`, the first `extent`, or else as many as the flow needs."""
    # Distortion cannot be told from a faint jet. Sound without direction often has some, from a
    # loudspeaker or a cheap amplifier.
    may_hold_faint_jet = spectra.is_directional and not spectra.clipped_share
    two_sided_bins = _two_sided_bins(background, bins) if may_hold_faint_jet else 0
    if extent is None:
        # A thin jet passes each bin too briefly to count as activity.
        room_for_jet = min(_JET_OF_BAND * two_sided_bins, len(background.noise) // 2)
        extent = max(_flow_extent(background.activity[bins]), room_for_jet)
    power = np.ascontiguousarray(background.power.T[bins[:extent]])
    spoilt = background.clicks | background.missing
    good, bad = np.flatnonzero(~spoilt), np.flatnonzero(spoilt)
    if len(good) and len(bad):
        after = np.searchsorted(good, bad)
        earlier, later = good[np.maximum(after - 1, 0)], good[np.minimum(after, len(good) - 1)]
        power[:, bad] = power[:, np.where(bad - earlier <= later - bad, earlier, later)]
    noise = background.noise[bins[:extent], None]
    return Band(power, noise, spoilt, may_hold_faint_jet, spectra.is_picture, two_sided_bins)


def _two_sided_bins(background: SpectralBackground, bins: Integers) -> int:
    count = len(background.noise)
    bins = bins[: count // 2]
    mean = background.power.mean(axis=0, where=~background.missing[:, None])
    ahead, back = mean[bins], mean[-bins % count]
    is_band = back > np.maximum(_MIRROR_OF_FLOW * ahead, _OVER_NOISE * np.median(background.noise))
    is_band[:_WALL_BINS] = True
    width = int(np.argmin(np.append(is_band, False)))
    # The band is a little wider on the side of the flow.
    return round(width * _HEADROOM) + 2 if width > _WALL_BINS else 0
