"""The kind `flow`."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from hemobench.analysis.inputs import EcgChannel, FlowChannel, Options, PressureChannel
from hemobench.analysis.kind import Glance, Input, Kind, Listing, Task, Used
from hemobench.core.errors import InputError
from hemobench.core.flags import Flag
from hemobench.core.sites import OUTFLOWS, PULMONARY, SYSTEMIC

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.flow import FlowResult
    from hemobench.core.signal import Signal


@dataclass(frozen=True, kw_only=True)
class FlowOptions(Options, EcgChannel, PressureChannel, FlowChannel):
    flow_site: Annotated[
        str | None, Flag("The vessel. On aortic or pulmonary, flow is cardiac output.", "NAME")
    ] = None
    flow_inverted: Annotated[bool, Flag("The probe is on backwards.")] = False
    downstream_mmhg: Annotated[
        float, Flag("The venous or atrial pressure, for the resistance.")
    ] = 0.0

    def check(self) -> None:
        if not math.isfinite(self.downstream_mmhg):
            raise InputError("--downstream-mmhg must be a pressure in mmHg, such as 5.")


def _flow(task: Task[FlowOptions]) -> "Signal":
    return task.signal.scaled(-1, task.signal.unit) if task.options.flow_inverted else task.signal


def _pressure(task: Task[FlowOptions], site: str) -> "tuple[Signal | None, list[str]]":
    """That of the flag, or of the flow's own circulation, or a file's one arterial pressure."""
    from hemobench.analysis.inputs import looks_arterial
    from hemobench.analysis.recognition import as_role, recognised
    from hemobench.core.units import in_mmhg

    options, recording = task.options, recognised(task.recording)
    if options.pressure is not None or options.pressure_unit is not None:
        chosen = options.chosen_pressure(task.recording)
        own_site = recording.channel(options.pressure or chosen.name).site
        return as_role(chosen, "pressure", own_site), []
    if own := recording.channels_with("pressure", PULMONARY if site == PULMONARY else SYSTEMIC):
        return own[0], []
    unplaced = recording.channels_with("pressure", "")
    arterial = [each for each in unplaced if site != PULMONARY and looks_arterial(in_mmhg(each))]
    if len(arterial) != 1:
        unclear = "No one pressure plainly drives the flow. For the resistance, give --pressure."
        return None, [unclear] if unplaced else []
    note = f"Took '{arterial[0].name}' as the pressure that drives the flow."
    return arterial[0], [f"{note} Give --pressure if it is another."]


def _analyse(task: Task[FlowOptions]) -> "FlowResult":
    from hemobench.analysis.flow.measure import driving, measure_flow
    from hemobench.analysis.flow.resistance import Load

    site = (task.options.flow_site or task.signal.site).strip().casefold()
    (pressure, notes), load = _pressure(task, site), None
    if pressure is not None:
        in_mmhg = driving(pressure)
        load = Load(in_mmhg, task.result_of("pressure", pressure), task.options.downstream_mmhg)
    ecg = None if task.ecg is None else task.result_of("ecg", task.ecg)
    return measure_flow(_flow(task), task.species, site, ecg, load, notes, task.recording.events)


def _figure(result: "FlowResult", task: Task[FlowOptions]) -> "Figure":
    from hemobench.analysis.flow.figure import draw_flow

    return draw_flow(result, _flow(task), task.species)


def _methods(used: Used) -> list[str]:
    sentences = [
        f"Flow from a flow probe ({used.listed('rate_hz')} Hz) was averaged over time, and the "
        "volume of a beat is its integral over one cycle, with reverse flow subtracted."
    ]
    if used.listed("pressure"):
        downstream = used.listed("downstream_mmhg")
        definition = "over the mean flow, which neglects the pressure downstream"
        if downstream != "0":
            definition = f"less {downstream} mmHg downstream, over the mean flow"
        sentences.append(f"Resistance is the mean of {used.listed('pressure')} {definition}.")
    return sentences


def _left_out(result: "FlowResult") -> list[str]:
    """Each number is shown once, under the name that its vessel allows."""
    is_outflow = result.parameters["site"] in OUTFLOWS
    names = ["mean_ml_min", "beat_volume_ml"]
    if not is_outflow:
        names = ["cardiac_output_ml_min", "stroke_volume_ml"]
    if result.parameters["pressure"] is None:
        names += ["pressure_mmhg", "resistance_mmhg_min_l"]
    return names


def _listings(result: "FlowResult") -> tuple[list[str], list[Listing]]:
    return _left_out(result), []


def _glance(result: "FlowResult", task: Task[FlowOptions]) -> list[Glance]:
    return [Glance(("mean_ml_min",), task.signal.name)]


KIND = Kind(
    name="flow",
    description="Mean flow, stroke volume, cardiac output and resistance, from a flow probe.",
    group="Beats",
    reads=Input("flow"),
    options=FlowOptions,
    analyse=_analyse,
    summary="hemobench.analysis.flow.results:FlowSummary",
    beat="hemobench.analysis.flow.results:FlowBeat",
    figure=_figure,
    methods=_methods,
    rate_rank=4,
    is_sure_without_beats=True,
    glance=_glance,
    hides=lambda result, task: _left_out(result),
    listings=_listings,
    trend=("mean_ml_min",),
)
