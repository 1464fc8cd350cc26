"""The default envelope: the upper edge of the band that best stands out from the noise.

Each bin votes for or against flow, by how it compares with a threshold that follows both the
noise at its frequency and the strength of the frame. The run of bins with the most votes is the
flow, so neither a tone above it nor a gap below it moves the edge. A second pass averages frames
along that first curve, which removes speckle without smearing a steep upstroke. The known spread
of the window is then taken off.
"""

from functools import cache

import numpy as np
from scipy import ndimage

from hemobench.analysis.doppler.band import Band
from hemobench.analysis.doppler.spectra import HOPS_PER_FRAME
from hemobench.core.arrays import Floats, Integers

# Weaker flow needs more frames averaged, which in turn allows a threshold nearer the noise.
# Each row: the least ratio of flow to noise, passes of smoothing, threshold over noise.
_EFFORTS = ((15.0, 1, 2.5), (4.0, 3, 2.5), (0.0, 7, 2.0))
_UNDER_FRAME = 0.03
# Sound this far below systole is an echo of it, or the tissue.
_UNDER_SYSTOLE = 5e-3
_WALL_BINS = 4
_LEVEL_OF_LOUDEST = 0.2
# On real screens, the band on both sides of the baseline stays under this share of the jet.
_SLOW_BAND_OF_PEAK = 0.3
_JET_OF_LOUDEST = 0.07
_FEWEST_VOTES = 0.7
_FEWEST_VOTES_OF_JET = 1.2
_COURSE_FRAMES = 41
_COURSE_BINS = 6
_ON_COURSE = 0.6
_LEVEL_POINTS = np.linspace(0.3, 0.95, 6)[:, None]
_JET_POINTS = np.linspace(0.65, 0.95, 6)[:, None]
_STRIP_BINS = np.arange(-9, 7)[:, None]
_NEAR_BINS = 3
_PLATEAU_SPREADS = np.array([1.5, 3.0])[:, None]
# RMS widths of the Hann window's power: in frequency, with interpolation between bins; in time.
_WINDOW_BINS = (1 / 3 + 1 / 6) ** 0.5
_WINDOW_HOPS = 0.1414 * HOPS_PER_FRAME
# Flow is brisk, or systolic, from these shares of the peak, which is this quantile of its top.
_BRISK_OF_PEAK, _SYSTOLE_OF_PEAK, _PEAK_QUANTILE = 0.3, 0.7, 0.9


def edge_envelope(band: Band) -> Floats:
    """The maximum frequency of each frame, in bins. Zero where there is no flow."""
    for least_ratio, passes, over_noise in _EFFORTS:
        power = _smoothed(band.power, passes)
        top, bottom, votes = _flow_run(power, over_noise * band.noise, band)
        flowing = votes > _FEWEST_VOTES
        if not flowing.any():
            return np.zeros(len(top))
        peak = np.quantile(top[flowing], _PEAK_QUANTILE)
        brisk = flowing & (top >= _BRISK_OF_PEAK * peak)
        systole = flowing & (top >= _SYSTOLE_OF_PEAK * peak)
        points = _JET_POINTS if band.may_hold_faint_jet else _LEVEL_POINTS
        bins = np.rint(bottom + (top - bottom) * points).astype(np.intp)
        level, noise = _flow_level(power, band.noise, bins)
        if min(np.median((level / noise)[frames]) for frames in (brisk, systole)) >= least_ratio:
            break
    # With little noise, a run takes in the faint distortion above the flow, and its level falls.
    excess = power - over_noise * band.noise
    if band.may_hold_faint_jet:
        # A real jet can be a thousand times fainter than the slow band beneath it.
        slowest = max(_WALL_BINS, round(_SLOW_BAND_OF_PEAK * np.median(top[systole])))
        level = np.maximum(level, _JET_OF_LOUDEST * excess[slowest:].max(axis=0, initial=0))
    else:
        level = np.maximum(level, _LEVEL_OF_LOUDEST * excess[_WALL_BINS:].max(axis=0, initial=0))
    faintest = _UNDER_FRAME * _smoothed(level, 2) + _UNDER_SYSTOLE * np.median(level[systole])
    rough = _rough_edge(power, over_noise * band.noise + faintest, band, passes)
    if passes > 1:
        # Weak flow needs less proof just under the course that it keeps, and more far under it.
        below = ndimage.median_filter(rough, _COURSE_FRAMES) - np.arange(len(power))[:, None]
        trust = np.select([below > _COURSE_BINS, below > 0], [1 / _ON_COURSE, _ON_COURSE], 1)
        rough = _rough_edge(power, trust * over_noise * band.noise + faintest, band, passes)
    guide = _smoothed(rough.astype(np.float32), 1)
    refined = _refined(band, guide, faintest, passes + 1, over_noise)
    # A run that reaches the last bin has no edge to refine.
    return np.where((rough > 0) & (rough < len(power) - 1), refined, rough)


def _rough_edge(power: Floats, threshold: Floats, band: Band, passes: int) -> Integers:
    top, _, votes = _flow_run(power, threshold, band)
    found = np.where(votes > _FEWEST_VOTES, top, 0)
    return np.asarray(ndimage.median_filter(found, min(3 + 2 * passes, 9), mode="nearest"))


def _refined(band: Band, guide: Floats, faintest: Floats, passes: int, over_noise: float) -> Floats:
    """The edge within a strip of bins that follows `guide`."""
    whole = guide.astype(np.intp)
    bins = np.clip(whole + _STRIP_BINS, 0, len(band.power) - 1)
    part = (guide - whole).astype(np.float32)
    weight = np.where(band.spoilt, np.float32(1e-3), np.float32(1))
    power, noise = (
        _smoothed((strip[:-1] + (strip[1:] - strip[:-1]) * part) * weight, passes)
        for strip in (np.take_along_axis(band.power, bins, axis=0), band.noise[bins, 0])
    )
    threshold = over_noise * noise + faintest * _smoothed(weight, passes)
    slope = np.abs(np.gradient(guide))
    is_near = -_STRIP_BINS[:-1] <= _NEAR_BINS + slope * passes
    top, _, votes = _best_run(power * is_near, threshold)
    frames = np.arange(len(guide))
    inside, outside = (
        np.log(power[row, frames] / threshold[row, frames] + 1e-6)
        for row in (top, np.minimum(top + 1, len(power) - 1))
    )
    offset = top + _STRIP_BINS[0] + np.clip(inside / np.maximum(inside - outside, 1e-6), 0, 1)
    crossing = np.clip(guide + np.where(votes > 0, offset, 0), 0, len(band.power) - 1)

    if band.is_picture:
        # The scanner's window is not known, and people read a picture at its visible edge.
        return np.asarray(crossing)

    # A sharp edge, blurred, falls to half its power at the true frequency.
    spread = np.hypot(_WINDOW_BINS, slope * _WINDOW_HOPS)
    rows = np.maximum(top - np.rint(_PLATEAU_SPREADS * spread).astype(np.intp), 0)
    under = np.take_along_axis(power - noise, rows, axis=0)
    read_at = (threshold - noise)[top, frames]
    share = read_at / np.maximum(under.max(axis=0), read_at)
    depth = np.interp(np.log(np.clip(share, 1e-4, 0.5)), *_blurred_edge()) / _WINDOW_BINS
    return np.asarray(np.maximum(crossing - depth * spread, 0))


@cache
def _blurred_edge() -> tuple[Floats, Floats]:
    """The log of the share of a band's power that is read beyond its edge, against the distance."""
    per_bin = 20
    bins = np.arange(4 * per_bin, -4 * per_bin - 1, -1) / per_bin
    hann = (np.sinc(bins) + (np.sinc(bins - 1) + np.sinc(bins + 1)) / 2) ** 2
    kernel = np.convolve(hann, np.bartlett(2 * per_bin + 1), "same")
    return np.log((np.cumsum(kernel) - kernel / 2) / kernel.sum()), bins


def _smoothed(values: Floats, passes: int) -> Floats:
    """Along the last axis, with weights of 1/4, 1/2 and 1/4 in each pass."""
    values = values.copy()
    for _ in range(passes):
        pairs = (values[..., 1:] + values[..., :-1]) * 0.25
        np.add(pairs[..., 1:], pairs[..., :-1], out=values[..., 1:-1])
    return values


def _flow_run(power: Floats, threshold: Floats, band: Band) -> tuple[Integers, Integers, Floats]:
    """The best run, unless a jet with a dark inside stands clear above a two-sided band."""
    top, bottom, votes = _best_run(power, threshold)
    if not 0 < (first := band.two_sided_bins) < len(power):
        return top, bottom, votes
    jet_top, jet_bottom, jet_votes = _best_run(power[first:], threshold[first:])
    is_jet = (jet_votes > _FEWEST_VOTES_OF_JET) & (jet_top + first > top)
    top, bottom = np.where(is_jet, [jet_top + first, jet_bottom + first], [top, bottom])
    return top, bottom, votes


def _best_run(power: Floats, threshold: Floats) -> tuple[Integers, Integers, Floats]:
    """The last and first bin of each frame's best run, and its votes (Kadane's algorithm)."""
    votes = (power - threshold) / (power + threshold)
    running = np.zeros(votes.shape, np.float32)
    for before, vote, row in zip(running, votes[1:], running[1:], strict=False):
        np.maximum(np.add(before, vote, out=row), 0, out=row)
    bins = np.arange(len(votes), dtype=np.int32)[:, None]
    # Of equal runs the first counts. It began after the sum was last zero.
    is_best = running == np.fmax.reduce(running)
    top = len(votes) - (is_best * (len(votes) - bins)).max(axis=0)
    bottom = (((running == 0) & (bins < top)) * (bins + 1)).max(axis=0)
    return top, bottom, running.max(axis=0)


def _flow_level(power: Floats, noise: Floats, bins: Integers) -> tuple[Floats, Floats]:
    """The power of the flow and of the noise, over `bins[point, frame]`."""
    under = noise[bins, 0].mean(axis=0)
    level = np.take_along_axis(power, bins, axis=0).mean(axis=0) - under
    return np.maximum(level, 0), under
