"""Pulmonary artery pressure from the intervals at two sites and the systemic pressure."""

import math
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from hemobench.analysis.pap.calibration import PressureLine
from hemobench.analysis.pap.formulas import FORMULAS, Formula, Inputs, Site, mouse_above_32_mmhg
from hemobench.analysis.pap.results import (
    CAUTION,
    Estimate,
    PapBeat,
    PapResult,
    PapSummary,
    SystemicPressure,
)
from hemobench.analysis.pap.settings import PapSettings
from hemobench.analysis.result import Result
from hemobench.analysis.timing import TimingBeat, TimingResult, TimingSummary, summarise_timing
from hemobench.core.arrays import Floats
from hemobench.core.caveat import Caveat, Code, prefixed
from hemobench.core.sites import AORTIC, PULMONARY
from hemobench.core.species import Species, SpeciesLike, choose_species
from hemobench.core.units import MMHG_PER_UNIT

_RESAMPLINGS = 500
_FEWEST_BEATS_FOR_INTERVAL = 4
_RATE_TOLERANCE = 0.1
# Every systolic pressure in kPa is under this, and none in mmHg short of deep shock.
_LOWEST_SYSTOLIC_MMHG = 35
# The worst pulmonary hypertension passes the systemic pressure by a little.
_DOUBTFUL_OF_SYSTEMIC = 1.1
_IMPOSSIBLE_OF_SYSTEMIC = 2.0
_BEAT_FIELDS = [item.name for item in fields(TimingBeat) if item.init]


def estimate_pap(
    pulmonary: TimingResult | None,
    aortic: TimingResult | None,
    systemic: SystemicPressure | None,
    species: SpeciesLike | None = None,
    settings: PapSettings | None = None,
) -> PapResult:
    """Every formula that the inputs allow, from the medians of each site's accepted beats.

    Only the beats of the two results are used, not their summaries, so they may have been edited.

    Args:
        pulmonary: What `analyse_timing` gave for the pulmonary outflow, or None.
        aortic: The same for the aortic outflow, or None.
        systemic: The systemic pressure in mmHg, or None.
        species: A profile, its name or its TOML file. Default: that of the two results.
        settings: The formula, its calibration and its further inputs. Default: Wang's formula.

    Returns:
        The pressures in mmHg with their intervals, each formula's estimate, and both sites' beats.

    Example:
        import hemobench as hb
        with hb.open_recording("dog.h5") as recording:
            pulmonary = hb.analyse_timing(recording.probe("pulmonary"), recording.channel("ecg"))
            aortic = hb.analyse_timing(recording.probe("aortic"), recording.channel("ecg"))
        cuff = hb.SystemicPressure.from_cuff(130, 80)
        print(hb.estimate_pap(pulmonary, aortic, cuff).summary.pasp_mmhg)
    """
    measured_as = [result.parameters.get("species") for result in (pulmonary, aortic) if result]
    profile, notes = choose_species(species or next(filter(None, measured_as), None))
    settings = settings or PapSettings()
    results = {PULMONARY: pulmonary, AORTIC: aortic}
    beats = {site: result.beats if result else () for site, result in results.items()}
    summaries = {site: summarise_timing(beats[site]) for site in results}
    in_hertz = all(summary.peak_m_s is None for summary in summaries.values())
    random = np.random.default_rng(0)
    inputs = Inputs(
        _resampled(beats[PULMONARY], in_hertz, random),
        _resampled(beats[AORTIC], in_hertz, random),
        systemic.systolic_mmhg if systemic else math.nan,
        systemic.mean_mmhg if systemic else math.nan,
        _or_nan(settings.tricuspid_m_s),
        _or_nan(settings.right_atrial_mmhg),
    )
    chosen = FORMULAS[settings.formula_name]
    draws = _draws(chosen, inputs)
    notes += [
        prefixed(site.capitalize(), w) for site, r in results.items() if r for w in r.warnings
    ]
    if settings.calibration:
        lines = settings.calibration.pasp, settings.calibration.pamp
        notes += _calibration_notes(settings.calibration.species, profile, lines, draws)
        draws = np.array(
            [
                line.apply(row) if line else row * np.nan
                for line, row in zip(lines, draws, strict=True)
            ]
        )
    if systemic is not None:
        draws, doubts = _against_systemic(draws, systemic, chosen)
        notes = doubts + notes
    pressures = _pressures(draws)
    flow_l_min = _flow_l_min(summaries[PULMONARY], settings.diameter_mm)
    pamp_mmhg, timing = pressures["pamp_mmhg"], summaries[PULMONARY]
    screened = None
    if profile.name == "mouse" and timing.at_s and timing.at_over_et:
        screened = mouse_above_32_mmhg(timing.at_s, timing.at_over_et)
    summary = PapSummary(
        **pressures,
        systemic_systolic_mmhg=systemic.systolic_mmhg if systemic else None,
        systemic_mean_mmhg=systemic.mean_mmhg if systemic else None,
        flow_l_min=flow_l_min,
        resistance_mmhg_min_l=pamp_mmhg / flow_l_min if pamp_mmhg and flow_l_min else None,
        mouse_above_32_mmhg=screened,
        pulmonary=timing,
        aortic=summaries[AORTIC],
        estimates={name: _estimate(f, inputs, profile) for name, f in FORMULAS.items()},
    )
    return Result(
        analysis="pap",
        parameters={
            "species": profile.name,
            "formula": settings.formula_name,
            "calibration": settings.calibration.model_dump() if settings.calibration else None,
            "diameter_mm": settings.diameter_mm,
            "tricuspid_m_s": settings.tricuspid_m_s,
            "right_atrial_mmhg": settings.right_atrial_mmhg,
            **{site: result.parameters if result else None for site, result in results.items()},
        },
        summary=summary,
        beats=tuple(
            PapBeat(site=site, **{name: getattr(beat, name) for name in _BEAT_FIELDS})
            for site in beats
            for beat in beats[site]
        ),
        series={
            f"{site}_{name}": values
            for site, result in results.items()
            if result
            for name, values in result.series.items()
        },
        warnings=(*notes, *_notes(summary, settings, profile, in_hertz)),
    )


def _resampled(beats: Sequence[TimingBeat], in_hertz: bool, random: np.random.Generator) -> Site:
    """The medians of the accepted beats, followed by those of bootstrap resamplings."""
    table = np.array(
        [
            (b.pep_s, b.at_s, b.et_s, b.peak_hz if in_hertz else b.peak_m_s)
            for b in beats
            if b.accepted
        ],
        dtype=float,
    ).reshape(-1, 4)
    medians = np.full((1 + _RESAMPLINGS, 4), np.nan)
    known = np.isfinite(table).any(axis=0)
    table = table[:, known]
    table = table[np.isfinite(table).all(axis=1)]
    if len(table):
        medians[0, known] = np.median(table, axis=0)
    if len(table) >= _FEWEST_BEATS_FOR_INTERVAL:
        for batch in np.array_split(np.arange(1, 1 + _RESAMPLINGS), 1 + len(table) // 500):
            picks = random.integers(len(table), size=(len(batch), len(table)))
            medians[np.ix_(batch, known)] = np.median(table[picks], axis=1)
    return Site(*medians.T)


def _draws(formula: Formula, inputs: Inputs) -> Floats:
    """PASP and PAMP in rows: the estimate, and then its value on each resampling."""
    draws = np.full((2, 1 + _RESAMPLINGS), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        for row, values in zip(draws, formula.pressures(inputs), strict=True):
            row[: np.size(values)] = values
    return draws


def _against_systemic(
    draws: Floats, systemic: SystemicPressure, formula: Formula
) -> tuple[Floats, list[str]]:
    """The draws, unless no heart could give them, and the doubts about them."""
    if systemic.systolic_mmhg < _LOWEST_SYSTOLIC_MMHG:
        return draws, [
            f"A systolic pressure of {systemic.systolic_mmhg:.3g} mmHg is too low for a living "
            f"subject. If it is in kPa, give {systemic.systolic_mmhg * MMHG_PER_UNIT['kPa']:.0f}: "
            "the systemic pressure is taken in mmHg."
        ]
    ratio = np.fmax(draws[0, 0] / systemic.systolic_mmhg, draws[1, 0] / systemic.mean_mmhg)
    if not _DOUBTFUL_OF_SYSTEMIC < ratio < math.inf:
        return draws, []
    verdict = "which is rare."
    if formula.compares_sites:
        if ratio > _IMPOSSIBLE_OF_SYSTEMIC:
            draws, verdict = draws * np.nan, "so it is left out."
        verdict += " Are the pulmonary and the aortic site swapped?"
    text = f"The estimate is above the systemic pressure by a factor of {ratio:.1f}, {verdict}"
    return draws, [Caveat(text, Code.ABOVE_SYSTEMIC)]


def _pressures(draws: Floats) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, row in zip(("pasp", "pamp"), draws, strict=True):
        is_known, resampled = 0 < row[0] < math.inf, row[1:][np.isfinite(row[1:])]
        values[f"{name}_mmhg"] = float(row[0]) if is_known else None
        values[f"{name}_ci_mmhg"] = None
        if is_known and len(resampled):
            values[f"{name}_ci_mmhg"] = tuple(np.quantile(resampled, [0.025, 0.975]).tolist())
    return values


def _estimate(formula: Formula, inputs: Inputs, species: Species) -> Estimate:
    return Estimate(
        **_pressures(_draws(formula, inputs)),
        equation=formula.equation,
        population=formula.population,
        fits_species=species.name in formula.species,
    )


def _flow_l_min(timing: TimingSummary, diameter_mm: float | None) -> float | None:
    if not (diameter_mm and timing.vti_m and timing.heart_rate_bpm):
        return None
    area_m2 = math.pi * (diameter_mm / 2000) ** 2
    return area_m2 * timing.vti_m * timing.heart_rate_bpm * 1000


def _calibration_notes(
    fitted_on: str, species: Species, lines: Sequence[PressureLine | None], draws: Floats
) -> list[str]:
    notes = []
    if fitted_on != species.name:
        notes.append(f"The calibration was fitted on '{fitted_on}', not '{species.name}'.")
    for name, line, estimate in zip(("PASP", "PAMP"), lines, draws[:, 0], strict=True):
        if math.isnan(estimate):
            continue
        if line is None:
            notes.append(f"The calibration does not cover {name}, so it is left out.")
            continue
        error = f"The calibration's RMS error in new subjects was {line.error_mmhg:.1f} mmHg"
        notes.append(Caveat(f"{error} for {name}.", Code.STANDING))
        if not line.lowest_mmhg <= estimate <= line.highest_mmhg:
            notes.append(
                f"The uncalibrated {name} of {estimate:.1f} mmHg lies outside the calibration's "
                f"range, {line.lowest_mmhg:.1f} to {line.highest_mmhg:.1f} mmHg."
            )
    return notes


def _notes(
    summary: PapSummary, settings: PapSettings, species: Species, in_hertz: bool
) -> list[str]:
    name, notes = settings.formula_name, []
    is_withheld = bool(summary.estimates[name].pasp_mmhg or summary.estimates[name].pamp_mmhg)
    formula = FORMULAS[name]
    if settings.diameter_mm and summary.flow_l_min is None:
        notes.append(
            "Flow needs pulmonary beats with velocities. Give --carrier-hz and --angle-deg."
        )
    if summary.pasp_mmhg is None and summary.pamp_mmhg is None:
        if is_withheld:
            return notes
        return [*notes, f"There is no estimate: the formula '{name}' needs {formula.needs}."]
    rates = summary.pulmonary.heart_rate_bpm, summary.aortic.heart_rate_bpm
    differ = rates[0] and rates[1] and not math.isclose(rates[0], rates[1], rel_tol=_RATE_TOLERANCE)
    if formula.compares_sites and differ:
        text = (
            f"The heart rate was {rates[0]:.0f} a minute at the pulmonary artery and "
            f"{rates[1]:.0f} at the aorta. That difference biases the estimate."
        )
        notes.append(Caveat(text, Code.RATES_DIFFER))
    if formula.uses_velocity and in_hertz:
        notes.append("The velocity ratio assumes the same carrier and beam angle at both sites.")
    if not settings.calibration:
        if species.name not in formula.species:
            text = (
                f"The formula '{name}' has not been validated for '{species.name}', only in "
                f"{formula.population}."
            )
            notes.append(Caveat(text, Code.UNTRIED_SPECIES))
        if species.name == "human" and formula.compares_sites:
            notes.append("In adults, this formula reads far too high.")
        origin = f"The formula '{name}' comes from {formula.population}."
        notes.append(Caveat(f"{CAUTION} {origin}", Code.STANDING))
    return notes


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value
