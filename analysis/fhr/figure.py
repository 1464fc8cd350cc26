"""The sound with its beats, above the heart rate trace."""

from matplotlib.figure import Figure

from hemobench.analysis.fhr.measure import FhrBeat, FhrResult
from hemobench.analysis.figures import (
    ACCENT,
    MUTED,
    REJECTED,
    add_legend,
    channel_label,
    new_figure,
    plot_signal,
    stated,
)
from hemobench.core.probe import Probe
from hemobench.core.quantity import landmarks_of, quantities_of


def draw_fhr(result: FhrResult, probe: Probe) -> Figure:
    """The sound with its beats, and the trace of the heart rate.

    Args:
        result: What `analyse_fhr` gave.
        probe: The probe that was measured.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_fhr
        with hb.open_recording("cord.h5") as recording:
            probe = recording.probe("heart")
            draw_fhr(hb.analyse_fhr(probe), probe).savefig("fhr.png")
    """
    title = stated(result.summary, "heart_rate_bpm") or "No heartbeat found"
    figure, (sound, trace) = new_figure(2.0, 3.5, title=title)
    plot_signal(sound, probe.channels[0], color=MUTED, linewidth=0.5)
    sound.set_ylabel(channel_label(probe.channels[0], "Signal"))
    name = landmarks_of(FhrBeat)["time_s"].label
    for accepted, color, label in ((True, ACCENT, name), (False, REJECTED, "Rejected")):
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
    trace.set_ylim(0.9 * low_bpm, 1.06 * high_bpm)
    trace.set_ylabel(quantities_of(FhrBeat)["heart_rate_bpm"].axis)
    trace.grid(alpha=0.3)
    trace.legend(loc="upper right", ncols=2, frameon=False, fontsize=9)
    return figure
