"""One beat's ECG and pressures, as points that straight lines join to the next beat's."""

from functools import lru_cache
from typing import TypeAlias

import numpy as np

from hemobench.core.arrays import Floats
from hemobench.instruments.subject.beats import Beat, Ejection

BeatWaveform: TypeAlias = tuple[Floats, Floats]
"""Times on the clock, and the values there."""

CYCLE = np.arange(512) / 512
HARMONICS = np.arange(len(CYCLE) // 2 + 1)
# Each beat's waveform ends before a whole cycle is over, because the next ejection may come early.
_KEPT = int(0.92 * len(CYCLE))
_ECG_CYCLE = np.arange(1024) / 1024
# A catheter that resonates at the 14th harmonic, with a damping ratio of 0.55.
_CATHETER = 1 / (1 + 1.1j * HARMONICS / 14 - (HARMONICS / 14) ** 2)
# Shares of the time from the peak to the end of the ejection.
_NOTCH_START = 0.04
_NOTCH_LENGTH = 0.6


def hump(fraction: Floats) -> Floats:
    """Half a sine from 0 to 1, and zero elsewhere."""
    inside = (fraction > 0) & (fraction < 1)
    result = np.zeros_like(fraction)
    result[inside] = np.sin(np.pi * fraction[inside])
    return result


def from_foot(beat: Beat, ejection: Ejection, cycle: Floats) -> BeatWaveform:
    """Places values, given over `CYCLE`, so that they start with the ejection."""
    return beat.qrs_onset_s + ejection.pep_s + beat.cycle_s * CYCLE[:_KEPT], cycle[:_KEPT]


def outflow(beat: Beat, ejection: Ejection, backflow: float) -> Floats:
    """Flow through the valve over `CYCLE`, with a peak of 1. It reverses as the valve shuts."""
    since_s = beat.cycle_s * CYCLE
    rise = np.sin(np.pi / 2 * np.minimum(since_s / ejection.at_s, 1))
    late = ((since_s - ejection.at_s) / (ejection.et_s - ejection.at_s)).clip(0, 1)
    shutting = hump((since_s / ejection.et_s - 1) / 0.13)
    return np.asarray(rise * (1 - late**1.7) - backflow * shutting)


def notch(beat: Beat, ejection: Ejection) -> Floats:
    """The share of the outflow that a reflected wave leaves, over `CYCLE`. The peak is spared."""
    late = (beat.cycle_s * CYCLE - ejection.at_s) / (ejection.et_s - ejection.at_s)
    return 1 - ejection.notch_depth * hump((late - _NOTCH_START) / _NOTCH_LENGTH) ** 2


def jet(beat: Beat, ejection: Ejection) -> Floats:
    """The outflow as a probe meets it, over `CYCLE` and with a peak of 1."""
    return outflow(beat, ejection, backflow=0.06) * notch(beat, ejection)


def pulse(beat: Beat, site: str) -> Floats:
    """Pressure over `CYCLE` from 0 to 1: a three-element Windkessel, seen through a catheter."""
    ejection, line_share, decay_cycles = (
        (beat.systemic, 0.028, 2.2) if site == "systemic" else (beat.pulmonary, 0.1, 0.8)
    )
    impedance = line_share + 1 / (1 + 2j * np.pi * HARMONICS * decay_cycles)
    shape = np.fft.irfft(np.fft.rfft(outflow(beat, ejection, 0.3)) * impedance * _CATHETER)
    return np.asarray((shape - shape.min()) / np.ptp(shape))


@lru_cache(maxsize=64)
def pressure_piece(beat: Beat, site: str) -> BeatWaveform:
    ejection = beat.systemic if site == "systemic" else beat.pulmonary
    foot_mmhg = ejection.diastolic_mmhg
    systole = ejection.et_s / beat.cycle_s
    run_off = np.maximum(CYCLE - systole, 0) / (1 - systole)
    mmhg = foot_mmhg + (ejection.systolic_mmhg - foot_mmhg) * pulse(beat, site)
    return from_foot(beat, ejection, mmhg + (ejection.end_mmhg - foot_mmhg) * run_off)


@lru_cache(maxsize=64)
def ecg_piece(beat: Beat) -> BeatWaveform:
    times_s = beat.start_s + beat.cycle_s * _ECG_CYCLE
    since_s = times_s - beat.qrs_onset_s
    lead = beat.lead
    mv = np.zeros_like(times_s)
    for wave, power in ((lead.p, 1.5), (lead.q, 1.3), (lead.r, 2.0), (lead.s, 1.5)):
        mv += wave.height_mv * hump((since_s - wave.start_s) / wave.duration_s) ** power
    if lead.j is not None:
        mv += lead.j.height_mv * hump((since_s - lead.j.start_s) / lead.j.duration_s) ** 1.5
    stretch = min(beat.repolarisation, since_s[-1] / (lead.t.start_s + lead.t.duration_s))
    t_wave = np.maximum(since_s / stretch - lead.t.start_s, 0) / lead.t.duration_s
    # The T wave rises more slowly than it falls.
    mv += lead.t.height_mv * hump(t_wave**1.3) ** 2
    return times_s, mv * beat.ecg_gain
