"""From a breathing signal, a pressure or an ECG to its breaths."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hemobench.analysis.beats.notes import title
from hemobench.analysis.beats.traces import Trace, touches, traces
from hemobench.analysis.breathing.frames import NO_RHYTHM, Frame, Heartbeats, of_breathing, of_pulse
from hemobench.analysis.breathing.results import Breath, BreathingResult, BreathingSummary
from hemobench.analysis.breathing.sources import check_source, evident_source
from hemobench.analysis.ecg import analyse_ecg
from hemobench.analysis.edits import BY_USER, edit_counts, with_rejections
from hemobench.analysis.hrv.intervals import MISSING, PAUSE, PREMATURE, from_ecg, from_pressure
from hemobench.analysis.pressure import analyse_pressure
from hemobench.analysis.result import Result
from hemobench.core.caveat import Caveat, Code
from hemobench.core.errors import InputError
from hemobench.core.signal import Signal, as_signal
from hemobench.core.species import Species, SpeciesLike, choose_species
from hemobench.core.spectrum import Spectrum
from hemobench.core.units import MMHG_PER_UNIT, unit_factor

UNEVEN = "out of step with the breaths around it"
SHALLOW = "far shallower than the others"

# In typical heart cycles. A frame is a minute of a human's, of which it reports the middle half.
_OWN_CYCLES, _MARGIN_CYCLES = 40, 20
_SHORTEST_FRAME_CYCLES = 8
_SAMPLES_PER_FASTEST_CYCLE, _SAMPLES_PER_QRS = 12, 20
# In a pulse, a breath this much longer or shorter than the rhythm's is two, or half of one.
_UNEVEN_RATIO = 1.4
# Of the usual depth. Less is the heart's own push on the chest, or noise in a pause.
_SHALLOW_SHARE = 0.1
_FEWEST_BREATHS = 2
# With fewer clear frames, or less of the span in breaths, they may be where noise looked regular.
_LEAST_CLEAR = 0.3
_LEAST_COVER, _FULL_COVER = 1 / 3, 2 / 3
# Frames overlap by half, so this many hold two looks at the signal that share nothing.
_FEWEST_WEAK = 3
# Few breathe at over this share of their typical heart rate, and few hearts beat under it.
_LIKE_A_HEART = 0.55
_SAME_RATE = 0.05
# Of the typical heart rate. The vessels' waves reach 9 a minute in a human.
_LIKE_THE_VESSELS = 0.12
_PAUSE_BREATHS = 3


def analyse_breathing(
    signal: Signal,
    species: SpeciesLike | None = None,
    *,
    source: str | None = None,
    ecg: Signal | None = None,
) -> BreathingResult:
    """Each breath, and the breaths a minute.

    Args:
        signal: A breathing signal in any unit, an arterial or venous pressure, or an ECG.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        source: Which of those it is: "breathing", "pressure" or "ecg". By default its role, unit
            or name says.
        ecg: Shows whether the swings of a breathing signal are only the heartbeat.

    Returns:
        Each breath, accepted or rejected, and their summary.

    Example:
        import hemobench as hb
        with hb.open_recording("rat7.txt") as recording:
            print(hb.analyse_breathing(recording.channel("ABP"), "rat").summary.breaths_per_min)
    """
    profile, assumed = choose_species(species, as_signal(signal).species)

    def beats_of(kind: str, channel: Signal) -> Result[Any, Any]:
        return (analyse_ecg if kind == "ecg" else analyse_pressure)(channel, profile)

    result = breathing_of(signal, profile, source, ecg, beats_of)
    return replace(result, warnings=(*assumed, *result.warnings))


def breathing_of(
    signal: Signal,
    species: Species,
    asked: str | None,
    ecg: Signal | None,
    beats_of: Callable[[str, Signal], Result[Any, Any]],
) -> BreathingResult:
    """`beats_of` gives the result of the kind "ecg" or "pressure" on a channel."""
    check_source(asked)
    if isinstance(signal, Spectrum):
        raise InputError(f"'{signal.name}' is a picture's spectrum, which shows no breathing.")
    known = asked or evident_source(signal)
    source = known or "breathing"
    breaths: list[Breath] = []
    depths: list[float] = []
    faults: Counter[str] = Counter()
    features: Counter[str] = Counter()
    clear, has_proof = 0, False
    for trace, frame in _frames(signal, species, source, beats_of):
        (faults if frame.fault else features)[frame.fault or frame.feature] += 1
        clear += frame.is_clear
        has_proof |= frame.is_clear and (clear >= _FEWEST_WEAK or not frame.needs_others)
        _add_breaths(breaths, depths, trace, frame, is_pulse=source != "breathing")
    if not has_proof or clear < _LEAST_CLEAR * (faults + features).total():
        breaths = [replace(breath, accepted=False, reason=NO_RHYTHM) for breath in breaths]
    elif source == "breathing":
        breaths = _without_shallow(breaths, depths)
    breaths = with_rejections(breaths, signal, "start_s")
    summary, notes = _summary(breaths, signal, faults)
    rate = summary.breaths_per_min
    if source == "breathing" and rate and rate > _LIKE_A_HEART * species.typical_heart_rate_bpm:
        heart_bpm = None if ecg is None else beats_of("ecg", ecg).summary.heart_rate_bpm
        if doubt := _may_be_heart(rate, heart_bpm, is_known=bool(known)):
            summary = replace(summary, breaths_per_min=None, accepted_beats=0)
            breaths = [replace(b, accepted=False, reason="may be a heartbeat") for b in breaths]
            notes = [f"{title(signal, 'The signal')} swings {rate:.0f} times a minute, {doubt}"]
    if summary.breaths_per_min:
        notes += _source_notes(signal, known, summary.breaths_per_min, species)
    return Result(
        analysis="breathing",
        parameters={
            "channel": signal.name,
            "rate_hz": signal.rate_hz,
            "species": species.name,
            "source": source,
            "feature": features.most_common(1)[0][0] if features else None,
            "frame_s": (_OWN_CYCLES + 2 * _MARGIN_CYCLES) * species.typical_cycle_s,
            **edit_counts(signal),
        },
        summary=summary,
        beats=tuple(breaths),
        warnings=tuple(notes),
    )


def _frames(
    signal: Signal,
    species: Species,
    source: str,
    beats_of: Callable[[str, Signal], Result[Any, Any]],
) -> Iterator[tuple[Trace, Frame]]:
    cycle_s, rate_hz = (
        species.typical_cycle_s,
        _SAMPLES_PER_FASTEST_CYCLE / species.shortest_cycle_s,
    )
    if source == "ecg":
        rate_hz = _SAMPLES_PER_QRS / species.qrs_duration_s
    beats = None if source == "breathing" else _heartbeats(signal, source, beats_of)
    earlier = None
    for trace in traces(signal, rate_hz, _OWN_CYCLES * cycle_s, _MARGIN_CYCLES * cycle_s):
        if len(trace.samples) < _SHORTEST_FRAME_CYCLES * max(1, cycle_s * trace.rate_hz):
            continue
        # Rounding leaves a flat line with ripples, which have a rhythm.
        if np.ptp(trace.samples) <= 1e-9 * np.abs(trace.samples).max():
            frame = Frame(fault="it is flat")
        elif beats is None:
            frame = of_breathing(trace, species, earlier)
        else:
            inside = _in_frame(beats, trace, species.qrs_duration_s if source == "ecg" else 0)
            frame = of_pulse(trace, inside, species, earlier, is_pressure=source == "pressure")
        earlier = frame if frame.is_clear else earlier
        yield trace, frame


def _heartbeats(
    signal: Signal, source: str, beats_of: Callable[[str, Signal], Result[Any, Any]]
) -> Heartbeats:
    if source == "ecg":
        intervals, features = from_ecg(beats_of(source, signal), signal).normal(), {}
    elif unit_factor(signal.unit, MMHG_PER_UNIT):
        pulses = beats_of(source, signal)
        intervals = from_pressure(pulses, signal).normal()
        features = {"pulse pressure": np.array([beat.pulse_mmhg for beat in pulses.beats], float)}
    else:
        # Without a unit its beats cannot be judged, but its level still swings.
        return Heartbeats(np.empty(0), np.empty(0), {}, np.empty(0))
    used, lengths_s = intervals.used, intervals.lengths_s
    features = {name: values[used] for name, values in (features | {"interval": lengths_s}).items()}
    upsets_s = intervals.ends_s[(intervals.reasons == PREMATURE) | (intervals.reasons == PAUSE)]
    return Heartbeats(intervals.starts_s[used], lengths_s[used], features, upsets_s)


def _in_frame(beats: Heartbeats, trace: Trace, qrs_s: float) -> Heartbeats:
    """With the size of each QRS complex, if it is an ECG."""
    start_s, end_s = trace.time_of([0, len(trace.samples) - 1])
    inside = slice(*np.searchsorted(beats.times_s, [start_s + qrs_s, end_s - qrs_s]))
    times_s, features = beats.times_s[inside], {n: v[inside] for n, v in beats.features.items()}
    if qrs_s and len(times_s):
        around = (
            trace.index_at(times_s)[:, None]
            + np.arange(-qrs_s / 2, qrs_s / 2, 1 / trace.rate_hz) * trace.rate_hz
        )
        complexes = trace.samples[np.round(around).astype(int)]
        features["QRS size"] = complexes.std(axis=1)
    upsets_s = beats.upsets_s[slice(*np.searchsorted(beats.upsets_s, [start_s, end_s]))]
    return Heartbeats(times_s, beats.lengths_s[inside], features, upsets_s)


def _add_breaths(
    breaths: list[Breath], depths: list[float], trace: Trace, frame: Frame, *, is_pulse: bool
) -> None:
    """Those that start in the frame's own part, or that the frame before left out at its end."""
    starts_s, ends_s = frame.swings_s[:-1], frame.swings_s[1:]
    window = trace.window
    own_from_s, own_to_s = window.signal.time_of([window.own.start, window.own.stop])
    since_s = max(breaths[-1].end_s if breaths else -np.inf, own_from_s - frame.cycle_s / 2)
    broken = touches(trace.missing, trace.index_at(starts_s), trace.index_at(ends_s))
    for k in np.flatnonzero(((starts_s + ends_s) / 2 > since_s) & (starts_s < own_to_s)):
        length_s = float(ends_s[k] - starts_s[k])
        reason = MISSING if broken[k] else None
        if is_pulse and not 1 / _UNEVEN_RATIO < length_s / frame.cycle_s < _UNEVEN_RATIO:
            reason = reason or UNEVEN
        breaths.append(
            Breath(
                start_s=float(starts_s[k]),
                end_s=float(ends_s[k]),
                breaths_per_min=60 / length_s,
                accepted=reason is None,
                reason=reason,
            )
        )
        depths.append(float(frame.depths[k : k + 2].min()))


def _without_shallow(breaths: list[Breath], depths: list[float]) -> list[Breath]:
    if not breaths:
        return []
    # By time and not by count, or the many ripples of a long pause would set the usual depth.
    order = np.argsort(depths)
    time_s = np.cumsum([breaths[k].end_s - breaths[k].start_s for k in order])
    least = _SHALLOW_SHARE * depths[order[np.searchsorted(time_s, 0.7 * time_s[-1])]]
    return [
        replace(breath, accepted=False, reason=SHALLOW) if depth < least else breath
        for breath, depth in zip(breaths, depths, strict=True)
    ]


def _summary(
    breaths: list[Breath], signal: Signal, faults: Counter[str]
) -> tuple[BreathingSummary, list[str]]:
    accepted = [breath for breath in breaths if breath.accepted]
    span_s, breathing_s = len(signal) / signal.rate_hz, _seconds(accepted)
    cover = min(1.0, breathing_s / span_s) if span_s else None
    usual_s = breathing_s / max(1, len(accepted))
    # A span cuts a breath at either end, and what the user left out is no fault of the signal.
    explained_s = breathing_s + usual_s + _seconds([b for b in breaths if b.reason == BY_USER])
    reasons = faults or Counter(b.reason or "" for b in breaths if not b.accepted)
    cause = reasons.most_common(1)[0][0] if reasons else "the span is too short, or has pauses"
    name, notes = title(signal, "The signal"), []
    is_enough = len(accepted) >= _FEWEST_BREATHS and explained_s >= _LEAST_COVER * span_s
    if not is_enough:
        notes.append(f"{name} gives no rate of breathing: {cause}.")
    elif explained_s < _FULL_COVER * span_s:
        notes.append(f"The rate holds for only {cover:.0%} of the span. Elsewhere {cause}.")
    if is_enough and (quiet_s := signal.end_s - accepted[-1].end_s) > _PAUSE_BREATHS * usual_s:
        notes.append(Caveat(f"No breath was found in the last {quiet_s:.1f} s.", Code.STOPPED))
    summary = BreathingSummary(
        breaths_per_min=60 / usual_s if is_enough else None,
        covered_fraction=cover,
        accepted_beats=len(accepted),
    )
    return summary, notes


def _seconds(breaths: list[Breath]) -> float:
    return sum(breath.end_s - breath.start_s for breath in breaths)


def _source_notes(
    signal: Signal, source: str | None, rate_per_min: float, species: Species
) -> list[str]:
    if source is None:
        return [
            f"{title(signal, 'The signal')} was taken for a breathing signal. "
            "If it is a pressure or an ECG, give --source."
        ]
    notes: list[str] = []
    if source != "breathing" and rate_per_min < _LIKE_THE_VESSELS * species.typical_heart_rate_bpm:
        notes.append("A rhythm this slow may be the vessels' own Mayer waves, and not breathing.")
    if source == "ecg":
        text = "An ECG can show breathing at over half the heart rate as a slower rhythm."
        notes.append(Caveat(text, Code.STANDING))
    return notes


def _may_be_heart(rate_per_min: float, heart_bpm: float | None, *, is_known: bool) -> str:
    if heart_bpm and abs(rate_per_min / heart_bpm - 1) < _SAME_RATE:
        return "as the heart does, so it shows no breathing."
    if not is_known:
        return "which may be a heartbeat. Say what it is with --source: breathing, pressure or ecg."
    return ""
