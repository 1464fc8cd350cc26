"""A picture by which to check the sequences."""

import numpy as np
from matplotlib.figure import Figure

from hemobench.analysis.baroreflex.results import BaroreflexResult
from hemobench.analysis.figures import ACCENT, PALETTE, add_legend, new_figure, stated
from hemobench.analysis.hrv.figure import plot_beats


def draw_baroreflex(result: BaroreflexResult) -> Figure:
    """The pressures and the intervals with each sequence marked, and one against the other.

    Args:
        result: What `analyse_baroreflex` gave.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_baroreflex
        with hb.open_recording("dog.h5") as recording:
            draw_baroreflex(hb.analyse_baroreflex(recording.channel("abp"))).savefig("brs.png")
    """
    title = stated(result.summary, "sensitivity_s_mmhg", "sequences", "effectiveness_index")
    figure, (upper, lower, against) = new_figure(2.0, 2.0, 3.0, title=title, shared_time=False)
    lower.sharex(upper)
    pressures_mmhg = plot_beats(upper, result.beats, "systolic_mmhg")
    intervals_ms = plot_beats(lower, result.beats, "interval_s")
    starts_s, delay = np.array([b.start_s for b in result.beats]), result.parameters["delay_beats"]
    firsts = [k for k, beat in enumerate(result.beats) if beat.sequence_beats]
    for label, sign, color in (("Rising", 1, ACCENT), ("Falling", -1, PALETTE[1])):
        runs = [
            np.arange(k, k + (result.beats[k].sequence_beats or 0))
            for k in firsts
            if sign * (pressures_mmhg[k + 1] - pressures_mmhg[k]) > 0
        ]
        for axes, x, x_delay, y, y_delay in (
            (upper, starts_s, 0, pressures_mmhg, 0),
            (lower, starts_s, delay, intervals_ms, delay),
            (against, pressures_mmhg, 0, intervals_ms, delay),
        ):
            # One line, broken by NaN, is far quicker to draw than thousands.
            xs = [value for run in runs for value in (*x[run + x_delay], np.nan)]
            ys = [value for run in runs for value in (*y[run + y_delay], np.nan)]
            axes.plot(xs, ys, color=color, linewidth=1.5, label=label if runs else "")
    upper.set(ylabel="Systolic (mmHg)")
    lower.set(xlabel="Time (s)", ylabel="Interval (ms)")
    against.set(xlabel="Systolic (mmHg)", ylabel=f"Interval {delay} beat(s) later (ms)")
    add_legend(upper)
    return figure
