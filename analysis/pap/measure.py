"""Pulmonary artery pressure from a recording that knows where its probes were."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from hemobench.analysis.doppler import DopplerSettings
from hemobench.analysis.pap.estimate import estimate_pap
from hemobench.analysis.pap.results import SIMULATED_CAUTION, PapResult, SystemicPressure
from hemobench.analysis.pap.settings import PapSettings
from hemobench.analysis.pressure import PressureResult, analyse_pressure
from hemobench.analysis.recognition import first_ecg
from hemobench.analysis.stages import pooled_stage_notes
from hemobench.analysis.timing import TimingResult, analyse_timing, summarise_timing
from hemobench.analysis.visits import pooled
from hemobench.core.caveat import prefixed
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from hemobench.core.sites import OUTFLOWS, PULMONARY, SYSTEMIC
from hemobench.core.species import Species, SpeciesLike, choose_species


def analyse_pap(
    recording: Recording,
    species: SpeciesLike | None = None,
    *,
    ecg: Signal | None = None,
    systemic: SystemicPressure | Signal | None = None,
    settings: PapSettings | None = None,
    doppler: DopplerSettings | None = None,
    series: bool = True,
) -> PapResult:
    """Estimate pulmonary artery pressure from the timing of the two outflows in a recording.

    The two sites may be heard at once, or in turn by one probe. A pulmonary catheter is never read.

    Args:
        recording: All of it is used. For a span, pass `recording.between(start_s, end_s)`.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        ecg: The lead from which PEP is timed. Default: the recording's own.
        systemic: The systemic pressure, as values or a channel. Default: the recording's own.
        settings: The formula, its calibration and its further inputs. Default: Wang's formula.
        doppler: How the envelope is traced. Default: `DopplerSettings()`.
        series: If false, the envelope is not kept, and a long recording needs no more memory than
            its beats.

    Returns:
        The pressures in mmHg with their intervals, each formula's estimate, and both sites' beats.

    Example:
        import hemobench as hb
        with hb.open_recording("dog.h5") as recording:
            result = hb.analyse_pap(recording.between(5, 10))
        print(result.summary.pasp_mmhg, result.summary.pasp_ci_mmhg)
    """
    profile, notes = choose_species(species, recording.species)
    if ecg is None:
        ecg = first_ecg(recording)
    timings = {
        site: [
            analyse_timing(probe, ecg, profile, settings=doppler, series=series)
            for probe in recording.probes_at(site)
        ]
        for site in OUTFLOWS
    }
    if systemic is None:
        systemic = next(iter(recording.channels_with("pressure", SYSTEMIC)), None)
    measured = _measured(systemic, profile, ecg) if isinstance(systemic, Signal) else systemic
    result = estimate_over(recording, profile, timings, measured, settings)
    return replace(result, warnings=(*notes, *result.warnings))


def estimate_over(
    recording: Recording,
    species: Species,
    timings: Mapping[str, Sequence[TimingResult]],
    systemic: SystemicPressure | PressureResult | None,
    settings: PapSettings | None,
) -> PapResult:
    """From what has been measured in a recording: the visits to each outflow, and a pressure."""
    notes = pooled_stage_notes(recording)
    notes += [f"No probe was on the {s} site in this span." for s in OUTFLOWS if not timings[s]]
    pulmonary, aortic = (
        pooled(timings[site], summarise_timing) if timings[site] else None for site in OUTFLOWS
    )
    pressure, pressure_notes = systemic_pressure(systemic, species)
    result = estimate_pap(pulmonary, aortic, pressure, species, settings)
    cautions = [SIMULATED_CAUTION] if recording.simulated else []
    return replace(result, warnings=(*notes, *pressure_notes, *result.warnings, *cautions))


def _measured(channel: Signal, species: Species, ecg: Signal | None) -> PressureResult:
    if channel.site == PULMONARY:
        raise InputError(f"'{channel.name}' is the pulmonary catheter, not the systemic pressure.")
    return analyse_pressure(channel, species, ecg=ecg)


def systemic_pressure(
    source: SystemicPressure | Signal | PressureResult | None, species: Species
) -> tuple[SystemicPressure | None, list[str]]:
    """The pressure as given or as measured from a channel, with any warnings."""
    if source is None:
        return None, ["There is no systemic pressure. Give --systemic, such as 120/80."]
    if isinstance(source, SystemicPressure):
        return source, []
    result = _measured(source, species, None) if isinstance(source, Signal) else source
    notes = [prefixed("Systemic pressure", warning) for warning in result.warnings]
    systolic, mean = result.summary.systolic_mmhg, result.summary.mean_mmhg
    if systolic is None or mean is None:
        return None, [
            *notes,
            f"'{result.parameters['channel']}' gave no systemic pressure. Give --systemic.",
        ]
    try:
        return SystemicPressure(systolic, mean), notes
    except InputError as error:
        return None, [*notes, str(error)]
