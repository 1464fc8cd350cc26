"""`hemobench analyse placental`."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hemobench.cli.analyse.channels import DopplerChannels
from hemobench.cli.analyse.kinds._doppler_methods import DopplerMethods
from hemobench.cli.analyse.kinds._second_site import SecondSite, second_option
from hemobench.cli.analyse.runner import Files, Measured, Output, SpeciesName, analyse_files
from hemobench.cli.options import Reading, Span, grouped
from hemobench.core.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.core.placenta import FetalSource, UmbilicalArtery
    from hemobench.core.probe import Probe
    from hemobench.core.recording import Recording
    from hemobench.core.species import Species


def _assumed(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="Taken as known")


@dataclass(frozen=True)
class Cord:
    distances_m: Annotated[
        str | None, _assumed("Of each site from the placenta. One site: mid-cord.", "D1[,D2]")
    ] = None
    length_m: Annotated[float, _assumed("Of the cord.")] = 0.5
    diameter_mm: Annotated[float, _assumed("Of the artery.")] = 4.0
    wave_speed_m_s: Annotated[float, _assumed("Of the pulse along it.")] = 6.0
    attenuation_per_m: Annotated[float, _assumed("Of the pulse, in nepers.")] = 0.0
    source_mean_mmhg: Annotated[float, _assumed("One site: the fetal mean pressure.")] = 45.0
    source_pulse_mmhg: Annotated[float, _assumed("One site: its pulse pressure.")] = 22.0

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


@grouped
def command(
    files: Files,
    doppler: DopplerChannels,
    second: SecondSite,
    cord: Cord,
    methods: DopplerMethods,
    reading: Reading,
    span: Span,
    output: Output,
    species: SpeciesName = None,
    second_file: Annotated[
        Path | None, second_option("It was recorded apart, in this file.", "FILE")
    ] = None,
) -> None:
    """The placenta's resistance and compliance, from umbilical velocity at one or two sites."""
    from hemobench.analysis.placental import analyse_placental

    settings, artery = methods.settings(), cord.artery()
    if second_file is not None:
        if len(files) > 1:
            raise InputError("--second-file goes with one file at a time.")
        output.check([second_file])

    def measure(recording: "Recording", profile: "Species") -> Measured:
        with ExitStack() as stack:
            if second_file is None:
                probes = _probes(recording, doppler, second)
            else:
                apart = stack.enter_context(reading.open(second_file))
                other = second.optional(apart, doppler) or doppler.required(apart)
                probes = [doppler.required(recording), other]
            result = analyse_placental(
                probes,
                cord.distances(),
                profile,
                artery=artery,
                source=cord.source(profile),
                one_timeline=second_file is None,
                settings=settings,
            )
            if second_file is not None:
                recording.warnings.extend(apart.warnings)

        def draw() -> "Figure":
            from hemobench.analysis.placental.figure import draw_placental

            return draw_placental(result)

        return Measured(result, draw)

    analyse_files(files, reading, span, output, measure, species, assumed_species="fetus")


def _probes(recording: "Recording", doppler: DopplerChannels, second: SecondSite) -> list["Probe"]:
    """Without flags, the two umbilical sites of a recording of ours that lie furthest apart."""
    from hemobench.analysis.placental.measure import SITES_ALONG_CORD

    other = second.optional(recording, doppler)
    if other is None and doppler.site is None and doppler.flagged(recording) is None:
        sites = [site for site in SITES_ALONG_CORD if recording.probes_at(site)]
        if sites:
            return [recording.probe(site) for site in dict.fromkeys([sites[0], sites[-1]])]
    return [doppler.required(recording), *filter(None, [other])]
