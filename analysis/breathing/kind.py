"""The kind `breathing`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from hemobench.analysis.breathing.sources import SOURCES, check_source
from hemobench.analysis.inputs import AnyChannel, Options
from hemobench.analysis.kind import Glance, Input, Kind, Task
from hemobench.core.flags import Flag

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.breathing import BreathingResult
    from hemobench.core.recording import Recording
    from hemobench.core.signal import Signal

# This many typical heartbeats hold five breaths of a subject that is deeply anaesthetised.
_LIVE_CYCLES = 70


@dataclass(frozen=True, kw_only=True)
class BreathingOptions(Options, AnyChannel):
    source: Annotated[
        str | None,
        Flag("What the channel is, if nothing says: breathing, pressure or ecg.", "WHAT"),
    ] = None

    def check(self) -> None:
        check_source(self.source)


def _chosen(options: BreathingOptions, recording: "Recording") -> "Signal":
    """Without a flag, the channel that shows breathing most directly."""
    from hemobench.analysis.recognition import recognised

    if options.channel is None:
        channels = recognised(recording).channels
        for source in [options.source] if options.source else SOURCES:
            if fitting := [channel for channel in channels if channel.role == source]:
                return fitting[0]
    return options.chosen_channel(recording)


def _analyse(task: Task[BreathingOptions]) -> "BreathingResult":
    from hemobench.analysis.breathing.measure import breathing_of
    from hemobench.analysis.recognition import first_ecg, recognised

    ecg = first_ecg(recognised(task.recording))
    return breathing_of(task.signal, task.species, task.options.source, ecg, task.result_of)


def _figure(result: "BreathingResult", task: Task[BreathingOptions]) -> "Figure":
    from hemobench.analysis.breathing.figure import draw_breathing

    return draw_breathing(result, task.signal)


KIND = Kind(
    name="breathing",
    description="Breaths a minute, from a breathing signal, a pressure or an ECG.",
    group="Any channel",
    reads=Input("breathing"),
    options=BreathingOptions,
    analyse=_analyse,
    summary="hemobench.analysis.breathing.results:BreathingSummary",
    beat="hemobench.analysis.breathing.results:Breath",
    figure=_figure,
    methods=(
        "Each breath was timed half-way up its swing, and the breathing rate is the number of "
        "accepted breaths over the time that they took."
    ),
    chooses=_chosen,
    live_span_s=lambda species: _LIVE_CYCLES * species.typical_cycle_s,
    glance=lambda result, task: [Glance(("breaths_per_min",), task.signal.name)],
    title="Breathing",
    trend=("breaths_per_min",),
)
