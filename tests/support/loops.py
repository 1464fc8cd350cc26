"""A mouse's ventricle with nearly square loops and exact truth, made without the simulator."""

import numpy as np
from scipy.special import expit

from hemobench.core.signal import Signal

CYCLE_S, TAU_S = 0.11, 0.003
EES, EA, V0, STIFFNESS = 4000.0, 4000.0, 0.004, 60.0
FULL_ML = 0.048


def filling_mmhg(volume_ml):
    return 1 + 0.35 * np.exp(STIFFNESS * volume_ml)


def occlusion(steady=12, falling=12, depth=0.35, rising=0):
    """Each beat's end-diastolic volume, as a share of the full one."""
    back = np.linspace(1 - depth, 1, rising + 1)[1:]
    return np.concatenate([np.ones(steady), np.linspace(1, 1 - depth, falling + 1)[1:], back])


def loops(fillings=(1.0,) * 12, rate_hz=2000, *, noise=0.002, early=(), ees=EES):
    """The pressure and the volume. `noise` is a share of each pulse, and `early` lists beats."""
    edvs = FULL_ML * np.asarray(fillings, float)
    starts_s = CYCLE_S * (0.3 + np.arange(len(edvs)))
    starts_s[list(early)] -= 0.22 * CYCLE_S
    times_s = np.arange(round((starts_s[-1] + 0.9 * CYCLE_S) * rate_hz)) / rate_hz
    beat = np.maximum(np.searchsorted(starts_s, times_s, "right") - 1, 0)
    since_s = times_s - starts_s[beat]
    edv, following = edvs[beat], np.append(edvs[1:], edvs[-1])[beat]
    esv = (EA * edv + ees * V0) / (EA + ees)
    volume = edv + (esv - edv) * _eased(since_s, 0.012, 0.03)
    volume += (following - esv) * _eased(since_s, 0.066, 0.083)
    active = _eased(since_s, 0, 0.012) * expit((0.05 - since_s) / TAU_S)
    pressure = active * ees * (esv - V0) + (1 - active) * filling_mmhg(volume)
    jitter = noise * np.random.default_rng(0).normal(size=(2, len(times_s)))
    return (
        Signal(pressure + 80 * jitter[0], rate_hz, name="LVP", unit="mmHg"),
        Signal(1000 * volume + 22 * jitter[1], rate_hz, name="Volume", unit="µl"),
    )


def changed(signal, samples, unit=None):
    return Signal(samples, signal.rate_hz, name=signal.name, unit=unit or signal.unit)


def _eased(times_s, start_s, end_s):
    return (1 - np.cos(np.pi * np.clip((times_s - start_s) / (end_s - start_s), 0, 1))) / 2
