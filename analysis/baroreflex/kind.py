"""The kind `baroreflex`."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from hemobench.analysis.baroreflex.settings import BaroreflexSettings
from hemobench.analysis.hrv.settings import LIVE_SPAN_S
from hemobench.analysis.hrv.sources import chosen_arterial, systemic_pressure
from hemobench.analysis.inputs import EcgChannel, IntervalsColumn, Options, PressureChannel
from hemobench.analysis.kind import Input, Kind, Task, Used, to_pass_on
from hemobench.core.caveat import Code, with_code
from hemobench.core.errors import InputError
from hemobench.core.sites import SYSTEMIC

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.baroreflex import BaroreflexResult
    from hemobench.core.recording import Recording
    from hemobench.core.signal import Signal


@dataclass(frozen=True, kw_only=True)
class BaroreflexOptions(BaroreflexSettings, Options, IntervalsColumn, EcgChannel, PressureChannel):
    def check(self) -> None:
        super().check()
        if self.ecg is not None and self.intervals is not None:
            raise InputError("Give only one of --ecg and --intervals.")


def _chosen(options: BaroreflexOptions, recording: "Recording") -> "Signal":
    if options.intervals is None:
        return chosen_arterial(options, recording)
    listed = options.chosen_intervals(recording)
    others = tuple(channel for channel in recording.channels if channel is not listed)
    if not others or (options.pressure and recording.channel(options.pressure) is listed):
        raise InputError("The systolic pressures need a column of their own. Give --pressure.")
    is_open = options.pressure is None
    return options.chosen_pressure(replace(recording, channels=others) if is_open else recording)


def _analyse(task: Task[BaroreflexOptions]) -> "BaroreflexResult":
    from hemobench.analysis.baroreflex.measure import of_pulses, of_table
    from hemobench.analysis.hrv.intervals import from_ecg

    options = task.options
    if options.intervals is not None:
        listed = options.chosen_intervals(task.recording)
        return of_table(task.signal, listed, task.species, options)
    pulses = task.result_of("pressure", task.signal)
    by_ecg = None
    if (ecg := task.ecg) is not None:
        by_ecg = from_ecg(task.result_of("ecg", ecg), ecg, task.result_of("ecg-intervals", ecg))
    return of_pulses(pulses, task.signal, by_ecg, task.species, options, to_pass_on(pulses, task))


def _figure(result: "BaroreflexResult", task: Task[BaroreflexOptions]) -> "Figure":
    from hemobench.analysis.baroreflex.figure import draw_baroreflex

    return draw_baroreflex(result)


def _methods(used: Used) -> list[str]:
    return [
        f"Baroreflex sensitivity is the mean {used.listed('fit')} slope of sequences of "
        f"{used.listed('fewest_beats')} or more beats in which the systolic pressure changed by "
        f"over {used.listed('step_mmhg')} mmHg a beat, and the interval "
        f"{used.listed('delay_beats')} beat(s) later by over {used.listed('step_s', 1000)} ms in "
        f"the same direction, with a correlation above {used.listed('correlation')}."
    ]


def _unmeasured(result: "BaroreflexResult", task: Task[BaroreflexOptions]) -> list[str]:
    return list(vars(result.summary)) if with_code(result.warnings, Code.SHORT_SPAN) else []


KIND = Kind(
    name="baroreflex",
    description="Baroreflex sensitivity by sequences, from a pressure or a table of beats.",
    group="Beats",
    reads=Input("pressure", sites=(SYSTEMIC,)),
    options=BaroreflexOptions,
    analyse=_analyse,
    summary="hemobench.analysis.baroreflex.results:BaroreflexSummary",
    beat="hemobench.analysis.baroreflex.results:BaroreflexBeat",
    figure=_figure,
    methods=_methods,
    runs="in reports",
    chooses=_chosen,
    live_span_s=lambda species: LIVE_SPAN_S,
    runs_once_on=systemic_pressure,
    hides=_unmeasured,
    title="Baroreflex",
    is_detail=True,
)
