"""The envelope of the flow, from sound or from a unit's own velocity output."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import ndimage

from hemobench.analysis.beats.traces import bridged, spans
from hemobench.analysis.doppler import published
from hemobench.analysis.doppler.background import SpectralBackground, find_background
from hemobench.analysis.doppler.band import (
    Band,
    bins_along,
    cut_band,
    flow_sign,
    loudness_along,
)
from hemobench.analysis.doppler.clicks import click_strength_db, slow_over_fast
from hemobench.analysis.doppler.edge import edge_envelope
from hemobench.analysis.doppler.settings import DopplerSettings, EnvelopeMethod
from hemobench.analysis.doppler.sound import clipped_share, in_memory
from hemobench.analysis.doppler.spectra import HOPS_PER_FRAME, Spectrogram, spectrogram
from hemobench.core.arrays import Booleans, Floats
from hemobench.core.errors import InputError
from hemobench.core.probe import Probe
from hemobench.core.species import Species, SpeciesLike, load_species

_METHODS: dict[EnvelopeMethod, Callable[[Band], Floats]] = {
    "edge": edge_envelope,
    "improved-percentile": published.improved_percentile_envelope,
    "morphological": published.morphological_envelope,
    "geometric": published.geometric_envelope,
    "percentile": published.percentile_envelope,
}
# These two need noise above the flow to work on, so they see the whole of one direction.
_BASELINES = ("geometric", "percentile")
_SIGNS = {"toward": 1, "away": -1}
_TONE_OF_BIN = 1 / 8
_SPIKE_FRAMES = 7
_SPIKE_OF_PEAK = 0.15
_BRISK_BINS = 4
_OFTEN_STOPPED = 0.15
_BRISK_OF_OUTFLOW = 0.4
_FEWEST_BINS = 4
_UPPER_FLOW = np.array([[0.6], [0.75], [0.9]])
_FADE_FRAMES = 5
_DROPOUT_OF_EJECTION = 0.3
_BESIDE_FRAMES = (3, 7)
_ABRUPT = 0.7
_CLICK_OF_EJECTION = 0.13
_CLICK_OF_PEAK = 0.15
_SHOULDER = 0.65
_HEAVY_CLIPPING = 0.3
_DIRECTED = 2.0
_JET_UNDER_BAND = 8.0
_CLEAR_JET = 20.0
_FAINTEST_REVERSE = 1e-3
_REVERSAL_OF_EJECTION = 0.12
# Reverse flow must be this many times as fast as the forward flow of its frame.
_REVERSE_OVER_FORWARD = 1.5
# This quantile of an envelope stands for its peak, and this one of its loudness for loud flow.
_PEAK_QUANTILE, _LOUD_QUANTILE = 0.98, 0.9


@dataclass(frozen=True, eq=False)
class Envelope:
    """The flow in each frame, forward flow positive, and NaN where samples are missing.

    `maximum` and `mean` are in hertz, or in the unit of an envelope channel. Zero means no flow
    above the wall filter. `bridged` marks frames filled in over a dropout, and `undirected`
    those whose sound is as loud in both directions. `sign` is +1 if forward flow is toward the
    probe. `resolution` is the width of a frequency bin, and nothing above `ceiling` can be seen.
    `contrast` is the power of brisk flow over that of the noise at the same frequencies.
    `clicks_db` says how much each frame sounds like a valve's click. A faint jet fades out toward
    its edge, so that its envelope is ragged and may end early.
    """

    times_s: Floats
    maximum: Floats
    mean: Floats
    bridged: Booleans
    undirected: Booleans
    sign: int = 1
    resolution: float = 0.0
    ceiling: float = math.inf
    contrast: float = math.inf
    is_mono: bool = False
    is_picture: bool = False
    clipped_share: float = 0.0
    clicks_db: Floats | None = None
    is_faint_jet: bool = False

    @cached_property
    def filled(self) -> Floats:
        """`maximum` with a straight line over missing frames, so that they make no false flank."""
        return bridged(self.maximum, np.flatnonzero(np.isnan(self.maximum)))

    @property
    def is_distorted(self) -> bool:
        """Whether clipping is so heavy that its harmonics are traced in place of the flow."""
        return self.clipped_share > _HEAVY_CLIPPING

    @property
    def step_s(self) -> float:
        return float(self.times_s[-1] - self.times_s[0]) / (len(self.times_s) - 1)


def trace_envelope(
    probe: Probe,
    species: SpeciesLike,
    settings: DopplerSettings | None = None,
    *,
    forward_only: bool = False,
) -> Envelope:
    """The envelope of an unbroken piece of a probe, which is read whole.

    Give it a cycle or more: the noise is learnt from the quiet moments at each frequency.
    `forward_only` saves the time spent on reverse flow and on the mean frequency.
    """
    species, settings = load_species(species), settings or DopplerSettings()
    return _tracer(probe, species, settings)(settings, forward_only)


def trace_each_way(
    probe: Probe, species: Species, settings: DopplerSettings
) -> tuple[Envelope, Envelope]:
    """The flow toward the probe and the flow away from it, each positive.

    Sound without direction gives the same envelope twice.
    """
    trace = _tracer(probe, species, settings)
    toward = trace(replace(settings, direction="toward"), True)
    return toward, toward if toward.is_mono else trace(replace(settings, direction="away"), True)


def _tracer(
    probe: Probe, species: Species, settings: DopplerSettings
) -> Callable[[DopplerSettings, bool], Envelope]:
    """Does the work that both directions share."""
    frame_s, wall_hz = settings.frame_for(species), settings.wall_for(species)
    if probe.format == "envelope":
        return lambda chosen, _: _from_channel(probe, frame_s / HOPS_PER_FRAME, species, chosen)
    if probe.format == "spectrum":
        picture = spectrogram(probe, frame_s)
        return partial(_envelope_of, picture, find_background(picture), None, species)
    if wall_hz > probe.channels[0].rate_hz / 4:
        raise InputError(
            f"A wall filter at {wall_hz:g} Hz leaves little of a sound sampled at "
            f"{probe.channels[0].rate_hz:g} Hz. Lower it, or check the species and the rate."
        )
    probe = in_memory(probe)
    transform = partial(
        spectrogram, probe, frame_s, wall_hz=wall_hz, tone_width_hz=_TONE_OF_BIN / frame_s
    )
    denoised = None if settings.denoise == "none" else transform(denoising=settings.denoise)
    spectra = replace(transform(), clipped_share=clipped_share(probe, species.ejection_time_s))
    return partial(_envelope_of, spectra, find_background(spectra), denoised, species)


def _envelope_of(
    spectra: Spectrogram,
    background: SpectralBackground | None,
    denoised: Spectrogram | None,
    species: Species,
    settings: DopplerSettings,
    forward_only: bool,
) -> Envelope:
    unknown, never = np.full(len(spectra.times_s), np.nan), np.zeros(len(spectra.times_s), bool)
    if background is None:
        return Envelope(spectra.times_s, unknown, unknown, never, never)
    as_heard = background
    if denoised is not None:
        # Noise and clicks can only be learnt from the sound as it was.
        kept = denoised.power / np.maximum(spectra.power, 1e-6 * background.noise)
        background = replace(background, power=background.power * kept)
    sign, method, count = 1, settings.envelope_method, len(spectra.frequencies_hz)
    if spectra.is_directional:
        sign = _SIGNS.get(settings.direction) or flow_sign(spectra, background)
    ejection_frames = species.ejection_time_s / float(spectra.times_s[1] - spectra.times_s[0])

    maximum, band = _one_direction(spectra, background, sign, count, method)
    mean = unknown if forward_only and spectra.is_directional else _mean_frequency(band, maximum)
    ceiling = min(len(band.power), _shown_bins(spectra, sign)) - 2
    undirected, contrast = never, _contrast(band, maximum)
    clicks_db, is_faint_jet = None, False
    if spectra.is_directional:
        undirected = _undirected(spectra, background, sign, maximum)
        peak = float(np.quantile(maximum, _PEAK_QUANTILE))
        slow_part = slow_over_fast(spectra, as_heard, sign, peak)
        clicks_db = click_strength_db(spectra, as_heard, sign, maximum, peak, slow_part)
        is_faint_jet = slow_part > _JET_UNDER_BAND and contrast < _CLEAR_JET
    if spectra.is_directional and not forward_only:
        ahead, back = (loudness_along(spectra, background, way) for way in (sign, -sign))
        room = min(count // 2, max(_FEWEST_BINS, count - math.ceil(maximum.max()) - 2))
        reverse, band = _one_direction(spectra, background, -sign, room, method)
        # The wall is loud but slow; an image or a harmonic of forward flow is fast but faint.
        is_reversed = (reverse > _REVERSE_OVER_FORWARD * maximum + 1) & (back > ahead)
        is_reversed &= back > _FAINTEST_REVERSE * np.quantile(ahead, _LOUD_QUANTILE)
        span = _odd(_REVERSAL_OF_EJECTION * ejection_frames)
        is_reversed = ndimage.median_filter(is_reversed, span, mode="nearest")
        maximum = np.where(is_reversed, -reverse, maximum)
        mean = np.where(is_reversed, -_mean_frequency(band, reverse), mean)
    maximum = _without_clicks(maximum, ejection_frames)
    lost = _dropouts(maximum, _DROPOUT_OF_EJECTION * ejection_frames)
    if denoised is not None:
        # Brisk flow that the denoising erased is a dropout, however long it lasts.
        heard, _ = _one_direction(spectra, as_heard, sign, count, method)
        lost |= (maximum == 0) & (heard > np.quantile(heard, _PEAK_QUANTILE) / 2)
    if lost.any():
        frames, good = np.arange(len(lost)), np.flatnonzero(~lost)
        maximum, mean = (np.interp(frames, good, values[good]) for values in (maximum, mean))
    to_hz = np.where(background.missing, np.nan, spectra.bin_hz)
    return Envelope(
        times_s=spectra.times_s,
        maximum=maximum * to_hz,
        mean=mean * to_hz,
        bridged=lost,
        undirected=undirected,
        sign=sign,
        resolution=spectra.bin_hz,
        ceiling=ceiling * spectra.bin_hz,
        contrast=contrast,
        is_mono=not spectra.is_directional,
        is_picture=spectra.is_picture,
        clipped_share=spectra.clipped_share,
        clicks_db=clicks_db,
        is_faint_jet=is_faint_jet,
    )


def _shown_bins(spectra: Spectrogram, sign: int) -> float:
    """How far the spectrum reaches from zero in one direction."""
    lowest_hz, highest_hz = spectra.shown
    return abs(highest_hz if sign > 0 else lowest_hz) / spectra.bin_hz


def _one_direction(
    spectra: Spectrogram,
    background: SpectralBackground,
    sign: int,
    room: int,
    method: EnvelopeMethod,
) -> tuple[Floats, Band]:
    room = int(min(room, _shown_bins(spectra, sign) + _FEWEST_BINS))
    bins = bins_along(spectra, sign)[:room]
    extent = int((spectra.frequencies_hz >= 0).sum()) if method in _BASELINES else None
    band = cut_band(spectra, background, bins, extent)
    maximum = _METHODS[method](band)
    usual = ndimage.median_filter(maximum, _SPIKE_FRAMES, mode="nearest")
    is_spike = np.abs(maximum - usual) > _SPIKE_OF_PEAK * np.quantile(usual, _PEAK_QUANTILE)
    return np.where(is_spike, usual, maximum), band


def _undirected(
    spectra: Spectrogram, background: SpectralBackground, sign: int, maximum: Floats
) -> Booleans:
    """The frames whose sound is about as loud in both directions.

    Only the fast part of the flow counts: a real systole has a loud, slow band on both sides.
    """
    count, frames = len(spectra.frequencies_hz), np.arange(len(maximum))
    steps = np.rint(_UPPER_FLOW * maximum).astype(np.intp).clip(0, count - 1)
    ahead, back = (
        ndimage.uniform_filter1d(
            np.fmax(background.power[frames, bins] - background.noise[bins], 0).sum(axis=0),
            _FADE_FRAMES,
        )
        for bins in (bins_along(spectra, way)[steps] for way in (sign, -sign))
    )
    return np.asarray((back > ahead / _DIRECTED) & (maximum > 0) & (maximum < count / 2))


def _without_clicks(flow: Floats, ejection_frames: float) -> Floats:
    """A loud click is traced as a spike, which can be taller than the ejection."""
    known = np.nan_to_num(flow)
    if not len(known):
        return flow
    under = ndimage.grey_opening(known, _odd(_CLICK_OF_EJECTION * ejection_frames), mode="nearest")
    is_spike = known - under > _CLICK_OF_PEAK * np.quantile(under, _PEAK_QUANTILE)
    # An artery's narrow peak also stands above the opening, but on high shoulders.
    is_spike &= under < _SHOULDER * ndimage.maximum_filter1d(known, _FADE_FRAMES)
    return np.where(ndimage.maximum_filter1d(is_spike, 3) & np.isfinite(flow), under, flow)


def _dropouts(maximum: Floats, longest: float) -> Booleans:
    """Short spells without flow between two of brisk flow. Blood does not stop so abruptly."""
    # Where flow often stops, a pause after slow flow is real: the heart's valves are all shut.
    often_stops = (maximum <= 0).mean() > _OFTEN_STOPPED
    share = _BRISK_OF_OUTFLOW if often_stops else _SPIKE_OF_PEAK
    brisk = maximum > max(share * float(np.quantile(maximum, _PEAK_QUANTILE)), _BRISK_BINS)
    size = _odd(longest)
    within = ndimage.minimum_filter1d(ndimage.maximum_filter1d(brisk, size), size)
    lost = within & (maximum == 0) & ~ndimage.maximum_filter1d(maximum < 0, size)
    for first, stop in spans(lost):
        # Flow that slows into the spell and gathers speed after it is a notch, or a true pause.
        edges = np.array([[first], [stop - 1]]) + np.outer([-1, 1], _BESIDE_FRAMES)
        near, far = maximum.take(edges, mode="clip").T
        lost[first:stop] = (near > _ABRUPT * far).any()
    return np.asarray(ndimage.maximum_filter1d(lost, _FADE_FRAMES))


def _contrast(band: Band, maximum: Floats) -> float:
    frames = np.flatnonzero(maximum >= np.quantile(maximum, _PEAK_QUANTILE) / 2)
    bins = (_UPPER_FLOW * maximum[frames]).astype(np.intp).clip(0, len(band.power) - 1)
    return float(np.mean(band.power[bins, frames] / band.noise[bins, 0])) - 1


def _mean_frequency(band: Band, maximum: Floats) -> Floats:
    bins = np.arange(len(band.power), dtype=np.float32)
    flow = np.maximum(band.power - band.noise, 0) * (bins[:, None] <= maximum + 1)
    return np.asarray(np.minimum(bins @ flow / (flow.sum(axis=0) + 1e-36), maximum))


def _from_channel(
    probe: Probe, step_s: float, species: Species, settings: DopplerSettings
) -> Envelope:
    channel = probe.channels[0]
    samples = channel.samples * (-1 if probe.inverted else 1)
    samples[~np.isfinite(samples)] = np.nan
    size = max(1, int(step_s * channel.rate_hz))
    values = samples[: len(samples) // size * size].reshape(-1, size).mean(axis=1)
    times_s = channel.time_of(np.arange(len(values)) * size + (size - 1) / 2)
    sign = _SIGNS.get(settings.direction, 1)
    if settings.direction == "auto" and not np.isnan(values).all():
        sign = 1 if np.nanquantile(values, [0.02, 0.98]).sum() >= 0 else -1
    unknown = np.full(len(values), np.nan)
    never = np.zeros(len(values), bool)
    flow = _without_clicks(sign * values, species.ejection_time_s * channel.rate_hz / size)
    return Envelope(times_s, flow, unknown, never, never, sign)


def _odd(count: float) -> int:
    return int(count) // 2 * 2 + 1
