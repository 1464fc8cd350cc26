"""`hemobench analyse fhr`."""

from typing import TYPE_CHECKING, Annotated, cast

import typer

from hemobench.cli.analyse.channels import DopplerChannels
from hemobench.cli.analyse.runner import Files, Measured, Output, SpeciesName, analyse_files
from hemobench.cli.options import Reading, Span, grouped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.fhr import FhrMethod
    from hemobench.core.recording import Recording
    from hemobench.core.species import Species


@grouped
def command(
    files: Files,
    channels: DopplerChannels,
    reading: Reading,
    span: Span,
    output: Output,
    species: SpeciesName = None,
    method: Annotated[str, typer.Option(help="periodicity or wavelet.")] = "periodicity",
    scale_s: Annotated[float, typer.Option(help="The wavelet method's scale.")] = 0.004,
) -> None:
    """A fetal heart rate trace from Doppler sound."""
    from hemobench.analysis.fhr import analyse_fhr

    def measure(recording: "Recording", profile: "Species") -> Measured:
        probe = channels.required(recording, usual_site="fetal-heart")
        result = analyse_fhr(probe, profile, method=cast("FhrMethod", method), scale_s=scale_s)

        def draw() -> "Figure":
            from hemobench.analysis.fhr.figure import draw_fhr

            return draw_fhr(result, probe)

        return Measured(result, draw)

    analyse_files(files, reading, span, output, measure, species, assumed_species="fetus")
