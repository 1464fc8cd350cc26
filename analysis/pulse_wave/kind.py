"""The kind `pulse-wave`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, cast

from hemobench.analysis.doppler.kind import DopplerMethods
from hemobench.analysis.inputs import EcgChannel, Options, SecondSite, second_option
from hemobench.analysis.kind import Input, Kind, Task, Used
from hemobench.analysis.pulse_wave.sites import distance_between, site_pair
from hemobench.core.errors import InputError
from hemobench.core.sites import ARTERIES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.finding import Finding
    from hemobench.analysis.pulse_wave import PulseWaveResult
    from hemobench.analysis.survey import Survey
    from hemobench.core.probe import Probe
    from hemobench.core.signal import Signal


@dataclass(frozen=True, kw_only=True)
class PulseWaveOptions(Options, DopplerMethods, EcgChannel, SecondSite):
    distance_m: Annotated[
        float | None, second_option("How much further from the heart it is.", "METRES")
    ] = None

    def check(self) -> None:
        self.doppler_settings()
        if self.distance_m is not None and not 0 < self.distance_m < float("inf"):
            raise InputError(f"--distance-m must be above 0, not {self.distance_m:g}.")


def _probes(task: Task[PulseWaveOptions]) -> tuple["Probe", "Probe", bool]:
    """Also whether they were found by their sites, and so are in no certain order."""
    options, recording = task.options, task.recording
    if (second := options.second_probe(recording)) is not None:
        others = [site for site in ARTERIES if site in recording.sites and site != second.site]
        first = options.chosen_probe(recording, others[0] if others else "")
        spans = {(p.channels[0].name, p.channels[0].start_s) for p in (first, second)}
        if len(spans) == 1:
            raise InputError("Both sites are the same signal. Give another as the second site.")
        return first, second, False
    is_unflagged = options.site is None and options.flagged_probe(recording) is None
    if is_unflagged and (pair := site_pair(recording.sites, recording.subject)):
        return recording.probe(pair[0]), recording.probe(pair[1]), True
    raise InputError(
        "The pulse is timed between two sites. Give them with --site and --second-site, or with "
        "--iq and --second-iq or the like."
    )


def _analyse(task: Task[PulseWaveOptions]) -> "PulseWaveResult":
    from hemobench.analysis.pulse_wave.measure import hear, transit_between

    options, (first, second, may_swap) = task.options, _probes(task)
    near, far = (
        hear(probe, label, task.stated_species, task.ecg, options.doppler_settings())
        for probe, label in ((first, "first site"), (second, "second site"))
    )
    subject = task.recording.subject
    distance_m = options.distance_m or distance_between(first.site, second.site, subject)
    return transit_between(near, far, task.ecg, distance_m, may_swap=may_swap)


def _parts(survey: "Survey") -> list["Finding"]:
    """None unless there are two arteries, with a probe on each or an ECG to time them against."""
    # A probe without samples counts too: a protocol learns its names from an empty rig.
    found = {f.site: f for f in survey.findings if f.kind.name == "doppler" and f.is_current}
    found |= {site: there[0] for site in ARTERIES if (there := survey.on("doppler", site))}
    parts = [found[site] for site in site_pair([*found], survey.recording.subject) or ()]
    is_timed = len({part.name for part in parts}) > 1 or survey.recording.channels_with("ecg")
    return parts if is_timed else []


def _combine(survey: "Survey") -> "PulseWaveResult":
    from hemobench.analysis.pulse_wave.measure import Heard, transit_between
    from hemobench.analysis.recognition import first_ecg

    recording = survey.recording
    near, far = (Heard(p.site, p.measure(), cast("Signal", p.channel)) for p in _parts(survey))
    distance_m = distance_between(near.label, far.label, recording.subject)
    return transit_between(near, far, first_ecg(recording), distance_m, may_swap=True)


def _figure(result: "PulseWaveResult", task: Task[PulseWaveOptions]) -> "Figure":
    from hemobench.analysis.pulse_wave.figure import draw_pulse_wave

    first, second, _ = _probes(task)
    if second.site and second.site == result.parameters["first_site"] != first.site:
        first, second = second, first
    return draw_pulse_wave(result, first, second, task.species, task.options.doppler_settings())


def _methods(used: Used) -> Iterator[str]:
    yield (
        f"The pulse's transit time from the {used.listed('first_site')} to the "
        f"{used.listed('second_site')} site is the time between the {used.listed('timed_by')} of "
        f"their upstrokes, timed {used.listed('timed')}, as a mean of the middle 60 % of the beats."
    )
    if distance := used.listed("distance_m", 1000):
        yield f"Pulse wave velocity is the distance of {distance} mm over that time."


KIND: Kind[PulseWaveOptions] = Kind(
    name="pulse-wave",
    description="Time the pulse between two arteries, from two probes or from one that is moved.",
    group="Estimates",
    reads=Input("doppler", sites=ARTERIES),
    needs=(Input("doppler", sites=ARTERIES),),
    options=PulseWaveOptions,
    analyse=_analyse,
    summary="hemobench.analysis.pulse_wave.results:PulseWaveSummary",
    beat="hemobench.analysis.pulse_wave.results:PulseWaveBeat",
    figure=_figure,
    methods=_methods,
    combine=_combine,
    parts=_parts,
    hides=lambda result, _: ["velocity_m_s"] * (result.parameters["distance_m"] is None),
    report_table="Pulse wave",
    chooses_its_inputs=True,
    suits=lambda recording: len(recording.sites) > 1,
)
