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
    # In a fetus the open duct makes the two pressures one, and that is no pulmonary hypertension.
    has_open_duct = rest.pulmonary.systolic_mmhg == rest.systemic.systolic_mmhg
    start_s = _FIRST_BEAT_S
    feet_mmhg = rest.systemic.diastolic_mmhg, rest.pulmonary.diastolic_mmhg
    while True:
        factors = factors_at(start_s)
        jitter = (1 + _BEAT_TO_BEAT_SD * random.standard_normal(11).clip(-3, 3)).tolist()
        breath = math.sin(math.tau * start_s * rest.breaths_per_min / 60)
        slow = sum(
            math.sin(math.tau * start_s / (cycles * rest.cycle_s) + phase) / 3
            for cycles, phase in zip((23, 61, 173), slow_phases, strict=True)
        )
        length = 1 / min(max(factors["rate"], 0.4), 1.6)
        sway = rest.rate_variability * (0.6 * breath + 1.5 * slow + 20 * (jitter[0] - 1))
        cycle_s = rest.cycle_s * length * (1 + sway)
        pep, at, et = factors["pep"], factors["at"], factors["et"] * math.sqrt(length)
        # The pulmonary intervals are made to follow PEP / (AT ET) in step with the pressure.
        load = misfit * factors["pulmonary_systolic"] / factors["systolic"]
        left, right = 1 + 0.015 * breath + 0.01 * slow, 1 - 0.035 * breath + 0.01 * slow
        systemic = _eject(
            rest.systemic,
            cycle_s,
            (pep * jitter[1], at * jitter[2], et * jitter[3]),
            factors["aortic_peak"] * left * jitter[4],
            (factors["systolic"] * left * jitter[4] ** 0.3, factors["diastolic"] * left),
            feet_mmhg[0],
        )
        pulmonary = _eject(
            rest.pulmonary,
            cycle_s,
            (pep * load**0.35 * jitter[5], at / load**0.55 * jitter[6], et / load**0.1 * jitter[7]),
            factors["pulmonary_peak"] * right * jitter[8],
            (factors["pulmonary_systolic"] * right, factors["pulmonary_diastolic"] * right),
            feet_mmhg[1],
        )
        if not has_open_duct and pulmonary.systolic_mmhg > _NOTCH_MMHG[0]:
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
