"""The kind `pv-loop`."""

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Annotated

from hemobench.analysis.inputs import Options, PressureChannel, VolumeChannel
from hemobench.analysis.kind import Input, Kind, Listing, Task, Used
from hemobench.analysis.pv_loop.calibration import VolumeCalibration, cuvette_points
from hemobench.core.errors import InputError
from hemobench.core.flags import Flag
from hemobench.core.quantity import quantities_of
from hemobench.core.sites import VENTRICLES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hemobench.analysis.pv_loop import PvLoopResult
    from hemobench.core.signal import Signal


def _option(help: str, metavar: str) -> Flag:
    return Flag(help, metavar, "Calibrating the volume")


@dataclass(frozen=True, kw_only=True)
class PvLoopOptions(Options, VolumeChannel, PressureChannel):
    cuvette: Annotated[
        str | None, _option("Readings and their true volumes.", "READING=ML,...")
    ] = None
    stroke_volume_ml: Annotated[
        float | None, _option("The steady beats' true stroke volume.", "ML")
    ] = None
    parallel_volume_ml: Annotated[
        float | None, _option("What the heart's wall adds to the volume.", "ML")
    ] = None

    def calibration(self) -> VolumeCalibration:
        return VolumeCalibration(
            cuvette=() if self.cuvette is None else cuvette_points(self.cuvette),
            stroke_volume_ml=self.stroke_volume_ml,
            parallel_volume_ml=self.parallel_volume_ml,
        )

    def check(self) -> None:
        self.calibration()


def _pressure(task: Task[PvLoopOptions]) -> "Signal":
    """The one that a flag names, or else the one on the volume's site."""
    from hemobench.analysis.recognition import recognised

    options, volume = task.options, task.signal
    beside = recognised(task.recording).channels_with("pressure", volume.site)
    if options.pressure is None and volume.site:
        if not beside:
            raise InputError(
                f"Channel '{volume.name}' has no pressure on its site, '{volume.site}'. "
                "Give that site to the ventricle's pressure, or name it with --pressure CH."
            )
        if options.pressure_unit is None:
            # The channel itself, so that a survey knows that it has measured it.
            return beside[0]
        options = replace(options, pressure=beside[0].name)
    return options.ventricles_pressure(task.recording)


def _analyse(task: Task[PvLoopOptions]) -> "PvLoopResult":
    from hemobench.analysis.pv_loop.measure import measure_loops

    pressure = _pressure(task)
    pulses = task.result_of("pressure", pressure)
    return measure_loops(pressure, task.signal, pulses, task.species, task.options.calibration())


def _figure(result: "PvLoopResult", task: Task[PvLoopOptions]) -> "Figure":
    from hemobench.analysis.pv_loop.figure import draw_pv_loop

    return draw_pv_loop(result, _pressure(task), task.signal, task.species)


def _sketch(axes: "Axes", result: "PvLoopResult", task: Task[PvLoopOptions]) -> None:
    from hemobench.analysis.pv_loop.figure import sketch_loops

    sketch_loops(axes, result, _pressure(task), task.signal, task.species)


def _methods(used: Used) -> list[str]:
    return [
        f"In pressure-volume loops (volume at {used.listed('rate_hz')} Hz), stroke volume is the "
        "largest less the smallest volume, stroke work is the loop's area, and Ea is the pressure "
        "at its upper left corner over stroke volume; these come from the steady beats' medians. "
        "Over the beats of an occlusion, without premature ones, Ees is the slope of the line "
        "that touches each loop, PRSW is that of stroke work on end-diastolic volume, and "
        "stiffness is β in P = C + A exp(βV) at end diastole."
    ]


def _hides(result: "PvLoopResult", task: Task[PvLoopOptions] | None = None) -> list[str]:
    from hemobench.analysis.pv_loop.results import Relations

    fitted = [*(item.name for item in fields(Relations)), "ees_over_ea"]
    return [] if result.summary.occlusions else fitted


def _listings(result: "PvLoopResult") -> tuple[list[str], list[Listing]]:
    from hemobench.analysis.pv_loop.results import Occlusion

    keys = ["start_s", "end_s", "loops", "ees_mmhg_ml", "espvr_r_squared", "prsw_mmhg"]
    rows = [[getattr(each, key) for key in keys] for each in result.summary.occlusions.values()]
    listing = Listing("Occlusions", [quantities_of(Occlusion)[key] for key in keys], rows)
    return ["occlusions", *_hides(result)], [listing] if rows else []


KIND = Kind(
    name="pv-loop",
    description="Volumes, work and Ea of each loop, and ESPVR, EDPVR and PRSW of an occlusion.",
    group="Beats",
    reads=Input("volume"),
    needs=(Input("pressure", sites=VENTRICLES),),
    options=PvLoopOptions,
    analyse=_analyse,
    summary="hemobench.analysis.pv_loop.results:PvLoopSummary",
    beat="hemobench.analysis.pv_loop.results:PvLoopBeat",
    figure=_figure,
    methods=_methods,
    hides=_hides,
    listings=_listings,
    title="Pressure-volume loops",
    trend=("stroke_volume_ml",),
    sketch=_sketch,
)
