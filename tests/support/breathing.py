"""Pulses and breathing signals whose breathing is known, made without the simulator."""

import numpy as np
from scipy.signal import lfilter

from hemobench import Signal, load_species

_PER_CYCLE = 200


def times_s(species, cycles):
    cycle_s = load_species(species).typical_cycle_s
    return np.arange(cycles * _PER_CYCLE) * cycle_s / _PER_CYCLE


def noise(count, slope, seed):
    """Its power falls with the frequency to the power of `slope`."""
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=count))
    values = np.fft.irfft(spectrum / np.arange(1, len(spectrum) + 1) ** (slope / 2), count)
    return (values - values.mean()) / values.std()


def belt(species, per_min, cycles=150, gasping=False, seed=0):
    """Gasps are short dips in a flat line, as under isoflurane."""
    t = times_s(species, cycles)
    wave = np.cos(np.pi * per_min / 60 * t) ** 2
    values = (-(wave**20) if gasping else wave) + 0.03 * noise(len(t), 1, seed)
    return Signal(values, 1 / t[1], name="belt", unit="V", role="breathing")


def pulse(species, per_min, cycles=150, seed=0, source="pressure"):
    """At the typical heart rate, with the vessels' slow waves and a scatter from beat to beat."""
    t, cycle_s = times_s(species, cycles), load_species(species).typical_cycle_s
    rng = np.random.default_rng(seed)
    breath = np.sin(2 * np.pi * per_min / 60 * t)
    slow = np.sin(2 * np.pi * t / (13 * cycle_s) + seed) + noise(len(t), 2, seed)
    scatter = lfilter([1], [1, -0.5], rng.normal(size=cycles + 2))
    beats_s = cycle_s * np.cumsum(1 + 0.005 * scatter) - 1.5 * cycle_s
    beat, phase = np.divmod(np.interp(t, beats_s, np.arange(len(beats_s))), 1)
    size = 1 + 0.05 * breath + 0.01 * rng.normal(size=cycles + 2)[beat.astype(int)]
    if source == "ecg":
        width = load_species(species).qrs_duration_s / cycle_s / 6
        values = size * np.exp(-0.5 * ((phase - 0.08) / width) ** 2) + 0.05 * breath
        return Signal(values + 0.005 * rng.normal(size=len(t)), 1 / t[1], name="ecg", unit="mV")
    shape = (phase / 0.2) ** 2 * np.exp(2 - 2 * phase / 0.2)
    values = 80 + 40 * size * shape + 2 * breath + 2 * slow + 0.1 * rng.normal(size=len(t))
    return Signal(values, 1 / t[1], name="abp", unit="mmHg")
