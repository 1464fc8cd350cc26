"""The kind `cerebral`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from hemobench.analysis.doppler.kind import DopplerMethods
from hemobench.analysis.inputs import Options, PressureChannel, SecondSite, second_option
from hemobench.analysis.kind import Input, Kind, Task
from hemobench.core.errors import InputError
from hemobench.core.flags import Flag

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.cerebral import CerebralResult


@dataclass(frozen=True, kw_only=True)
class CerebralOptions(Options, DopplerMethods, PressureChannel, SecondSite):
    trace: Annotated[Literal["max", "mean"], Flag("The spectrum's upper edge, or its mean.")] = (
        "max"
    )
    diameter_mm: Annotated[float | None, Flag("The vessel's, for flow.")] = None
    delay_s: Annotated[float | None, Flag("Of velocity after pressure. Default: measured.")] = None
    trend_s: Annotated[float | None, Flag("The step of the trends. Default: 10 in humans.")] = None
    second_pressure: Annotated[str | None, second_option("Or a second pressure.", "CH")] = None
    distance_m: Annotated[
        float | None, second_option("How much further from the heart it is.", "METRES")
    ] = None

    def check(self) -> None:
        self.doppler_settings()


def _analyse(task: Task[CerebralOptions]) -> "CerebralResult":
    from hemobench.analysis.cerebral import analyse_cerebral

    options, recording = task.options, task.recording
    pressure, far = options.chosen_pressure(recording), options.second_probe(recording)
    second_pressure = options.second_pressure
    if far is not None and second_pressure is not None:
        raise InputError("Give the second site with only one of the --second flags.")
    return analyse_cerebral(
        options.aimed_probe(recording, task.species),
        pressure,
        task.species,
        trace=options.trace,
        diameter_mm=options.diameter_mm,
        delay_s=options.delay_s,
        second_site=far if second_pressure is None else recording.channel(second_pressure),
        distance_m=options.distance_m,
        trend_s=options.trend_s,
        settings=options.doppler_settings(),
    )


def _figure(result: "CerebralResult", task: Task[CerebralOptions]) -> "Figure":
    from hemobench.analysis.cerebral.figure import draw_cerebral

    return draw_cerebral(result, task.options.chosen_pressure(task.recording))


KIND = Kind(
    name="cerebral",
    description="Cerebral velocities, resistances, impedance, wave velocity and critical pressure.",
    group="Estimates",
    reads=Input("doppler"),
    runs="on request",
    options=CerebralOptions,
    analyse=_analyse,
    summary="hemobench.analysis.cerebral.results:CerebralSummary",
    beat="hemobench.analysis.cerebral.results:CerebralBeat",
    figure=_figure,
    chooses_its_inputs=True,
)
