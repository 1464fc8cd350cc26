"""Random mitral inflows, and pairs of arteries with a known transit time; as `_phantoms`."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from benchmarks.accuracy._phantoms import _SUBJECTS, _blood, _ecg, _probe, _white
from hemobench.core.arrays import Complexes, Floats
from hemobench.core.probe import Probe
from hemobench.core.signal import Signal

SPECIES = list(_SUBJECTS)


@dataclass(frozen=True)
class Inflow:
    """`truth` has the keys of a summary. A is None where the two waves show only one peak."""

    species: str
    probe: Probe
    ecg: Signal
    truth: dict[str, float | None]
    snr_db: float


@dataclass(frozen=True)
class TwoSites:
    species: str
    near: Probe
    far: Probe
    ecg: Signal


def inflow(
    seed: int,
    beats: int = 14,
    *,
    pace: float | None = None,
    outflow: float = 1.0,
    clicks: float | None = None,
    snr_db: float | None = None,
) -> Inflow:
    """`pace` is the cycle over the species' usual one. `outflow` scales the ejection's loudness."""
    random = np.random.default_rng([3, seed])
    species = SPECIES[seed % len(SPECIES)]
    cycle_s, et_s, qrs_s, peak_hz, rates_hz = _SUBJECTS[species]
    usual_pace = random.uniform(0.9, 1.5) * (1.2 if cycle_s < 0.7 else 1)
    pace, rate_hz = pace or usual_pace, float(random.choice(rates_hz))
    cycle_s, et_s = cycle_s * pace, et_s * min(pace, 1.3) ** 0.5 * random.uniform(0.9, 1.05)
    ivct_s, ivrt_s = et_s * random.uniform(0.13, 0.28), et_s * random.uniform(0.2, 0.42)
    e_hz = peak_hz * random.uniform(0.6, 1)
    a_hz = e_hz / random.uniform(0.75, 2)
    rise_s, fall_s, a_s = et_s * random.uniform([0.17, 0.35, 0.33], [0.27, 0.65, 0.45])
    starts_s = np.cumsum(cycle_s * random.normal(1, 0.015, beats + 2)) - 1.4 * cycle_s
    times_s = np.arange(round((starts_s[-1] - 0.1 * cycle_s) * rate_hz)) / rate_hz
    beat = np.searchsorted(starts_s, times_s) - 1

    def filling_hz(since_s: Floats, left_s: Floats) -> Floats:
        """Time counts from the valve's closing, and `left_s` up to its next."""
        open_s = since_s - ivct_s - et_s - ivrt_s
        rise = np.sin(np.pi / 2 * np.clip(open_s / rise_s, 0, 1))
        late = np.maximum(open_s - rise_s, 0) / fall_s
        early = e_hz * rise * np.maximum(1.08 - np.hypot(late, 0.08), 0)
        atrial = a_hz * np.sin(np.pi * np.clip(left_s / a_s, 0, 1)) * rise
        return np.asarray(np.hypot(early * np.clip(3 * left_s / a_s, 0, 1), atrial))

    since_s = times_s - starts_s[beat]
    ejected = np.clip((since_s - ivct_s) / et_s, 0, 1)
    rise = np.sin(np.pi / 2 * np.minimum(ejected / 0.3, 1))
    ejection_hz = peak_hz * rise * (1 - (np.maximum(ejected - 0.3, 0) / 0.7) ** 1.8)
    bluntness, transit_s = random.uniform(3, 10), et_s / 10
    filling = filling_hz(since_s, starts_s[beat + 1] - times_s)
    sound = _blood(np.where(filling > 1, filling, 0), rate_hz, bluntness, transit_s, random)
    sound += outflow * np.conj(_blood(ejection_hz, rate_hz, bluntness, transit_s, random))
    usual_clicks = random.uniform(2, 6) * (random.random() < 0.4)
    for at_s in (0, ivct_s, ivct_s + et_s, ivct_s + et_s + ivrt_s):
        click = np.exp(-0.5 * ((since_s - at_s) / (0.004 * et_s)) ** 2)
        sound += (usual_clicks if clicks is None else clicks) * click * _white(len(sound), random)
    usual_db = float(random.choice([3, 6, 10, 15, 25]))
    snr_db = usual_db if snr_db is None else snr_db
    probe = _heard(sound, rate_hz, peak_hz * random.uniform(0.02, 0.06), snr_db, random)
    ecg = _lead(times_s, starts_s - 0.5 * qrs_s, qrs_s, et_s, rate_hz, random)

    grid_s = np.linspace(0, cycle_s, 2000)
    shape_hz = filling_hz(grid_s, cycle_s - grid_s)
    peaks_hz = shape_hz[signal.find_peaks(shape_hz, prominence=0.05 * shape_hz.max())[0]].tolist()
    has_two = len(peaks_hz) > 1
    truth = {
        "e_hz": peaks_hz[0],
        "a_hz": peaks_hz[-1] if has_two else None,
        "deceleration_s": 1.08 * fall_s if has_two else None,
        "ivrt_s": ivrt_s,
        "ivct_s": ivct_s,
        "et_s": et_s,
        "tei_index": (ivct_s + ivrt_s) / et_s,
    }
    return Inflow(species, probe, ecg, truth, snr_db)


def two_sites(
    seed: int, species: str, transit_s: float, beats: int = 40, slower: float = 1.0
) -> TwoSites:
    """The far site has its own scatterers, peak, diastolic flow, decay and direction.

    It takes `slower` times as long to rise.
    """
    random = np.random.default_rng([4, seed])
    cycle_s, et_s, qrs_s, peak_hz, rates_hz = _SUBJECTS[species]
    cycle_s, rate_hz = cycle_s * random.uniform(0.85, 1.25), float(rates_hz[0])
    starts_s = np.cumsum(cycle_s * random.normal(1, 0.02, beats + 1)) - 1.5 * cycle_s
    times_s = np.arange(round((starts_s[-1] + cycle_s) * rate_hz)) / rate_hz
    rise_s, wall_hz = et_s * random.uniform(0.2, 0.35), peak_hz * random.uniform(0.02, 0.05)

    def site(delay_s: float, rise_s: float) -> Probe:
        onsets_s = starts_s + delay_s
        since_s = times_s - onsets_s[np.maximum(np.searchsorted(onsets_s, times_s) - 1, 0)]
        late = np.maximum(since_s - rise_s, 0) / (et_s * random.uniform(0.35, 0.55))
        shape = np.sin(np.pi / 2 * np.clip(since_s / rise_s, 0, 1)) * np.exp(-(late**2))
        diastolic = random.choice([0.0, random.uniform(0.1, 0.25)])
        shift_hz = peak_hz * random.uniform(0.6, 1.1) * (diastolic + (1 - diastolic) * shape)
        sound = _blood(shift_hz * (shift_hz > 1), rate_hz, random.uniform(3, 8), et_s / 10, random)
        return _heard(sound, rate_hz, wall_hz, 15.0, random)

    near, far = site(0.35 * et_s, rise_s), site(0.35 * et_s + transit_s, slower * rise_s)
    return TwoSites(species, near, far, _lead(times_s, starts_s, qrs_s, et_s, rate_hz, random))


def _heard(
    sound: Complexes, rate_hz: float, wall_hz: float, snr_db: float, random: np.random.Generator
) -> Probe:
    sections = signal.butter(2, wall_hz, "high", fs=rate_hz, output="sos")
    noise = _white(len(sound), random) / 10 ** (snr_db / 20)
    return _probe(signal.sosfiltfilt(sections, sound) + noise, rate_hz, random)


def _lead(
    times_s: Floats,
    starts_s: Floats,
    qrs_s: float,
    et_s: float,
    rate_hz: float,
    random: np.random.Generator,
) -> Signal:
    latest_s = starts_s[np.maximum(np.searchsorted(starts_s, times_s) - 1, 0)]
    return Signal(_ecg(times_s, latest_s, qrs_s, et_s, random), rate_hz, name="ecg", role="ecg")
