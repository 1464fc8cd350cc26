"""The kind `level`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from hemobench.analysis.inputs import AnyChannel, Options
from hemobench.analysis.kind import Glance, Input, Kind, Task

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.level.measure import LevelResult


@dataclass(frozen=True, kw_only=True)
class LevelOptions(Options, AnyChannel):
    pass


def _analyse(task: Task[LevelOptions]) -> "LevelResult":
    from hemobench.analysis.level.measure import analyse_level

    return analyse_level(task.signal)


def _figure(result: "LevelResult", task: Task[LevelOptions]) -> "Figure":
    from hemobench.analysis.level.figure import draw_level

    return draw_level(result, task.signal)


KIND = Kind(
    name="level",
    description="The mean, lowest and highest value of any channel, such as a temperature.",
    group="Any channel",
    reads=Input(),
    options=LevelOptions,
    analyse=_analyse,
    summary="hemobench.analysis.level.measure:LevelSummary",
    figure=_figure,
    methods="The level of a channel without beats is taken over all its valid samples.",
    assumed_species=None,
    is_last_resort=True,
    glance=lambda result, task: [Glance(("mean",), task.signal.name)],
)
