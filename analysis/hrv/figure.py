"""A picture by which to check the variability: the intervals, their spectrum and their pairs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hemobench.analysis.figures import (
    ACCENT,
    INK,
    MUTED,
    PALETTE,
    REJECTED,
    add_legend,
    new_figure,
    shown_values,
    stated,
    style_axes,
)
from hemobench.analysis.hrv.results import POWER, HrvResult
from hemobench.core.arrays import Floats, Integers


def draw_hrv(result: HrvResult) -> Figure:
    """The intervals with those left out, the spectrum with its bands, and the Poincaré plot.

    Args:
        result: What `analyse_hrv` gave.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_hrv
        with hb.open_recording("dog.h5") as recording:
            draw_hrv(hb.analyse_hrv(recording.channel("ecg"))).savefig("hrv.png")
    """
    title = stated(result.summary, "sdnn_s", "rmssd_s", "lf_s2", "hf_s2") or "Too few intervals"
    figure, (course, lower) = new_figure(2.6, 3.6, title=title, shared_time=False)
    lower.remove()
    grid = lower.get_subplotspec().subgridspec(1, 2, width_ratios=(2, 1))  # type: ignore[union-attr]
    powers, pairs = figure.add_subplot(grid[0]), figure.add_subplot(grid[1])
    for axes in (powers, pairs):
        style_axes(axes)
    normal_ms = plot_beats(course, result.beats, "interval_s")
    normal_ms = np.insert(normal_ms, _after_gaps(result.beats), np.nan)
    course.set(xlabel="Time (s)", ylabel="Interval (ms)")
    add_legend(course)
    _draw_spectrum(powers, result)
    pairs.plot(normal_ms[:-1], normal_ms[1:], ".", color=ACCENT, markersize=3, rasterized=True)
    pairs.set(xlabel="Interval (ms)", ylabel="Next interval (ms)")
    pairs.set_title(stated(result.summary, "sd1_s", "sd2_s"), fontsize=9)
    pairs.set_aspect("equal", "datalim")
    return figure


def plot_beats(axes: Axes, beats: Sequence[Any], key: str) -> Floats:
    """A value of each beat against time. Returns it, with NaN for the beats left out."""
    starts_s, values = np.array([beat.start_s for beat in beats]), shown_values(beats, key)
    accepted = np.array([beat.accepted for beat in beats], bool)
    used = np.where(accepted, values, np.nan)
    gaps = _after_gaps(beats)
    axes.plot(
        np.insert(starts_s, gaps, np.nan), np.insert(used, gaps, np.nan), color=INK, linewidth=0.6
    )
    if (left_out := ~accepted & np.isfinite(values)).any():
        axes.plot(starts_s[left_out], values[left_out], "x", color=REJECTED, label="Left out")
    return used


def _after_gaps(beats: Sequence[Any]) -> Integers:
    starts_s = np.array([beat.start_s for beat in beats], float)
    lengths_s = np.array([beat.interval_s for beat in beats], float)
    return np.flatnonzero(np.diff(starts_s) > 1.25 * lengths_s[:-1]) + 1


def _draw_spectrum(axes: Axes, result: HrvResult) -> None:
    axes.set(xlabel="Frequency (Hz)", ylabel="Density (ms²/Hz)")
    if not result.series or not np.isfinite(result.series["density_s2_hz"]).any():
        axes.text(0.5, 0.5, "No spectrum", color=MUTED, ha="center", transform=axes.transAxes)
        return
    frequencies_hz = result.series["frequency_hz"]
    density = POWER.factor * result.series["density_s2_hz"]
    axes.plot(frequencies_hz, density, color=INK, linewidth=0.8)
    low, middle, high = (result.parameters[k] for k in ("lf_from_hz", "hf_from_hz", "hf_to_hz"))
    for label, start_hz, end_hz, color in (
        ("LF", low, middle, ACCENT),
        ("HF", middle, high, PALETTE[1]),
    ):
        axes.axvspan(start_hz, end_hz, color=color, alpha=0.2, linewidth=0, label=label)
    # A rodent's slow drifts are a thousand times as strong as its breathing.
    if (density > 0).any():
        axes.set_yscale("log")
        axes.set_ylim(bottom=max(np.nanmax(density) / 1e5, axes.get_ylim()[0]))
    add_legend(axes)
