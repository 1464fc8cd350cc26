"""The kind `fractal`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from hemobench.analysis.inputs import DopplerChannels, EcgChannel, Options
from hemobench.analysis.kind import Input, Kind, Task
from hemobench.core.flags import Flag

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.fractal import FractalResult


@dataclass(frozen=True, kw_only=True)
class FractalOptions(Options, EcgChannel, DopplerChannels):
    frame_s: Annotated[float | None, Flag("Length of a frame; by default the species' own.")] = None
    resample_hz: Annotated[
        float | None, Flag("Measure at this sample rate, not the file's own.")
    ] = None
    cycles: Annotated[bool, Flag("Measure whole cycles as well as frames.")] = True


def _analyse(task: Task[FractalOptions]) -> "FractalResult":
    from hemobench.analysis.fractal import analyse_fractal

    return analyse_fractal(
        task.probe,
        task.species,
        ecg=task.ecg,
        frame_s=task.options.frame_s,
        resample_hz=task.options.resample_hz,
        cycles=task.options.cycles,
    )


def _figure(result: "FractalResult", task: Task[FractalOptions]) -> "Figure":
    from hemobench.analysis.fractal.figure import draw_fractal

    return draw_fractal(result, task.probe)


KIND = Kind(
    name="fractal",
    description="Fractal dimensions, complexity and entropy, for short frames and whole cycles.",
    group="Sound",
    reads=Input("doppler"),
    runs="on request",
    options=FractalOptions,
    analyse=_analyse,
    summary="hemobench.analysis.fractal.measure:FractalSummary",
    beat="hemobench.analysis.fractal.measure:FractalBeat",
    figure=_figure,
)
