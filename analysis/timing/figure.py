"""The landmarks of each ejection, on the spectrogram and the ECG."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hemobench.analysis.doppler.figure import (
    Span,
    draw_ecg,
    draw_flow,
    draw_trend,
    shown_span,
    species_drawn,
    with_site,
)
from hemobench.analysis.figures import PALETTE, REJECTED, add_legend, new_figure, stated
from hemobench.analysis.timing.results import TimingBeat, TimingResult
from hemobench.core.probe import Probe
from hemobench.core.quantity import landmarks_of, quantities_of
from hemobench.core.signal import Signal
from hemobench.core.species import SpeciesLike

_COLOURS = {"qrs": PALETTE[3], "onset": PALETTE[0], "peak": PALETTE[2], "end": PALETTE[4]}
_INTERVALS = ("pep_s", "at_s", "et_s")


def draw_timing(
    result: TimingResult,
    probe: Probe,
    ecg: Signal | None = None,
    species: SpeciesLike | None = None,
) -> Figure:
    """A few beats in detail, and the intervals of all.

    Args:
        result: What `analyse_timing` gave. It must have kept its series.
        probe: The probe that was measured.
        ecg: The lead to draw under the flow. Default: none.
        species: The profile that it was measured with. Only one of your own need be given.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_timing
        with hb.open_recording("dog.h5") as recording:
            probe, ecg = recording.probe("aortic"), recording.channel("ecg")
            draw_timing(hb.analyse_timing(probe, ecg), probe, ecg).savefig("timing.png")
    """
    species = species_drawn(result, species, probe.species)
    title = stated(result.summary, *_INTERVALS)
    figure, (flow, lead, trend) = new_figure(
        4,
        1.2,
        1.8,
        title=with_site(probe, title or "No intervals could be measured"),
        shared_time=False,
    )
    beats = result.accepted_beats
    span = shown_span(probe, [beat.onset_s for beat in beats], species, cycles=6)
    draw_flow(flow, probe, species, result.parameters, result.series, span)
    lead.sharex(flow)
    draw_ecg(lead, ecg, span)
    draw_landmarks(flow, lead, result.beats, span)
    draw_trend(trend, probe, beats, TimingBeat, _INTERVALS, span)
    trend.set_ylabel(f"Interval ({quantities_of(TimingBeat)[_INTERVALS[0]].unit.symbol})")
    return figure


def draw_landmarks(flow: Axes, lead: Axes, beats: Sequence[TimingBeat], span: Span) -> None:
    for key, landmark in landmarks_of(TimingBeat).items():
        if landmark.shape is None:
            continue
        label, color = landmark.label, _COLOURS[landmark.shape]
        times_s = [getattr(beat, key) for beat in beats if beat.accepted]
        shown_s = [time_s for time_s in times_s if time_s and span[0] <= time_s <= span[1]]
        for axes in (flow, lead) if landmark.shape == "qrs" else (flow,):
            where = axes.get_xaxis_transform()
            axes.vlines(shown_s, 0, 1, color=color, linewidth=1, transform=where, label=label)
    for beat in beats:
        time_s = beat.onset_s or beat.qrs_onset_s
        if beat.reason and time_s and span[0] <= time_s <= span[1]:
            where = flow.get_xaxis_transform()
            flow.text(
                time_s, 0.97, beat.reason, color=REJECTED, rotation=90, va="top", transform=where
            )
    add_legend(flow)
