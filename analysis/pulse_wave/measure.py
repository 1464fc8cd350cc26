"""The time between the feet of the pulse at two sites, heard at once or in turn."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hemobench.analysis.doppler import DopplerBeat, DopplerResult, DopplerSettings, analyse_doppler
from hemobench.analysis.pulse_wave.delay import FEWEST_BEATS, Delay, delay_between
from hemobench.analysis.pulse_wave.results import PulseWaveBeat, PulseWaveResult, PulseWaveSummary
from hemobench.analysis.result import Result, timing_warnings
from hemobench.core.caveat import Caveat, Code, prefixed, without_code
from hemobench.core.errors import InputError
from hemobench.core.probe import Probe, as_probe
from hemobench.core.signal import Signal
from hemobench.core.sites import CORONARY, FETAL_HEART, MITRAL
from hemobench.core.species import SpeciesLike

# No artery is so long that its pulse comes this share of a cycle after another's.
_SAME_BEAT = 0.4
# In standard errors.
_CLEAR_TRANSIT = 3
_WANTED_ACCURACY = 0.05
# The heart's own delay, which is taken to be the same at both visits, changes with its rate.
_RATES_DIFFER = 0.05
# From a relaxed fetal aorta to a calcified artery.
_LIKELY_M_S = (0.8, 35.0)


@dataclass(frozen=True)
class Heard:
    """The pulses on one site. `leader` is its probe's first channel."""

    label: str
    result: DopplerResult
    leader: Signal


def analyse_pulse_wave(
    first: Probe | Signal,
    second: Probe | Signal,
    species: SpeciesLike | None = None,
    *,
    ecg: Signal | None = None,
    distance_m: float | None = None,
    settings: DopplerSettings | None = None,
) -> PulseWaveResult:
    """The pulse's transit time between two arteries, and its velocity.

    Args:
        first: The Doppler beam on the site that is nearer the heart.
        second: The beam on the further site, at the same time or at another.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        ecg: Needed if the sites were heard in turn. Each is then timed against its R peaks.
        distance_m: How much further from the heart the second site is. Without it, there is only
            the transit time.
        settings: How the envelopes are traced. Default: `DopplerSettings()`.

    Returns:
        The feet of each pulse, and the transit time with its likely error.

    Example:
        import hemobench as hb
        with hb.open_recording("two-sites.wav") as recording:
            near, far = (hb.Probe("iq", recording.channels[k : k + 2]) for k in (0, 2))
            print(hb.analyse_pulse_wave(near, far, "dog", distance_m=0.3).summary.velocity_m_s)
    """
    if distance_m is not None and not 0 < distance_m < math.inf:
        raise InputError(f"--distance-m must be above 0, not {distance_m:g}.")
    near, far = (
        hear(as_probe(probe), label, species, ecg, settings)
        for probe, label in ((first, "first site"), (second, "second site"))
    )
    return transit_between(near, far, ecg, distance_m)


def hear(
    probe: Probe,
    label: str,
    species: SpeciesLike | None,
    ecg: Signal | None,
    settings: DopplerSettings | None,
) -> Heard:
    if probe.site in (CORONARY, MITRAL, FETAL_HEART):
        raise InputError(f"The site '{probe.site}' has no systolic pulse to time. Give an artery.")
    result = analyse_doppler(probe, species, ecg=ecg, settings=settings, series=False)
    return Heard(probe.site or label, result, probe.channels[0])


def transit_between(
    near: Heard, far: Heard, ecg: Signal | None, distance_m: float | None, *, may_swap: bool = False
) -> PulseWaveResult:
    """With `may_swap`, the site that the pulse reaches first is taken as the nearer one."""
    pairs = _paired(near.result.beats, far.result.beats)
    is_at_once = len(pairs) >= FEWEST_BEATS
    if is_at_once:
        sound = [pair for pair in pairs if not any(map(_fault, pair))]
        delay = delay_between([p[0] for p in sound], [p[1] for p in sound], is_at_once=True)
        beats = [_together(*pair, delay.likeness, distance_m) for pair in pairs]
    else:
        timed = ([b for b in site.result.beats if not _fault_alone(b)] for site in (near, far))
        delay = delay_between(*timed, is_at_once=False)
        beats = [*_alone(near.result.beats, "first"), *_alone(far.result.beats, "second")]
    transit_s = delay.time_s
    if may_swap and transit_s < 0:
        return transit_between(far, near, ecg, distance_m)

    notes = list(_site_warnings(near, far))
    is_clear = transit_s > _CLEAR_TRANSIT * delay.scatter_s
    if math.isfinite(transit_s):
        tolerance_s = _WANTED_ACCURACY * abs(transit_s)
        clocks = [(near.leader, far.leader)]
        if not is_at_once and ecg is not None:
            clocks = [(ecg, near.leader), (ecg, far.leader)]
            notes += _rate_warnings(near, far)
        notes += [w for pair in clocks for w in timing_warnings(*pair, tolerance_s, "this transit")]
    if is_clear:
        notes += _value_warnings(delay, distance_m)
    else:
        notes.append(_why_none(near, far, transit_s, is_timed=is_at_once or ecg is not None))
    parameters = {
        "species": near.result.parameters["species"],
        "first_site": near.label,
        "second_site": far.label,
        "timed": "at once" if is_at_once else "against the ECG",
        "timed_by": {0.0: "feet", 1.0: "middles"}.get(delay.likeness, "feet and middles"),
        "distance_m": distance_m,
        "envelope_method": near.result.parameters["envelope_method"],
        "landmark_method": near.result.parameters["landmark_method"],
    }
    summary = PulseWaveSummary(
        transit_time_s=transit_s if is_clear else None,
        velocity_m_s=distance_m / transit_s if is_clear and distance_m else None,
        transit_error_s=delay.error_s if is_clear else None,
    )
    return Result(
        analysis="pulse-wave",
        parameters=parameters,
        summary=summary,
        beats=tuple(beats),
        warnings=tuple(dict.fromkeys(notes)),
    )


def _paired(
    near: Sequence[DopplerBeat], far: Sequence[DopplerBeat]
) -> list[tuple[DopplerBeat, DopplerBeat]]:
    """The beats that were heard on both sites."""
    if min(len(near), len(far)) < 2:
        return []
    near_s, far_s = (np.array([_foot_s(beat) for beat in beats]) for beats in (near, far))
    nearest = np.searchsorted((far_s[1:] + far_s[:-1]) / 2, near_s)
    is_same = np.abs(far_s[nearest] - near_s) < _SAME_BEAT * np.median(np.diff(near_s))
    return [(near[k], far[nearest[k]]) for k in np.flatnonzero(is_same).tolist()]


def _together(
    first: DopplerBeat, second: DopplerBeat, likeness: float, distance_m: float | None
) -> PulseWaveBeat:
    reason = _fault(first) or _fault(second)
    early_s, late_s = (_foot_s(b) + likeness * (b.half_rise_s or 0) for b in (first, second))
    has_velocity = not reason and late_s > early_s
    return PulseWaveBeat(
        accepted=not reason,
        reason=reason,
        first_foot_s=_foot_s(first),
        second_foot_s=_foot_s(second),
        first_arrival_s=first.arrival_s,
        second_arrival_s=second.arrival_s,
        transit_time_s=None if reason else late_s - early_s,
        velocity_m_s=distance_m / (late_s - early_s) if distance_m and has_velocity else None,
    )


def _alone(beats: Sequence[DopplerBeat], site: str) -> Iterator[PulseWaveBeat]:
    for beat in beats:
        reason = _fault_alone(beat)
        times_s = {f"{site}_foot_s": _foot_s(beat), f"{site}_arrival_s": beat.arrival_s}
        yield PulseWaveBeat(accepted=not reason, reason=reason, **times_s)


def _foot_s(beat: DopplerBeat) -> float:
    return beat.onset_s if beat.foot_s is None else beat.foot_s


def _fault(beat: DopplerBeat) -> str | None:
    return beat.reason or ("no clear foot" if None in (beat.foot_s, beat.half_rise_s) else None)


def _fault_alone(beat: DopplerBeat) -> str | None:
    return _fault(beat) or ("no R peak" if beat.arrival_s is None else None)


def _site_warnings(near: Heard, far: Heard) -> Iterator[str]:
    """Velocities and indices play no part. What both sites say is said once."""
    found = [without_code(s.result.warnings, Code.VELOCITIES, Code.INDICES) for s in (near, far)]
    for site, warnings in zip((near, far), found, strict=True):
        for warning in warnings:
            is_shared = all(warning in each for each in found)
            yield warning if is_shared else prefixed(site.label.capitalize(), warning)


def _rate_warnings(near: Heard, far: Heard) -> Iterator[str]:
    first, second = (site.result.summary.heart_rate_bpm for site in (near, far))
    if first and second and abs(first - second) > _RATES_DIFFER * min(first, second):
        yield Caveat(
            f"The heart rate was {first:.0f} a minute at one site and {second:.0f} at the other. "
            "The heart's own delay may have changed between them, and that counts as transit time.",
            Code.RATES_DIFFER,
        )


def _value_warnings(delay: Delay, distance_m: float | None) -> Iterator[str]:
    transit_s = delay.time_s
    if delay.error_s > _WANTED_ACCURACY * transit_s:
        cause = "The beats scatter. Record more of them"
        if delay.shape_s > delay.scatter_s:
            cause = "The two upstrokes differ in shape. Check their feet in the plot"
        yield Caveat(
            f"The transit time is uncertain by about {100 * delay.error_s / transit_s:.0f} %. "
            f"{cause}, or use sites that lie further apart.",
            Code.SCATTER,
        )
    if distance_m is None:
        yield (
            "A velocity needs the distance between the sites. Give --distance-m, or a detail of "
            "the subject such as aortic_to_abdominal_m."
        )
    elif not _LIKELY_M_S[0] < distance_m / transit_s < _LIKELY_M_S[1]:
        yield Caveat(
            f"No artery carries its pulse at {distance_m / transit_s:.3g} m/s. Check that the "
            "distance is in metres.",
            Code.SCATTER,
        )


def _why_none(near: Heard, far: Heard, transit_s: float, *, is_timed: bool) -> str:
    if math.isfinite(transit_s):
        return (
            f"The pulse does not clearly reach the second site later ({1000 * transit_s:+.2f} ms), "
            "so there is no transit time. The second site must be the one further from the heart."
        )
    if is_timed or not (near.result.accepted_beats and far.result.accepted_beats):
        return f"Fewer than {FEWEST_BEATS} beats could be timed, so there is no transit time."
    return "The sites were not heard at the same time, so their transit time needs --ecg."
