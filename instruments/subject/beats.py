"""The truth about each heartbeat, from which every signal is drawn."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias, get_args

import numpy as np

from hemobench.instruments.subject.physiology import Circuit, EcgShape, Physiology
from hemobench.instruments.subject.responses import Quantity

Factors: TypeAlias = Mapping[Quantity, float]

# Beats start before the clock does, because instruments with a delay look back past zero.
_FIRST_BEAT_S = -10.0
_BEAT_TO_BEAT_SD = 0.015
# Pulmonary systolic pressures, which are normally alike in all mammals, and the notch at each.
_NOTCH_MMHG = (33.0, 42.0, 70.0)
_NOTCH_DEPTH = (0.0, 0.35, 0.85)
CORONARY_OF_ARTERY = 0.45
END_SYSTOLIC_OF_PEAK = 0.93
_V0_OF_END_SYSTOLIC = 0.2
_ATRIUM_OF_END_DIASTOLIC = 1.4
# The passive pressure grows by this many factors of e between V0 and the resting full volume.
_STIFFENING = 2.5
_CONTRACTION_OF_PEP = 0.5
# In a very fast heart, this leaves time to fill.
_MOST_RELAXATION_OF_DIASTOLE = 0.45


@dataclass(frozen=True)
class Ejection:
    """One ventricle's beat. `diastolic_mmhg` is at its foot, `end_mmhg` at the next one's."""

    pep_s: float
    at_s: float
    et_s: float
    peak_m_s: float
    systolic_mmhg: float
    diastolic_mmhg: float
    end_mmhg: float
    notch_depth: float = 0.0
    """The share of the velocity that is lost at the bottom of a mid-systolic notch."""


@dataclass(frozen=True)
class Ventricle:
    """The chamber behind an ejection. Its loop touches the line of `ees_mmhg_ml` and `v0_ml`."""

    stroke_ml: float = math.nan
    ees_mmhg_ml: float = math.nan
    v0_ml: float = math.nan
    tau_s: float = math.nan
    """From its steepest fall, the pressure decays toward zero with this time constant."""
    ivct_s: float = math.nan
    ivrt_s: float = math.nan
    stiffness_per_ml: float = math.nan
    passive_mmhg: float = math.nan
    """Relaxed, its pressure is this times exp(stiffness (V - V0)) - 1."""


@dataclass(frozen=True, eq=False)
class Beat:
    """One cycle, from the start of its P wave to the start of the next."""

    start_s: float
    cycle_s: float
    qrs_onset_s: float
    systemic: Ejection
    pulmonary: Ejection
    artery_peak_m_s: float
    placental_resistance: float
    """As a multiple of the normal one."""
    lead: EcgShape
    ecg_gain: float
    repolarisation: float
    """How much later and longer than at rest the T wave is."""
    left: Ventricle = Ventricle()
    right: Ventricle = Ventricle()
    coronary_peak_m_s: float = math.nan
    transit_s: float = math.nan
    """The pulse's time from the aortic valve to the site `abdominal`."""

    def side(self, is_left: bool) -> tuple[Ejection, Ventricle]:
        return (self.systemic, self.left) if is_left else (self.pulmonary, self.right)

    @property
    def r_s(self) -> float:
        return self.qrs_onset_s + self.lead.r.start_s + self.lead.r.duration_s / 2


def individual_factors(seed: int) -> Factors:
    """How one individual differs from its table. Seed 0 is the table itself."""
    draws = np.random.default_rng([seed, 1]).standard_normal(7).clip(-2, 2)
    if seed == 0:
        draws = np.zeros_like(draws)
    spreads = np.array([0.07, 0.06, 0.055, 0.04, 0.04, 0.03, 0.06])
    rate, systemic, pulmonary, pep, at, et, peak = np.exp(draws * spreads).tolist()
    return dict.fromkeys(get_args(Quantity), 1.0) | {
        "rate": rate,
        "systolic": systemic,
        "diastolic": systemic,
        "pulmonary_systolic": pulmonary,
        "pulmonary_diastolic": pulmonary,
        "pep": pep,
        "at": at,
        "et": et,
        "aortic_peak": peak,
        "pulmonary_peak": peak,
    }


def heartbeats(
    rest: Physiology, factors_at: Callable[[float], Factors], seed: int
) -> Iterator[Beat]:
    """Beats without end. Each depends on `factors_at` only at its own start."""
    random = np.random.default_rng([seed, 2])
    slow_phases = random.uniform(0, math.tau, 3).tolist()
    # No real animal's intervals fit the pressure formula exactly.
    draw = float(np.clip(random.standard_normal(), -2, 2))
    misfit = 1.0 if seed == 0 else math.exp(0.04 * draw)
    start_s = _FIRST_BEAT_S
    feet_mmhg = rest.systemic.diastolic_mmhg, rest.pulmonary.diastolic_mmhg
    while True:
        factors = factors_at(start_s)
        jitter = (1 + _BEAT_TO_BEAT_SD * random.standard_normal(11).clip(-3, 3)).tolist()
        breath = math.sin(rest.breath_rad_s * start_s)
        slow = sum(
            math.sin(math.tau * start_s / (cycles * rest.cycle_s) + phase) / 3
            for cycles, phase in zip((23, 61, 173), slow_phases, strict=True)
        )
        length = 1 / min(max(factors["rate"], 0.4), 1.6)
        # The interval answers the pressure of an earlier beat, as it does in a baroreflex.
        sensed_s = start_s - rest.reflex_delay_beats * rest.cycle_s * length
        sensed = math.sin(rest.breath_rad_s * sensed_s)
        sway = rest.rate_variability * (0.6 * sensed + 1.5 * slow + 20 * (jitter[0] - 1))
        cycle_s = rest.cycle_s * length * (1 + sway)
        intervals = factors["pep"], factors["at"], factors["et"] * math.sqrt(length)
        left, right = 1 + 0.015 * breath + 0.01 * slow, 1 - 0.035 * breath + 0.01 * slow
        systemic = _eject(
            rest.systemic,
            cycle_s,
            _loaded(intervals, factors["systolic"], jitter[1:4]),
            factors["aortic_peak"] * left * jitter[4],
            (factors["systolic"] * left * jitter[4] ** 0.3, factors["diastolic"] * left),
            feet_mmhg[0],
        )
        pulmonary = _eject(
            rest.pulmonary,
            cycle_s,
            _loaded(intervals, misfit * factors["pulmonary_systolic"], jitter[5:8]),
            factors["pulmonary_peak"] * right * jitter[8],
            (factors["pulmonary_systolic"] * right, factors["pulmonary_diastolic"] * right),
            feet_mmhg[1],
        )
        # The aortic valve's area is fixed, and over a breath the right ventricle pumps as much.
        stroke = systemic.peak_m_s * systemic.et_s / (rest.systemic.peak_m_s * rest.systemic.et_s)
        right_stroke = stroke * right * jitter[7] * jitter[8] / (left * jitter[3] * jitter[4])
        elastance, tau = factors["elastance"], factors["tau"]
        right_factors = (
            right_stroke,
            elastance * factors["right_elastance"],
            tau * factors["right_tau"],
        )
        coronary_m_s = CORONARY_OF_ARTERY * rest.artery_peak_m_s * factors["coronary"]
        # A stretched aorta is stiffer.
        wave_m_s = rest.pulse_wave_m_s * math.sqrt(feet_mmhg[0] / rest.systemic.diastolic_mmhg)
        # A fetus's high pulmonary pressure is no disease.
        if not rest.is_fetal and pulmonary.systolic_mmhg > _NOTCH_MMHG[0]:
            depth = np.interp(pulmonary.systolic_mmhg, _NOTCH_MMHG, _NOTCH_DEPTH)
            pulmonary = replace(pulmonary, notch_depth=float(depth))
        yield Beat(
            start_s=start_s,
            cycle_s=cycle_s,
            qrs_onset_s=start_s - rest.ecg.p.start_s,
            systemic=systemic,
            pulmonary=pulmonary,
            artery_peak_m_s=rest.artery_peak_m_s * factors["aortic_peak"] * left * jitter[9],
            placental_resistance=factors["placental_resistance"],
            lead=rest.ecg,
            ecg_gain=(1 + 0.04 * breath) * jitter[10],
            repolarisation=math.sqrt(length),
            left=_ventricle(rest, rest.systemic, systemic, cycle_s, (stroke, elastance, tau)),
            right=_ventricle(rest, rest.pulmonary, pulmonary, cycle_s, right_factors),
            coronary_peak_m_s=coronary_m_s * left * jitter[9],
            transit_s=min(rest.aorta_m / wave_m_s, 0.25 * cycle_s),
        )
        start_s += cycle_s
        feet_mmhg = systemic.end_mmhg, pulmonary.end_mmhg


def _eject(
    rest: Circuit,
    cycle_s: float,
    interval_factors: tuple[float, float, float],
    peak_factor: float,
    pressure_factors: tuple[float, float],
    foot_mmhg: float,
) -> Ejection:
    pep, at, et = interval_factors
    systolic, diastolic = pressure_factors
    et_s = min(rest.et_s * et, 0.65 * cycle_s)
    end_mmhg = rest.diastolic_mmhg * diastolic
    return Ejection(
        pep_s=min(rest.pep_s * pep, 0.25 * cycle_s),
        at_s=min(rest.at_s * at, 0.65 * et_s),
        et_s=et_s,
        peak_m_s=rest.peak_m_s * peak_factor,
        systolic_mmhg=max(rest.systolic_mmhg * systolic, 1.1 * max(foot_mmhg, end_mmhg)),
        diastolic_mmhg=foot_mmhg,
        end_mmhg=end_mmhg,
    )


def _loaded(
    intervals: tuple[float, float, float], load: float, jitter: list[float]
) -> tuple[float, float, float]:
    """Factors for PEP, AT and ET, which make PEP / (AT ET) follow the artery's own pressure."""
    pep, at, et = intervals
    return pep * load**0.35 * jitter[0], at / load**0.55 * jitter[1], et / load**0.1 * jitter[2]


def _ventricle(
    rest: Physiology,
    circuit: Circuit,
    ejection: Ejection,
    cycle_s: float,
    factors: tuple[float, float, float],
) -> Ventricle:
    stroke, elastance, tau = factors
    end_diastolic_ml = rest.stroke_ml / circuit.ejection_fraction
    end_systolic_ml = end_diastolic_ml - rest.stroke_ml
    v0_ml = _V0_OF_END_SYSTOLIC * end_systolic_ml
    ees_mmhg_ml = END_SYSTOLIC_OF_PEAK * circuit.systolic_mmhg / (end_systolic_ml - v0_ml)
    tau_s = circuit.relaxation_s * tau
    # The inflow valve opens when the pressure has decayed to the atrium's.
    fall = max(ejection.systolic_mmhg / (_ATRIUM_OF_END_DIASTOLIC * circuit.filling_mmhg), 2)
    longest_s = _MOST_RELAXATION_OF_DIASTOLE * (cycle_s - ejection.et_s - ejection.pep_s / 2)
    return Ventricle(
        stroke_ml=rest.stroke_ml * stroke,
        ees_mmhg_ml=ees_mmhg_ml * elastance,
        v0_ml=v0_ml,
        tau_s=tau_s,
        ivct_s=_CONTRACTION_OF_PEP * ejection.pep_s,
        ivrt_s=min(tau_s * math.log(fall), longest_s),
        stiffness_per_ml=_STIFFENING / (end_diastolic_ml - v0_ml),
        passive_mmhg=circuit.filling_mmhg / math.expm1(_STIFFENING),
    )
