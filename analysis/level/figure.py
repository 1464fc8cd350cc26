"""A channel with its mean."""

from matplotlib.figure import Figure

from hemobench.analysis.figures import PALETTE, new_figure, plot_signal
from hemobench.analysis.level.measure import LevelResult
from hemobench.core.quantity import Unit
from hemobench.core.signal import Signal


def draw_level(result: LevelResult, signal: Signal) -> Figure:
    mean = result.summary.mean
    title = "No valid sample" if mean is None else f"Mean {Unit().digits(mean)} {signal.unit}"
    figure, (axes,) = new_figure(3.0, title=title.strip())
    plot_signal(axes, signal)
    if mean is not None:
        axes.axhline(mean, color=PALETTE[0], linewidth=1)
    return figure
