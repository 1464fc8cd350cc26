import numpy as np
import pytest

from hemobench.analysis.doppler import complex_sound, spectrogram
from hemobench.analysis.doppler.denoise import denoise
from hemobench.core.errors import InputError
from hemobench.core.probe import Probe
from hemobench.core.signal import Signal
from support.flow import iq_probe, noise

RATE_HZ = 20000.0
TIMES_S = np.arange(10000) / RATE_HZ


def amplitude_at(sound, frequency_hz):
    taper = np.hanning(len(sound))
    return abs(np.sum(sound * taper * np.exp(-2j * np.pi * frequency_hz * TIMES_S))) / taper.sum()


def false_reverse_db(probe, frequency_hz=5000):
    sound = complex_sound(probe)
    return 20 * np.log10(amplitude_at(sound, -frequency_hz) / amplitude_at(sound, frequency_hz))


def tone_probe(skew_s=0.0, told_skew_s=0.0, gain=1.0, phase_deg=0.0, **details):
    i = np.cos(2 * np.pi * 5000 * TIMES_S)
    q = gain * np.sin(2 * np.pi * 5000 * (TIMES_S + skew_s) + np.radians(phase_deg))
    return Probe("iq", (Signal(i, RATE_HZ), Signal(q, RATE_HZ, start_s=told_skew_s)), **details)


@pytest.mark.parametrize("skew_s", [14e-6, -14e-6])
def test_multiplexer_skew_leaves_no_false_reverse_flow(skew_s):
    assert false_reverse_db(tone_probe(skew_s)) > -14
    assert false_reverse_db(tone_probe(skew_s, skew_s)) < -80


def test_declared_imbalance_is_corrected_together_with_skew():
    assert false_reverse_db(tone_probe(gain=0.8, phase_deg=7)) > -20
    declared = tone_probe(14e-6, 14e-6, 0.8, 7, q_gain=0.8, q_phase_deg=7)
    assert false_reverse_db(declared) < -80


def test_an_impossible_imbalance_is_refused():
    with pytest.raises(InputError, match="q_phase_deg"):
        complex_sound(tone_probe(q_phase_deg=90))


def test_declared_polarity_turns_the_direction_round():
    assert false_reverse_db(tone_probe(inverted=True)) > 80


def test_forward_and_reverse_channels_go_to_their_own_sides():
    channels = tuple(Signal(np.cos(2 * np.pi * f * TIMES_S), RATE_HZ) for f in (3000, 1000))
    sound = complex_sound(Probe("forward-reverse", channels))
    found = [amplitude_at(sound, f) for f in (3000, -1000, -3000, 1000)]
    assert found == pytest.approx([1, 1, 0, 0], abs=1e-3)


def test_the_wall_filter_removes_clutter_and_keeps_flow():
    samples = 100 * np.exp(2j * np.pi * 40 * TIMES_S) + np.exp(-2j * np.pi * 400 * TIMES_S)
    sound = complex_sound(iq_probe(samples + 500), wall_hz=200)
    assert amplitude_at(sound, 40) < 0.01
    assert amplitude_at(sound, -400) == pytest.approx(1, abs=0.01)


def test_a_spectrogram_places_a_burst_in_time_and_frequency():
    burst = np.exp(-(((TIMES_S - 0.3) / 0.004) ** 2) - 2j * np.pi * 2500 * TIMES_S)
    spectra = spectrogram(iq_probe(burst).between(0.1), 0.01)
    frame, index = np.unravel_index(spectra.power.argmax(), spectra.power.shape)
    assert spectra.times_s[frame] == pytest.approx(0.3)
    assert spectra.frequencies_hz[index] == -2500


def test_only_frames_with_a_missing_sample_are_unknown():
    samples = noise(len(TIMES_S))
    samples[5020] = np.nan
    spectra = spectrogram(iq_probe(samples), 0.01)
    assert spectra.times_s[np.isnan(spectra.power).any(axis=1)] == pytest.approx([0.25, 0.255])


@pytest.mark.parametrize("method", ["soft", "hard", "fft"])
def test_denoising_brings_a_burst_nearer_to_the_clean_one(method):
    clean = 30 * np.exp(-(((TIMES_S - 0.25) / 0.01) ** 2) + 2j * np.pi * 1800 * TIMES_S)
    noisy = (clean + noise(len(clean))).astype(np.complex64)
    cleaned = denoise(noisy, method, 200)
    assert np.linalg.norm(cleaned - clean) < 0.8 * np.linalg.norm(noisy - clean)


def test_soft_shrinks_what_hard_keeps():
    burst = 10 * np.exp(-(((TIMES_S - 0.25) / 0.02) ** 8) + 2j * np.pi * 1800 * TIMES_S)
    noisy = (burst + noise(len(burst))).astype(np.complex64)
    soft, hard = (amplitude_at(denoise(noisy, m, 200), 1800) for m in ("soft", "hard"))
    assert hard == pytest.approx(amplitude_at(burst, 1800), rel=0.05)
    assert soft < 0.9 * hard
