"""What a beam through an outflow tract meets beside the jet: slow blood, and two valves' clicks.

Velocities are shares of the ejection's peak. They are chosen to look like scanner screens.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hemobench.core.arrays import Floats
from hemobench.instruments.subject.beats import Beat, Ejection, Ventricle
from hemobench.instruments.subject.waveforms import CYCLE, hump

_BAND = 0.25
_EARLY_FILLING = 0.33
_ATRIAL_FILLING = 0.27
_BETWEEN_WAVES = 0.15
# At any one frequency, the filling waves have this share of the systolic band's power.
_FILLING_BRIGHTNESS = 0.3
# A hump to this power has steep ends and a level top.
_SQUARE = 0.35

_EARLY_WAVE_OF_ET = 0.75
_ATRIAL_WAVE_OF_ET = 0.45


class Click(NamedTuple):
    at_s: float
    loudness: float
    """As a multiple of the blood's."""
    reach_m_s: float | None = None
    """Where it has faded by 20 dB, on each side of the baseline. With none, it is white."""


@dataclass(frozen=True)
class SlowFlow:
    """Blood that swirls both ways, as curves over `times_s`."""

    times_s: Floats
    reach_m_s: Floats
    """The velocity of the fastest of it, positive in the direction of the ejection."""
    loudness: Floats
    """1 in mid-systole."""


def slow_flow(beat: Beat, ejection: Ejection, ventricle: Ventricle) -> SlowFlow:
    """From this QRS onset to the next. The blood is still while both valves are shut."""
    since_s = beat.cycle_s * CYCLE
    band = _BAND * hump((since_s - ejection.pep_s) / ejection.et_s) ** _SQUARE
    shuts_s, opens_s = _inflow_valve_s(ejection, ventricle)
    filling = _filling(
        (since_s - opens_s) % beat.cycle_s, beat.cycle_s + shuts_s - opens_s, ejection.et_s
    )
    power = (band + _FILLING_BRIGHTNESS * abs(filling)) / _BAND
    return SlowFlow(
        beat.qrs_onset_s + since_s, ejection.peak_m_s * (band + filling), np.sqrt(power)
    )


def valve_clicks(beat: Beat, ejection: Ejection, ventricle: Ventricle) -> tuple[Click, ...]:
    """The inflow valve shuts, the outflow valve opens and shuts, and the inflow valve opens."""
    shuts_s, opens_s = _inflow_valve_s(ejection, ventricle)
    qrs_s, peak_m_s = beat.qrs_onset_s, ejection.peak_m_s
    return (
        Click(qrs_s + shuts_s, 0.8, 0.6 * peak_m_s),
        Click(qrs_s + ejection.pep_s, 1.2, 0.8 * peak_m_s),
        Click(qrs_s + ejection.pep_s + ejection.et_s, 2.2, 1.2 * peak_m_s),
        Click(qrs_s + opens_s, 0.5, 0.6 * peak_m_s),
    )


def _inflow_valve_s(ejection: Ejection, ventricle: Ventricle) -> tuple[float, float]:
    """When the mitral or the tricuspid valve shuts and opens, from QRS onset."""
    return ejection.pep_s - ventricle.ivct_s, ejection.pep_s + ejection.et_s + ventricle.ivrt_s


def _filling(since_s: Floats, duration_s: float, et_s: float) -> Floats:
    """The early wave runs mostly against the ejection, and the atrial wave mostly with it."""
    early_s = min(_EARLY_WAVE_OF_ET * et_s, 0.7 * duration_s)
    atrial_s = min(_ATRIAL_WAVE_OF_ET * et_s, 0.45 * duration_s)
    early = _EARLY_FILLING * hump(since_s / early_s)
    atrial = _ATRIAL_FILLING * hump((duration_s - since_s) / atrial_s)
    between = _BETWEEN_WAVES * hump(since_s / duration_s) ** _SQUARE
    reach = np.maximum(np.maximum(early, atrial), between)
    return np.asarray(np.where(early > atrial, -reach, reach))
