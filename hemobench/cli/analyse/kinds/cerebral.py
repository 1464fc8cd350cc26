"""`hemobench analyse cerebral`."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from hemobench.cli.analyse.channels import DopplerChannels, PressureChannel
from hemobench.cli.analyse.kinds._doppler_methods import DopplerMethods
from hemobench.cli.analyse.kinds._second_site import SecondSite, second_option
from hemobench.cli.analyse.runner import Files, Measured, Output, SpeciesName, analyse_files
from hemobench.cli.options import Reading, Span, grouped
from hemobench.core.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.core.recording import Recording
    from hemobench.core.species import Species


@grouped
def command(
    files: Files,
    doppler: DopplerChannels,
    pressure_channel: PressureChannel,
    second: SecondSite,
    methods: DopplerMethods,
    reading: Reading,
    span: Span,
    output: Output,
    species: SpeciesName = None,
    trace: Annotated[
        Literal["max", "mean"], typer.Option(help="The spectrum's upper edge, or its mean.")
    ] = "max",
    diameter_mm: Annotated[float | None, typer.Option(help="The vessel's, for flow.")] = None,
    delay_s: Annotated[
        float | None, typer.Option(help="Of velocity after pressure. Default: measured.")
    ] = None,
    trend_s: Annotated[
        float | None, typer.Option(help="The step of the trends. Default: 10 in humans.")
    ] = None,
    second_pressure: Annotated[str | None, second_option("Or a second pressure.", "CH")] = None,
    distance_m: Annotated[
        float | None, second_option("How much further from the heart it is.", "METRES")
    ] = None,
) -> None:
    """Cerebral velocities, resistances, impedance, wave velocity and critical pressure."""
    from hemobench.analysis.cerebral import analyse_cerebral

    settings = methods.settings()

    def measure(recording: "Recording", profile: "Species") -> Measured:
        pressure, far = pressure_channel.required(recording), second.optional(recording, doppler)
        if far is not None and second_pressure is not None:
            raise InputError("Give the second site with only one of the --second flags.")
        result = analyse_cerebral(
            doppler.aimed(recording, profile),
            pressure,
            profile,
            trace=trace,
            diameter_mm=diameter_mm,
            delay_s=delay_s,
            second_site=far if second_pressure is None else recording.channel(second_pressure),
            distance_m=distance_m,
            trend_s=trend_s,
            settings=settings,
        )

        def draw() -> "Figure":
            from hemobench.analysis.cerebral.figure import draw_cerebral

            return draw_cerebral(result, pressure)

        return Measured(result, draw)

    analyse_files(files, reading, span, output, measure, species)
