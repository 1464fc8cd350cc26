"""The distributions side by side, each in decibels below its own peak."""

import math

import numpy as np
from matplotlib.figure import Figure

from hemobench.analysis.figures import SHIFT, new_figure, stated
from hemobench.analysis.time_frequency.measure import Distribution, TimeFrequencyResult

_RANGE_DB = 40
_MOST_ROWS = 600
_MOST_COLUMNS = 2000
_POWER_LEFT_OUT = 0.002


def draw_time_frequency(result: TimeFrequencyResult) -> Figure:
    """Each distribution in dB from its peak, with its resolution, cross terms and cost.

    Args:
        result: What `analyse_time_frequency` gave.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_time_frequency
        with hb.open_recording("neck.h5") as recording:
            probe = recording.probe("beam1").between(1, 1.2)
            result = hb.analyse_time_frequency(probe, methods=["spectrogram", "choi-williams"])
        draw_time_frequency(result).savefig("distributions.png")
    """
    if not result.distributions:
        return new_figure(title=" ".join(result.warnings))[0]
    count = len(result.distributions)
    rows = 1 if count <= 3 else 2
    figure = Figure(figsize=(13, 0.5 + 3.6 * rows), layout="constrained")
    grid = figure.subplots(rows, math.ceil(count / rows), sharex=True, sharey=True, squeeze=False)
    band_hz = _band_hz(next(iter(result.distributions.values())))
    for axes, (method, found) in zip(grid.flat, result.distributions.items(), strict=False):
        first, last = np.searchsorted(found.frequencies_hz, band_hz)
        # Keeping the highest value of each pixel saves a ridge that is thinner than it.
        shown = found.values[:, first : last + 1]
        for axis, most in enumerate((_MOST_COLUMNS, _MOST_ROWS)):
            starts = np.arange(0, shown.shape[axis], math.ceil(shown.shape[axis] / most))
            shown = np.maximum.reduceat(shown, starts, axis=axis)
        image = axes.imshow(
            10 * np.log10(np.maximum(shown.T / found.values.max(), 1e-9)),
            extent=(
                *found.times_s[[0, -1]],
                *SHIFT.unit.factor * found.frequencies_hz.take([first, last], mode="clip"),
            ),
            origin="lower",
            aspect="auto",
            cmap="magma",
            vmin=-_RANGE_DB,
            vmax=0,
        )
        figures = result.summary[method]
        widths = stated(figures, "tone_width_hz", "click_width_s")
        costs = stated(figures, "cross_term_ratio", "cpu_time_s")
        axes.set_title(f"{method}\n{widths}\n{costs}", fontsize=8.5)
    for axes in grid.flat[count:]:
        axes.set_axis_off()
    figure.supxlabel("Time (s)", fontsize=10)
    figure.supylabel(SHIFT.axis, fontsize=10)
    figure.colorbar(image, ax=grid, label="dB from the peak (negative values are black)", aspect=40)
    return figure


def _band_hz(found: Distribution) -> tuple[float, float]:
    """Where nearly all the power is, with a margin."""
    power = np.cumsum(found.values.sum(axis=0, dtype=float).clip(0))
    edges = np.searchsorted(power, power[-1] * np.array([_POWER_LEFT_OUT, 1 - _POWER_LEFT_OUT]))
    low_hz, high_hz = found.frequencies_hz[edges]
    margin_hz = 0.25 * (high_hz - low_hz) + 0.02 * np.ptp(found.frequencies_hz)
    return low_hz - margin_hz, high_hz + margin_hz
