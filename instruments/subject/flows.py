"""What a Doppler beam meets at each site during one beat."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hemobench.core.arrays import Floats
from hemobench.core.placenta import PlacentalLoad, UmbilicalArtery, umbilical_velocity_m_s
from hemobench.instruments.subject.beats import CORONARY_OF_ARTERY, Beat, Ejection
from hemobench.instruments.subject.surroundings import Click, SlowFlow, slow_flow, valve_clicks
from hemobench.instruments.subject.ventricles import inflow
from hemobench.instruments.subject.waveforms import CYCLE, BeatWaveform, from_foot, hump, jet, pulse

_NORMAL_PEAK_M_S = float(umbilical_velocity_m_s(PlacentalLoad(), 140).max())
# A beam through the mitral valve meets the outflow at a slant.
_OUTFLOW_IN_MITRAL_BEAM = 0.7
# The mitral valve's area over the aortic valve's.
_MITRAL_AREA = 1.45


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


def _wall_m_s(systole: Floats) -> Floats:
    return 0.012 * (hump(systole / 0.35) - 0.6 * hump((systole - 0.7) / 0.5))


def _flow(
    beat: Beat,
    ejection: Ejection,
    velocity_m_s: Floats,
    bluntness: Floats,
    clicks: tuple[tuple[float, float], ...] = (),
) -> SiteFlow:
    """Curves and clicks are given from the start of the ejection."""
    times_s, velocity_m_s = from_foot(beat, ejection, velocity_m_s)
    return SiteFlow(
        times_s,
        velocity_m_s,
        bluntness[: len(times_s)],
        _wall_m_s((times_s - times_s[0]) / ejection.et_s),
        tuple(Click(float(times_s[0]) + since_s, loudness) for since_s, loudness in clicks),
    )


def _later(flow: SiteFlow, transit_s: float) -> SiteFlow:
    return replace(flow, times_s=flow.times_s + transit_s)


def _valve(beat: Beat, is_left: bool) -> SiteFlow:
    ejection, ventricle = beat.side(is_left)
    # The profile is flat while blood accelerates, and breaks up as it slows.
    bluntness = np.interp(beat.cycle_s * CYCLE, [ejection.at_s, ejection.et_s], [0.92, 0.55])
    return replace(
        _flow(beat, ejection, ejection.peak_m_s * jet(beat, ejection), bluntness),
        clicks=valve_clicks(beat, ejection, ventricle),
        slow=slow_flow(beat, ejection, ventricle),
    )


def _mitral(beat: Beat) -> SiteFlow:
    """The inflow is positive, and the outflow runs the other way."""
    ejection, ventricle = beat.side(is_left=True)
    since_s = beat.cycle_s * CYCLE
    leaving_m_s = ejection.peak_m_s * jet(beat, ejection).clip(0)
    entering = inflow(beat, ejection, ventricle, since_s)
    entering_m_s = entering * leaving_m_s.sum() / entering.sum() / _MITRAL_AREA
    velocity_m_s = entering_m_s - _OUTFLOW_IN_MITRAL_BEAM * leaving_m_s
    # The atrial wave ends so late that the piece must run on to the valve's closing.
    kept = since_s < beat.cycle_s - 0.7 * ventricle.ivct_s
    return SiteFlow(
        beat.qrs_onset_s + ejection.pep_s + since_s[kept],
        velocity_m_s[kept],
        np.full(kept.sum(), 0.75),
        _wall_m_s(since_s[kept] / ejection.et_s),
        valve_clicks(beat, ejection, ventricle),
    )


def _coronary(beat: Beat) -> SiteFlow:
    # The contracting wall squeezes its own vessels, so most blood passes once it has relaxed.
    ejection, since_s = beat.systemic, beat.cycle_s * CYCLE
    released = ((since_s - 0.97 * ejection.et_s) / (1.2 * beat.left.ivrt_s)).clip(0, 1)
    squeezed = ((since_s - beat.cycle_s) / ejection.pep_s + 1.4).clip(0, 1)
    run_off = 1 - 0.45 * (since_s - ejection.et_s) / (beat.cycle_s - ejection.et_s)
    diastole = (np.sin(np.pi / 2 * released) * np.cos(np.pi / 2 * squeezed)) ** 2 * run_off
    shape = 0.12 + 0.2 * hump(since_s / ejection.et_s) + 0.88 * diastole / diastole.max()
    return _flow(beat, ejection, beat.coronary_peak_m_s * shape, np.full_like(CYCLE, 0.35))


def _abdominal(beat: Beat) -> SiteFlow:
    # The ejection arrives with its foot intact. The kidneys and gut draw blood all through.
    ejection = beat.systemic
    rebound = hump((beat.cycle_s * CYCLE / ejection.et_s - 1.15) / 0.6) ** 2
    shape = 0.1 + 0.9 * jet(beat, ejection) + 0.07 * rebound
    flow = _flow(beat, ejection, 0.65 * ejection.peak_m_s * shape, 0.3 + 0.5 * shape)
    return _later(flow, beat.transit_s)


def _head_artery(beat: Beat, diastolic: float, spike: float, way: float) -> SiteFlow:
    """`way` is the distance from the aortic valve, as a share of that to `abdominal`."""
    # Flow follows pressure, with an early spike as the artery fills and a dip as the valve shuts.
    ejection, since_s = beat.systemic, beat.cycle_s * CYCLE
    shape = 0.45 * pulse(beat, "systemic") + spike * hump(since_s / (2.3 * ejection.at_s)) ** 2
    shape -= 0.3 * spike * hump((since_s / ejection.et_s - 0.72) / 0.55) ** 2
    shape = diastolic + (1 - diastolic) * shape / shape.max()
    flow = _flow(beat, beat.systemic, beat.artery_peak_m_s * shape, 0.7 * shape.clip(0, 1))
    # The spike starts gently. Its foot, where its tangent meets the floor, marks the arrival.
    return _later(flow, way * beat.transit_s - 0.21 * ejection.at_s)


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
    "pulmonary": lambda beat: _valve(beat, is_left=False),
    "aortic": lambda beat: _valve(beat, is_left=True),
    "carotid": lambda beat: _head_artery(beat, diastolic=0.25, spike=0.7, way=0.4),
    "middle-cerebral": lambda beat: _head_artery(beat, diastolic=0.45, spike=0.4, way=0.6),
    "mitral": _mitral,
    "coronary": _coronary,
    "abdominal": _abdominal,
    "umbilical": lambda beat: _umbilical(beat, 0.5),
    "umbilical-fetal-end": lambda beat: _umbilical(beat, 0.9),
    "umbilical-placental-end": lambda beat: _umbilical(beat, 0.1),
    "fetal-heart": _fetal_heart,
}
FLOW_SITES = tuple(_FLOWS)
# The share of each stroke that passes a flow probe.
_SHARES = {"aortic": 1.0, "pulmonary": 1.0, "abdominal": 0.4, "carotid": 0.06, "coronary": 0.03}
FLOW_PROBE_SITES = tuple(_SHARES)


@lru_cache(maxsize=64)
def flow_piece(beat: Beat, site: str) -> SiteFlow:
    return _FLOWS[site](beat)


@lru_cache(maxsize=64)
def volume_flow_piece(beat: Beat, site: str) -> BeatWaveform:
    """In ml/min. It has the velocity's shape, and carries the site's share of the stroke."""
    flow = flow_piece(beat, site)
    passed_ml = _SHARES[site] * (beat.right if site == "pulmonary" else beat.left).stroke_ml
    if site == "coronary":
        passed_ml *= beat.coronary_peak_m_s / (CORONARY_OF_ARTERY * beat.artery_peak_m_s)
    # A straight line joins the piece's end to the next one's start.
    times_s = np.append(flow.times_s, flow.times_s[0] + beat.cycle_s)
    travelled_m = np.trapezoid(np.append(flow.velocity_m_s, flow.velocity_m_s[0]), times_s)
    return flow.times_s, 60 * passed_ml * flow.velocity_m_s / travelled_m
