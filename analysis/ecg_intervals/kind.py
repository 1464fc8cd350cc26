"""The kind `ecg-intervals`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from hemobench.analysis.ecg_intervals.corrections import CORRECTIONS, correction_named
from hemobench.analysis.inputs import EcgChannel, Options
from hemobench.analysis.kind import Glance, Input, Kind, Listing, Task, Used, to_pass_on
from hemobench.core.flags import Flag

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.ecg_intervals import EcgIntervalsResult
    from hemobench.core.recording import Recording
    from hemobench.core.signal import Signal

_ENDS = {
    "fitted to cardiologists": "The ends of the waves were placed by a model fitted to "
    "cardiologists' marks in human ECGs (LUDB and the QT Database).",
    "return to baseline": "The QRS complex ended where the S wave returned to the baseline, before "
    "the J wave, and the T wave where it had returned by 90 %.",
}


@dataclass(frozen=True, kw_only=True)
class EcgIntervalsOptions(Options, EcgChannel):
    qtc: Annotated[
        str | None, Flag(f"The QT correction: {', '.join(CORRECTIONS)}. Default: the species' own.")
    ] = None

    def check(self) -> None:
        if self.qtc is not None:
            correction_named(self.qtc)


def _lead(options: EcgIntervalsOptions, recording: "Recording") -> "Signal":
    """Of several leads the first, with a warning."""
    lead = options.any_ecg(recording)
    return options.chosen_ecg(recording) if lead is None else lead


def _analyse(task: Task[EcgIntervalsOptions]) -> "EcgIntervalsResult":
    from hemobench.analysis.ecg_intervals.measure import measure_intervals

    found = task.result_of("ecg", task.signal)
    qtc, said = task.options.qtc, to_pass_on(found, task)
    return measure_intervals(
        task.signal, found, task.species, qtc=qtc, series=task.series, said=said
    )


def _figure(result: "EcgIntervalsResult", task: Task[EcgIntervalsOptions]) -> "Figure":
    from hemobench.analysis.ecg_intervals.figure import draw_ecg_intervals

    return draw_ecg_intervals(result, task.signal)


def _methods(used: Used) -> list[str]:
    return [
        "ECG intervals were measured on a running average of like beats, without premature ones.",
        *(text for ends, text in _ENDS.items() if ends in used.listed("wave_ends")),
        f"QT was corrected after {used.listed('qtc_formula')}.",
    ]


def _glance(result: "EcgIntervalsResult", task: Task[EcgIntervalsOptions]) -> list[Glance]:
    return [Glance(("pr_s",), "PR"), Glance(("qrs_s",), "QRS"), Glance(("qt_s",), "QT")]


def _hides(result: "EcgIntervalsResult", task: Task[EcgIntervalsOptions]) -> list[str]:
    return ["j_time_s"] if result.summary.j_time_s is None else []


def _listings(result: "EcgIntervalsResult") -> tuple[list[str], list[Listing]]:
    return [], [Listing("QTc", ["Correction"], [[result.parameters["qtc_formula"]]])]


KIND = Kind(
    name="ecg-intervals",
    description="PR, QRS, QT and QTc, an averaged beat, and premature beats.",
    group="Beats",
    reads=Input("ecg"),
    options=EcgIntervalsOptions,
    analyse=_analyse,
    summary="hemobench.analysis.ecg_intervals.results:EcgIntervalsSummary",
    beat="hemobench.analysis.ecg_intervals.results:EcgIntervalsBeat",
    figure=_figure,
    methods=_methods,
    glance=_glance,
    hides=_hides,
    listings=_listings,
    chooses=_lead,
    title="ECG intervals",
    is_detail=True,
)
