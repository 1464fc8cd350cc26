"""A picture by which to check the intervals of an ECG."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hemobench.analysis.beats.figure import close_up
from hemobench.analysis.ecg.figure import as_measured, values_near
from hemobench.analysis.ecg_intervals.results import EcgIntervalsBeat, EcgIntervalsResult
from hemobench.analysis.ecg_intervals.summary import between, normal_beats
from hemobench.analysis.figures import (
    INK,
    PALETTE,
    REJECTED,
    add_legend,
    channel_label,
    new_figure,
    plot_signal,
    shown_values,
    stated,
)
from hemobench.analysis.result import median
from hemobench.core.quantity import landmarks_of, quantities_of
from hemobench.core.signal import Signal

# Each landmark's marker, the colour of its wave, and the summary's value that vouches for it.
_MARKS = {
    "p_onset_s": (">", PALETTE[0], "pr_s"),
    "p_end_s": ("<", PALETTE[0], "pr_s"),
    "qrs_onset_s": (">", PALETTE[1], "qrs_s"),
    "qrs_end_s": ("<", PALETTE[1], "qrs_s"),
    "j_peak_s": ("o", PALETTE[3], "j_time_s"),
    "t_end_s": ("<", PALETTE[2], "qt_s"),
}


def draw_ecg_intervals(result: EcgIntervalsResult, ecg: Signal) -> Figure:
    """The averaged beat and a few single ones with their landmarks, and each beat's intervals.

    Args:
        result: What `analyse_ecg_intervals` gave.
        ecg: The lead that was measured.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_ecg_intervals
        with hb.open_recording("dog.h5") as recording:
            ecg = recording.channel("ecg")
            draw_ecg_intervals(hb.analyse_ecg_intervals(ecg), ecg).savefig("intervals.png")
    """
    title = stated(result.summary, "pr_s", "qrs_s", "qt_s", "qtc_s") or "No intervals"
    if result.summary.qtc_s is not None:
        title += f" ({result.parameters['qtc_formula']})"
    figure, (mean, near, trend) = new_figure(3.0, 2.4, 1.8, title=title, shared_time=False)
    _draw_mean_beat(mean, result)
    mean.set(xlabel="Time from the R peak (ms)", ylabel=f"Mean {channel_label(ecg, 'ECG')}")

    accepted = result.accepted_beats
    detail = close_up(ecg, [beat.r_s for beat in accepted])
    if len(detail) < len(ecg):
        detail = as_measured(ecg, detail)
    plot_signal(near, detail)
    for key, (marker, color, _) in _MARKS.items():
        shown_s, values = values_near(detail, [getattr(beat, key) for beat in accepted])
        near.plot(shown_s, values, marker, color=color, markersize=5)
    near.set(xlabel="Time (s)", ylabel=channel_label(ecg, "ECG"))
    _draw_trend(trend, accepted)
    return figure


def _draw_mean_beat(axes: Axes, result: EcgIntervalsResult) -> None:
    """With each landmark at its median distance from the R peak."""
    if not result.series:
        return
    times_ms, values = 1000 * result.series["averaged_time_s"], result.series["averaged_beat"]
    axes.plot(times_ms, values, color=INK, linewidth=1.2)
    normal = normal_beats(result.beats)
    for key, (marker, color, interval) in _MARKS.items():
        offset_s = median(between(beat.r_s, getattr(beat, key)) for beat in normal)
        if offset_s is not None and getattr(result.summary, interval) is not None:
            at_ms, label = 1000 * offset_s, landmarks_of(EcgIntervalsBeat)[key].label
            axes.axvline(at_ms, color=color, linewidth=0.6)
            axes.plot(at_ms, np.interp(at_ms, times_ms, values), marker, color=color, label=label)
    add_legend(axes)


def _draw_trend(axes: Axes, beats: list[EcgIntervalsBeat]) -> None:
    normal = normal_beats(beats)
    for key, color in zip(("pr_s", "qrs_s", "qt_s"), PALETTE, strict=False):
        times_s, label = [beat.r_s for beat in normal], quantities_of(EcgIntervalsBeat)[key].label
        axes.plot(times_s, shown_values(normal, key), ".", color=color, markersize=3, label=label)
    for label, marker, ventricular in (("Ventricular", "v", True), ("Other premature", "|", False)):
        if times_s := [b.r_s for b in beats if b.ectopic and b.ventricular == ventricular]:
            top, heights = axes.get_xaxis_transform(), np.full(len(times_s), 0.97)
            axes.plot(times_s, heights, marker, color=REJECTED, transform=top, label=label)
    axes.set(xlabel="Time (s)", ylabel="Interval (ms)", ylim=(0, 1.1 * axes.get_ylim()[1]))
    add_legend(axes)
