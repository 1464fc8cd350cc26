"""The figures for a paper, as files whose text can be edited."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from hemobench.analysis.figures import MUTED
from hemobench.report.animals import AnimalRow
from hemobench.report.curves import Curves
from hemobench.report.figures.courses import courses_figure
from hemobench.report.figures.curves import curves_figure
from hemobench.report.figures.points import points_figure
from hemobench.report.figures.sheet import report_style
from hemobench.report.figures.traces import traces_figure
from hemobench.report.layout import Layout
from hemobench.report.quantities import main_columns
from hemobench.report.runs import Run, pooled_stages


def paper_figures(
    runs: Sequence[Run], rows: Sequence[AnimalRow], curves: Sequence[Curves], layout: Layout
) -> dict[str, Figure]:
    """Those that the recordings have something for."""
    columns = main_columns(pooled_stages(runs), layout.unit, layout.columns)
    with report_style():
        drawn = {
            "points": points_figure(rows, columns, layout.error),
            "courses": courses_figure(runs, columns, layout),
            "traces": traces_figure(runs, rows, columns, layout.unit),
            "curves": curves_figure(curves) if curves else None,
        }
        figures = {name: figure for name, figure in drawn.items() if figure}
        if any(run.recording.simulated for run in runs):
            for figure in figures.values():
                figure.suptitle("Simulated data", color=MUTED, fontsize=7)
    return figures


def save_figure(figure: Figure, path: Path) -> None:
    with report_style():
        figure.savefig(path)
