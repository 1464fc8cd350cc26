"""The kind `dual-beam`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from hemobench.analysis.inputs import Options, probe_from_names
from hemobench.analysis.kind import Input, Kind, Task
from hemobench.core.errors import InputError
from hemobench.core.flags import Flag

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.dual_beam import DualBeamCalibration, DualBeamResult
    from hemobench.core.probe import Probe
    from hemobench.core.recording import Recording
    from hemobench.core.species import Species


def _beams(help: str, **more: Any) -> Flag:
    return Flag(help, panel="Beams", **more)


@dataclass(frozen=True, kw_only=True)
class DualBeam:
    """The two beams, and how to combine them."""

    beam1: Annotated[
        str | None, _beams("Two channels, one of audio, or one of our probes.", metavar="I,Q")
    ] = None
    beam2: Annotated[str | None, _beams("The same for the other beam.", metavar="I,Q")] = None
    beam_format: Annotated[
        Literal["iq", "forward-reverse"], _beams("What a beam's two channels are.")
    ] = "iq"
    carriers_hz: Annotated[str | None, _beams("Such as 5e6,4e6.", metavar="F1,F2")] = None
    theta0_deg: Annotated[float | None, _beams("Each beam's angle at zero tilt.")] = None
    keep_signs: Annotated[
        bool, _beams("Take the shifts' signs as recorded, not as forward.", is_switch=True)
    ] = False
    method: Annotated[Literal["direct", "secant", "compensated"], Flag("Which of the three.")] = (
        "direct"
    )
    compensation: Annotated[float, Flag("The compensated method's n.")] = 0.182
    trace: Annotated[Literal["mean", "max"], Flag("The spectrum's mean, or its upper edge.")] = (
        "mean"
    )
    wall_hz: Annotated[float | None, Flag("Wall filter. Default: one cycle in a frame.")] = None

    def analyse(
        self,
        recording: "Recording",
        species: "Species",
        calibration: "DualBeamCalibration | None" = None,
    ) -> "DualBeamResult":
        from hemobench.analysis.dual_beam import analyse_dual_beam

        first, second = self._with_carriers(*self._probes(recording))
        return analyse_dual_beam(
            first,
            second,
            species,
            theta0_deg=self.theta0_deg,
            method=self.method,
            compensation=self.compensation,
            trace=self.trace,
            wall_hz=self.wall_hz,
            keep_signs=self.keep_signs,
            calibration=calibration,
        )

    def _probes(self, recording: "Recording") -> tuple["Probe", "Probe"]:
        from hemobench.analysis.dual_beam import beam_pair

        if self.beam1 is None or self.beam2 is None:
            pair = beam_pair(recording.probes)
            if pair is None or self.beam1 or self.beam2:
                names = ", ".join(f"{n} {c.name}" for n, c in enumerate(recording.channels, 1))
                raise InputError(
                    "Say where both beams are, with --beam1 I,Q and --beam2 I,Q. "
                    f"The channels are: {names}."
                )
            return recording.probe(pair[0].name), recording.probe(pair[1].name)
        first, second = (self._probe(recording, names) for names in (self.beam1, self.beam2))
        if {c.name for c in first.channels} & {c.name for c in second.channels}:
            raise InputError("--beam1 and --beam2 share a channel. Give each beam its own.")
        return first, second

    def _probe(self, recording: "Recording", names: str) -> "Probe":
        if any(probe.name == names for probe in recording.probes):
            return recording.probe(names)
        return probe_from_names(recording, self.beam_format if "," in names else "audio", names)

    def _with_carriers(self, first: "Probe", second: "Probe") -> tuple["Probe", "Probe"]:
        if self.carriers_hz is None:
            return first, second
        try:
            one_hz, other_hz = map(float, self.carriers_hz.split(","))
        except ValueError:
            raise InputError(
                f"--carriers-hz takes two numbers, such as 5e6,4e6, not '{self.carriers_hz}'."
            ) from None
        return replace(first, carrier_hz=one_hz), replace(second, carrier_hz=other_hz)


@dataclass(frozen=True, kw_only=True)
class DualBeamOptions(Options, DualBeam):
    calibration: Annotated[
        Path | None, Flag("Correct with a file from `hemobench calibrate dual-beam`.")
    ] = None

    def check(self) -> None:
        self.fitted()

    def fitted(self) -> "DualBeamCalibration | None":
        from hemobench.analysis.dual_beam import DualBeamCalibration

        return None if self.calibration is None else DualBeamCalibration.load(self.calibration)


def _analyse(task: Task[DualBeamOptions]) -> "DualBeamResult":
    return task.options.analyse(task.recording, task.species, task.options.fitted())


def _figure(result: "DualBeamResult", task: Task[DualBeamOptions]) -> "Figure":
    from hemobench.analysis.dual_beam.figure import draw_dual_beam

    return draw_dual_beam(result)


KIND = Kind(
    name="dual-beam",
    description="Speed and direction of flow from two beams, without knowing the angle.",
    group="Estimates",
    reads=Input("doppler"),
    runs="on request",
    options=DualBeamOptions,
    analyse=_analyse,
    summary="hemobench.analysis.dual_beam.results:DualBeamSummary",
    beat="hemobench.analysis.dual_beam.results:DualBeamBeat",
    figure=_figure,
    chooses_its_inputs=True,
)
