"""From the unit of an envelope to hertz and to metres a second."""

import math
from dataclasses import dataclass

from hemobench.core.caveat import Caveat, Code
from hemobench.core.probe import Probe, shift_hz_per_m_s
from hemobench.core.spectrum import Spectrum
from hemobench.core.units import HZ_PER_UNIT, M_S_PER_UNIT, unit_factor

# The usual limit in vascular laboratories.
_STEEPEST_DEG = 60


@dataclass(frozen=True)
class EnvelopeScale:
    """What one unit of the envelope is worth. NaN where that cannot be known."""

    hz: float
    m_s: float
    warnings: tuple[str, ...] = ()


def scale_of(probe: Probe) -> EnvelopeScale:
    hz, m_s = 1.0, math.nan
    if not probe.is_sound:
        leader = probe.channels[0]
        unit = leader.axis_unit if isinstance(leader, Spectrum) else leader.unit
        hz = unit_factor(unit, HZ_PER_UNIT) or math.nan
        m_s = unit_factor(unit, M_S_PER_UNIT) or math.nan
    if math.isnan(hz) and math.isnan(m_s):
        note = (
            "The envelope's unit is neither a velocity nor a frequency, so velocities are left "
            "out. Give --velocity-unit if it is a velocity."
        )
        return EnvelopeScale(hz, m_s, (Caveat(note, Code.VELOCITIES),))
    steep = _steep_angle_warnings(probe)
    if probe.carrier_hz is None:
        return EnvelopeScale(hz, m_s, () if math.isnan(m_s) else steep)
    shift_hz = shift_hz_per_m_s(probe.carrier_hz, probe.angle_deg or 0.0)
    if math.isnan(hz):
        return EnvelopeScale(m_s * shift_hz, m_s, steep)
    note = "Velocities assume that the beam lies along the flow. Give --angle-deg if it does not."
    assumed = Caveat(note, Code.VELOCITIES)
    return EnvelopeScale(hz, hz / shift_hz, (assumed,) if probe.angle_deg is None else steep)


def _steep_angle_warnings(probe: Probe) -> tuple[str, ...]:
    if probe.angle_deg is None or probe.angle_deg <= _STEEPEST_DEG:
        return ()
    percent = 100 * math.tan(math.radians(probe.angle_deg)) * math.radians(1)
    return (
        f"The beam's angle of {probe.angle_deg:.0f} degrees is over {_STEEPEST_DEG}. There, each "
        f"degree of error in the angle moves every velocity by {percent:.0f} %.",
    )
