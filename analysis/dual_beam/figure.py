"""The two shifts, and the speed and tilt that follow from them."""

from matplotlib.figure import Figure

from hemobench.analysis.dual_beam.results import DualBeamResult, DualBeamSummary
from hemobench.analysis.figures import INK, MUTED, REJECTED, SHIFT, add_legend, decimate, new_figure
from hemobench.core.quantity import quantities_of

__all__ = ["draw_dual_beam"]


def draw_dual_beam(result: DualBeamResult) -> Figure:
    """The two beams' shifts, the speed and the tilt over time. Shaded beats were rejected.

    Args:
        result: What `analyse_dual_beam` gave.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_dual_beam
        with hb.open_recording("neck.h5") as recording:
            result = hb.analyse_dual_beam(recording.probe("beam1"), recording.probe("beam2"))
        draw_dual_beam(result).savefig("dual-beam.png")
    """
    series, summary = result.series, result.summary
    figure, (shifts, speed, tilt) = new_figure(2.2, 2.6, 1.8)
    for name in ("first", "second"):
        trace = decimate(series["t_s"], SHIFT.unit.factor * series[f"{name}_shift_hz"])
        shifts.plot(*trace, linewidth=0.8, label=f"{name.capitalize()} beam")
    shifts.set_ylabel(SHIFT.axis)
    add_legend(shifts)
    for axes, key, name in ((speed, "speed_m_s", "Speed"), (tilt, "tilt_deg", "Tilt")):
        quantity = quantities_of(DualBeamSummary)[key]
        unit = quantity.unit
        axes.plot(*decimate(series["t_s"], unit.factor * series[key]), color=INK, linewidth=0.8)
        axes.axhline(0, color=MUTED, linewidth=0.5)
        axes.set_ylabel(f"{name} ({unit.symbol})")
        if (value := getattr(summary, key)) is not None:
            axes.axhline(
                unit.factor * value, linestyle="--", linewidth=1, label=quantity.text(value)
            )
            add_legend(axes)
    for beat in result.beats:
        if not beat.accepted and beat.end_s is not None:
            speed.axvspan(beat.start_s, beat.end_s, color=REJECTED, alpha=0.15, linewidth=0)
    return figure
