"""A channel with its mean."""

from matplotlib.figure import Figure

from hemobench.analysis.figures import PALETTE, channel_label, new_figure, plot_signal
from hemobench.analysis.kind import in_unit_of
from hemobench.analysis.level.measure import LevelResult, LevelSummary
from hemobench.core.quantity import quantities_of
from hemobench.core.signal import Signal


def draw_level(result: LevelResult, signal: Signal) -> Figure:
    mean = result.summary.mean
    quantity = in_unit_of(quantities_of(LevelSummary)["mean"], signal.unit)
    title = "No valid sample" if mean is None else quantity.text(mean)
    figure, (axes,) = new_figure(3.0, title=title)
    plot_signal(axes, signal)
    axes.set_ylabel(channel_label(signal))
    if mean is not None:
        axes.axhline(mean, color=PALETTE[0], linewidth=1)
    return figure
