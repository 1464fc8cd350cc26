"""Each site's mean cycle beside the model's, and the load at each harmonic."""

from matplotlib.figure import Figure

from hemobench.analysis.figures import INK, MUTED, PALETTE, stated, style_axes
from hemobench.analysis.placental.results import PlacentalResult
from hemobench.core.quantity import quantities_of

__all__ = ["draw_placental"]


def draw_placental(result: PlacentalResult) -> Figure:
    """Each site's mean cycle beside the model's, and the load's size and phase by frequency.

    Args:
        result: What `analyse_placental` gave.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_placental
        with hb.open_recording("cord.h5") as recording:
            result = hb.analyse_placental([recording.probe("umbilical")])
        draw_placental(result).savefig("placental.png")
    """
    series, summary = result.series, result.summary
    figure = Figure(figsize=(12, 5), layout="constrained")
    panels = figure.subplot_mosaic([["cycle", "size"], ["cycle", "phase"]], width_ratios=[3, 2])
    for axes in panels.values():
        style_axes(axes)
    cycle = panels["cycle"]
    cycle.set(xlabel="Phase of the cycle", ylabel="Velocity over its mean")
    unit = quantities_of(type(summary))["resistance_mmhg_s_ml"].unit
    panels["size"].set(ylabel=f"Load ({unit.symbol})")
    panels["phase"].set(xlabel="Frequency (Hz)", ylabel="Its phase (°)")
    figure.suptitle(
        stated(summary, "resistance_mmhg_s_ml")
        if summary.determined
        else "The data do not determine the load",
        color=INK,
    )
    if not series:
        return figure
    cycle.axhline(0, color=MUTED, linewidth=0.5)
    for site, distance_m in enumerate(result.parameters["distances_m"]):
        phase, color = series["cycle_phase"], PALETTE[site]
        label = f"{distance_m:g} m from the placenta"
        cycle.plot(phase, series["cycle_velocity"][site], color=color, label=label)
        cycle.plot(phase, series["cycle_model"][site], "--", color=color, label="Model")
    cycle.legend(frameon=False)
    for panel, name in (("size", "impedance_mmhg_s_ml"), ("phase", "phase_deg")):
        axes = panels[panel]
        axes.plot(series["frequency_hz"], series[f"model_{name}"], "--", color=INK, label="Model")
        if name in series:
            axes.plot(series["frequency_hz"], series[name], "o", label="From the two sites")
        axes.margins(x=0.05)
    panels["size"].set_ylim(bottom=0)
    panels["size"].legend(frameon=False)
    return figure
