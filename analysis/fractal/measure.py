"""Fractal dimensions and complexity of Doppler sound, for short frames and for whole cycles."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from fractions import Fraction
from typing import Annotated, TypeAlias

import numpy as np

from hemobench.analysis.doppler import analyse_doppler
from hemobench.analysis.fractal.complexity import approximate_entropy, lempel_ziv
from hemobench.analysis.fractal.dimensions import (
    FEWEST_SAMPLES,
    box_dimension,
    divider_dimension,
    short_time_dimension,
)
from hemobench.analysis.result import Beat, Result, median
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.probe import Probe, as_probe, refuse_picture
from hemobench.core.progress import report
from hemobench.core.quantity import CycleEnd, CycleStart, Quantity
from hemobench.core.signal import Signal
from hemobench.core.species import Species, SpeciesLike, choose_species

_MOST_FRAME_SAMPLES = 1 << 18
_SAMPLES_PER_READ = 1 << 18
_ENTROPY_ORDER = 2
_ENTROPY_TOLERANCE_SD = 0.2
_ENTROPY_TEMPLATES = 4096
_LARGEST_RATE_CHANGE = 100


@dataclass(frozen=True, kw_only=True)
class FractalMeasures:
    """All are pure numbers. `short_time_dimension` is the two-scale estimate."""

    box_dimension: Annotated[float | None, Quantity("Box dimension")] = None
    divider_dimension: Annotated[float | None, Quantity("Divider dimension")] = None
    short_time_dimension: Annotated[float | None, Quantity("Short-time dimension")] = None
    lempel_ziv: Annotated[float | None, Quantity("Lempel-Ziv complexity")] = None
    approximate_entropy: Annotated[float | None, Quantity("Approximate entropy")] = None


@dataclass(frozen=True, kw_only=True)
class FractalBeat(FractalMeasures, Beat):
    """The measures of one whole cycle, from the onset of flow to the next."""

    onset_s: CycleStart
    next_onset_s: CycleEnd


@dataclass(frozen=True, kw_only=True)
class FractalSummary(FractalMeasures):
    """Medians over all frames and, under `cycles`, over the accepted whole cycles."""

    cycles: Annotated[FractalMeasures, Quantity("Whole cycles")]


FractalResult: TypeAlias = Result[FractalSummary, FractalBeat]

MEASURES = tuple(item.name for item in fields(FractalMeasures))


def analyse_fractal(
    probe: Probe | Signal,
    species: SpeciesLike | None = None,
    *,
    ecg: Signal | None = None,
    frame_s: float | None = None,
    resample_hz: float | None = None,
    cycles: bool = True,
) -> FractalResult:
    """The fractal dimensions and complexity of any signal, by frame and by cardiac cycle.

    Without a heartbeat, only the figures for cycles are missing.

    Args:
        probe: The curve is its audio or envelope channel, I of a quadrature pair, or forward plus
            reverse. A lone signal is itself the curve.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        ecg: Cycles come from this ECG. Default: from the Doppler signal.
        frame_s: The length of a frame. Default: the species' spectrogram frame.
        resample_hz: Every measure depends on the sample rate, so give one to compare recordings
            made at different rates. Default: the signal's own.
        cycles: If false, only frames are measured.

    Returns:
        The measures of each frame in `series`, those of each cycle in `beats`, and their medians.

    Example:
        import hemobench as hb
        with hb.open_recording("artery.wav") as recording:
            result = hb.analyse_fractal(recording.channel(1), "human", cycles=False)
        print(result.summary.box_dimension)
    """
    probe = as_probe(probe)
    refuse_picture(probe)
    species, warnings = choose_species(species, probe.species)
    ratio = _resampling_ratio(probe.channels[0].rate_hz, resample_hz)
    rate_hz = probe.channels[0].rate_hz * ratio
    frame_s = species.spectrogram_frame_s if frame_s is None else frame_s
    if not 0 < frame_s * rate_hz <= _MOST_FRAME_SAMPLES:
        limit_s = _MOST_FRAME_SAMPLES / rate_hz
        raise InputError(f"A frame must last above 0 and at most {limit_s:.3g} s, not {frame_s:g}.")
    size = max(FEWEST_SAMPLES, round(frame_s * rate_hz))
    if size > round(frame_s * rate_hz):
        warnings.append(
            f"Frames were lengthened to {size / rate_hz:.3g} s, to hold {size} samples."
        )

    table = np.hstack([np.empty((1 + len(MEASURES), 0)), *_frame_tables(probe, size, ratio)])
    series = dict(zip(("t_s", *MEASURES), table, strict=True))
    overall = {name: _median_of_known(series[name]) for name in MEASURES}
    if not table.size:
        warnings.append(f"No unbroken stretch is as long as one frame of {size} samples.")
    elif left_out := np.isnan(series["box_dimension"]).sum():
        warnings.append(
            f"{left_out} of {table.shape[1]} frames are flat or miss samples, and were left out."
        )

    beats = _cycles(probe, species, ecg, ratio, warnings) if cycles else ()
    by_cycle = {name: median(getattr(beat, name) for beat in beats) for name in MEASURES}
    return Result(
        analysis="fractal",
        parameters={
            "species": species.name,
            "format": probe.format,
            "channels": [channel.name for channel in probe.channels],
            "rate_hz": rate_hz,
            "frame_s": size / rate_hz,
            "frame_samples": size,
            "entropy_order": _ENTROPY_ORDER,
            "entropy_tolerance_sd": _ENTROPY_TOLERANCE_SD,
            "entropy_templates": _ENTROPY_TEMPLATES,
        },
        summary=FractalSummary(**overall, cycles=FractalMeasures(**by_cycle)),
        beats=beats,
        series=series,
        warnings=tuple(warnings),
    )


def _median_of_known(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else None


def _resampling_ratio(rate_hz: float, resample_hz: float | None) -> Fraction:
    if resample_hz is None:
        return Fraction(1)
    if not rate_hz / _LARGEST_RATE_CHANGE <= resample_hz <= rate_hz * _LARGEST_RATE_CHANGE:
        raise InputError(
            f"Cannot resample from {rate_hz:g} to {resample_hz:g} Hz. "
            f"Stay within a factor of {_LARGEST_RATE_CHANGE}."
        )
    return Fraction(resample_hz / rate_hz).limit_denominator(1000)


def _curve(probe: Probe, ratio: Fraction) -> Floats:
    curve = probe.channels[0].samples
    if probe.format == "forward-reverse":
        curve = curve + probe.channels[1].samples
    if ratio == 1 or len(curve) < 2:
        return curve
    from scipy.signal import resample_poly

    # The filter's ripple would turn an offset into a tone, and a flat stretch into a curve.
    known = curve[np.isfinite(curve)]
    centred = np.where(np.isfinite(curve), curve - (np.median(known) if known.size else 0), np.nan)
    return np.asarray(resample_poly(centred, ratio.numerator, ratio.denominator, padtype="edge"))


def _measures(curves: Floats) -> Floats:
    """One row for each of `MEASURES`."""
    entropy = approximate_entropy(
        curves, _ENTROPY_ORDER, _ENTROPY_TOLERANCE_SD, templates=_ENTROPY_TEMPLATES
    )
    dimensions = box_dimension(curves), divider_dimension(curves), short_time_dimension(curves)
    return np.array([*dimensions, lempel_ziv(curves), entropy])


def _frame_tables(probe: Probe, size: int, ratio: Fraction) -> Iterator[Floats]:
    """The middle times of consecutive frames, above their measures."""
    leader = probe.channels[0]
    step = float(size / ratio)
    per_read = math.ceil(step * max(1, _SAMPLES_PER_READ // size))
    for run_first, run_stop in leader.timebase.runs(len(leader)):
        for first in range(run_first, run_stop, per_read):
            report("Measuring frames", first / len(leader))
            curve = _curve(probe.cut(first, min(first + per_read, run_stop)), ratio)
            if count := len(curve) // size:
                times_s = leader.time_of(first + (np.arange(count) + 0.5) * step)
                yield np.vstack([times_s, _measures(curve[: count * size].reshape(count, size))])


def _cycles(
    probe: Probe, species: Species, ecg: Signal | None, ratio: Fraction, warnings: list[str]
) -> tuple[FractalBeat, ...]:
    try:
        found = analyse_doppler(probe, species, ecg=ecg, series=False).beats
    except InputError as error:
        warnings.append(f"There are no figures for whole cycles. {error}")
        return ()
    beats = []
    for number, cycle in enumerate(found):
        report("Measuring cycles", number / len(found))
        reason, values = cycle.reason, {}
        if cycle.accepted:
            curve = _curve(probe.between(cycle.onset_s, cycle.next_onset_s), ratio)
            if len(curve) < FEWEST_SAMPLES:
                reason = f"fewer than {FEWEST_SAMPLES} samples"
            elif np.isfinite(measures := _measures(curve)).all():
                values = dict(zip(MEASURES, measures.tolist(), strict=True))
            else:
                reason = "flat or missing samples"
        beats.append(
            FractalBeat(
                accepted=bool(values),
                reason=reason,
                onset_s=cycle.onset_s,
                next_onset_s=cycle.next_onset_s,
                **values,
            )
        )
    if not any(beat.accepted for beat in beats):
        warnings.append("No cardiac cycle could be measured, so there are figures for frames only.")
    return tuple(beats)
