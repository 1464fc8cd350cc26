"""The kind `mitral`."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from hemobench.analysis.doppler.kind import DopplerOptions, flow_methods
from hemobench.analysis.kind import Glance, Input, Kind, Task, Used
from hemobench.core.sites import MITRAL

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.mitral import MitralResult


def _analyse(task: Task[DopplerOptions]) -> "MitralResult":
    from hemobench.analysis.mitral import analyse_mitral

    settings = task.options.doppler_settings()
    return analyse_mitral(
        task.probe, task.stated_species, ecg=task.ecg, settings=settings, series=task.series
    )


def _figure(result: "MitralResult", task: Task[DopplerOptions]) -> "Figure":
    from hemobench.analysis.mitral.figure import draw_mitral

    return draw_mitral(result, task.probe, task.ecg, task.species)


def _pool(visits: Sequence["MitralResult"]) -> "MitralResult":
    from hemobench.analysis.mitral import summarise_mitral
    from hemobench.analysis.visits import pooled

    return pooled(visits, summarise_mitral)


def _methods(used: Used) -> Iterator[str]:
    yield from flow_methods(used)
    yield (
        "In mitral inflow, the deceleration time runs from the E peak to where its slope meets the "
        "baseline. Where E and A were fused, the peak of the one wave is given as E."
    )
    if source := used.listed("ejection_from"):
        yield (
            f"The ejection was timed by its {source} in the same beam. IVCT runs from the end of "
            "inflow to the start of ejection, IVRT from the end of ejection to the start of "
            "inflow, and the Tei index is their sum over the ejection time."
        )


def _has_velocities(result: "MitralResult", task: Task[DopplerOptions]) -> bool:
    summary = result.summary
    return summary.e_m_s is not None or bool(task.probe.carrier_hz and summary.e_hz is None)


def _hides(result: "MitralResult", task: Task[DopplerOptions]) -> list[str]:
    return ["e_hz", "a_hz"] if _has_velocities(result, task) else ["e_m_s", "a_m_s"]


def _glance(result: "MitralResult", task: Task[DopplerOptions]) -> Iterator[Glance]:
    e, a = ("e_m_s", "a_m_s") if _has_velocities(result, task) else ("e_hz", "a_hz")
    waves, probe = result.summary.waves, task.probe
    detail = "at 0°" * (e == "e_m_s" and probe.is_sound and probe.angle_deg is None)
    if waves in ("fused", "no A wave"):
        yield Glance((e,), detail=f"{waves} {detail}".strip(), covers=(a, "e_over_a"))
    else:
        yield Glance((e, a), "E, A", detail)
        yield Glance(("e_over_a",), detail="partly fused" * (waves == "partly fused"))


KIND = Kind(
    name="mitral",
    description="Measure E, A, deceleration time, IVRT, IVCT and the Tei index from mitral inflow.",
    group="Beats",
    reads=Input("doppler", sites=(MITRAL,)),
    options=DopplerOptions,
    analyse=_analyse,
    summary="hemobench.analysis.mitral.results:MitralSummary",
    beat="hemobench.analysis.mitral.results:MitralBeat",
    figure=_figure,
    methods=_methods,
    rate_rank=6,
    suits=lambda recording: MITRAL in recording.sites,
    stands_in_for="doppler",
    pool=_pool,
    glance=_glance,
    hides=_hides,
    trend=("e_m_s",),
)
