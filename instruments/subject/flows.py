"""What a Doppler beam meets at each site during one beat."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hemobench.core.arrays import Floats
from hemobench.core.placenta import PlacentalLoad, UmbilicalArtery, umbilical_velocity_m_s
from hemobench.instruments.subject.beats import Beat, Ejection
from hemobench.instruments.subject.surroundings import Click, SlowFlow, slow_flow, valve_clicks
from hemobench.instruments.subject.waveforms import CYCLE, from_foot, hump, notch, outflow, pulse

_NORMAL_PEAK_M_S = float(umbilical_velocity_m_s(PlacentalLoad(), 140).max())


@dataclass(frozen=True)
class SiteFlow:
    """Curves over `times_s`, and the moments at which valves click."""

    times_s: Floats
    velocity_m_s: Floats
    """Of the fastest scatterers, positive in the direction of the mean flow."""
    bluntness: Floats
    """1 for plug flow, 0 for a parabolic profile."""
    wall_m_s: Floats
    clicks: tuple[Click, ...] = ()
    slow: SlowFlow | None = None
    """The other blood in the beam, at an outflow."""


def _flow(
    beat: Beat,
    ejection: Ejection,
    velocity_m_s: Floats,
    bluntness: Floats,
    clicks: tuple[tuple[float, float], ...] = (),
) -> SiteFlow:
    """Curves and clicks are given from the start of the ejection."""
    times_s, velocity_m_s = from_foot(beat, ejection, velocity_m_s)
    systole = (times_s - times_s[0]) / ejection.et_s
    wall_m_s = 0.012 * (hump(systole / 0.35) - 0.6 * hump((systole - 0.7) / 0.5))
    return SiteFlow(
        times_s,
        velocity_m_s,
        bluntness[: len(times_s)],
        wall_m_s,
        tuple(Click(float(times_s[0]) + since_s, loudness) for since_s, loudness in clicks),
    )


def _valve(beat: Beat, ejection: Ejection) -> SiteFlow:
    # The profile is flat while blood accelerates, and breaks up as it slows.
    bluntness = np.interp(beat.cycle_s * CYCLE, [ejection.at_s, ejection.et_s], [0.92, 0.55])
    velocity_m_s = ejection.peak_m_s * outflow(beat, ejection, backflow=0.06)
    jet = _flow(beat, ejection, velocity_m_s * notch(beat, ejection), bluntness)
    return replace(jet, clicks=valve_clicks(beat, ejection), slow=slow_flow(beat, ejection))


def _head_artery(beat: Beat, diastolic: float, spike: float) -> SiteFlow:
    # Flow follows pressure, with an early spike as the artery fills and a dip as the valve shuts.
    ejection, since_s = beat.systemic, beat.cycle_s * CYCLE
    shape = 0.45 * pulse(beat, "systemic") + spike * hump(since_s / (2.3 * ejection.at_s)) ** 2
    shape -= 0.3 * spike * hump((since_s / ejection.et_s - 0.72) / 0.55) ** 2
    shape = diastolic + (1 - diastolic) * shape / shape.max()
    return _flow(beat, beat.systemic, beat.artery_peak_m_s * shape, 0.7 * shape.clip(0, 1))


def _umbilical(beat: Beat, along: float) -> SiteFlow:
    """`along` is 0 at the placenta and 1 at the fetus."""
    velocity_m_s = beat.artery_peak_m_s * umbilical_velocity_m_s(
        PlacentalLoad(PlacentalLoad().resistance_mmhg_s_ml * beat.placental_resistance),
        60 / beat.cycle_s,
        distance_m=along * UmbilicalArtery().length_m,
        points=len(CYCLE),
    )
    return _flow(beat, beat.systemic, velocity_m_s / _NORMAL_PEAK_M_S, np.full_like(CYCLE, 0.1))


def _fetal_heart(beat: Beat) -> SiteFlow:
    # A fetal monitor hears the walls: contraction, early filling and the atrial kick.
    systole = beat.cycle_s * CYCLE / beat.systemic.et_s
    velocity_m_s = 0.2 * hump(systole / 0.5) - 0.14 * hump((systole - 1) / 0.4)
    velocity_m_s -= 0.08 * hump((CYCLE - 0.76) / 0.14)
    clicks = ((0.0, 0.5), (beat.systemic.et_s, 0.8))
    return _flow(beat, beat.systemic, velocity_m_s, np.full_like(CYCLE, 0.3), clicks)


_FLOWS: Mapping[str, Callable[[Beat], SiteFlow]] = {
    "pulmonary": lambda beat: _valve(beat, beat.pulmonary),
    "aortic": lambda beat: _valve(beat, beat.systemic),
    "carotid": lambda beat: _head_artery(beat, diastolic=0.25, spike=0.7),
    "middle-cerebral": lambda beat: _head_artery(beat, diastolic=0.45, spike=0.4),
    "umbilical": lambda beat: _umbilical(beat, 0.5),
    "umbilical-fetal-end": lambda beat: _umbilical(beat, 0.9),
    "umbilical-placental-end": lambda beat: _umbilical(beat, 0.1),
    "fetal-heart": _fetal_heart,
}
FLOW_SITES = tuple(_FLOWS)


@lru_cache(maxsize=64)
def flow_piece(beat: Beat, site: str) -> SiteFlow:
    return _FLOWS[site](beat)
