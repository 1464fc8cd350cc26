"""The pressure, and each group of parameters beat by beat with its trend."""

from matplotlib.figure import Figure

from hemobench.analysis.cerebral.results import CerebralBeat, CerebralResult
from hemobench.analysis.figures import (
    PALETTE,
    REJECTED,
    add_legend,
    channel_label,
    new_figure,
    plot_signal,
    shown_values,
)
from hemobench.core.quantity import quantities_of
from hemobench.core.signal import Signal

__all__ = ["draw_cerebral"]

# The values in a panel have one unit.
_PANELS = {
    "Velocity": ("max_velocity_m_s", "mean_velocity_m_s", "min_velocity_m_s"),
    "Resistance": (
        "peripheral_resistance_mmhg_s_cm",
        "dynamic_resistance_mmhg_s_cm",
        "characteristic_impedance_mmhg_s_cm",
    ),
    "Wave velocity": ("pulse_wave_velocity_m_s", "two_site_wave_velocity_m_s"),
    "Pressure": ("critical_pressure_mmhg", "diastolic_minus_critical_mmhg"),
}


def draw_cerebral(result: CerebralResult, pressure: Signal) -> Figure:
    """The pressure, and the parameters over time.

    Dots are beats, lines are trends, and shaded beats were rejected.

    Args:
        result: What `analyse_cerebral` gave.
        pressure: The pressure that was measured.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_cerebral
        with hb.open_recording("neck.h5") as recording:
            pressure = recording.channel("abp")
            result = hb.analyse_cerebral(recording.probe("beam1"), pressure)
            draw_cerebral(result, pressure).savefig("cerebral.png")
    """
    panels = {
        name: known
        for name, keys in _PANELS.items()
        if (known := [key for key in keys if getattr(result.summary, key) is not None])
    }
    figure, column = new_figure(*[1.9] * (1 + len(panels)))
    plot_signal(column[0], pressure, linewidth=0.5)
    column[0].set_ylabel(channel_label(pressure, "Pressure"))
    rejected = [(b.start_s, b.end_s - b.start_s) for b in result.beats if not b.accepted]
    whole_height = column[0].get_xaxis_transform()
    column[0].broken_barh(rejected, (0, 1), transform=whole_height, color=REJECTED, alpha=0.2)
    beats, quantities = result.accepted_beats, quantities_of(CerebralBeat)
    starts_s = [beat.start_s for beat in beats]
    for axes, (name, keys) in zip(column[1:], panels.items(), strict=True):
        unit = quantities[keys[0]].unit
        for color, key in zip(PALETTE, keys, strict=False):
            axes.plot(starts_s, shown_values(beats, key), ".", color=color, markersize=3)
            trend = unit.factor * result.series[key]
            axes.plot(result.series["t_s"], trend, color=color, label=quantities[key].label)
        axes.set_ylabel(f"{name}\n({unit.symbol})")
        add_legend(axes)
    return figure
