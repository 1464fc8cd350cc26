"""The sound with its beats, above the heart rate trace."""

from matplotlib.figure import Figure

from hemobench.analysis.fhr.measure import FhrResult
from hemobench.analysis.figures import (
    ACCENT,
    MUTED,
    REJECTED,
    add_legend,
    channel_label,
    new_figure,
    plot_signal,
)
from hemobench.core.probe import Probe


def draw_fhr(result: FhrResult, probe: Probe) -> Figure:
    rate_bpm = result.summary.heart_rate_bpm
    found = "no heartbeat found" if rate_bpm is None else f"median {rate_bpm:.1f} a minute"
    figure, (sound, trace) = new_figure(2.0, 3.5, title=f"Fetal heart rate: {found}")
    plot_signal(sound, probe.channels[0], color=MUTED, linewidth=0.5)
    sound.set_ylabel(channel_label(probe.channels[0], "Signal"))
    for accepted, color, label in ((True, ACCENT, "Beat"), (False, REJECTED, "Rejected")):
        if times_s := [beat.time_s for beat in result.beats if beat.accepted == accepted]:
            top = sound.get_xaxis_transform()
            sound.plot(times_s, [0.97] * len(times_s), "|", color=color, label=label, transform=top)
    add_legend(sound)

    beats = result.accepted_beats
    trace.plot(
        [beat.time_s - beat.interval_s / 2 for beat in beats],
        [60 / beat.interval_s for beat in beats],
        ".",
        color=MUTED,
        markersize=3,
        label="Single intervals",
    )
    trace.plot(result.series["t_s"], result.series["heart_rate_bpm"], color=ACCENT, label="Trace")
    low_bpm, high_bpm = result.parameters["range_bpm"]
    trace.set(ylim=(0.9 * low_bpm, 1.06 * high_bpm), ylabel="Heart rate (/min)")
    trace.grid(alpha=0.3)
    trace.legend(loc="upper right", ncols=2, frameon=False, fontsize=9)
    return figure
