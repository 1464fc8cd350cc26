"""The layout that the figures of an ECG and of a pressure share."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hemobench.analysis.figures import (
    ACCENT,
    RATE,
    REJECTED,
    channel_label,
    new_figure,
    plot_signal,
)
from hemobench.core.signal import Signal

_CLOSE_UP_BEATS = 8


def close_up(signal: Signal, beats_s: Sequence[float]) -> Signal:
    """A few beats from the middle, or all of the signal if it has no more."""
    if len(beats_s) <= _CLOSE_UP_BEATS + 1:
        return signal
    first = (len(beats_s) - _CLOSE_UP_BEATS - 1) // 2
    start_s, end_s = beats_s[first], beats_s[first + _CLOSE_UP_BEATS]
    lead_s = (end_s - start_s) / _CLOSE_UP_BEATS / 2
    return signal.between(start_s - lead_s, end_s + lead_s)


def beat_figure(
    signal: Signal, detail: Signal, name: str, title: str
) -> tuple[Figure, Axes, Axes, Axes]:
    """The figure, and axes for the close-up, the whole signal and the heart rate."""
    figure, (near, whole, rate) = new_figure(3.0, 2.4, 1.6, title=title, shared_time=False)
    for axes, shown in ((near, detail), (whole, signal)):
        plot_signal(axes, shown)
        axes.set_ylabel(channel_label(signal, name))
        if len(shown) > 1:
            axes.set_xlim(shown.start_s, shown.end_s)
    if len(detail) < len(signal):
        whole.axvspan(detail.start_s, detail.end_s, color=ACCENT, alpha=0.15, linewidth=0)
    rate.sharex(whole)
    rate.ticklabel_format(useOffset=False)
    rate.set(xlabel="Time (s)", ylabel=RATE.axis)
    return figure, near, whole, rate


def shade_rejected(axes: Axes, spans_s: Sequence[tuple[float, float]]) -> None:
    """A band from the start to the end of each."""
    if bars := [(start_s, end_s - start_s) for start_s, end_s in spans_s]:
        band = axes.get_xaxis_transform()
        axes.broken_barh(bars, (0, 1), transform=band, color=REJECTED, alpha=0.35, label="Rejected")
