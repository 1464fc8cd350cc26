"""The kind `ecg`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, cast

from hemobench.analysis.inputs import EcgChannel, Options
from hemobench.analysis.kind import Input, Kind, Task, Used
from hemobench.core.flags import Flag

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.ecg import EcgMethod, EcgResult


@dataclass(frozen=True, kw_only=True)
class EcgOptions(Options, EcgChannel):
    method: Annotated[str, Flag("energy, or wavelet for the modulus maxima of Wang et al.")] = (
        "energy"
    )


def _analyse(task: Task[EcgOptions]) -> "EcgResult":
    from hemobench.analysis.ecg import analyse_ecg

    method = cast("EcgMethod", task.options.method)
    return analyse_ecg(task.signal, task.stated_species, method=method)


def _figure(result: "EcgResult", task: Task[EcgOptions]) -> "Figure":
    from hemobench.analysis.ecg.figure import draw_ecg

    return draw_ecg(result, task.signal)


def _methods(used: Used) -> list[str]:
    return [
        f"QRS complexes were found in the ECG ({used.listed('rate_hz')} Hz) by the "
        f"'{used.listed('method')}' method, with a refractory time of "
        f"{used.listed('refractory_s', 1000)} ms."
    ]


KIND = Kind(
    name="ecg",
    description="R peaks, QRS onsets and heart rate.",
    group="Beats",
    reads=Input("ecg"),
    options=EcgOptions,
    analyse=_analyse,
    summary="hemobench.analysis.ecg.results:EcgSummary",
    beat="hemobench.analysis.ecg.results:EcgBeat",
    figure=_figure,
    methods=_methods,
    rate_rank=1,
)
