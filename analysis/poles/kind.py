"""The kind `poles`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from hemobench.analysis.inputs import DopplerChannels, Options
from hemobench.analysis.kind import Input, Kind, Task
from hemobench.core.flags import Flag

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.poles import PoleDiscriminant, PolesResult


@dataclass(frozen=True, kw_only=True)
class Framing:
    frame_s: Annotated[
        float | None, Flag("Length of a frame. Default: the species', 0.01 in humans.")
    ] = None
    resample_hz: Annotated[
        float | None, Flag("Fit at this sample rate instead of the file's own.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class PolesOptions(Options, Framing, DopplerChannels):
    discriminant: Annotated[
        Path | None, Flag("Score with a file from `hemobench calibrate poles`.")
    ] = None

    def check(self) -> None:
        self.fitted()

    def fitted(self) -> "PoleDiscriminant | None":
        from hemobench.analysis.poles import PoleDiscriminant

        return None if self.discriminant is None else PoleDiscriminant.load(self.discriminant)


def _analyse(task: Task[PolesOptions]) -> "PolesResult":
    from hemobench.analysis.poles import analyse_poles

    return analyse_poles(
        task.probe,
        task.species,
        frame_s=task.options.frame_s,
        resample_hz=task.options.resample_hz,
        discriminant=task.options.fitted(),
    )


def _figure(result: "PolesResult", task: Task[PolesOptions]) -> "Figure":
    from hemobench.analysis.poles.figure import draw_poles

    return draw_poles(result)


KIND = Kind(
    name="poles",
    description=(
        "The pole track of Doppler sound, its five features, and a model of the mean velocity."
    ),
    group="Sound",
    reads=Input("doppler"),
    runs="on request",
    options=PolesOptions,
    analyse=_analyse,
    summary="hemobench.analysis.poles.measure:PolesSummary",
    beat="hemobench.analysis.poles.measure:PolesBeat",
    figure=_figure,
)
