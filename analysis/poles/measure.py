"""From Doppler sound to its pole track, over all frames and for each cycle."""

import math
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from typing import Annotated, TypeAlias

import numpy as np

from hemobench.analysis.doppler import DopplerResult
from hemobench.analysis.harmonics import POINTS_PER_CYCLE, resample_cycles
from hemobench.analysis.poles.discriminant import FEATURES, PoleDiscriminant
from hemobench.analysis.poles.track import (
    FEWEST_FRAMES,
    PoleFeatures,
    pole_features,
    pole_track,
    resampling_ratio,
)
from hemobench.analysis.poles.velocity_model import VelocityModel, fit_with_curve
from hemobench.analysis.result import Beat, Result
from hemobench.analysis.velocity import Velocity, velocity_of
from hemobench.core.arrays import Complexes, Floats
from hemobench.core.errors import InputError
from hemobench.core.probe import Probe, as_probe, refuse_picture
from hemobench.core.quantity import COUNT, CycleEnd, CycleStart, Quantity
from hemobench.core.signal import Signal
from hemobench.core.species import Species, SpeciesLike, choose_species

_FEWEST_SAMPLES = 16
_MOST_SAMPLES = 100_000
_BIASED_BELOW_SAMPLES = 100
_PHASE_BINS = 32
_RESAMPLING_LIMITS = (0.01, 10.0)
_SAME_WITHIN = 0.01
_LEAST_COVERED = 0.5


@dataclass(frozen=True, kw_only=True)
class PolesBeat(PoleFeatures, Beat):
    """One cycle, from the onset of flow to the next."""

    start_s: CycleStart
    end_s: CycleEnd


@dataclass(frozen=True, kw_only=True)
class PolesSummary(PoleFeatures):
    """The features of the poles of all frames together."""

    frames: Annotated[int, Quantity("Frames", COUNT)]
    largest_radius: Annotated[float | None, Quantity("Largest radius")]
    velocity_model: Annotated[VelocityModel, Quantity("Velocity model")]
    discriminant_score: Annotated[float | None, Quantity("Discriminant score")] = None
    nearer_group: Annotated[str | None, Quantity("Nearer group")] = None
    """Which of the discriminant's two groups the features lie nearer to. Not a diagnosis."""


PolesResult: TypeAlias = Result[PolesSummary, PolesBeat]


def analyse_poles(
    probe: Probe | Signal,
    species: SpeciesLike | None = None,
    *,
    frame_s: float | None = None,
    resample_hz: float | None = None,
    discriminant: PoleDiscriminant | None = None,
) -> PolesResult:
    """The pole track and its five features (Wang W. et al., 2000), for any sound.

    Args:
        probe: The sound is its I channel, its audio, or forward plus reverse. An envelope channel
            has no sound, and gives the velocity model alone.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        frame_s: The length of a frame. Default: the species' own.
        resample_hz: The sample rate at which to fit. Default: the sound's own.
        discriminant: Scores the features; see `calibrate_poles`. It sets `frame_s` and
            `resample_hz` to those of its cases.

    Returns:
        The features and the velocity model in `summary`, and each frame's poles in `series`.

    Example:
        import hemobench as hb
        with hb.open_recording("umbilical.wav") as recording:
            print(hb.analyse_poles(recording.channel(1), "fetus").summary.r_r)
    """
    probe = as_probe(probe)
    refuse_picture(probe)
    profile, assumed = choose_species(species, probe.species)
    if discriminant is not None:
        frame_s = _as_fitted("frame", frame_s, discriminant.frame_s)
        resample_hz = _as_fitted("sample rate", resample_hz, discriminant.rate_hz)
    own_hz = probe.channels[0].rate_hz
    ratio, samples, notes = _framing(own_hz, resample_hz, frame_s, profile)
    times_s: Floats = np.empty(0)
    poles: Complexes = np.empty((0, 3), complex)
    if probe.format == "envelope":
        notes = ["An envelope holds no sound, so there are no poles: only the velocity model."]
    else:
        count = 2 if probe.format == "forward-reverse" else 1
        times_s, poles = pole_track(probe.channels[:count], samples, ratio)
        notes += _missing_poles(poles)

    flow = _flow(probe, profile)
    beats = () if flow is None else _beats(flow.doppler, times_s, poles)
    cycles_s = np.array([(b.start_s, b.end_s) for b in beats if b.accepted]).reshape(-1, 2)
    series = {"t_s": times_s, "pole_real": poles.real, "pole_imag": poles.imag}
    model = VelocityModel()
    if flow is None or not len(cycles_s):
        notes.append("No heartbeat was found: figures by cycle and the velocity model are missing.")
    else:
        series |= _through_cycle(times_s, poles, cycles_s, notes)
        model = _velocity_model(flow, cycles_s, series, notes)

    summary = PolesSummary(
        **asdict(pole_features(poles)),
        frames=len(poles),
        largest_radius=float(np.abs(poles).max()) if len(poles) else None,
        velocity_model=model,
    )
    return Result(
        analysis="poles",
        parameters={
            "species": profile.name,
            "format": probe.format,
            "channels": [channel.name for channel in probe.channels],
            "rate_hz": own_hz * float(ratio),
            "frame_s": samples / (own_hz * float(ratio)),
        },
        summary=summary if discriminant is None else _scored(summary, discriminant, notes),
        beats=beats,
        series=series,
        warnings=(*assumed, *notes),
    )


def _as_fitted(what: str, asked: float | None, fitted: float | None) -> float | None:
    if asked is not None and fitted is not None and abs(asked / fitted - 1) > _SAME_WITHIN:
        raise InputError(
            f"The discriminant was fitted with a {what} of {fitted:g}, not {asked:g}. "
            "Leave the option out, or fit it again."
        )
    return asked if fitted is None else fitted


def _framing(
    own_hz: float, resample_hz: float | None, frame_s: float | None, species: Species
) -> tuple[Fraction, int, list[str]]:
    """The resampling ratio and the samples in a frame."""
    low_hz, high_hz = (own_hz * limit for limit in _RESAMPLING_LIMITS)
    if resample_hz is not None and not low_hz <= resample_hz <= high_hz:
        raise InputError(f"This sound can be resampled to {low_hz:g} to {high_hz:g} Hz only.")
    ratio = resampling_ratio(own_hz, resample_hz or own_hz)
    rate_hz = own_hz * float(ratio)
    if frame_s is not None and not _FEWEST_SAMPLES - 0.5 <= frame_s * rate_hz <= _MOST_SAMPLES:
        raise InputError(
            f"At {rate_hz:g} Hz a frame must last from {_FEWEST_SAMPLES / rate_hz:.3g} to "
            f"{_MOST_SAMPLES / rate_hz:.3g} s, not {frame_s:g} s."
        )
    samples = max(round((frame_s or species.spectrogram_frame_s) * rate_hz), _FEWEST_SAMPLES)
    notes = []
    if samples < _BIASED_BELOW_SAMPLES:
        notes.append(
            f"A frame holds only {samples} samples, which pulls the real pole toward 0 by about "
            f"{2 / samples:.2f} or more. Compare only results with the same frame."
        )
    if ratio > 1 + _SAME_WITHIN:
        notes.append(
            f"Resampling up from {own_hz:g} Hz leaves the top of the band empty, so the poles "
            f"differ from those of sound that was recorded at {rate_hz:g} Hz."
        )
    return ratio, samples, notes


def _missing_poles(poles: Complexes) -> list[str]:
    if not len(poles):
        return ["The sound is flat, missing or shorter than a frame, so it has no poles."]
    if len(poles) < FEWEST_FRAMES:
        return [f"The features need {FEWEST_FRAMES} frames of sound, and there are {len(poles)}."]
    paired = int(poles.imag.any(axis=1).sum())
    if paired >= max(FEWEST_FRAMES, _LEAST_COVERED * len(poles)):
        return []
    return [
        f"Only {paired} of {len(poles)} frames have the complex poles that give r_p, phi_p and "
        "v_p. Sound sampled far above its band has real ones: try a lower --resample-hz."
    ]


def _flow(probe: Probe, species: Species) -> Velocity | None:
    try:
        return velocity_of(probe, species, "mean")
    except InputError:
        # Sampled too slowly to be Doppler sound. It still has poles, but no cycles of flow.
        return None


def _beats(flow: DopplerResult, times_s: Floats, poles: Complexes) -> tuple[PolesBeat, ...]:
    beats = []
    for beat in flow.beats:
        end_s = beat.next_onset_s if beat.accepted else None
        first, stop = np.searchsorted(times_s, [beat.onset_s, end_s or beat.onset_s])
        beats.append(
            PolesBeat(
                **asdict(pole_features(poles[first:stop])),
                accepted=beat.accepted,
                reason=beat.reason,
                start_s=beat.onset_s,
                end_s=beat.next_onset_s,
            )
        )
    return tuple(beats)


def _through_cycle(
    times_s: Floats, poles: Complexes, cycles_s: Floats, notes: list[str]
) -> dict[str, Floats]:
    """Each frame's phase in its cycle, and the features of all frames that share a phase."""
    starts_s, ends_s = cycles_s[np.maximum(np.searchsorted(cycles_s[:, 0], times_s) - 1, 0)].T
    phase = (times_s - starts_s) / (ends_s - starts_s)
    phase[(phase < 0) | (phase >= 1)] = np.nan
    if len(phase) and np.isfinite(phase).mean() < _LEAST_COVERED:
        notes.append(
            f"Only {np.isfinite(phase).mean():.0%} of the frames lie in accepted cycles, and the "
            "summary takes them all. Choose a clean span with --start and --end."
        )
    bins = np.floor(phase * _PHASE_BINS)
    features = [asdict(pole_features(poles[bins == k])) for k in range(_PHASE_BINS)]
    track = {f"track_{name}": np.array([f[name] for f in features], float) for name in FEATURES}
    return {"phase": phase, "track_phase": (np.arange(_PHASE_BINS) + 0.5) / _PHASE_BINS, **track}


def _velocity_model(
    flow: Velocity, cycles_s: Floats, series: dict[str, Floats], notes: list[str]
) -> VelocityModel:
    cycles = resample_cycles(flow.signal, *cycles_s.T)
    cycles = cycles[np.isfinite(cycles[:, 0])]
    if not len(cycles) or not np.ptp(cycles.mean(axis=0)) > 0:
        notes.append("No whole cycle of mean velocity was found, so there is no velocity model.")
        return VelocityModel()
    cycle = cycles.mean(axis=0) / np.abs(cycles.mean(axis=0)).max()
    model, curve = fit_with_curve(cycle, float(np.mean(np.diff(cycles_s))))
    phase = np.arange(POINTS_PER_CYCLE) / POINTS_PER_CYCLE
    series |= {"cycle_phase": phase, "cycle_velocity": cycle, "cycle_model": curve}
    if None in asdict(model).values():
        notes.append(
            f"The third-order model explains {math.floor(100 * (model.explained_fraction or 0))} % "
            "of the mean velocity's pulse, and terms that it does not determine are left out."
        )
    return model


def _scored(summary: PolesSummary, fitted: PoleDiscriminant, notes: list[str]) -> PolesSummary:
    score = fitted.score(summary)
    if score is None:
        notes.append("A feature that the discriminant needs is missing, so there is no score.")
        return summary
    sensitivity, specificity = fitted.sensitivity, fitted.specificity
    notes.append(
        f"The nearer group is not a diagnosis. Of the cases it was fitted on, the discriminant "
        f"put {sensitivity.right} of {sensitivity.cases} '{fitted.positive}' and "
        f"{specificity.right} of {specificity.cases} '{fitted.negative}' right when left out."
    )
    if fitted.rate_hz is None:
        notes.append("The discriminant's sample rate is unknown. It must equal this sound's.")
    group = fitted.positive if score > 0 else fitted.negative
    return replace(summary, discriminant_score=score, nearer_group=group)
