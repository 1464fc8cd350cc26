"""From cycles to a load, with its intervals and the judgement of whether it is determined."""

import math
from dataclasses import replace

import numpy as np

from hemobench.analysis.harmonics import POINTS_PER_CYCLE, harmonics, waveform
from hemobench.analysis.placental.fit import (
    HARMONICS,
    CordModel,
    Fitted,
    fit_load,
    measured_impedance,
    over_mean,
)
from hemobench.analysis.placental.results import PlacentalSummary
from hemobench.core.arrays import Complexes, Floats

_GROUPS = 8
# Student's t for a 95 % interval, with the 6 or so degrees of freedom that the errors have.
_T_95 = 2.45
_WIDEST_INTERVAL = 0.25
_MAX_MISFIT = 0.15
_NUDGE = 1.1


def solve(
    line: CordModel, cycles: list[Floats], summary: PlacentalSummary, doubts: list[str]
) -> tuple[PlacentalSummary, dict[str, Floats]]:
    """The summary and the series. Why the load is not determined is added to `doubts`."""
    coefficients = [harmonics(rows, HARMONICS) for rows in cycles]
    pulses = over_mean(np.array([rows.mean(axis=0) for rows in coefficients]))
    fitted = fit_load(line, pulses)
    errors = np.maximum(fitted.errors, _scatter(line, coefficients, fitted)) * _T_95
    summary = replace(summary, misfit_percent=100 * fitted.misfit)
    series = _series(line, cycles, pulses, fitted)
    if fitted.misfit > _MAX_MISFIT:
        doubts.append(f"the model misses the pulses by {fitted.misfit:.0%}; check the distances")
    elif fitted.at_limit or errors[0] > math.log1p(_WIDEST_INTERVAL):
        doubts.append(
            f"the pulses do not fix the resistance within {_WIDEST_INTERVAL:.0%}; record a longer "
            "steady span, at two sites as far apart as can be"
        )
    if doubts:
        return summary, series

    def effect_percent(other: CordModel) -> float:
        changed = other.load(fit_load(other, pulses, fitted.terms).terms)
        return 100 * float(changed.resistance_mmhg_s_ml / resistance - 1)

    load, artery, source = line.load(fitted.terms), line.artery, line.source
    resistance, compliance = float(load.resistance_mmhg_s_ml), float(load.compliance_ml_mmhg)
    spread = math.exp(errors[0])
    margin = float(line.load(np.array([0, errors[1]])).compliance_ml_mmhg)
    faster = replace(artery, wave_speed_m_s=_NUDGE * artery.wave_speed_m_s)
    stronger = replace(source, pulse_pressure_mmhg=_NUDGE * source.pulse_pressure_mmhg)
    has_compliance = margin < compliance / 2
    summary = replace(
        summary,
        determined=True,
        resistance_mmhg_s_ml=resistance,
        resistance_ci_mmhg_s_ml=(resistance / spread, resistance * spread),
        compliance_ml_mmhg=compliance if has_compliance else None,
        compliance_ci_ml_mmhg=(max(compliance - margin, 0.0), compliance + margin),
        resistance_ratio=resistance / artery.impedance_mmhg_s_ml,
        time_constant_s=resistance * compliance if has_compliance else None,
        wave_speed_effect_percent=effect_percent(replace(line, artery=faster)),
    )
    if len(cycles) == 1:
        # The scatter of the data says nothing of how wrong the assumed source is.
        summary = replace(
            summary,
            resistance_ci_mmhg_s_ml=None,
            compliance_ci_ml_mmhg=None,
            source_effect_percent=effect_percent(replace(line, source=stronger)),
        )
    return summary, series


def _scatter(line: CordModel, coefficients: list[Complexes], fitted: Fitted) -> Floats:
    """Jackknife standard errors, from leaving out one run of beats at a time."""
    groups = min(_GROUPS, *map(len, coefficients))
    refits = []
    for group in range(groups):
        kept = [c[np.arange(len(c)) * groups // len(c) != group] for c in coefficients]
        pulses = over_mean(np.array([rows.mean(axis=0) for rows in kept]))
        refits.append(fit_load(line, pulses, fitted.terms).terms)
    return np.asarray(np.std(refits, axis=0) * math.sqrt(groups - 1))


def _series(
    line: CordModel, cycles: list[Floats], pulses: Complexes, fitted: Fitted
) -> dict[str, Floats]:
    """Mean cycles over their own means, and the load over the line's impedance."""
    frequency_hz = np.arange(1, HARMONICS + 1) * line.heart_rate_bpm / 60
    model = line.load(fitted.terms).impedance_mmhg_s_ml(frequency_hz)
    predicted = line.predicted(fitted.terms, pulses)
    series = {
        "cycle_phase": np.arange(POINTS_PER_CYCLE) / POINTS_PER_CYCLE,
        "cycle_velocity": np.array([rows.mean(axis=0) / rows.mean() for rows in cycles]),
        "cycle_model": waveform(np.insert(predicted, 0, 1, axis=1)),
        "frequency_hz": frequency_hz,
        "model_impedance_mmhg_s_ml": np.abs(model),
        "model_phase_deg": np.degrees(np.angle(model)),
    }
    if line.simultaneous:
        measured = measured_impedance(line, pulses) * line.artery.impedance_mmhg_s_ml
        series |= {
            "impedance_mmhg_s_ml": np.abs(measured),
            "phase_deg": np.degrees(np.angle(measured)),
        }
    return series
