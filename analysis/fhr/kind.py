"""The kind `fhr`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, cast

from hemobench.analysis.inputs import DopplerChannels, Options
from hemobench.analysis.kind import CIRCULATION, Input, Kind, Task, Used
from hemobench.core.flags import Flag
from hemobench.core.sites import FETAL_HEART

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.fhr import FhrMethod, FhrResult


@dataclass(frozen=True, kw_only=True)
class FhrOptions(Options, DopplerChannels):
    method: Annotated[str, Flag("periodicity or wavelet.")] = "periodicity"
    scale_s: Annotated[float, Flag("The wavelet method's scale.")] = 0.004


def _analyse(task: Task[FhrOptions]) -> "FhrResult":
    from hemobench.analysis.fhr import analyse_fhr

    method = cast("FhrMethod", task.options.method)
    return analyse_fhr(task.probe, task.species, method=method, scale_s=task.options.scale_s)


def _figure(result: "FhrResult", task: Task[FhrOptions]) -> "Figure":
    from hemobench.analysis.fhr.figure import draw_fhr

    return draw_fhr(result, task.probe)


def _methods(used: Used) -> list[str]:
    return [f"The fetal heart rate was found in the sound by the '{used.listed('method')}' method."]


KIND = Kind(
    name="fhr",
    description="A fetal heart rate trace from Doppler sound.",
    group="Beats",
    reads=Input("doppler", sites=(FETAL_HEART,)),
    options=FhrOptions,
    analyse=_analyse,
    summary="hemobench.analysis.fhr.measure:FhrSummary",
    beat="hemobench.analysis.fhr.measure:FhrBeat",
    figure=_figure,
    methods=_methods,
    assumed_species="fetus",
    rate_rank=3,
    has_own_heart=True,
    is_sure_without_beats=True,
    report_table=CIRCULATION,
)
