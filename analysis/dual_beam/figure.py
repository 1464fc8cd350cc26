"""The two shifts, and the speed and tilt that follow from them."""

from matplotlib.figure import Figure

from hemobench.analysis.dual_beam.results import DualBeamResult
from hemobench.analysis.figures import INK, MUTED, REJECTED, add_legend, decimate, new_figure

__all__ = ["draw_dual_beam"]


def draw_dual_beam(result: DualBeamResult) -> Figure:
    series, summary = result.series, result.summary
    figure, (shifts, speed, tilt) = new_figure(2.2, 2.6, 1.8)
    for name in ("first", "second"):
        trace = decimate(series["t_s"], series[f"{name}_shift_hz"])
        shifts.plot(*trace, linewidth=0.8, label=f"{name.capitalize()} beam")
    shifts.set_ylabel("Shift (Hz)")
    add_legend(shifts)
    for axes, key, label in ((speed, "speed_m_s", "Speed (m/s)"), (tilt, "tilt_deg", "Tilt (°)")):
        axes.plot(*decimate(series["t_s"], series[key]), color=INK, linewidth=0.8)
        axes.axhline(0, color=MUTED, linewidth=0.5)
        axes.set_ylabel(label)
        if (value := getattr(summary, key)) is not None:
            axes.axhline(value, linestyle="--", linewidth=1, label=f"Summary: {value:.3g}")
            add_legend(axes)
    for beat in result.beats:
        if not beat.accepted and beat.end_s is not None:
            speed.axvspan(beat.start_s, beat.end_s, color=REJECTED, alpha=0.15, linewidth=0)
    return figure
