"""A picture by which to check the breaths."""

import numpy as np
from matplotlib.figure import Figure

from hemobench.analysis.breathing.results import BreathingResult
from hemobench.analysis.figures import (
    ACCENT,
    REJECTED,
    add_legend,
    channel_label,
    new_figure,
    plot_signal,
    stated,
)
from hemobench.core.signal import Signal

_BREATHS_SHOWN = 8


def draw_breathing(result: BreathingResult, signal: Signal) -> Figure:
    """A few breaths with their marks, the whole signal, and the rate of each breath.

    Args:
        result: What `analyse_breathing` gave.
        signal: The channel that was measured.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_breathing
        with hb.open_recording("rat7.txt") as recording:
            pressure = recording.channel("ABP")
            result = hb.analyse_breathing(pressure, "rat")
            draw_breathing(result, pressure).savefig("breathing.png")
    """
    title = stated(result.summary, "breaths_per_min") or "No rate of breathing"
    figure, (near, whole, rate) = new_figure(2.4, 1.6, 1.8, title=title, shared_time=False)
    rate.sharex(whole)
    accepted = result.accepted_beats
    shown = accepted[max(0, (len(accepted) - _BREATHS_SHOWN) // 2) :][:_BREATHS_SHOWN]
    start_s = shown[0].start_s if shown else signal.start_s
    end_s = shown[-1].end_s if shown else start_s + result.parameters["frame_s"] / 2
    plot_signal(near, signal.between(start_s, end_s))
    if shown:
        marks_s, band = [breath.start_s for breath in shown], near.get_xaxis_transform()
        near.vlines(marks_s, 0, 1, transform=band, color=ACCENT, label="Breath")
    plot_signal(whole, signal)
    rejected = [breath for breath in result.beats if not breath.accepted]
    for breaths, style, color, label in (
        (accepted, ".", ACCENT, ""),
        (rejected, "x", REJECTED, "Rejected"),
    ):
        if breaths:
            points = np.array([(breath.start_s, breath.breaths_per_min) for breath in breaths])
            rate.plot(*points.T, style, color=color, markersize=4, label=label)
    for axes in (near, whole):
        axes.set_ylabel(channel_label(signal, "Signal"))
    rate.set(xlabel="Time (s)", ylabel="Breaths (/min)", ylim=(0, 1.1 * rate.get_ylim()[1]))
    add_legend(near)
    add_legend(rate)
    return figure
