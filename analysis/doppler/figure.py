"""The spectrogram with its envelope and landmarks."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage

from hemobench.analysis.doppler.band import bins_along
from hemobench.analysis.doppler.results import DopplerBeat, DopplerResult
from hemobench.analysis.doppler.scale import scale_of
from hemobench.analysis.doppler.spectra import spectrogram
from hemobench.analysis.figures import (
    MUTED,
    PALETTE,
    REJECTED,
    SHIFT,
    VELOCITY,
    add_legend,
    channel_label,
    new_figure,
    plot_signal,
    shown_values,
    stated,
)
from hemobench.analysis.result import Result
from hemobench.core.arrays import Floats
from hemobench.core.probe import Probe, shift_hz_per_m_s
from hemobench.core.quantity import Quantity, landmarks_of, quantities_of
from hemobench.core.signal import Signal
from hemobench.core.sites import CORONARY
from hemobench.core.species import Species, SpeciesLike, load_species
from hemobench.core.spectrum import Spectrum

Span: TypeAlias = tuple[float, float]

_TRACES = {"max_velocity_m_s": VELOCITY, "max_frequency_hz": SHIFT}
_RANGE_DB = (12, 32)
_HOPS_PER_FRAME = 4
_FEWEST_BINS = 12
_CYCLES_ON_A_SCREEN = 16


def draw_doppler(
    result: DopplerResult,
    probe: Probe,
    ecg: Signal | None = None,
    species: SpeciesLike | None = None,
) -> Figure:
    """Some beats in detail, and the indices of all.

    Args:
        result: What `analyse_doppler` gave. It must have kept its series.
        probe: The probe that was measured.
        ecg: A lead to draw under the flow. Default: none.
        species: The profile that it was measured with. Only one of your own need be given.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_doppler
        with hb.open_recording("neck.h5") as recording:
            probe = recording.probe("beam1")
            draw_doppler(hb.analyse_doppler(probe), probe).savefig("doppler.png")
    """
    species = species_drawn(result, species, probe.species)
    beats, landmarks = result.accepted_beats, landmarks_of(DopplerBeat)
    keys, trends = ["sd_ratio", "ri", "pi"], ["ri", "pi"]
    if result.parameters["site"] == CORONARY:
        unit = "hz" if result.summary.peak_m_s is None else "m_s"
        keys = trends = [f"{name}_{unit}" for name in ("diastolic_peak", "systolic_peak", "mean")]
    title = stated(result.summary, "heart_rate_bpm", *keys)
    heights = (4.5, 1.5) if ecg is None else (4.5, 1.2, 1.5)
    figure, column = new_figure(
        *heights, title=with_site(probe, title or "No beat could be measured"), shared_time=False
    )
    span = shown_span(probe, [beat.onset_s for beat in beats], species, cycles=7)
    flow = column[0]
    times_s, trace = draw_flow(flow, probe, species, result.parameters, result.series, span)
    marks: dict[str, tuple[str, str, list[float | None]]] = {
        landmarks["onset_s"].label: ("^", PALETTE[0], [beat.onset_s for beat in beats]),
        landmarks["peak_s"].label: ("v", PALETTE[2], [beat.peak_s for beat in beats]),
        "Rejected": (
            "x",
            REJECTED,
            [b.peak_s or b.onset_s for b in result.beats if not b.accepted],
        ),
    }
    for label, (marker, color, at_s) in marks.items():
        shown_s = [time_s for time_s in at_s if time_s and span[0] <= time_s <= span[1]]
        if shown_s and len(trace):
            flow.plot(shown_s, np.interp(shown_s, times_s, trace), marker, color=color, label=label)
    add_legend(flow)
    if ecg is not None:
        column[1].sharex(flow)
        draw_ecg(column[1], ecg, span)
    draw_trend(column[-1], probe, beats, DopplerBeat, trends, span)
    return figure


def shown_span(
    probe: Probe, onsets_s: Sequence[float | None], species: Species, cycles: int
) -> Span:
    """About `cycles` beats, from just before the first good one."""
    leader, known_s = probe.channels[0], [time_s for time_s in onsets_s if time_s is not None]
    if probe.format == "spectrum":
        cycles = max(cycles, _CYCLES_ON_A_SCREEN)
    cycle_s = float(np.median(np.diff(known_s))) if len(known_s) > 1 else species.typical_cycle_s
    cycle_s = min(cycle_s, species.longest_cycle_s)
    wanted_s = known_s[0] - cycle_s / 2 if known_s else leader.start_s
    start_s = max(leader.start_s, min(wanted_s, leader.end_s - cycles * cycle_s))
    return start_s, max(min(leader.end_s, start_s + cycles * cycle_s), start_s + 1e-3)


def species_drawn(
    result: Result[Any, Any], asked: SpeciesLike | None, known: Species | None
) -> Species:
    """The profile that a result was measured with. A result holds only its name."""
    name = result.parameters["species"]
    return load_species(asked or (known if known and known.name == name else name))


def flow_axis(
    probe: Probe, parameters: Mapping[str, Any], series: Mapping[str, Floats]
) -> Quantity | None:
    """A velocity if there is one. None for a ready-made trace in a unit that is not known."""
    if probe.format == "envelope":
        return _TRACES.get(_traced_key(series))
    if probe.format == "spectrum":
        return SHIFT if np.isnan(scale_of(probe).m_s) else VELOCITY
    return VELOCITY if parameters["carrier_hz"] else SHIFT


def with_site(probe: Probe, title: str) -> str:
    place = probe.site or probe.name
    return f"{place}: {title}" if place else title


def draw_flow(
    axes: Axes,
    probe: Probe,
    species: Species,
    parameters: Mapping[str, Any],
    series: Mapping[str, Floats],
    span: Span,
) -> tuple[Floats, Floats]:
    """Forward flow points up, with aliased peaks unwrapped. Returns the envelope as drawn."""
    axis, key = flow_axis(probe, parameters, series), _traced_key(series)
    factor = axis.unit.factor if axis else 1.0
    axes.set_ylabel(axis.axis if axis else channel_label(probe.channels[0], "Envelope"))
    times_s: Floats = np.empty(0)
    trace: Floats = np.empty(0)
    if key:
        shown = (series["t_s"] >= span[0]) & (series["t_s"] <= span[1])
        times_s, trace = series["t_s"][shown], factor * series[key][shown]
        jumps = np.flatnonzero(np.diff(times_s) > species.ejection_time_s / 4) + 1
        times_s, trace = np.insert(times_s, jumps, times_s[jumps]), np.insert(trace, jumps, np.nan)
    axes.plot(times_s, trace, color=PALETTE[1], linewidth=1.2, label="Envelope")
    axes.axhline(0, color=MUTED, linewidth=0.5)
    if probe.format == "spectrum":
        _draw_picture(axes, probe, parameters["flow_direction"] == "away", span, factor)
    elif probe.is_sound:
        unit_hz = 1 / factor
        if carrier_hz := parameters["carrier_hz"]:
            unit_hz *= shift_hz_per_m_s(carrier_hz, parameters["angle_deg"] or 0)
        trace_hz = unit_hz * trace[np.isfinite(trace)]
        _draw_spectrogram(axes, probe.between(*span), parameters, trace_hz, unit_hz)
    axes.set_xlim(span)
    return times_s, trace


def draw_ecg(axes: Axes, ecg: Signal | None, span: Span) -> None:
    if ecg is None:
        axes.set(yticks=[], ylabel="No ECG")
    else:
        plot_signal(axes, ecg.between(*span))
        axes.set_ylabel(channel_label(ecg, "ECG"))
    axes.set_xlim(span)


def draw_trend(
    axes: Axes,
    probe: Probe,
    beats: Sequence[Any],
    beat_type: type,
    keys: Sequence[str],
    span: Span,
) -> None:
    """Every accepted beat over the whole signal, with the span that is shown in detail shaded."""
    onsets_s = np.array([beat.onset_s for beat in beats], float)
    for key in keys:
        label = quantities_of(beat_type)[key].label
        axes.plot(onsets_s, shown_values(beats, key), ".", label=label)
    axes.axvspan(*span, color=MUTED, alpha=0.15, linewidth=0)
    axes.set_xlim(probe.channels[0].start_s, max(probe.channels[0].end_s, span[1]))
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    axes.set_xlabel("Time (s)")
    add_legend(axes)


def _traced_key(series: Mapping[str, Floats]) -> str:
    """Of the envelope in the best unit that it is known in. Empty if nothing was traced."""
    keys = (*_TRACES, "envelope")
    return next((key for key in keys if np.isfinite(series.get(key, [])).any()), "")


def _draw_picture(axes: Axes, probe: Probe, is_away: bool, span: Span, factor: float) -> None:
    """The scanner's spectrum as it was measured, and nothing else of its screen."""
    picture = cast(Spectrum, probe.channels[0].between(*span))
    if not len(picture):
        return
    scale = scale_of(probe)
    per_unit = factor * (scale.hz if np.isnan(scale.m_s) else scale.m_s)
    axis = picture.axis * np.nan_to_num(per_unit, nan=1) * (-1 if is_away != probe.inverted else 1)
    half_row, half_column_s = (axis[1] - axis[0]) / 2, 0.5 / picture.rate_hz
    edges = axis[0] - half_row, axis[-1] + half_row
    axes.imshow(
        picture.brightness.T,
        cmap="gray_r",
        origin="lower",
        aspect="auto",
        extent=(picture.start_s - half_column_s, picture.end_s - half_column_s, *edges),
        vmin=0,
        vmax=1,
    )
    axes.set_ylim(min(edges), max(edges))


def _draw_spectrogram(
    axes: Axes, probe: Probe, parameters: Mapping[str, Any], trace_hz: Floats, unit_hz: float
) -> None:
    """`unit_hz` is the shift that one unit of the axis stands for."""
    rate_hz = probe.channels[0].rate_hz
    top_hz = 1.3 * float(np.quantile(trace_hz, 0.995)) if len(trace_hz) else 0.0
    top_hz = min(
        max(top_hz, _FEWEST_BINS / parameters["frame_s"]) if top_hz > 0 else rate_hz / 2,
        0.9 * rate_hz,
    )
    bottom_hz = max(min(1.3 * float(trace_hz.min(initial=0)), -0.3 * top_hz), top_hz - rate_hz)
    if probe.format == "audio":
        bottom_hz, top_hz = 0, min(top_hz, rate_hz / 2)
    for first, stop in probe.channels[0].timebase.runs(len(probe.channels[0])):
        spectra = spectrogram(
            probe.cut(first, stop),
            parameters["frame_s"],
            wall_hz=parameters["wall_hz"],
            hops_per_frame=_HOPS_PER_FRAME,
        )
        order = bins_along(spectra, -1 if parameters["flow_direction"] == "away" else 1)
        shifts = np.arange(int(bottom_hz / spectra.bin_hz), int(top_hz / spectra.bin_hz) + 1)
        power = spectra.power[:, order[shifts % len(order)]]
        if len(power) < 2 or not (power > 0).any():
            continue
        level_db = 10 * np.log10(ndimage.convolve1d(power, np.hanning(7), axis=0) + 1e-36)
        low, high = np.nanquantile(level_db, [0.3, 0.998])
        step = spectra.bin_hz / unit_hz
        edges = (shifts[0] - 0.5) * step, (shifts[-1] + 0.5) * step
        axes.imshow(
            level_db.T,
            cmap="gray_r",
            origin="lower",
            aspect="auto",
            extent=(spectra.times_s[0], spectra.times_s[-1], *edges),
            vmin=high - np.clip(high - low, *_RANGE_DB),
            vmax=high,
        )
    if probe.format != "audio" and top_hz > rate_hz / 2:
        axes.axhline(rate_hz / 2 / unit_hz, color=MUTED, linewidth=0.8, linestyle="--")
    axes.set_ylim(bottom_hz / unit_hz, top_hz / unit_hz)
