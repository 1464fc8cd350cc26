"""The kind `pressure`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from hemobench.analysis.inputs import EcgChannel, Options, PressureChannel
from hemobench.analysis.kind import Glance, Input, Kind, Task, Used
from hemobench.core.sites import VENTRICLES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.pressure import PressureResult


@dataclass(frozen=True, kw_only=True)
class PressureOptions(Options, EcgChannel, PressureChannel):
    pass


def _analyse(task: Task[PressureOptions]) -> "PressureResult":
    from hemobench.analysis.pressure import analyse_pressure

    return analyse_pressure(task.signal, task.stated_species, ecg=task.ecg)


def _figure(result: "PressureResult", task: Task[PressureOptions]) -> "Figure":
    from hemobench.analysis.pressure.figure import draw_pressure

    return draw_pressure(result, task.signal)


def _methods(used: Used) -> list[str]:
    return [
        f"Pressures ({used.listed('rate_hz')} Hz) were cut into cycles at the foot of each "
        "upstroke; the mean is the average over a cycle."
    ]


def _glance(result: "PressureResult", task: Task[PressureOptions]) -> list[Glance]:
    mean_mmhg = result.summary.mean_mmhg
    detail = "" if mean_mmhg is None else f"mean {mean_mmhg:.0f}"
    return [Glance(("systolic_mmhg", "diastolic_mmhg"), task.signal.name, detail, ("mean_mmhg",))]


def _hides(result: "PressureResult", task: Task[PressureOptions]) -> list[str]:
    """A ventricle has no diastolic pressure in an artery's sense. Its own kind shows the rest."""
    is_ventricle = task.signal.site in VENTRICLES
    return ["systolic_mmhg", "diastolic_mmhg", "mean_mmhg"] if is_ventricle else []


KIND = Kind(
    name="pressure",
    description="Systolic, diastolic, mean and pulse pressure and dP/dt, beat by beat.",
    group="Beats",
    reads=Input("pressure"),
    options=PressureOptions,
    analyse=_analyse,
    summary="hemobench.analysis.pressure.results:PressureSummary",
    beat="hemobench.analysis.pressure.results:PressureBeat",
    figure=_figure,
    methods=_methods,
    rate_rank=2,
    glance=_glance,
    hides=_hides,
)
