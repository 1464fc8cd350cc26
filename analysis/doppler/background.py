"""What in a spectrogram is not flow: the noise at each frequency, clicks and changes of gain."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hemobench.analysis.doppler.spectra import Spectrogram
from hemobench.core.arrays import Booleans, Floats

_FRAMES_PER_BLOCK = 8
_FEWEST_BLOCKS = 4
_QUIET_QUANTILE = 0.15
# For pure noise, the power of a block (eight half-overlapping Hann frames) has that quantile at
# this share of its mean.
_QUIET_OVER_MEAN = 0.635
# The smoother a picture's noise, the nearer to it flow can be told. But the lowest threshold of
# the envelope, 1.2 times the noise, must stay above a background that is quite flat.
_EVEN_PICTURE = 1.4
_FLAT_PICTURE = 1.1
# Leakage and rounding count as noise: this far below the strongest bin, which may be the wall or a
# tone, and below the strongest band that is too wide to be either.
_BELOW_STRONGEST = 1e-7
_BELOW_FLOW = 3e-4
_NARROW_BINS = 7
# A block is silent if its hiss is under this fraction of the usual, which is this quantile.
_SILENT_FRACTION, _USUAL_HISS_QUANTILE = 0.05, 0.6
_GAIN_BLOCKS = 41
_GAIN_CHANGE = 1.6
_RAISED = 4
TONE_BINS = 7
_WALL_BINS = 2
_TONE_OVER_BESIDE = 3.0
# Two estimates of the same noise seldom differ by this much.
_ONE_SIDED = 1.5
_CLICK_SPAN = 9
_CLICK_BINS = 6
# A click raises more bins than the frames beside it do: by this share of what a busy frame raises,
# and by this share of one direction's bins.
_CLICK_OF_BUSY, _BUSY_QUANTILE, _CLICK_OF_SIDE = 0.6, 0.95, 0.2
# A smaller share will do if the bins are raised in both directions.
_CLICK_OF_BOTH_SIDES = 0.15
# The pulsing band ends where its pulse has fallen to this share of the strongest.
_PULSING_EDGE = 0.6
# Systole is the blocks in which the top of that band is louder than this quantile.
_SYSTOLE_QUANTILE = 0.85
# In systole, the pulsing bin gains at least the first factor, and a steady bin under the second.
_LEAST_PULSING_GAIN, _MOST_STEADY_GAIN = 3, 2.5
# Steady flow is at most this many times fainter than the pulsing bin is in systole.
_STEADY_UNDER_SYSTOLE = 3
# It fills at least this share of the bins up to the pulsing band's edge.
_NARROWEST_STEADY_BAND = 0.1


@dataclass(frozen=True, eq=False)
class SpectralBackground:
    """`noise` and `activity` have a value for each bin; `clicks` and `missing`, for each frame.

    `power` is that of the spectrogram with changes of gain taken out. `activity` is the share of
    the time for which a bin stands clear of the noise.
    """

    power: Floats
    noise: Floats
    activity: Floats
    clicks: Booleans
    missing: Booleans


def find_background(spectra: Spectrogram) -> SpectralBackground | None:
    """None if there is too little sound to tell noise from flow."""
    power = spectra.power
    blocks = _block_means(power, _FRAMES_PER_BLOCK)
    heard = np.flatnonzero(blocks.sum(axis=1) > 0)
    if len(heard) < _FEWEST_BLOCKS:
        return None
    blocks = blocks[heard]
    strong = np.sort(blocks.mean(axis=0))[::-1]
    if not spectra.is_picture:
        blocks += max(strong[0] * _BELOW_STRONGEST, strong[_NARROW_BINS] * _BELOW_FLOW, 1e-36)
    hiss = _hiss(blocks)
    is_live = hiss > _SILENT_FRACTION * np.quantile(hiss, _USUAL_HISS_QUANTILE)
    blocks, heard = blocks[is_live], heard[is_live]
    gain = _gain(hiss[is_live])
    if gain.max() > _GAIN_CHANGE * gain.min():
        blocks /= gain[:, None]
        frame_gain = np.interp(np.arange(len(power)) / _FRAMES_PER_BLOCK - 0.5, heard, gain)
        power = np.divide(power, frame_gain[:, None], dtype=np.float32)
    noise = np.sort(blocks, axis=0)[int(_QUIET_QUANTILE * len(blocks))]
    noise /= _quiet_over_mean_in_picture(spectra) if spectra.is_picture else _QUIET_OVER_MEAN
    if spectra.is_directional:
        noise = _without_steady_flow_by_mirror(noise)
    else:
        noise = _without_steady_flow_by_level(noise, blocks)

    missing = np.isnan(power[:, 0])
    clicks = _clicks(power > _RAISED * noise, spectra.is_directional)
    is_clean = _block_means((clicks | missing)[:, None], _FRAMES_PER_BLOCK // 2)[:, 0] == 0
    is_raised = _block_means(power, _FRAMES_PER_BLOCK // 2)[is_clean] > _RAISED * noise
    return SpectralBackground(
        power, noise, is_raised.sum(axis=0) / max(1, len(is_raised)), clicks, missing
    )


def _quiet_over_mean_in_picture(spectra: Spectrogram) -> float:
    """A scanner has smoothed its noise. The less that varies, the fainter the flow that shows."""
    low, high = spectra.shown
    power = spectra.power[:, (spectra.frequencies_hz >= low) & (spectra.frequencies_hz <= high)]
    # An ejection leaves a bin quiet for more of the time than either quantile, so both are noise.
    lower, higher = np.nanquantile(power, [0.1, 0.35], axis=0)
    share = _EVEN_PICTURE / float(np.median(higher / lower))
    return min(max(share, _QUIET_OVER_MEAN), _FLAT_PICTURE)


def _block_means(rows: Floats | Booleans, size: int) -> Floats:
    whole = rows[: len(rows) // size * size]
    return np.asarray(whole.reshape(-1, size, rows.shape[1]).mean(axis=1))


def _hiss(blocks: Floats) -> Floats:
    """How loud each block's quieter bins are, against their usual level. Flow hardly moves it."""
    usual = np.exp(np.log(blocks).mean(axis=0))
    ranked = np.sort(blocks / usual, axis=1)
    return ranked[:, ranked.shape[1] // 4]


def _gain(hiss: Floats) -> Floats:
    """The gain of each block, from its hiss.

    Brisk flow can raise the hiss for half of each cycle, so only a rise that lasts is counted.
    """
    lasting = ndimage.grey_opening(hiss, _GAIN_BLOCKS, mode="reflect")
    return np.asarray(ndimage.median_filter(lasting, _GAIN_BLOCKS, mode="reflect"))


def _clicks(is_raised: Booleans, is_directional: bool) -> Booleans:
    """Frames in which far more bins are raised than in their neighbours.

    A click sounds in both directions, which gives away a weak one too.
    """
    half = is_raised.shape[1] // 2
    low, high = (side.sum(axis=1, dtype=np.int32) for side in np.hsplit(is_raised, [half]))
    usual = ndimage.median_filter(low + high, _CLICK_SPAN, mode="mirror")
    busy = np.quantile(usual, _BUSY_QUANTILE)
    clicks = low + high - usual > max(_CLICK_OF_BUSY * busy, _CLICK_OF_SIDE * half, _CLICK_BINS)
    if is_directional:
        both = np.minimum(low, high)
        usual = ndimage.median_filter(both, _CLICK_SPAN, mode="mirror")
        clicks |= both - usual > max(_CLICK_OF_BOTH_SIDES * half, _CLICK_BINS)
    return np.asarray(clicks)


def _without_steady_flow_by_mirror(quiet: Floats) -> Floats:
    """The noise of each bin, taken from the other direction where steady flow hides it.

    Flow that never stops fills its bins, but noise is the same in both directions.
    """
    zero = len(quiet) // 2
    walled = quiet.copy()
    walled[zero - _WALL_BINS : zero + _WALL_BINS + 1] = quiet.max()
    beside = ndimage.grey_opening(walled, TONE_BINS, mode="wrap")
    floor = np.repeat([np.median(quiet[:zero]), np.median(quiet[zero:])], [zero, len(quiet) - zero])
    # A faint tone counts too, if it stands alone on the floor and clear of the wall.
    is_alone = (beside < _ONE_SIDED * floor) & (np.abs(np.arange(len(quiet)) - zero) > TONE_BINS)
    is_tone = quiet > np.where(is_alone, _ONE_SIDED, _TONE_OVER_BESIDE) * beside
    mirrored = np.roll(quiet[::-1], 1)
    is_one_sided = quiet > _ONE_SIDED * mirrored
    return np.where(is_one_sided & ~is_tone, mirrored, quiet)


def _without_steady_flow_by_level(quiet: Floats, blocks: Floats) -> Floats:
    """Without direction, steady flow is a band just under the pulsing one and as loud as it.

    Unlike noise, that band gains nothing in systole.
    """
    rise = np.log(np.maximum(blocks / quiet, 1))
    pulsing = ndimage.uniform_filter1d(np.quantile(rise, 0.9, axis=0), 3)
    centre = int(np.argmax(pulsing))
    has_faded = np.append(pulsing[centre:], 0) < _PULSING_EDGE * pulsing[centre]
    top = centre + int(np.argmax(has_faded))
    upper = rise[:, centre:top].sum(axis=1)
    systole = blocks[upper >= np.quantile(upper, _SYSTOLE_QUANTILE)].mean(axis=0)
    is_steady = systole < _MOST_STEADY_GAIN * quiet
    is_as_loud_as_flow = quiet > systole[centre] / _STEADY_UNDER_SYSTOLE
    filled = is_steady & is_as_loud_as_flow
    filled[: _WALL_BINS + 1] = filled[centre:] = False
    is_too_narrow = filled.sum() < max(2, _NARROWEST_STEADY_BAND * top)
    hardly_pulses = systole[centre] < _LEAST_PULSING_GAIN * quiet[centre]
    if is_too_narrow or hardly_pulses:
        return quiet
    noise = quiet.copy()
    lowest = int(np.argmax(filled))
    noise[lowest:top] = np.minimum(quiet[lowest:top], np.median(quiet[centre:top]))
    return noise
