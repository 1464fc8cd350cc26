"""Random outflows and arteries with exact truth, from moving scatterers.

Nothing here is shared with the simulator or the tests. A seed fixes the subject and the noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from hemobench.core.arrays import Complexes, Floats
from hemobench.core.probe import Probe
from hemobench.core.signal import Signal

_STREAMLINES = 48
# Cycle, ejection and QRS in seconds; peak shift and sample rates in hertz.
_SUBJECTS = {
    "human": (0.85, 0.31, 0.09, 3000, (11025, 16000, 44100)),
    "child": (0.6, 0.27, 0.07, 3500, (12000, 22050, 44100)),
    "dog": (0.5, 0.19, 0.055, 3600, (12000, 20000, 32000)),
    "rabbit": (0.26, 0.125, 0.035, 5000, (20000, 44100)),
    "rat": (0.17, 0.076, 0.018, 10000, (44100, 48000, 96000)),
    "mouse": (0.115, 0.052, 0.01, 18000, (96000, 125000)),
}


@dataclass(frozen=True)
class Outflow:
    """`intervals_s` are the medians of the true PEP, AT and ET."""

    species: str
    probe: Probe
    ecg: Signal
    intervals_s: Floats
    snr_db: float
    traits: str


@dataclass(frozen=True)
class Artery:
    """`envelope_hz` has a value for each sample. `indices` are the true S/D, RI and PI."""

    species: str
    probe: Probe
    envelope_hz: Floats
    indices: Floats
    snr_db: float
    traits: str


def outflow(seed: int, beats: int = 20) -> Outflow:
    random = np.random.default_rng([1, seed])
    species = list(_SUBJECTS)[seed % len(_SUBJECTS)]
    cycle_s, et_s, qrs_s, peak_hz, rates_hz = _SUBJECTS[species]
    pace, rate_hz = random.uniform(0.75, 1.3), float(random.choice(rates_hz))
    cycle_s, et_s = cycle_s * pace, et_s * pace**0.5 * random.uniform(0.9, 1.1)
    peak_hz *= random.uniform(0.65, 1.4)
    shares = np.array([random.uniform(0.2, 0.4), random.uniform(0.2, 0.52), 1])
    intervals_s = et_s * shares * random.normal(1, 0.02, (beats, 3))
    starts_s = np.cumsum(cycle_s * random.normal(1, 0.03, beats)) - 0.4 * cycle_s
    times_s = np.arange(round((starts_s[-1] + 1.1 * cycle_s) * rate_hz)) / rate_hz
    beat = np.maximum(np.searchsorted(starts_s, times_s) - 1, 0)
    pep, at, et = intervals_s[beat].T
    since_s = times_s - starts_s[beat] - pep
    early, late = np.clip(since_s / at, 0, 1), np.clip((since_s - at) / (et - at), 0, 1)
    rise_power, fall_power = random.uniform(0.85, 1.2), random.uniform(1.5, 2.2)
    notch = random.uniform(0.15, 0.35) * (random.random() < 0.25 and shares[1] < 0.38)
    shape = np.sin(np.pi / 2 * early) ** rise_power * (1 - late**fall_power)
    shape *= 1 - notch * np.exp(-(((late - 0.45) / 0.11) ** 2))
    envelope_hz = peak_hz * random.normal(1, 0.03, beats)[beat] * shape

    snr_db, bluntness = random.choice([0, 3, 5, 10, 15, 25, 35]), random.uniform(3, 10)
    sound = _blood(envelope_hz, rate_hz, bluntness, et_s / 10, random)
    opening, has_opening = random.uniform(1, 5), random.random() < 0.4
    if not has_opening:
        opening = 0.0
    closing = random.uniform(2, 8)
    click_s = et_s * random.uniform(0.002, 0.008)
    for size, after_s in ((opening, since_s), (closing, since_s - et)):
        sound += size * np.exp(-0.5 * (after_s / click_s) ** 2) * _white(len(sound), random)
    wall_hz = peak_hz * random.uniform(0.02, 0.07)
    sections = signal.butter(2, wall_hz, "high", fs=rate_hz, output="sos")
    sound = signal.sosfiltfilt(sections, sound) + _white(len(sound), random) / 10 ** (snr_db / 20)
    ecg = Signal(_ecg(times_s, starts_s[beat], qrs_s, et_s, random), rate_hz, name="ecg")
    traits = (
        f"{rate_hz:.0f} Hz, peak {peak_hz:.0f} Hz, AT/ET {shares[1]:.2f}, rise {rise_power:.2f}, "
        f"fall {fall_power:.2f}, notch {notch:.2f}, opening click {opening:.1f}, "
        f"wall {wall_hz / peak_hz:.2f}, profile {bluntness:.0f}"
    )
    probe = _probe(sound, rate_hz, random)
    return Outflow(species, probe, ecg, np.median(intervals_s, axis=0), float(snr_db), traits)


def artery(seed: int, beats: int = 22) -> Artery:
    random = np.random.default_rng([2, seed])
    species, bpm = ("human", random.uniform(50, 110))
    if seed % 3:
        species, bpm = "fetus", random.uniform(110, 175)
    rate_hz = float(random.choice([8000, 11025, 22050, 44100]))
    peak_hz, ratio = random.uniform(1600, 3600), random.uniform(1.8, 5.5)
    times_s = np.arange(round(beats * 60 / bpm * rate_hz)) / rate_hz
    phase = (times_s * bpm / 60 + random.random()) % 1
    apex, decay = random.uniform(0.06, 0.11) * bpm / 60, random.uniform(1, 4)
    late = np.maximum(phase - apex, 0) / (1 - apex)
    fall = np.exp(-decay * (np.hypot(late, 0.1) - 0.1))
    shape = np.sin(np.pi / 2 * np.minimum(phase / apex, 1)) ** random.uniform(1, 2)
    shape *= (fall - fall.min()) / (1 - fall.min())
    envelope_hz = peak_hz * (1 / ratio + (1 - 1 / ratio) * shape)
    snr_db, bluntness = random.choice([3, 6, 10, 20, 30]), random.uniform(2, 4)
    sound = _blood(envelope_hz, rate_hz, bluntness, 0.03, random)
    sound += _white(len(sound), random) / 10 ** (snr_db / 20)
    indices = np.array([ratio, 1 - 1 / ratio, np.ptp(envelope_hz) / envelope_hz.mean()])
    traits = (
        f"{rate_hz:.0f} Hz, peak {peak_hz:.0f} Hz, {bpm:.0f} a minute, S/D {ratio:.1f}, "
        f"profile {bluntness:.1f}"
    )
    probe = _probe(sound, rate_hz, random)
    return Artery(species, probe, envelope_hz, indices, float(snr_db), traits)


def _blood(
    envelope_hz: Floats,
    rate_hz: float,
    bluntness: float,
    transit_s: float,
    random: np.random.Generator,
) -> Complexes:
    """Scatterers cross the beam one after another, each at a new radius. Unit power in flow."""
    turns = np.cumsum(envelope_hz) / rate_hz
    length = 2 * round(transit_s * rate_hz)
    taper = np.sin(np.pi * np.arange(length) / length)
    padded = np.pad(turns, length, mode="edge")
    sound = np.zeros(len(padded), complex)
    for _ in range(_STREAMLINES):
        first = random.integers(length)
        span = slice(first, first + (len(padded) - first) // length * length)
        passes = padded[span].reshape(-1, length)
        speeds = 1 - random.random((len(passes), 1)) ** (bluntness / 2)
        angle = (2 * np.pi * speeds * (passes - passes[:, :1])).astype(np.float32)
        echoes = _white(len(passes), random)[:, None] * taper
        sound[span] += (echoes * (np.cos(angle) + 1j * np.sin(angle))).ravel()
    return np.asarray(sound[length:-length] * (envelope_hz > 0) / np.sqrt(_STREAMLINES / 2))


def _ecg(
    times_s: Floats, starts_s: Floats, qrs_s: float, et_s: float, random: np.random.Generator
) -> Floats:
    since_s = times_s - starts_s
    q, s = random.uniform(0.05, 0.2), random.uniform(0.1, 0.4)
    qrs = np.interp(since_s / qrs_s, [0, 0.16, 0.45, 0.76, 1], [0, -q, 1, -s, 0])
    t_wave = 0.2 * np.exp(-(((since_s - 0.95 * et_s) / (0.15 * et_s)) ** 2))
    hum = random.uniform(0, 0.02) * np.sin(2 * np.pi * random.choice([50, 60]) * times_s)
    wander = 0.1 * np.sin(2 * np.pi * 0.3 * times_s)
    return np.asarray(qrs + t_wave + hum + wander + random.normal(0, 0.015, len(times_s)))


def _probe(sound: Complexes, rate_hz: float, random: np.random.Generator) -> Probe:
    i, q = sound.real, sound.imag * random.choice([-1, 1])
    return Probe("iq", (Signal(i, rate_hz, name="i"), Signal(q, rate_hz, name="q")))


def _white(count: int, random: np.random.Generator) -> Complexes:
    return np.asarray(random.normal(0, 0.5**0.5, 2 * count).view(complex))
