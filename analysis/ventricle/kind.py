"""The kind `ventricle`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from hemobench.analysis.inputs import EcgChannel, Options, PressureChannel
from hemobench.analysis.kind import Glance, Input, Kind, Task, Used
from hemobench.analysis.ventricle.rules import EDP_RULES, END_SYSTOLE_RULE, EdpRule
from hemobench.core.flags import Flag
from hemobench.core.sites import VENTRICLES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.ventricle import VentricleResult
    from hemobench.core.recording import Recording
    from hemobench.core.signal import Signal


@dataclass(frozen=True, kw_only=True)
class VentricleOptions(Options, EcgChannel, PressureChannel):
    edp_rule: Annotated[
        EdpRule,
        Flag("End diastole: the upstroke's foot, the R wave, or the greatest curvature."),
    ] = "upstroke"

    def chosen_pressure(self, recording: "Recording") -> "Signal":
        return self.ventricles_pressure(recording)


def _analyse(task: Task[VentricleOptions]) -> "VentricleResult":
    from hemobench.analysis.ventricle.measure import check_rule, measure_ventricle

    rule, ecg = task.options.edp_rule, task.ecg
    check_rule(rule, ecg)
    lead = (ecg, task.result_of("ecg", ecg)) if ecg is not None and rule == "r-wave" else None
    pulses = task.result_of("pressure", task.signal)
    return measure_ventricle(task.signal, pulses, task.species, rule, lead)


def _figure(result: "VentricleResult", task: Task[VentricleOptions]) -> "Figure":
    from hemobench.analysis.ventricle.figure import draw_ventricle

    return draw_ventricle(result, task.signal)


def _methods(used: Used) -> list[str]:
    rules = " or ".join(dict.fromkeys(EDP_RULES[each["edp_rule"]] for each in used.parameters))
    return [
        f"In ventricular pressures ({used.listed('rate_hz')} Hz), end diastole was taken at "
        f"{rules}. Tau was fitted from dP/dt min until {used.listed('tau_margin_mmhg')} mmHg above "
        "the next upstroke's foot, or lower in a small fall: to ln P (Weiss), to dP/dt against P "
        "(Glantz) and as a logistic curve. The contractility index is dP/dt max over the pressure "
        "at that moment. Pmax is the crest of a sine through the isovolumic parts of a beat, and "
        "Ees/Ea is Pmax over the end-systolic pressure, less 1. End systole was taken at "
        f"{END_SYSTOLE_RULE}."
    ]


def _glance(result: "VentricleResult", task: Task[VentricleOptions]) -> list[Glance]:
    return [Glance(("systolic_mmhg", "end_diastolic_mmhg"), task.signal.name, "sys/EDP")]


KIND = Kind(
    name="ventricle",
    description="End-diastolic pressure, tau, contractility and single-beat Ees/Ea of a ventricle.",
    group="Beats",
    reads=Input("pressure", sites=VENTRICLES),
    options=VentricleOptions,
    analyse=_analyse,
    summary="hemobench.analysis.ventricle.results:VentricleSummary",
    beat="hemobench.analysis.ventricle.results:VentricleBeat",
    figure=_figure,
    methods=_methods,
    stands_in_for="pressure",
    rate_rank=3,
    glance=_glance,
    trend=("systolic_mmhg",),
)
