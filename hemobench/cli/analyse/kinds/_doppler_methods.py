"""The options that choose the methods of the Doppler chain."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from hemobench.analysis.doppler import DopplerSettings


def _option(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="Methods")


@dataclass(frozen=True)
class DopplerMethods:
    envelope_method: Annotated[
        str, _option("edge, improved-percentile, morphological, geometric or percentile.", "NAME")
    ] = "edge"
    landmark_method: Annotated[str, _option("fit, wavelet or morphological.", "NAME")] = "fit"
    denoise: Annotated[str, _option("none, soft, hard or fft.", "NAME")] = "none"
    direction: Annotated[
        str, _option("Of forward flow: auto, toward (positive shifts) or away.", "NAME")
    ] = "auto"
    wall_hz: Annotated[float | None, _option("Wall filter; by default 1 / frame.")] = None
    frame_s: Annotated[float | None, _option("Spectrogram frame; by default the species'.")] = None

    def settings(self) -> "DopplerSettings":
        from hemobench.analysis.doppler import DopplerSettings

        return DopplerSettings(**asdict(self))
