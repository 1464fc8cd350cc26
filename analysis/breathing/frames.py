"""The breaths in one frame of a signal: a breathing signal's own, or those that move a pulse."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import Akima1DInterpolator
from scipy.signal import butter, find_peaks, sosfiltfilt

from hemobench.analysis.beats.filters import filtered, gaussian
from hemobench.analysis.beats.shapes import vertex
from hemobench.analysis.beats.traces import Trace
from hemobench.analysis.breathing.swings import Lines, Rhythm, lines_of, swings
from hemobench.core.arrays import Floats
from hemobench.core.species import Species

NO_RHYTHM = "no rhythm of breathing stands out"
NO_HEART = "no steady heartbeat was found"
ALIASED = "the breathing is about half as fast as the heart or faster, and mixes with its beat"
TOO_SLOW = "the rhythm is so slow that it may be the vessels' own"
UPSET = "premature beats are so many that the rhythm may be theirs"
DISAGREE = "its swings have different rhythms"

# In typical heart cycles, the longest breath: 20 s for a human. A pulse shows breaths only up to
# 9 s, since the vessels' own waves take 10 s in a human and 2.5 s in a rat.
_SLOWEST_CYCLES, _SLOWEST_IN_PULSE_CYCLES = 25, 11
# White or drifting noise stays under the first in most frames. A pulse is asked for more, since
# nothing says that it shows any breathing.
_CLEAR, _CLEAR_IN_PULSE = 5.0, 7.0
# Noise stays under this in all but a few frames of a thousand.
_STRIKING = 10.0
# Enough for a rhythm that goes on from an earlier frame.
_FAINT = 2.5
_AS_DEEP = 2.5
# A rhythm of the intervals that takes over 5 s in a human must swing them as a resting dog's does.
_SLOWEST_IN_INTERVALS_CYCLES, _DEEP_ARRHYTHMIA = 6.5, 0.1
# Two beats in a breath cannot be told from a heart that alternates.
_FASTEST_SHARE = 0.48
# In cycles. A breathing signal keeps its shape, and a pulse keeps little but the rhythm.
_SMOOTHING, _SMOOTHING_IN_PULSE = 0.08, 0.15
_LEAST_DEPTH, _LEAST_DEPTH_IN_PULSE = 0.3, 0.15
# The share of a frame that must lie in normal beats.
_BEATS_COVER = 0.75
_SAMPLES_PER_BEAT = 4
# A heartbeat correlates this well with itself one cycle on. Its multiples do nearly as well.
_REPEATING, _NEARLY_BEST = 0.3, 0.75
_SAME_RHYTHM = 0.15
# Regular premature beats make lines at their own rate and at its first few multiples.
_BREATHS_PER_UPSET = 4.5
_NONE = np.empty(0)


@dataclass(frozen=True)
class Frame:
    """If there are no swings, `fault` says why."""

    swings_s: Floats = field(default_factory=lambda: _NONE)
    depths: Floats = field(default_factory=lambda: _NONE)
    cycle_s: float = 0.0
    feature: str = ""
    fault: str = ""
    is_clear: bool = False
    """Whether its rhythm stands out without the help of an earlier frame."""
    needs_others: bool = False
    """Whether it stands out so little that, in a frame or two, it may be chance."""


@dataclass(frozen=True)
class Heartbeats:
    """The normal beats of a frame, and by name their values that breathing moves."""

    times_s: Floats
    lengths_s: Floats
    features: Mapping[str, Floats]
    upsets_s: Floats
    """The times of premature beats and pauses."""


def of_breathing(trace: Trace, species: Species, earlier: Frame | None) -> Frame:
    """Uneven breathing has no rhythm. It is known by being as deep as in an `earlier` frame."""
    slowest_hz = 1 / (_SLOWEST_CYCLES * species.typical_cycle_s)
    fastest_hz = min(1 / species.shortest_cycle_s, 0.4 * trace.rate_hz)
    rhythm = lines_of(trace.samples, trace.rate_hz).rhythm(slowest_hz, fastest_hz, np.inf)
    if rhythm and rhythm.clarity > _CLEAR:
        cycle_s, like = 1 / rhythm.frequency_hz, None
    elif earlier:
        cycle_s, like = earlier.cycle_s, earlier.depths
    else:
        return Frame(fault=NO_RHYTHM)
    places, depths = swings(trace.samples, cycle_s * trace.rate_hz, _SMOOTHING, _LEAST_DEPTH)
    if not len(places) or (
        like is not None and not 1 / _AS_DEEP < np.median(depths) / np.median(like) < _AS_DEEP
    ):
        return Frame(fault=NO_RHYTHM)
    is_weak = rhythm is None or rhythm.clarity < _STRIKING
    times_s = trace.time_of(places)
    return Frame(times_s, depths, cycle_s, "level", is_clear=like is None, needs_others=is_weak)


def of_pulse(
    trace: Trace, beats: Heartbeats, species: Species, earlier: Frame | None, *, is_pressure: bool
) -> Frame:
    """By what has the clearest rhythm: the level under the pulse, or a value of its beats."""
    has_beats = beats.lengths_s.sum() > _BEATS_COVER * len(trace.samples) / trace.rate_hz
    if has_beats:
        heart_hz = 1 / float(beats.lengths_s.mean())
    elif not (heart_hz := _heart_hz(trace, species) if is_pressure else 0.0):
        return Frame(fault=NO_HEART)
    step = max(1, int(trace.rate_hz / (_SAMPLES_PER_BEAT * heart_hz)))
    rate_hz, times_s = trace.rate_hz / step, trace.time_of(np.arange(0, len(trace.samples), step))
    whole = lines_of(trace.samples, trace.rate_hz)
    low_hz, high_hz = 1 / (_SLOWEST_CYCLES * species.typical_cycle_s), heart_hz / 2
    waves, rhythms = {}, {}
    if is_pressure:
        below_pulse = butter(6, min(0.6 * heart_hz / trace.rate_hz, 0.45), output="sos", fs=1)
        waves["level"] = sosfiltfilt(
            below_pulse,
            trace.samples,
            padtype="even",
            padlen=min(len(trace.samples) - 1, 16 * step),
        )[::step]
        rhythms["level"] = whole.rhythm(low_hz, high_hz, 0.75 * heart_hz)
    for name, values in beats.features.items() if has_beats else ():
        if np.isfinite(values).all() and np.ptp(values) > 1e-6 * np.abs(values).max():
            waves[name] = _held(beats.times_s, values, times_s)
            rhythms[name] = lines_of(waves[name], rate_hz).rhythm(low_hz, high_hz, high_hz)
    if not _trusts_intervals(rhythms, beats, species):
        rhythms.pop("interval", None)
    name, rhythm, fault = _clearest(rhythms, species)
    is_clear = rhythm is not None
    if fault == NO_RHYTHM and earlier and (faint := rhythms.get(earlier.feature)):
        goes_on = abs(faint.frequency_hz * earlier.cycle_s - 1) < _SAME_RHYTHM
        name, rhythm = earlier.feature, faint if goes_on and faint.clarity > _FAINT else None
    if rhythm is None:
        return Frame(fault=fault)
    breaths = rhythm.frequency_hz * len(times_s) / rate_hz
    if len(beats.upsets_s) > max(2, breaths / _BREATHS_PER_UPSET):
        return Frame(fault=UPSET)
    if _is_aliased(whole, rhythm.frequency_hz, heart_hz):
        return Frame(fault=ALIASED)
    cycle = rate_hz / rhythm.frequency_hz
    places, depths = swings(waves[name], cycle, _SMOOTHING_IN_PULSE, _LEAST_DEPTH_IN_PULSE)
    return Frame(
        trace.time_of(places * step), depths, 1 / rhythm.frequency_hz, name, is_clear=is_clear
    )


def _held(beats_s: Floats, values: Floats, times_s: Floats) -> Floats:
    """Unlike straight lines, a spline keeps the swings that last only a few beats."""
    if len(values) < 3:
        return np.interp(times_s, beats_s, values)
    return np.asarray(Akima1DInterpolator(beats_s, values)(np.clip(times_s, *beats_s[[0, -1]])))


def _trusts_intervals(
    rhythms: Mapping[str, Rhythm | None], beats: Heartbeats, species: Species
) -> bool:
    """Much else moves the intervals slowly, such as the baroreflex or a tape's reel."""
    if (own := rhythms.get("interval")) is None:
        return False
    is_quick = own.frequency_hz * _SLOWEST_IN_INTERVALS_CYCLES * species.typical_cycle_s > 1
    return is_quick or bool(beats.lengths_s.std() > _DEEP_ARRHYTHMIA * beats.lengths_s.mean())


def _clearest(
    rhythms: Mapping[str, Rhythm | None], species: Species
) -> tuple[str, Rhythm | None, str]:
    """Its name and the rhythm, or else why there is none."""
    clear = {name: r for name, r in rhythms.items() if r and r.clarity > _CLEAR_IN_PULSE}
    slowest_hz = 1 / (_SLOWEST_IN_PULSE_CYCLES * species.typical_cycle_s)
    quick = {name: r for name, r in clear.items() if r.frequency_hz >= slowest_hz}
    if not quick:
        return "", None, TOO_SLOW if clear else NO_RHYTHM
    name = max(quick, key=lambda each: quick[each].clarity)
    best = quick[name]
    for other_name, other in sorted(clear.items(), key=lambda item: item[1].frequency_hz):
        ratio = best.frequency_hz / other.frequency_hz
        # A value that swings twice in each breath must not double the rate.
        if abs(ratio - 2) < _SAME_RHYTHM:
            return (other_name, other, "") if other_name in quick else ("", None, TOO_SLOW)
        is_related = min(abs(ratio - 1), abs(1 / ratio - 2)) < _SAME_RHYTHM
        if other_name in quick and not is_related and 2 * other.clarity > best.clarity:
            return "", None, DISAGREE
    return name, best, ""


def _is_aliased(whole: Lines, breath_hz: float, heart_hz: float) -> bool:
    """Beats show breathing at over half their rate as its mirror image. The waveform does not."""
    if breath_hz > _FASTEST_SHARE * heart_hz:
        return True
    own, mirror, sideband = (
        whole.near(hz, 0.1 * breath_hz)
        for hz in (breath_hz, heart_hz - breath_hz, heart_hz + breath_hz)
    )
    # Slow breathing puts a line at the mirror too, but with its twin above the heart's rate.
    # A ventricle's twins are far from equal, so a mirror that would mean panting needs more proof.
    proof = 1 if breath_hz > heart_hz / 3 else 5
    return mirror > proof * max(own, 5 * sideband)


def _heart_hz(trace: Trace, species: Species) -> float:
    """From how soon the slope repeats itself, for a venous pulse that has no upstroke. Or 0."""
    slope = filtered(trace.samples, gaussian(trace.rate_hz * species.ejection_time_s / 8, 1))
    slope = np.clip(slope, *np.quantile(slope, [0.01, 0.99]))
    likeness = np.fft.irfft(np.abs(np.fft.rfft(slope - slope.mean(), 2 * len(slope))) ** 2)
    lags = find_peaks(
        likeness[: min(len(slope) // 3, round(species.longest_cycle_s * trace.rate_hz))]
    )[0]
    lags = lags[lags >= species.shortest_cycle_s * trace.rate_hz]
    if not len(lags) or likeness[lags].max() <= _REPEATING * likeness[0]:
        return 0.0
    lag = lags[likeness[lags] > _NEARLY_BEST * likeness[lags].max()][:1]
    return trace.rate_hz / float(vertex(likeness, lag)[0])
