"""A fetal heart rate trace from Doppler sound."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias, get_args

import numpy as np

from hemobench.analysis.beats.traces import spans
from hemobench.analysis.doppler.sound import complex_sound
from hemobench.analysis.edits import edit_counts, is_rejected, with_rejections
from hemobench.analysis.fhr.bands import Pattern, sound_pattern, trace_pattern
from hemobench.analysis.fhr.marks import mark_beats
from hemobench.analysis.fhr.periodicity import RANGE_MARGIN, track_period
from hemobench.analysis.fhr.wavelet import PAPER_SCALE_S, wavelet_beats_s
from hemobench.analysis.result import Beat, Result, median
from hemobench.core.arrays import Booleans, Floats
from hemobench.core.caveat import Caveat, Code
from hemobench.core.errors import InputError, suggest
from hemobench.core.probe import Probe, as_probe, refuse_picture
from hemobench.core.quantity import FRACTION, MILLISECONDS, PER_MINUTE, Landmark, Quantity
from hemobench.core.signal import Signal, Window
from hemobench.core.species import Species, SpeciesLike, choose_species

FhrMethod = Literal["periodicity", "wavelet"]

# In longest cycles.
_WINDOW_CYCLES = 50
_MARGIN_CYCLES = 6
_LEAST_LIKENESS = 0.2
_LOSS_WORTH_A_WARNING = 0.2
# Of the time with a heartbeat, the share in which its rate may be doubled or halved.
_DOUBT_WORTH_A_WARNING = 0.5
# In the species' shortest cycles.
_SHORTEST_PIECE_CYCLES = 4


@dataclass(frozen=True, kw_only=True, slots=True)
class FhrBeat(Beat):
    """`time_s` is the loudest moment of the beat, and `interval_s` the time since the last.

    `heart_rate_bpm` is the trace in the middle of that interval, which averages a few beats.
    """

    time_s: Annotated[float, Landmark("Beat", "peak", dates_beat=True)]
    interval_s: Annotated[float, Quantity("Interval", MILLISECONDS)]
    heart_rate_bpm: Annotated[
        float | None, Quantity("Fetal heart rate", PER_MINUTE, short="FHR", headline=True)
    ]


@dataclass(frozen=True)
class FhrSummary:
    heart_rate_bpm: Annotated[
        float | None,
        Quantity(
            "Median rate", PER_MINUTE, short="FHR", reported=True, doubted_by=(Code.DOUBLED_RATE,)
        ),
    ]
    """The median over the accepted beats."""
    min_heart_rate_bpm: Annotated[float | None, Quantity("Lowest rate", PER_MINUTE, reported=True)]
    max_heart_rate_bpm: Annotated[float | None, Quantity("Highest rate", PER_MINUTE, reported=True)]
    latest_heart_rate_bpm: Annotated[
        float | None,
        Quantity("Latest rate", PER_MINUTE, short="FHR", doubted_by=(Code.DOUBLED_RATE,)),
    ]
    """For a live display: None unless the trace reaches the last second or so."""
    signal_loss_fraction: Annotated[float | None, Quantity("Signal lost", FRACTION, reported=True)]


FhrResult: TypeAlias = Result[FhrSummary, FhrBeat]


@dataclass(frozen=True)
class _Findings:
    """What one unbroken piece gave. The rate at `times_s` is NaN where there is none."""

    beats: list[FhrBeat]
    times_s: Floats
    rates_bpm: Floats
    doubtful_s: Floats


def analyse_fhr(
    probe: Probe | Signal,
    species: SpeciesLike | None = None,
    *,
    method: FhrMethod = "periodicity",
    scale_s: float = PAPER_SCALE_S,
) -> FhrResult:
    """The heart rate in Doppler sound, as a trace and beat by beat.

    Nothing is kept between calls. For live use, pass the last 5 to 10 s and read
    `summary.latest_heart_rate_bpm`.

    Args:
        probe: The Doppler beam. A lone signal is an envelope if in a unit of velocity, else sound.
        species: A profile, its name or its TOML file. Default: the recording's, else fetus.
        method: "periodicity" follows the period at which the loudness of several bands repeats.
            "wavelet" is the method of Cao et al. (2005). We add one thing to it: its beats count
            only where the sound repeats at all, since it would otherwise find beats in noise.
        scale_s: The wavelet method's scale. The default is the paper's.

    Returns:
        Each beat and their summary, with the trace in beats a minute in `series`.

    Example:
        import hemobench as hb
        with hb.open_recording("heart.wav") as recording:
            print(hb.analyse_fhr(recording.channel(1), "fetus").summary.heart_rate_bpm)
    """
    probe = as_probe(probe)
    refuse_picture(probe)
    species, assumed = choose_species(species, probe.species, assumed="fetus")
    _check(probe, species, method, scale_s)
    leader = probe.channels[0]
    times_s = _trace_times_s(leader, species.shortest_cycle_s)
    trace_bpm = np.full(len(times_s), np.nan)
    beats: list[FhrBeat] = []
    doubtful_s = 0.0
    for window, piece in _pieces(probe, species):
        found = _measure(piece, species, method, scale_s)
        for beat in found.beats:
            # Two windows can mark different bursts of the beat at their seam.
            is_new = not beats or beat.time_s - beats[-1].time_s > beat.interval_s / 2
            if is_new and window.owns(beat.time_s):
                beats.append(beat)
        inside = np.arange(*np.searchsorted(times_s, _span_s(piece.channels[0])))
        inside = inside[window.owns(times_s[inside])]
        trace_bpm[inside] = _trace_bpm(found, times_s[inside])
        doubtful_s += window.owns(found.doubtful_s).sum() * species.shortest_cycle_s

    beats = with_rejections(beats, leader, "time_s")
    trace_bpm[is_rejected(leader, times_s)] = np.nan
    summary = _summarise(beats, times_s, trace_bpm, species)
    return Result(
        analysis="fhr",
        parameters={
            "species": species.name,
            "method": method,
            "format": probe.format,
            "channels": [channel.name for channel in probe.channels],
            "rate_hz": leader.rate_hz,
            "range_bpm": [species.min_heart_rate_bpm, species.max_heart_rate_bpm],
            "trace_step_s": species.shortest_cycle_s,
            **edit_counts(leader),
        }
        | ({"wavelet": "db8", "scale_s": scale_s} if method == "wavelet" else {}),
        summary=summary,
        beats=tuple(beats),
        series={"t_s": times_s, "heart_rate_bpm": trace_bpm},
        warnings=(*assumed, *_warnings(summary, leader, species, method, doubtful_s)),
    )


def _check(probe: Probe, species: Species, method: str, scale_s: float) -> None:
    if method not in get_args(FhrMethod):
        raise InputError(f"Unknown method '{method}'. {suggest(method, get_args(FhrMethod))}")
    if method == "wavelet" and probe.format == "envelope":
        raise InputError("The wavelet method needs sound. Use the default method for an envelope.")
    if method == "wavelet" and not 0 < scale_s <= species.shortest_cycle_s / 4:
        raise InputError(
            f"The wavelet's scale must be above 0 and at most {species.shortest_cycle_s / 4:g} s, "
            f"not {scale_s:g}."
        )


def _span_s(signal: Signal) -> tuple[float, float]:
    return signal.start_s, signal.end_s


def _trace_times_s(signal: Signal, step_s: float) -> Floats:
    """Whole steps of the recording's time, so that overlapping live windows share their points."""
    if len(signal) == 0:
        return np.empty(0)
    return np.arange(math.ceil(signal.start_s / step_s), signal.end_s / step_s) * step_s


def _pieces(probe: Probe, species: Species) -> Iterator[tuple[Window, Probe]]:
    """Parts with no gap, no missing sample and no dead stretch, long enough to hold cycles."""
    leader, longest_s = probe.channels[0], species.longest_cycle_s
    for window in leader.windows(_WINDOW_CYCLES * longest_s, _MARGIN_CYCLES * longest_s):
        part = probe.cut(window.first, window.first + len(window.signal))
        samples = np.array([channel.samples for channel in part.channels])
        usable = np.isfinite(samples).all(axis=0)
        unchanged = np.append(False, (samples[:, 1:] == samples[:, :-1]).all(axis=0))
        edges = np.flatnonzero(np.diff(unchanged, append=False)).reshape(-1, 2)
        for first, last in edges[np.diff(edges)[:, 0] >= longest_s * leader.rate_hz]:
            usable[first : last + 1] = False
        shortest_piece_s = _SHORTEST_PIECE_CYCLES * species.shortest_cycle_s
        for first, stop in spans(usable):
            if stop - first >= max(2, shortest_piece_s * leader.rate_hz):
                yield window, part.cut(first, stop)


def _measure(piece: Probe, species: Species, method: FhrMethod, scale_s: float) -> _Findings:
    leader = piece.channels[0]
    pattern = _pattern(piece, species)
    track = track_period(pattern, species)

    def time_s(frames: Floats) -> Floats:
        return leader.time_of(frames * pattern.frame_s * leader.rate_hz)

    times_s, rates_bpm = time_s(track.frames), 60 / (track.period_frames * pattern.frame_s)
    if method == "wavelet":
        offsets_s = wavelet_beats_s(
            complex_sound(piece).real.astype(float), leader.rate_hz, species, scale_s
        )
        marks_s = leader.time_of(offsets_s * leader.rate_hz)
        return _from_spacing(marks_s, times_s, np.isfinite(rates_bpm), species)

    beats = []
    for frames, likeness in mark_beats(pattern, track):
        marks_s = time_s(frames + 0.5)
        known = np.isfinite(rates_bpm)
        rates = np.interp((marks_s[1:] + marks_s[:-1]) / 2, times_s[known], rates_bpm[known])
        is_alike = np.minimum(likeness[1:], likeness[:-1]) >= _LEAST_LIKENESS
        for k, interval_s in enumerate(np.diff(marks_s)):
            reason = None if is_alike[k] else "unlike the beats before it"
            beats.append(_beat(marks_s[k + 1], interval_s, rates[k], reason))
    return _Findings(beats, times_s, rates_bpm, times_s[track.doubtful & np.isfinite(rates_bpm)])


def _pattern(piece: Probe, species: Species) -> Pattern:
    leader = piece.channels[0]
    if piece.format == "envelope":
        return trace_pattern(leader.samples, leader.rate_hz, species)
    return sound_pattern(complex_sound(piece), leader.rate_hz, species, piece.format != "audio")


def _from_spacing(
    marks_s: Floats, steps_s: Floats, repeats: Booleans, species: Species
) -> _Findings:
    """The paper's rule: each rate is the spacing of two peaks."""
    if len(marks_s) < 2:
        return _Findings([], np.empty(0), np.empty(0), np.empty(0))
    middles_s, intervals_s = (marks_s[1:] + marks_s[:-1]) / 2, np.diff(marks_s)
    beats = []
    for mark_s, middle_s, interval_s in zip(marks_s[1:], middles_s, intervals_s, strict=True):
        reason = None
        if np.interp(middle_s, steps_s, repeats) < 0.5:
            reason = "the sound does not repeat here"
        elif interval_s > species.longest_cycle_s * RANGE_MARGIN:
            reason = "slower than the species' lowest rate"
        beats.append(_beat(mark_s, interval_s, 60 / interval_s, reason))
    rates_bpm = np.where([beat.accepted for beat in beats], 60 / intervals_s, np.nan)
    return _Findings(beats, middles_s, rates_bpm, np.empty(0))


def _beat(time_s: float, interval_s: float, rate_bpm: float, reason: str | None) -> FhrBeat:
    return FhrBeat(
        accepted=reason is None,
        reason=reason,
        time_s=float(time_s),
        interval_s=float(interval_s),
        heart_rate_bpm=None if reason else float(rate_bpm),
    )


def _trace_bpm(found: _Findings, times_s: Floats) -> Floats:
    """The rate at `times_s`, within a cycle of an accepted beat's interval and nowhere else."""
    supported = np.zeros(len(times_s), bool)
    for beat in found.beats:
        if beat.accepted:
            reach_s = beat.time_s + beat.interval_s * np.array([-2, 1])
            supported[slice(*np.searchsorted(times_s, reach_s))] = True
    if not supported.any():
        return np.full(len(times_s), np.nan)
    return np.where(supported, np.interp(times_s, found.times_s, found.rates_bpm), np.nan)


def _summarise(
    beats: list[FhrBeat], times_s: Floats, trace_bpm: Floats, species: Species
) -> FhrSummary:
    known = np.flatnonzero(np.isfinite(trace_bpm))
    if len(known) == 0:
        return FhrSummary(None, None, None, None, 1.0 if len(times_s) else None)
    is_current = times_s[-1] - times_s[known[-1]] <= species.longest_cycle_s
    return FhrSummary(
        heart_rate_bpm=median(beat.heart_rate_bpm for beat in beats),
        min_heart_rate_bpm=float(trace_bpm[known].min()),
        max_heart_rate_bpm=float(trace_bpm[known].max()),
        latest_heart_rate_bpm=float(trace_bpm[known[-1]]) if is_current else None,
        signal_loss_fraction=1 - len(known) / len(times_s),
    )


def _warnings(
    summary: FhrSummary, signal: Signal, species: Species, method: FhrMethod, doubtful_s: float
) -> Iterator[str]:
    duration_s = len(signal) / signal.rate_hz
    if summary.heart_rate_bpm is None or summary.signal_loss_fraction is None:
        yield (
            f"No heartbeat was found: nothing in these {duration_s:.3g} s repeats steadily at "
            f"{species.min_heart_rate_bpm:g} to {species.max_heart_rate_bpm:g} a minute. It takes "
            "about five clear beats in a row. Check the probe's position and the channel."
        )
        return
    if summary.signal_loss_fraction > _LOSS_WORTH_A_WARNING:
        yield f"No heartbeat was found in {summary.signal_loss_fraction:.0%} of the time."
    if doubtful_s > _DOUBT_WORTH_A_WARNING * duration_s * (1 - summary.signal_loss_fraction):
        yield Caveat(
            "The rate may be doubled or halved: the sound repeats about as well at half or twice "
            "the period. Listen to it, or look at the plot.",
            Code.DOUBLED_RATE,
        )
    if method == "wavelet":
        yield "The wavelet method takes each loud burst for a beat, so it can double the rate."
