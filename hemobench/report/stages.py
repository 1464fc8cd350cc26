"""A row of measurements for each stage of an experiment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from hemobench.analysis.doppler import DopplerSettings
from hemobench.analysis.finding import Finding
from hemobench.analysis.pap import PapResult, PapSettings, SystemicPressure
from hemobench.analysis.pap.formulas import FORMULAS
from hemobench.analysis.recognition import recognised
from hemobench.analysis.result import plain
from hemobench.analysis.survey import LEFT_SITE_KEPT_S, Survey, SurveySettings
from hemobench.core.progress import report
from hemobench.core.quantity import HEART_RATE
from hemobench.core.recording import Recording
from hemobench.core.rows import RowChoice
from hemobench.core.sites import AORTIC, ARTERIES, OUTFLOWS, PULMONARY, SYSTEMIC, probe_label
from hemobench.core.species import Species, SpeciesLike, choose_species
from hemobench.report.readings import (
    CATHETER,
    SYSTEMIC_LABEL,
    UNKNOWN_CHANNELS,
    Labelled,
    labelled,
)
from hemobench.report.spans import Extent, Span, spans_to_measure


@dataclass(frozen=True, kw_only=True)
class StageSettings:
    """`species` defaults to the recording's. `systemic` replaces a channel in the estimate."""

    species: SpeciesLike | None = None
    systemic: SystemicPressure | None = None
    pap: PapSettings = field(default_factory=PapSettings)
    doppler: DopplerSettings = field(default_factory=DopplerSettings)
    rows: RowChoice = field(default_factory=RowChoice)

    def species_of(self, recording: Recording) -> Species:
        return choose_species(self.species, recording.species)[0]


@dataclass(frozen=True, kw_only=True)
class Stage:
    """Medians over the accepted beats of a span. What is unknown is None; `warnings` says why.

    `pasp_mmhg` and `pamp_mmhg` are estimates from Doppler intervals, and `catheter_*` are measured.
    `covers` is "span" if a protocol set the time aside for measuring. Otherwise it is a whole
    "stage" or "recording", with any changes in it. `readings` and `estimate` hold the full results.
    """

    name: str
    stage: str
    start_s: float
    end_s: float
    covers: Extent
    heart_rate_bpm: float | None
    pasp_mmhg: float | None
    pamp_mmhg: float | None
    catheter_pasp_mmhg: float | None
    catheter_pamp_mmhg: float | None
    systemic_systolic_mmhg: float | None
    systemic_diastolic_mmhg: float | None
    systemic_mean_mmhg: float | None
    pulmonary_pep_s: float | None
    pulmonary_at_s: float | None
    pulmonary_et_s: float | None
    aortic_pep_s: float | None
    aortic_at_s: float | None
    aortic_et_s: float | None
    warnings: tuple[str, ...]
    readings: Mapping[str, Labelled] = field(repr=False, compare=False)
    arteries: Sequence[Finding] = field(default=(), repr=False, compare=False)
    estimate: PapResult | None = field(repr=False, compare=False)
    settings: StageSettings = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The row for JSON, without the full results."""
        return {item.name: plain(getattr(self, item.name)) for item in fields(self) if item.repr}


def measure_stages(recording: Recording, settings: StageSettings | None = None) -> list[Stage]:
    """Measure a recording stage by stage, as the report's table does.

    Channels are found by their roles and sites, or else by their names and units. The estimate of
    pulmonary pressure is that of `analyse_pap` on the span.

    Args:
        recording: What to measure.
        settings: The species and the analyses' options. Default: `StageSettings()`.

    Returns:
        A row for each "measure" span, each stage without one and each selection, or else one for
        the whole recording. `settings.rows` chooses others.

    Example:
        import hemobench as hb
        with hb.open_recording("rat7.h5") as recording:
            for stage in hb.measure_stages(recording):
                print(stage.name, stage.heart_rate_bpm)
    """
    recording, settings = recognised(recording), settings or StageSettings()
    spans = spans_to_measure(recording, settings.rows)
    stages: list[Stage] = []
    for done, span in enumerate(spans):
        report(f"Measuring {span.name}", done / len(spans))
        stages.append(_measure(recording, span, settings, _left_arteries(stages, span)))
    return stages


def _left_arteries(stages: Sequence[Stage], span: Span) -> list[Finding]:
    """The last hearing of each artery before a span, for a transit time from a moved probe."""
    latest = {
        finding.site: finding
        for stage in stages
        if 0 <= span.start_s - stage.end_s < LEFT_SITE_KEPT_S
        for finding in stage.arteries
    }
    return list(latest.values())


def notes_on(stages: Sequence[Stage]) -> list[str]:
    """What to tell whoever gets a report with no beats in it."""
    if not any(reading.finding.kind.beat for s in stages for reading in s.readings.values()):
        return [UNKNOWN_CHANNELS]
    if not any(stage.heart_rate_bpm for stage in stages):
        return ["No beats were measured. The report's data quality section says why."]
    return []


def survey_of(
    recording: Recording,
    settings: StageSettings,
    start_s: float | None = None,
    end_s: float | None = None,
    earlier: Sequence[Finding] = (),
) -> Survey:
    own = SurveySettings(doppler=settings.doppler, systemic=settings.systemic, pap=settings.pap)
    species = settings.species_of(recording)
    return Survey(recording, species, start_s, end_s, settings=own, earlier=earlier)


def _expects_estimate(recording: Recording, settings: StageSettings) -> bool:
    """Whether the estimate was asked for, or the rig has what its formula needs."""
    if settings.pap.formula or settings.pap.calibration or settings.systemic:
        return True
    has_both = AORTIC in recording.sites and bool(recording.channels_with("pressure", SYSTEMIC))
    return has_both or not FORMULAS[settings.pap.formula_name].compares_sites


def _measure(
    recording: Recording, span: Span, settings: StageSettings, earlier: Sequence[Finding]
) -> Stage:
    start_s, end_s = (None, None) if span.covers == "recording" else (span.start_s, span.end_s)
    survey = survey_of(recording, settings, start_s, end_s, earlier)
    estimate, notes, is_expected = None, [], _expects_estimate(recording, settings)
    if PULMONARY in recording.sites:
        pap = survey["pasp_mmhg"].finding
        estimate = pap.result
        if is_expected:
            notes = [*estimate.warnings] if estimate else [f"There is no estimate: {pap.fault}"]
    found = labelled(survey, recording, has_estimate=is_expected and estimate is not None)
    readings = {reading.label: reading for reading in found}

    def value(label: str, name: str) -> float | None:
        return readings[label].value(name) if label in readings else None

    heard = {reading.finding.site for reading in found if reading.beats}.intersection(ARTERIES)
    rates = (r.value(HEART_RATE) for pulse in survey.pulses for r in found if r.finding is pulse)
    intervals: dict[str, Any] = {
        f"{site}_{name}": getattr(getattr(estimate.summary, site), name)
        if estimate
        else value(probe_label(site), name)
        for site in OUTFLOWS
        for name in ("pep_s", "at_s", "et_s")
    }
    return Stage(
        **vars(span),
        heart_rate_bpm=next(filter(None, rates), None),
        pasp_mmhg=estimate.summary.pasp_mmhg if estimate else None,
        pamp_mmhg=estimate.summary.pamp_mmhg if estimate else None,
        catheter_pasp_mmhg=value(CATHETER, "systolic_mmhg"),
        catheter_pamp_mmhg=value(CATHETER, "mean_mmhg"),
        systemic_systolic_mmhg=value(SYSTEMIC_LABEL, "systolic_mmhg"),
        systemic_diastolic_mmhg=value(SYSTEMIC_LABEL, "diastolic_mmhg"),
        systemic_mean_mmhg=value(SYSTEMIC_LABEL, "mean_mmhg"),
        **intervals,
        warnings=tuple(dict.fromkeys([*(w for r in found for w in r.warnings), *notes])),
        readings=readings,
        arteries=[f for f in survey.findings if f.kind.name == "doppler" and f.site in heard],
        estimate=estimate,
        settings=settings,
    )
