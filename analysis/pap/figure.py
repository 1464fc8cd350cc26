"""The beats behind an estimate, at both sites."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from hemobench.analysis.doppler.figure import draw_ecg, draw_flow, shown_span, species_drawn
from hemobench.analysis.figures import new_figure, stated
from hemobench.analysis.pap.results import PapResult
from hemobench.analysis.recognition import first_ecg
from hemobench.analysis.timing.figure import draw_landmarks
from hemobench.core.probe import Probe
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from hemobench.core.species import Species, SpeciesLike


def draw_pap(
    result: PapResult,
    recording: Recording,
    ecg: Signal | None = None,
    species: SpeciesLike | None = None,
) -> Figure:
    """A few beats of each outflow.

    Args:
        result: What `analyse_pap` gave. It must have kept its series.
        recording: The recording, or the span of it, that was measured.
        ecg: The lead to draw under the flow. Default: the recording's own.
        species: The profile that it was measured with. Only one of your own need be given.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_pap
        with hb.open_recording("dog.h5") as recording:
            span = recording.between(5, 10)
            draw_pap(hb.analyse_pap(span), span).savefig("pap.png")
    """
    lead = first_ecg(recording) if ecg is None else ecg
    sites = {
        site: (max(spans, key=lambda probe: len(probe.channels[0])), lead)
        for site in ("pulmonary", "aortic")
        if (spans := recording.probes_at(site))
    }
    return draw_sites(result, sites, species_drawn(result, species, recording.species))


def draw_sites(
    result: PapResult, sites: Mapping[str, tuple[Probe, Signal | None]], species: Species
) -> Figure:
    """`sites` has the probe and the ECG of each site."""
    said = stated(result.summary, "pasp_mmhg", "pamp_mmhg") or "No estimate"
    title = f"{said}, by the formula '{result.parameters['formula']}'"
    figure, column = new_figure(*(3.0, 0.9) * max(1, len(sites)), title=title, shared_time=False)
    for (site, (probe, ecg)), axes, below in zip(
        sites.items(), column[::2], column[1::2], strict=False
    ):
        beats = [beat for beat in result.beats if beat.site == site]
        span = shown_span(probe, [b.onset_s for b in beats if b.accepted], species, cycles=6)
        series = {key.removeprefix(f"{site}_"): values for key, values in result.series.items()}
        draw_flow(axes, probe, species, result.parameters[site], series, span)
        axes.set_title(site.capitalize(), loc="left")
        below.sharex(axes)
        draw_ecg(below, ecg, span)
        draw_landmarks(axes, below, beats, span)
        below.set_xlabel("Time (s)")
    return figure
