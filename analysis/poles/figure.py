"""The poles in the z-plane, their track, and the model of the mean velocity."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hemobench.analysis.figures import ACCENT, INK, MUTED, PALETTE, style_axes
from hemobench.analysis.poles.measure import PolesResult
from hemobench.core.quantity import quantities_of

__all__ = ["draw_poles"]

_MOST_FRAMES = 4000


def draw_poles(result: PolesResult) -> Figure:
    """The poles in the complex plane, their track, and the velocity model.

    Args:
        result: What `analyse_poles` gave.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_poles
        with hb.open_recording("umbilical.wav") as recording:
            result = hb.analyse_poles(recording.channel(1), "fetus")
        draw_poles(result).savefig("poles.png")
    """
    figure = Figure(figsize=(12, 6), layout="constrained")
    panels = figure.subplot_mosaic([["plane", "track"], ["plane", "model"]])
    for axes in panels.values():
        style_axes(axes)
    _draw_plane(figure, panels["plane"], result)
    _draw_track(panels["track"], result)
    _draw_model(panels["model"], result)
    return figure


def _draw_plane(figure: Figure, axes: Axes, result: PolesResult) -> None:
    series, summary = result.series, result.summary
    some = slice(None, None, 1 + len(series["t_s"]) // _MOST_FRAMES)
    real, imag = series["pole_real"][some], series["pole_imag"][some]
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    axes.plot(circle.real, circle.imag, color=MUTED, linewidth=0.8)
    axes.axhline(0, color=MUTED, linewidth=0.4, zorder=0)
    if "phase" in series and len(real):
        phase = np.repeat(series["phase"][some], real.shape[1])
        dots = axes.scatter(real, imag, s=5, c=phase, cmap="viridis", vmin=0, vmax=1, linewidths=0)
        figure.colorbar(dots, ax=axes, shrink=0.6, label="Phase of the cycle, from flow onset")
    else:
        axes.scatter(real, imag, s=5, color=ACCENT, alpha=0.5, linewidths=0)
    if summary.r_r is not None:
        centroids = [complex(summary.r_r)]
        if summary.r_p is not None and summary.phi_p_rad is not None:
            centroids.append(summary.r_p * np.exp(1j * summary.phi_p_rad))
        axes.plot(np.real(centroids), np.imag(centroids), "r+", markersize=14, label="Centroids")
        axes.legend(frameon=False, loc="upper left")
    axes.set(aspect="equal", xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), xlabel="Real", ylabel="Imaginary")
    axes.set_title(f"{summary.frames} frames at {result.parameters['rate_hz']:g} Hz")


def _draw_track(axes: Axes, result: PolesResult) -> None:
    axes.set(title="Pole track through the cycle", xlabel="Phase of the cycle")
    if "track_phase" not in result.series or not result.summary.frames:
        _say(axes, "No cycles of sound")
        return
    axes.set_ylabel("Radius, or angle (rad)")
    for name in ("r_p", "phi_p_rad", "r_r"):
        label = quantities_of(type(result.summary))[name].label
        axes.plot(result.series["track_phase"], result.series[f"track_{name}"], label=label)
    axes.legend(frameon=False, fontsize=9)


def _draw_model(axes: Axes, result: PolesResult) -> None:
    series = result.series
    axes.set(title="Mean velocity", xlabel="Phase of the cycle", ylabel="Share of the peak")
    if "cycle_model" not in series:
        _say(axes, "No cycles")
        return
    axes.plot(series["cycle_phase"], series["cycle_velocity"], color=INK, label="Mean cycle")
    axes.plot(series["cycle_phase"], series["cycle_model"], color=PALETTE[1], label="Third order")
    axes.legend(frameon=False, fontsize=9)


def _say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, color=MUTED, ha="center", transform=axes.transAxes)
