"""The dose-response curves of a report, with a panel for each drug and value."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from hemobench.analysis.dose_response.figure import plot_dose_response
from hemobench.report.curves import METHOD, Curves, fit_tables
from hemobench.report.figures.panels import panels, wrapped
from hemobench.report.figures.sheet import picture_of
from hemobench.report.page import Block
from hemobench.report.potency import ratio_table

_CAPTION = (
    "Points: each dose in each animal. Thin: an animal's curve. Thick: its group's, with a bar for "
    "the 95 % interval of the EC50."
)


def curve_blocks(curves: Sequence[Curves]) -> list[Block]:
    """The page's section on them."""
    if not curves:
        return []
    picture = picture_of(curves_figure(curves), "Response against dose", _CAPTION)
    return [picture, *fit_tables(curves), ratio_table(curves), METHOD]


def curves_figure(curves: Sequence[Curves]) -> Figure:
    figure, grid = panels(len(curves), 2, 2.4 + 0.15 * len(curves[0].fits))
    for axes, each in zip(grid, curves, strict=True):
        plot_dose_response(axes, each.fits, font_size=7)
        axes.set_xlabel(wrapped(f"{each.drug} ({each.dose_unit})", 50))
        axes.set_ylabel(wrapped(f"Δ {each.column.title}", 36))
    return figure
