"""A picture by which to check the analysis of a ventricle."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hemobench.analysis.beats.figure import beat_figure, close_up, shade_rejected
from hemobench.analysis.figures import ACCENT, PALETTE, add_legend, shown_values, stated
from hemobench.analysis.ventricle.results import VentricleBeat, VentricleResult
from hemobench.core.quantity import quantities_of
from hemobench.core.signal import Signal
from hemobench.core.units import in_mmhg

_TITLE = "systolic_mmhg", "end_diastolic_mmhg", "dp_dt_max_mmhg_s", "tau_logistic_s"


def draw_ventricle(result: VentricleResult, pressure: Signal) -> Figure:
    """A few beats with their landmarks and windows of tau, the whole trace, and each beat's taus.

    Args:
        result: What `analyse_ventricle` gave.
        pressure: The trace that was measured, in any pressure unit. It is drawn in mmHg.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_ventricle
        with hb.open_recording("loops.csv") as recording:
            pressure = recording.channel("LVP")
            draw_ventricle(hb.analyse_ventricle(pressure, "mouse"), pressure).savefig("lvp.png")
    """
    pressure, accepted = in_mmhg(pressure), result.accepted_beats
    starts_s = [beat.start_s for beat in accepted]
    detail = close_up(pressure, starts_s)
    title = stated(result.summary, *_TITLE, "coupling_ratio") or "No beats of a ventricle"
    figure, near, whole, taus = beat_figure(pressure, detail, "Pressure", title)
    shown = [b for b in accepted if b.end_s > detail.start_s and b.start_s < detail.end_s]
    if shown:
        _mark(near, shown, detail)
    shade_rejected(whole, [(b.start_s, b.end_s) for b in result.beats if not b.accepted])
    for key in ("tau_weiss_s", "tau_glantz_s", "tau_logistic_s"):
        label = quantities_of(VentricleBeat)[key].label
        taus.plot(starts_s, shown_values(accepted, key), ".", markersize=3, label=label)
    taus.set_ylabel("Tau (ms)")
    for axes in (near, whole, taus):
        add_legend(axes)
    return figure


def _mark(axes: Axes, beats: Sequence[VentricleBeat], detail: Signal) -> None:
    for time, key, marker, color in (
        ("end_diastole_s", "end_diastolic_mmhg", "^", PALETTE[1]),
        ("peak_s", "systolic_mmhg", "o", ACCENT),
        ("end_systole_s", "end_systolic_mmhg", "s", PALETTE[3]),
        ("peak_s", "p_max_mmhg", "_", PALETTE[5]),
    ):
        times_s = np.array([getattr(beat, time) for beat in beats], float)
        label = quantities_of(VentricleBeat)[key].label
        axes.plot(times_s, shown_values(beats, key), marker, color=color, label=label)
    times_s, relaxing = detail.times_s, np.zeros(len(detail), bool)
    for beat in beats:
        if beat.relaxing_s is not None and beat.relaxed_s is not None:
            relaxing |= (times_s >= beat.relaxing_s) & (times_s <= beat.relaxed_s)
    window = np.where(relaxing, detail.samples, np.nan)
    axes.plot(times_s, window, color=PALETTE[2], linewidth=2.5, label="Window of tau")
