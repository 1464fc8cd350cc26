"""The kind `time-frequency`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from hemobench.analysis.inputs import DopplerChannels, Options
from hemobench.analysis.kind import Input, Kind, Task
from hemobench.core.flags import Flag

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.time_frequency import TimeFrequencyResult

_METHOD_HELP = (
    "spectrogram, scalogram, wigner-ville, smoothed-wigner-ville, zhao-atlas-marks or "
    "choi-williams. Repeat it for several; by default all six."
)


@dataclass(frozen=True, kw_only=True)
class TimeFrequencyOptions(Options, DopplerChannels):
    method: Annotated[list[str] | None, Flag(_METHOD_HELP)] = None
    window_s: Annotated[
        float | None, Flag("Length of the window; by default the species' own.")
    ] = None
    wall_hz: Annotated[float, Flag("Take out shifts below this first.")] = 0.0


def _analyse(task: Task[TimeFrequencyOptions]) -> "TimeFrequencyResult":
    from hemobench.analysis.time_frequency import analyse_time_frequency

    options = task.options
    chosen: dict[str, Any] = {}
    if options.method:
        chosen["methods"] = ",".join(options.method).split(",")
    return analyse_time_frequency(
        task.probe, task.species, window_s=options.window_s, wall_hz=options.wall_hz, **chosen
    )


def _figure(result: "TimeFrequencyResult", task: Task[TimeFrequencyOptions]) -> "Figure":
    from hemobench.analysis.time_frequency.figure import draw_time_frequency

    return draw_time_frequency(result)


KIND = Kind(
    name="time-frequency",
    description="Compare six time-frequency distributions on a short span of Doppler sound.",
    group="Sound",
    reads=Input("doppler"),
    runs="on request",
    options=TimeFrequencyOptions,
    analyse=_analyse,
    summary="hemobench.analysis.time_frequency.measure:FiguresByMethod",
    figure=_figure,
)
