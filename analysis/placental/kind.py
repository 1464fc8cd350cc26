"""The kind `placental`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from hemobench.analysis.doppler.kind import DopplerMethods
from hemobench.analysis.inputs import Options, SecondSite, second_option
from hemobench.analysis.kind import Input, Kind, Task
from hemobench.core.errors import InputError
from hemobench.core.flags import Flag

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.placental import PlacentalResult
    from hemobench.core.placenta import FetalSource, UmbilicalArtery
    from hemobench.core.probe import Probe
    from hemobench.core.recording import Recording
    from hemobench.core.species import Species


def _assumed(help: str, metavar: str | None = None) -> Flag:
    return Flag(help, metavar, "Taken as known")


@dataclass(frozen=True, kw_only=True)
class PlacentalOptions(Options, DopplerMethods, SecondSite):
    second_file: Annotated[
        Path | None,
        second_option("It was recorded apart, in this file.", "FILE", goes_with_one_file=True),
    ] = None
    distances_m: Annotated[
        str | None, _assumed("Of each site from the placenta. One site: mid-cord.", "D1[,D2]")
    ] = None
    length_m: Annotated[float, _assumed("Of the cord.")] = 0.5
    diameter_mm: Annotated[float, _assumed("Of the artery.")] = 4.0
    wave_speed_m_s: Annotated[float, _assumed("Of the pulse along it.")] = 6.0
    attenuation_per_m: Annotated[float, _assumed("Of the pulse, in nepers.")] = 0.0
    source_mean_mmhg: Annotated[float, _assumed("One site: the fetal mean pressure.")] = 45.0
    source_pulse_mmhg: Annotated[float, _assumed("One site: its pulse pressure.")] = 22.0

    def check(self) -> None:
        self.doppler_settings()
        self.artery()

    def artery(self) -> "UmbilicalArtery":
        from hemobench.core.placenta import UmbilicalArtery

        return UmbilicalArtery(
            self.length_m, self.diameter_mm / 1000, self.wave_speed_m_s, self.attenuation_per_m
        )

    def source(self, species: "Species") -> "FetalSource":
        from hemobench.analysis.placental.measure import source_for
        from hemobench.core.placenta import FetalSource

        return source_for(species, FetalSource(self.source_mean_mmhg, self.source_pulse_mmhg))

    def distances(self) -> list[float] | None:
        if self.distances_m is None:
            return None
        try:
            return [float(part) for part in self.distances_m.split(",")]
        except ValueError:
            raise InputError(
                f"--distances-m takes numbers, such as 0.45,0.05, not '{self.distances_m}'."
            ) from None


def _analyse(task: Task[PlacentalOptions]) -> "PlacentalResult":
    from hemobench.analysis.placental import analyse_placental

    options, recording, apart = task.options, task.recording, None
    if options.second_file is None or task.open_other is None:
        probes = _probes(recording, options)
    else:
        apart = task.open_other(options.second_file)
        other = options.second_probe(apart) or options.chosen_probe(apart)
        probes = [options.chosen_probe(recording), other]
    result = analyse_placental(
        probes,
        options.distances(),
        task.species,
        artery=options.artery(),
        source=options.source(task.species),
        one_timeline=apart is None,
        settings=options.doppler_settings(),
    )
    if apart is not None:
        recording.warnings.extend(apart.warnings)
    return result


def _probes(recording: "Recording", options: PlacentalOptions) -> list["Probe"]:
    """Without flags, the two umbilical sites of a recording of ours that lie furthest apart."""
    from hemobench.analysis.placental.measure import SITES_ALONG_CORD

    other = options.second_probe(recording)
    if other is None and options.site is None and options.flagged_probe(recording) is None:
        sites = [site for site in SITES_ALONG_CORD if recording.probes_at(site)]
        if sites:
            return [recording.probe(site) for site in dict.fromkeys([sites[0], sites[-1]])]
    return [options.chosen_probe(recording), *filter(None, [other])]


def _figure(result: "PlacentalResult", task: Task[PlacentalOptions]) -> "Figure":
    from hemobench.analysis.placental.figure import draw_placental

    return draw_placental(result)


KIND = Kind(
    name="placental",
    description=(
        "The placenta's resistance and compliance, from umbilical velocity at one or two sites."
    ),
    group="Estimates",
    reads=Input("doppler"),
    runs="on request",
    options=PlacentalOptions,
    analyse=_analyse,
    summary="hemobench.analysis.placental.results:PlacentalSummary",
    beat="hemobench.analysis.placental.results:PlacentalBeat",
    figure=_figure,
    assumed_species="fetus",
    chooses_its_inputs=True,
)
