"""Mitral inflow with its waves, and the ejections between them."""

import numpy as np
from matplotlib.figure import Figure

from hemobench.analysis.doppler.figure import (
    draw_ecg,
    draw_flow,
    draw_trend,
    shown_span,
    species_drawn,
    with_site,
)
from hemobench.analysis.figures import INK, PALETTE, REJECTED, add_legend, new_figure, stated
from hemobench.analysis.mitral.results import MitralBeat, MitralResult
from hemobench.core.probe import Probe
from hemobench.core.signal import Signal
from hemobench.core.species import SpeciesLike

_TITLE = ("e_m_s", "a_m_s", "e_over_a", "deceleration_s", "ivrt_s", "ivct_s", "tei_index")


def draw_mitral(
    result: MitralResult,
    probe: Probe,
    ecg: Signal | None = None,
    species: SpeciesLike | None = None,
) -> Figure:
    """Some beats in detail, with the inflow upward, and the ratios of all.

    Args:
        result: What `analyse_mitral` gave. It must have kept its series.
        probe: The probe that was measured.
        ecg: A lead to draw under the flow. Default: none.
        species: The profile that it was measured with. Only one of your own need be given.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_mitral
        with hb.open_recording("mitral.wav") as recording:
            probe = hb.Probe("iq", recording.channels[:2])
            draw_mitral(hb.analyse_mitral(probe, "dog"), probe).savefig("mitral.png")
    """
    species = species_drawn(result, species, probe.species)
    summary, beats = result.summary, result.accepted_beats
    pattern = "" if summary.waves in (None, "separate") else summary.waves
    title = ", ".join(filter(None, [stated(summary, *_TITLE), pattern]))
    heights = (4.5, 1.5) if ecg is None else (4.5, 1.2, 1.5)
    figure, column = new_figure(
        *heights, title=with_site(probe, title or "No beat could be measured"), shared_time=False
    )
    span = shown_span(probe, [beat.onset_s for beat in beats], species, cycles=5)
    flow = column[0]
    times_s, trace = draw_flow(flow, probe, species, result.parameters, result.series, span)
    shown = [beat for beat in beats if span[0] <= beat.onset_s <= span[1]]
    rejected_s = [b.e_peak_s or b.onset_s for b in result.beats if not b.accepted]
    for label, marker, color, at_s in (
        ("E", "v", PALETTE[2], [beat.e_peak_s for beat in shown]),
        ("A", "v", PALETTE[3], [beat.a_peak_s for beat in shown]),
        ("Rejected", "x", REJECTED, rejected_s),
    ):
        inside_s = [time_s for time_s in at_s if time_s and span[0] <= time_s <= span[1]]
        if inside_s and len(trace):
            heights_shown = np.interp(inside_s, times_s, trace)
            flow.plot(inside_s, heights_shown, marker, color=color, label=label)
    labels = {"slope": "Slope of E", "ivct": "IVCT", "ivrt": "IVRT"}
    for beat in shown if len(trace) else ():
        if beat.e_peak_s and beat.deceleration_s:
            ends_s = beat.e_peak_s, beat.e_peak_s + beat.deceleration_s
            levels = np.interp(beat.e_peak_s, times_s, trace), 0
            flow.plot(ends_s, levels, "--", color=INK, linewidth=1, label=labels.pop("slope", ""))
        for key, color, end_s, length_s in (
            ("ivct", PALETTE[4], beat.ejection_onset_s, beat.ivct_s),
            ("ivrt", PALETTE[2], beat.onset_s, beat.ivrt_s),
        ):
            if end_s and length_s:
                label = labels.pop(key, "")
                flow.axvspan(end_s - length_s, end_s, color=color, alpha=0.25, lw=0, label=label)
    add_legend(flow)
    if ecg is not None:
        column[1].sharex(flow)
        draw_ecg(column[1], ecg, span)
    draw_trend(column[-1], probe, beats, MitralBeat, ("e_over_a", "tei_index"), span)
    return figure
