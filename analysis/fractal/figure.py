"""Each measure through time: a line for the frames and a bar for each whole cycle."""

import textwrap

from matplotlib.figure import Figure

from hemobench.analysis.figures import (
    ACCENT,
    MUTED,
    PALETTE,
    add_legend,
    channel_label,
    decimate,
    new_figure,
    plot_signal,
)
from hemobench.analysis.fractal.measure import MEASURES, FractalBeat, FractalResult
from hemobench.core.probe import Probe
from hemobench.core.quantity import quantities_of

_LABEL_CHARACTERS = 12


def draw_fractal(result: FractalResult, probe: Probe) -> Figure:
    """The signal, and each measure by frame and by whole cycle.

    Args:
        result: What `analyse_fractal` gave.
        probe: The probe that was measured.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_fractal
        with hb.open_recording("neck.h5") as recording:
            probe = recording.probe("beam1").between(0, 3)
            draw_fractal(hb.analyse_fractal(probe), probe).savefig("fractal.png")
    """
    title = f"Fractal measures at {result.parameters['rate_hz']:g} samples a second"
    figure, (sound, *rows) = new_figure(*[1.3] * (1 + len(MEASURES)), title=title)
    plot_signal(sound, probe.channels[0], color=MUTED, linewidth=0.5)
    sound.set_ylabel(channel_label(probe.channels[0], "Signal"))
    beats = result.accepted_beats
    for axes, name in zip(rows, MEASURES, strict=True):
        axes.plot(
            *decimate(result.series["t_s"], result.series[name]),
            color=ACCENT,
            linewidth=0.6,
            label=f"Frames of {result.parameters['frame_s'] * 1000:.3g} ms",
        )
        axes.hlines(
            [getattr(beat, name) for beat in beats],
            [beat.onset_s for beat in beats],
            [beat.next_onset_s or beat.onset_s for beat in beats],
            color=PALETTE[1],
            linewidth=2.5,
            label="Whole cycles" if beats else "",
        )
        axes.set_ylabel(textwrap.fill(quantities_of(FractalBeat)[name].axis, _LABEL_CHARACTERS))
    add_legend(rows[0])
    return figure
