"""The estimate from one recording, from a file for each site, or from what a survey has found."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hemobench.analysis.kind import Measured, Task
from hemobench.analysis.pap.estimate import estimate_pap
from hemobench.analysis.pap.kind import USAGE, PapOptions
from hemobench.analysis.pap.measure import analyse_pap, estimate_over, systemic_pressure
from hemobench.analysis.pap.results import SIMULATED_CAUTION, PapResult, SystemicPressure
from hemobench.analysis.species import fitting_species_notes
from hemobench.analysis.stages import pooled_stage_notes
from hemobench.analysis.timing import analyse_timing
from hemobench.core.caveat import prefixed
from hemobench.core.errors import InputError
from hemobench.core.probe import Probe
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from hemobench.core.sites import AORTIC, OUTFLOWS, PULMONARY, SYSTEMIC
from hemobench.core.species import choose_species

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.survey import Survey


def with_beams(task: Task[PapOptions]) -> Recording:
    probes = tuple(task.options.with_beam(probe) for probe in task.recording.probes)
    return replace(task.recording, probes=probes)


def from_one_recording(task: Task[PapOptions]) -> PapResult:
    options, recording = task.options, task.recording
    is_named = options.flagged_probe(recording) or options.site
    if not recording.probes or is_named or options.picture(recording):
        raise InputError(f"Which site each Doppler channel is on is not known. {USAGE}")
    return analyse_pap(
        with_beams(task),
        task.species,
        ecg=task.ecg,
        systemic=_systemic(options, recording),
        settings=options.pap_settings(),
        doppler=options.doppler_settings(),
        series=task.series,
    )


def from_survey(survey: "Survey") -> PapResult:
    timings = {site: [each.measure() for each in survey.on("timing", site)] for site in OUTFLOWS}
    systemic = survey.settings.systemic
    if systemic is None and (pressures := survey.on("pressure", SYSTEMIC)):
        measured = pressures[0].measure()
        return estimate_over(
            survey.recording, survey.species, timings, measured, survey.settings.pap
        )
    return estimate_over(survey.recording, survey.species, timings, systemic, survey.settings.pap)


def _are_same(first: Path, second: Path) -> bool:
    """A recording that is under way has no file yet."""
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()


def from_a_file_for_each_site(
    options: PapOptions, recordings: dict[str, Recording], *, series: bool
) -> Measured:
    pulmonary, aortic = recordings[PULMONARY], recordings.get(AORTIC)
    if (
        aortic
        and not aortic.sites
        and pulmonary.path
        and aortic.path
        and _are_same(pulmonary.path, aortic.path)
    ):
        raise InputError("--pulmonary and --aortic name the same file. Give one for each site.")
    species, notes = choose_species(options.species, *(r.species for r in recordings.values()))
    is_assumed = bool(notes)
    sites: dict[str, tuple[Probe, Signal | None]] = {}
    for site, recording in recordings.items():
        at_site = replace(options, site=site if site in recording.sites else None)
        try:
            sites[site] = at_site.chosen_probe(recording), options.any_ecg(recording)
        except InputError as error:
            raise InputError(f"{recording.path}: {error}") from error
        if sites[site][0].site not in ("", site):
            notes.append(f"{recording.path} says that its probe was on '{sites[site][0].site}'.")
    if is_assumed:
        probe, lead = sites[PULMONARY]
        notes += fitting_species_notes(species, probe=probe, ecg=lead)
    notes += dict.fromkeys(n for each in recordings.values() for n in pooled_stage_notes(each))
    settings = options.doppler_settings()
    timings = {
        site: analyse_timing(probe, lead, species, settings=settings, series=series)
        for site, (probe, lead) in sites.items()
    }
    # The aortic intervals go with the pressure of their own moment.
    systemic, pressure_notes = systemic_pressure(_systemic(options, aortic or pulmonary), species)
    result = estimate_pap(
        timings[PULMONARY], timings.get(AORTIC), systemic, species, options.pap_settings()
    )
    for site, recording in recordings.items():
        notes += [prefixed(site.capitalize(), warning) for warning in recording.warnings]
    notes += [*(pressure_notes if aortic else []), *result.warnings]
    if any(recording.simulated for recording in recordings.values()):
        notes.append(SIMULATED_CAUTION)

    def draw() -> "Figure":
        from hemobench.analysis.pap.figure import draw_sites

        return draw_sites(result, sites, species)

    return Measured(replace(result, warnings=tuple(notes)), draw)


def _systemic(options: PapOptions, recording: Recording) -> SystemicPressure | Signal | None:
    if (typed := options.typed_pressure()) is not None:
        return typed
    if options.pressure is not None or recording.channels_with("pressure", SYSTEMIC):
        return options.chosen_pressure(recording)
    return None
