"""From a probe's channels to one complex sound, in which flow toward the probe is positive."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from hemobench.core.arrays import Complexes, Floats
from hemobench.core.errors import InputError
from hemobench.core.probe import Probe, refuse_picture
from hemobench.core.signal import Signal

_NEGLIGIBLE_SKEW_SAMPLES = 1e-4
# Keeps the two ends of the sound from leaking into each other through the circular transform.
_PADDING_SAMPLES = 512
_FEWEST_LINES = 8
_TONE_NEIGHBOURS = 17
_TONE_OVER_NEIGHBOURS = 5
# Fine steps show a converter's hard limit, and coarse ones an amplifier's, which noise blurs.
_RANGE_STEPS = (512, 64)
_MOST_CHECKED = 50_000
_FILLED_STEPS = 0.8
# Rarer clipping than this moves no envelope.
_LEAST_CLIPPED = 0.003
# A steady tone, which lingers at its ends too, has as many samples in the two outer steps as in
# the next six.
_PILED_UP = 1.3
# Correcting Q divides by the cosine of its phase error, which must stay clear of zero.
_LEAST_PHASE_COSINE = 0.1


def complex_sound(probe: Probe, wall_hz: float = 0.0, *, tone_width_hz: float = 0.0) -> Complexes:
    """The sound of an unbroken piece of a probe, at the sample times of its first channel.

    Skew between the channels, declared imbalance and polarity are corrected. The wall filter
    has no delay and is 6 dB down at `wall_hz`. Sound without direction has positive
    frequencies only. A missing sample stays NaN. All samples are read: cut a long probe first.
    Steady tones that are no wider than `tone_width_hz` are taken out.
    """
    if probe.format == "envelope":
        raise InputError("An envelope channel holds no Doppler sound.")
    refuse_picture(probe)
    leader = probe.channels[0]
    count = len(leader)
    if count == 0:
        return np.empty(0, np.complex64)
    packed = np.zeros(fft.next_fast_len(count + _PADDING_SAMPLES, real=True), np.complex64)
    missing = np.zeros(count, bool)
    for part, channel in zip((packed.real, packed.imag), probe.channels, strict=False):
        part[:count], channel_missing = _centred(channel)
        missing |= channel_missing
    # A ramp from the last sample back to the first leaves no step to ring.
    packed[count:] = np.linspace(packed[count - 1], packed[0], len(packed) - count)
    spectrum = _combine(fft.fft(packed, overwrite_x=True), probe)
    _filter_wall(spectrum, wall_hz * len(spectrum) / leader.rate_hz)
    _remove_tones(spectrum, int(tone_width_hz * len(spectrum) / leader.rate_hz))
    sound: Complexes = fft.ifft(spectrum, overwrite_x=True)[:count]
    if missing.any():
        sound[missing] = np.nan
    return np.conj(sound) if probe.inverted and probe.format != "audio" else sound


def in_memory(probe: Probe) -> Probe:
    """For work that goes over the same sound more than once."""
    channels = tuple(
        Signal(channel.read(dtype=np.float32), channel.rate_hz, timebase=channel.timebase)
        for channel in probe.channels
    )
    return replace(probe, channels=channels)


def clipped_share(probe: Probe, ejection_s: float) -> float:
    """The share of the samples that are clipped in the loudest spells. 0 if none are.

    Clipped samples pile up at an end of their range, where those of sound thin out.
    """
    shares = [0.0]
    for channel in probe.channels:
        step = max(1, len(channel) // _MOST_CHECKED)
        samples = channel.read(dtype=np.float32)[::step]
        samples = samples[np.isfinite(samples)]
        if len(samples) and np.ptp(samples) and any(_piles_up(samples, n) for n in _RANGE_STEPS):
            margin = np.ptp(samples) * 2 / _RANGE_STEPS[-1]
            at_end = (samples < samples.min() + margin) | (samples > samples.max() - margin)
            spell = max(1, round(ejection_s * channel.rate_hz / step / 2))
            by_spell = ndimage.uniform_filter1d(at_end.astype(float), spell)
            shares.append(max(float(np.quantile(by_spell, 0.9)), _LEAST_CLIPPED))
    return max(shares)


def _piles_up(samples: Floats, steps: int) -> bool:
    shares = (samples - samples.min()) * (steps / np.ptp(samples))
    counts = np.bincount(np.minimum(shares.astype(np.intp), steps - 1))
    # A faint sound uses too few of the converter's levels to fill every step.
    if (counts > 0).mean() < _FILLED_STEPS:
        return False
    return any(
        end[:2].sum() > max(_LEAST_CLIPPED * len(samples), _PILED_UP * end[2:8].sum())
        for end in (counts, counts[::-1])
    )


def _centred(channel: Signal) -> tuple[Floats, np.ndarray]:
    samples = channel.read(dtype=np.float32)
    missing = ~np.isfinite(samples)
    if missing.all():
        return np.zeros_like(samples), missing
    if missing.any():
        known = np.flatnonzero(~missing)
        samples = np.interp(np.arange(len(samples)), known, samples[known])
    return samples - np.float32(samples.mean(dtype=np.float64)), missing


def _combine(packed: Complexes, probe: Probe) -> Complexes:
    """The spectrum of the sound, from that of `first + 1j * second`."""
    half = (len(packed) + 1) // 2
    if probe.format == "audio":
        packed[half:] = 0
        return packed * np.float32(2)
    leader, follower = probe.channels
    skew_samples = (follower.start_s - leader.start_s) * leader.rate_hz
    is_skewed = abs(skew_samples) > _NEGLIGIBLE_SKEW_SAMPLES
    if probe.format == "iq" and not is_skewed and (probe.q_gain, probe.q_phase_deg) == (1, 0):
        return packed
    mirrored = np.conj(np.roll(packed[::-1], 1))
    first, second = (packed + mirrored) * 0.5, (packed - mirrored) * -0.5j
    if is_skewed:
        angle = (-2 * np.pi * skew_samples * fft.fftfreq(len(packed))).astype(np.float32)
        second *= np.cos(angle) + 1j * np.sin(angle)
    if probe.format == "forward-reverse":
        return np.concatenate([first[:half], second[half:]]) * np.float32(2)
    phase = math.radians(probe.q_phase_deg)
    if probe.q_gain <= 0 or math.cos(phase) < _LEAST_PHASE_COSINE:
        raise InputError("Q needs a gain above 0 and a phase error well under 90 degrees.")
    return first * (1 - 1j * math.tan(phase)) + second * (1j / (probe.q_gain * math.cos(phase)))


def _remove_tones(spectrum: Complexes, width: int) -> None:
    """In place. Over many beats blood has a smooth spectrum, so a narrow peak is interference."""
    if width < _FEWEST_LINES or len(spectrum) < width:
        return
    bands = spectrum[: len(spectrum) // width * width].reshape(-1, width)
    parts = bands.view(bands.real.dtype)
    power = np.einsum("bl,bl->b", parts, parts) / width
    usual = ndimage.median_filter(power, _TONE_NEIGHBOURS, mode="wrap")
    limit = _TONE_OVER_NEIGHBOURS * usual
    near = ndimage.maximum_filter1d(power > limit, 3)
    bands[near] *= np.abs(bands[near]) ** 2 <= limit[near, None]


def _filter_wall(spectrum: Complexes, cutoff_bins: float) -> None:
    """A raised cosine from half to one and a half times the cut-off, in place."""
    reach = min(math.ceil(1.5 * cutoff_bins), (len(spectrum) + 1) // 2)
    if reach > 1:
        gain = np.sin(np.pi / 2 * np.clip(np.arange(reach) / cutoff_bins - 0.5, 0, 1)) ** 2
        spectrum[:reach] *= gain
        spectrum[:-reach:-1] *= gain[1:]
