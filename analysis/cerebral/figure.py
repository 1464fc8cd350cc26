"""The pressure, and each group of parameters beat by beat with its trend."""

import numpy as np
from matplotlib.figure import Figure

from hemobench.analysis.cerebral.results import CerebralResult
from hemobench.analysis.figures import (
    PALETTE,
    REJECTED,
    add_legend,
    channel_label,
    new_figure,
    plot_signal,
)
from hemobench.core.signal import Signal

__all__ = ["draw_cerebral"]

_PANELS = {
    "Velocity (m/s)": {
        "max_velocity_m_s": "Maximum",
        "mean_velocity_m_s": "Mean",
        "min_velocity_m_s": "Minimum",
    },
    "mmHg s/cm": {
        "peripheral_resistance_mmhg_s_cm": "Peripheral resistance",
        "dynamic_resistance_mmhg_s_cm": "Dynamic resistance",
        "characteristic_impedance_mmhg_s_cm": "Characteristic impedance",
    },
    "Wave velocity (m/s)": {
        "pulse_wave_velocity_m_s": "From the impedance",
        "two_site_wave_velocity_m_s": "Between two sites",
    },
    "mmHg": {
        "critical_pressure_mmhg": "Critical pressure",
        "diastolic_minus_critical_mmhg": "Diastolic less critical",
    },
}


def draw_cerebral(result: CerebralResult, pressure: Signal) -> Figure:
    """Dots are beats, lines are trends, and shaded beats were rejected."""
    panels = {
        unit: known
        for unit, labels in _PANELS.items()
        if (known := [(k, v) for k, v in labels.items() if getattr(result.summary, k) is not None])
    }
    figure, column = new_figure(*[1.9] * (1 + len(panels)))
    plot_signal(column[0], pressure, linewidth=0.5)
    column[0].set_ylabel(channel_label(pressure, "Pressure"))
    rejected = [(b.start_s, b.end_s - b.start_s) for b in result.beats if not b.accepted]
    whole_height = column[0].get_xaxis_transform()
    column[0].broken_barh(rejected, (0, 1), transform=whole_height, color=REJECTED, alpha=0.2)
    beats = result.accepted_beats
    for axes, (unit, known) in zip(column[1:], panels.items(), strict=True):
        for color, (name, label) in zip(PALETTE, known, strict=False):
            values = np.array([getattr(beat, name) for beat in beats], float)
            axes.plot([beat.start_s for beat in beats], values, ".", color=color, markersize=3)
            axes.plot(result.series["t_s"], result.series[name], color=color, label=label)
        axes.set_ylabel(unit)
        add_legend(axes)
    return figure
