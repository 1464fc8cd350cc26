"""A picture by which to check the analysis of a pressure."""

import numpy as np
from matplotlib.figure import Figure

from hemobench.analysis.beats.figure import beat_figure, close_up, shade_rejected
from hemobench.analysis.figures import ACCENT, PALETTE, add_legend, stated
from hemobench.analysis.pressure.results import PressureBeat, PressureResult, PressureSummary
from hemobench.core.arrays import Floats
from hemobench.core.quantity import quantities_of
from hemobench.core.signal import Signal
from hemobench.core.units import in_mmhg


def draw_pressure(result: PressureResult, pressure: Signal) -> Figure:
    """A few beats with their landmarks, the whole trace with rejected beats, and the rate.

    Args:
        result: What `analyse_pressure` gave.
        pressure: The trace that was measured, in any pressure unit. It is drawn in mmHg.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_pressure
        with hb.open_recording("dog.h5") as recording:
            pressure = recording.channel("abp")
            draw_pressure(hb.analyse_pressure(pressure), pressure).savefig("pressure.png")
    """
    pressure, accepted, summary = in_mmhg(pressure), result.accepted_beats, result.summary
    detail = close_up(pressure, [beat.start_s for beat in accepted])
    figure, near, whole, rate = beat_figure(pressure, detail, "Pressure", _title(summary))

    def column(name: str) -> Floats:
        return np.array([getattr(beat, name) for beat in accepted], dtype=float)

    starts_s = column("start_s")
    shown = (column("end_s") > detail.start_s) & (starts_s < detail.end_s)
    if shown.any():
        labels = {key: quantity.label for key, quantity in quantities_of(PressureBeat).items()}
        for time, key, marker, color in (
            ("start_s", "end_diastolic_mmhg", "^", PALETTE[1]),
            ("peak_s", "systolic_mmhg", "o", ACCENT),
            ("notch_s", "notch_mmhg", "v", PALETTE[3]),
        ):
            near.plot(
                column(time)[shown], column(key)[shown], marker, color=color, label=labels[key]
            )
        spans = column("mean_mmhg")[shown], starts_s[shown], column("end_s")[shown]
        near.hlines(*spans, color=PALETTE[2], linewidth=1.2, label=labels["mean_mmhg"])
    shade_rejected(whole, [(b.start_s, b.end_s) for b in result.beats if not b.accepted])
    rate.plot(starts_s, column("heart_rate_bpm"), ".", color=ACCENT, markersize=3)
    add_legend(near)
    add_legend(whole)
    return figure


def _title(summary: PressureSummary) -> str:
    if not summary.accepted_beats:
        return ", ".join(filter(None, ("No beats", stated(summary, "mean_mmhg"))))
    # With accepted beats, only clipping leaves a pressure unknown.
    return ", ".join(
        stated(summary, key) or f"{quantities_of(PressureSummary)[key].label} clipped"
        for key in ("systolic_mmhg", "diastolic_mmhg", "mean_mmhg", "heart_rate_bpm")
    )
