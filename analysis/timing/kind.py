"""The kind `timing`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from hemobench.analysis.doppler.kind import DopplerOptions, flow_methods
from hemobench.analysis.kind import Glance, Input, Kind, Task
from hemobench.core.sites import Hears

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.timing import TimingResult

INTERVALS = "Systolic time intervals"


def _analyse(task: Task[DopplerOptions]) -> "TimingResult":
    from hemobench.analysis.timing import analyse_timing

    settings = task.options.doppler_settings()
    return analyse_timing(
        task.probe, task.ecg, task.stated_species, settings=settings, series=task.series
    )


def _figure(result: "TimingResult", task: Task[DopplerOptions]) -> "Figure":
    from hemobench.analysis.timing.figure import draw_timing

    return draw_timing(result, task.probe, task.ecg, task.species)


def _pool(visits: Sequence["TimingResult"]) -> "TimingResult":
    from hemobench.analysis.timing import summarise_timing
    from hemobench.analysis.visits import pooled

    return pooled(visits, summarise_timing)


def _glance(result: "TimingResult", task: Task[DopplerOptions]) -> list[Glance]:
    """Without an ECG there is never a PEP."""
    return [Glance(("at_s",), covers=("pep_s",))] if task.ecg is None else []


KIND = Kind(
    name="timing",
    description=(
        "Measure PEP, acceleration time and ejection time from an outflow's Doppler and the ECG."
    ),
    group="Beats",
    reads=Input("doppler", hears=(Hears.OUTFLOW,)),
    options=DopplerOptions,
    analyse=_analyse,
    summary="hemobench.analysis.timing.results:TimingSummary",
    beat="hemobench.analysis.timing.results:TimingBeat",
    figure=_figure,
    methods=flow_methods,
    needs_true_angle=True,
    rate_rank=4,
    stands_in_for="doppler",
    report_table=INTERVALS,
    pool=_pool,
    glance=_glance,
)
