"""Compares time-frequency distributions on a span of Doppler sound."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, TypeAlias

import numpy as np

from hemobench.analysis.doppler import complex_sound
from hemobench.analysis.result import Beat, Result
from hemobench.analysis.time_frequency.distributions import (
    CHOI_WILLIAMS_SIGMA,
    DISTRIBUTIONS,
    TimeFrequencyMethod,
)
from hemobench.analysis.time_frequency.merit import merit_of
from hemobench.core.arrays import Complexes, Floats
from hemobench.core.errors import InputError, suggest
from hemobench.core.probe import Probe, as_probe, refuse_picture
from hemobench.core.quantity import FRACTION, HERTZ, SECONDS, Quantity, Unit
from hemobench.core.signal import Signal
from hemobench.core.species import Species, SpeciesLike, choose_species

_LINEAR: tuple[TimeFrequencyMethod, ...] = ("spectrogram", "scalogram")
_MOST_SAMPLES_LINEAR = 1 << 20
_MOST_SAMPLES_QUADRATIC = 1 << 15
_WINDOW_SAMPLES = (32, 2048)
_TIME_POINTS = 400
_FINE_MS = Unit("ms", "_ms", factor=1000, stored=SECONDS)


@dataclass(frozen=True, eq=False)
class Distribution:
    """`values[time, frequency]`, in the channels' unit squared per hertz."""

    times_s: Floats
    frequencies_hz: Floats
    values: Floats

    @property
    def ridge_hz(self) -> Floats:
        """The frequency of the highest value at each time."""
        ridge_hz = self.frequencies_hz[self.values.argmax(axis=1)]
        return np.where(self.values.max(axis=1) > 0, ridge_hz, np.nan)


@dataclass(frozen=True, kw_only=True)
class MethodFigures:
    """The first three come from test sounds at this window length; the rest from this span."""

    tone_width_hz: Annotated[float, Quantity("Width of a tone", HERTZ)]
    click_width_s: Annotated[float, Quantity("Width of a click", _FINE_MS)]
    cross_term_ratio: Annotated[float, Quantity("Cross terms")]
    negative_fraction: Annotated[float | None, Quantity("Negative", FRACTION)] = None
    cpu_time_s: Annotated[float | None, Quantity("Processor time", _FINE_MS)] = None


FiguresByMethod: TypeAlias = Mapping[str, MethodFigures]


@dataclass(frozen=True, kw_only=True)
class TimeFrequencyResult(Result[FiguresByMethod, Beat]):
    """`summary` and `distributions` are keyed by method. The latter is too large for JSON."""

    distributions: Mapping[str, Distribution] = field(default_factory=dict, repr=False)


def analyse_time_frequency(
    probe: Probe | Signal,
    species: SpeciesLike | None = None,
    *,
    methods: TimeFrequencyMethod | Sequence[TimeFrequencyMethod] = tuple(DISTRIBUTIONS),
    window_s: float | None = None,
    wall_hz: float = 0.0,
) -> TimeFrequencyResult:
    """The distributions of one unbroken span, with the resolution, cross terms and cost of each.

    Args:
        probe: The sound. A span too long for a method is refused with the limit.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        methods: One or several of "spectrogram", "scalogram", "wigner-ville",
            "smoothed-wigner-ville", "zhao-atlas-marks" and "choi-williams". Default: all.
        window_s: The length of the window. Default: the species' spectrogram frame.
        wall_hz: Shifts below this are taken out first. Default: none are.

    Returns:
        `distributions` and `summary`, both by method. Flow toward the probe is positive.

    Example:
        import hemobench as hb
        with hb.open_recording("artery.wav") as recording:
            probe = hb.Probe("iq", recording.channels).between(1, 1.2)
            result = hb.analyse_time_frequency(probe, "human", methods="choi-williams")
        print(result.distributions["choi-williams"].ridge_hz)
    """
    probe = as_probe(probe)
    refuse_picture(probe)
    species, assumed = choose_species(species, probe.species)
    leader = probe.channels[0]
    methods = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
    _check(probe, methods, wall_hz)
    window = _window_samples(window_s, species, leader.rate_hz)
    hop = max(1, min(window // 2, math.ceil(len(leader) / _TIME_POINTS)))
    if "wigner-ville" in methods:
        # Each Wigner-Ville row is as long as the whole span, so the number of rows is limited.
        hop = max(1, math.ceil(len(leader) / _TIME_POINTS))

    sound = complex_sound(probe, wall_hz).astype(complex)
    problem = _nothing_to_measure(probe, sound, window)
    summary: dict[str, MethodFigures] = {}
    distributions: dict[str, Distribution] = {}
    for method in methods:
        merit, of_span = merit_of(method), {}
        if problem is None:
            started_s = time.thread_time()
            found = distributions[method] = _distribution(probe, sound, method, window, hop)
            of_span["cpu_time_s"] = time.thread_time() - started_s
            magnitude = np.abs(found.values).sum(dtype=float)
            of_span["negative_fraction"] = float(
                abs(found.values.clip(None, 0).sum(dtype=float)) / magnitude
            )
        summary[method] = MethodFigures(
            tone_width_hz=merit.tone_width * leader.rate_hz / window,
            click_width_s=merit.click_width * window / leader.rate_hz,
            cross_term_ratio=round(merit.cross_terms, 4),
            **of_span,
        )
    series = {f"{name.replace('-', '_')}_ridge_hz": d.ridge_hz for name, d in distributions.items()}
    if series:
        series = {"t_s": distributions[methods[0]].times_s} | series
    return TimeFrequencyResult(
        analysis="time-frequency",
        parameters={
            "species": species.name,
            "format": probe.format,
            "channels": [channel.name for channel in probe.channels],
            "methods": methods,
            "rate_hz": leader.rate_hz,
            "window_s": window / leader.rate_hz,
            "step_s": hop / leader.rate_hz,
            "wall_hz": wall_hz,
            "choi_williams_sigma": CHOI_WILLIAMS_SIGMA,
        },
        summary=summary,
        series=series,
        warnings=tuple(assumed if problem is None else [*assumed, problem]),
        distributions=distributions,
    )


def _check(probe: Probe, methods: Sequence[TimeFrequencyMethod], wall_hz: float) -> None:
    leader = probe.channels[0]
    if not 0 <= wall_hz < leader.rate_hz / 4:
        raise InputError(f"The wall filter must be from 0 to under {leader.rate_hz / 4:g} Hz.")
    for method in methods:
        if method not in DISTRIBUTIONS:
            raise InputError(f"Unknown method '{method}'. {suggest(method, DISTRIBUTIONS)}")
    quadratic = [method for method in methods if method not in _LINEAR]
    limit = _MOST_SAMPLES_QUADRATIC if quadratic else _MOST_SAMPLES_LINEAR
    if len(leader) > limit:
        raise InputError(
            f"The span of {len(leader) / leader.rate_hz:.4g} s is too long for "
            f"{', '.join(quadratic or methods)}: the limit is {limit} samples, or "
            f"{math.floor(1000 * limit / leader.rate_hz) / 1000:g} s at this rate. Choose less "
            f"with --start and --end{', or give --method spectrogram' if quadratic else ''}."
        )
    if len(stretches := leader.stretches()) > 1:
        raise InputError(
            f"The span has a gap at {stretches[0].end_s:.3f} s. "
            "Choose an unbroken part with --start and --end."
        )


def _window_samples(window_s: float | None, species: Species, rate_hz: float) -> int:
    """An even count."""
    fewest, most = _WINDOW_SAMPLES
    if window_s is None:
        return min(max(2 * round(species.spectrogram_frame_s * rate_hz / 2), fewest), most)
    if not fewest - 0.5 <= window_s * rate_hz <= most + 0.5:
        raise InputError(
            f"At this sample rate the window must last from {fewest / rate_hz:.3g} to "
            f"{most / rate_hz:.3g} s, not {window_s:g}."
        )
    return 2 * round(window_s * rate_hz / 2)


def _nothing_to_measure(probe: Probe, sound: Complexes, window: int) -> str | None:
    if len(sound) < window:
        return f"The span holds {len(sound)} samples, fewer than one window of {window}."
    if (missing := np.isnan(sound)).any():
        return (
            f"Samples are missing at {probe.channels[0].time_of(missing.argmax()):.3f} s. "
            "Choose an unbroken part with --start and --end."
        )
    if not any(np.ptp(channel.samples) for channel in probe.channels):
        return "The signal is flat."
    return None


def _distribution(
    probe: Probe, sound: Complexes, method: TimeFrequencyMethod, window: int, hop: int
) -> Distribution:
    leader = probe.channels[0]
    values = DISTRIBUTIONS[method](sound, window, hop)
    values /= leader.rate_hz
    frequencies_hz = (np.arange(values.shape[1]) / values.shape[1] - 0.5) * leader.rate_hz
    first = values.shape[1] // 2 if probe.format == "audio" else 0
    times_s = leader.time_of(np.arange(len(values)) * hop)
    return Distribution(times_s, frequencies_hz[first:], values[:, first:])
