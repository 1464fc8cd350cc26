"""A picture by which to check the analysis of a flow probe's signal."""

from matplotlib.figure import Figure

from hemobench.analysis.beats.figure import beat_figure, close_up
from hemobench.analysis.figures import ACCENT, MUTED, PALETTE, REJECTED, add_legend, stated
from hemobench.analysis.flow.results import FlowResult
from hemobench.analysis.kind import in_unit_of
from hemobench.core.quantity import HEART_VOLUME, Quantity
from hemobench.core.signal import Signal
from hemobench.core.species import SpeciesLike, choose_species
from hemobench.core.units import in_ml_min


def draw_flow(result: FlowResult, flow: Signal, species: SpeciesLike | None = None) -> Figure:
    """A few beats with their peaks and means, the whole trace, and the volume of each beat.

    Args:
        result: What `analyse_flow` gave.
        flow: The trace that was measured, in any unit of flow. It is drawn in ml/min.
        species: Needed only if it was your own profile. Default: the result's.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_flow
        with hb.open_recording("flow.csv") as recording:
            flow = recording.channel("flow")
            draw_flow(hb.analyse_flow(flow, "dog"), flow).savefig("flow.png")
    """
    profile, _ = choose_species(species or flow.species or result.parameters["species"])
    flow, accepted, summary = in_ml_min(flow), result.accepted_beats, result.summary
    if result.parameters["turned_over"]:
        flow = flow.scaled(-1, flow.unit)
    keys = "cardiac_output_ml_min", "stroke_volume_ml"
    if summary.cardiac_output_ml_min is None:
        keys = "mean_ml_min", "beat_volume_ml"
    title = stated(
        summary, *keys, "peak_ml_min", "resistance_mmhg_min_l", "heart_rate_bpm", species=profile
    )
    detail = close_up(flow, [beat.start_s for beat in accepted])
    figure, near, whole, volume = beat_figure(flow, detail, "Flow", title or "No flow was measured")
    near.axhline(0, color=MUTED, linewidth=0.6)
    if shown := [b for b in accepted if b.end_s > detail.start_s and b.start_s < detail.end_s]:
        starts_s, ends_s = [b.start_s for b in shown], [b.end_s for b in shown]
        across = near.get_xaxis_transform()
        near.vlines(starts_s, 0, 1, PALETTE[1], linewidth=0.8, transform=across, label="Start")
        means = [beat.mean_ml_min or 0.0 for beat in shown]
        near.hlines(means, starts_s, ends_s, color=PALETTE[2], linewidth=1.2, label="Mean")
    if peaks := [(b.peak_s, b.peak_ml_min) for b in shown if b.peak_s is not None]:
        near.plot(*zip(*peaks, strict=True), "o", color=ACCENT, label="Peak")
    if summary.mean_ml_min is not None:
        whole.axhline(summary.mean_ml_min, color=PALETTE[2], linewidth=1.2, label="Mean")
    if rejected := [(b.start_s, b.end_s - b.start_s) for b in result.beats if not b.accepted]:
        band = whole.get_xaxis_transform()
        whole.broken_barh(
            rejected, (0, 1), transform=band, color=REJECTED, alpha=0.35, label="Rejected"
        )
    per_beat = in_unit_of(Quantity("Per beat", HEART_VOLUME), "", profile)
    volumes = [per_beat.unit.factor * (beat.stroke_volume_ml or 0.0) for beat in accepted]
    volume.plot([beat.start_s for beat in accepted], volumes, ".", color=ACCENT, markersize=3)
    volume.set_ylabel(per_beat.axis)
    add_legend(near)
    add_legend(whole)
    return figure
