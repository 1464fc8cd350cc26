"""From intervals to their variability."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from hemobench.analysis.ecg import analyse_ecg
from hemobench.analysis.ecg_intervals.measure import measure_intervals
from hemobench.analysis.edits import edit_counts
from hemobench.analysis.hrv import spectrum
from hemobench.analysis.hrv.intervals import Intervals, from_ecg, from_list, from_pressure
from hemobench.analysis.hrv.listed import as_listed
from hemobench.analysis.hrv.notes import left_out_notes, rhythm_notes, species_notes
from hemobench.analysis.hrv.results import HrvBeat, HrvResult, HrvSummary
from hemobench.analysis.hrv.settings import HrvSettings, edges_hz
from hemobench.analysis.pressure import analyse_pressure
from hemobench.analysis.result import Result
from hemobench.core.arrays import Floats
from hemobench.core.caveat import Caveat, Code
from hemobench.core.errors import InputError
from hemobench.core.signal import Signal
from hemobench.core.species import Species, SpeciesLike, choose_species
from hemobench.core.units import MMHG_PER_UNIT, unit_factor

# Ten seconds of a resting human's ECG, the shortest span for which anyone gives an RMSSD.
_FEWEST_PAIRS = 8
# These give a human the usual 4 Hz, windows of 256 s, and about two minutes for LF.
_SAMPLES_PER_FASTEST_CYCLE = 10
_WINDOW_CYCLES = 10.24
_FEWEST_CYCLES = 4.5
# The usual 50 ms, as a share of a human's cycle.
_PNN_STEP_CYCLES = 1 / 16
_BANDS = "VLF", "LF", "HF"


def analyse_hrv(
    beats: Signal | ArrayLike,
    species: SpeciesLike | None = None,
    *,
    settings: HrvSettings | None = None,
) -> HrvResult:
    """Heart rate variability in time, in frequency and on the Poincaré plot.

    Premature and rejected beats are left out, and nothing is measured across a gap.

    Args:
        beats: An ECG; a pressure, which is known by its unit; a channel of intervals from
            `open_recording(path, intervals=...)`; or intervals in seconds, with NaN for a gap.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        settings: The bands, the window and the detrending, if they are not to be the usual ones.

    Returns:
        Each interval, accepted or left out, and the summary, in seconds and seconds squared.

    Example:
        import hemobench as hb
        with hb.open_recording("dog.h5") as recording:
            print(hb.analyse_hrv(recording.channel("ecg")).summary.rmssd_s)
    """
    if not isinstance(beats, Signal) or beats.unit == "s":
        listed = as_listed(beats)
        profile, notes = choose_species(species, listed.species)
        return hrv_of(from_list(listed), profile, settings or HrvSettings(), notes)
    profile, _ = choose_species(species, beats.species)
    if beats.role == "pressure" or unit_factor(beats.unit, MMHG_PER_UNIT):
        pulses = analyse_pressure(beats, species)
        intervals, said = from_pressure(pulses, beats), pulses.warnings
    else:
        complexes = analyse_ecg(beats, species)
        waves = measure_intervals(beats, complexes, profile)
        intervals, said = from_ecg(complexes, beats, waves), complexes.warnings
    return hrv_of(intervals, profile, settings or HrvSettings(), said)


def hrv_of(
    found: Intervals, species: Species, settings: HrvSettings, said: Sequence[str] = ()
) -> HrvResult:
    """`said` holds the warnings from finding the beats."""
    settings.check()
    intervals = found if settings.keep_all else found.normal()
    edges, bands_from = edges_hz(settings, species)
    rate_hz = _SAMPLES_PER_FASTEST_CYCLE * edges[2]
    window_s = settings.window_s or _WINDOW_CYCLES / edges[0]
    needed_s = _WINDOW_CYCLES / edges[0], _FEWEST_CYCLES / edges[0], _FEWEST_CYCLES / edges[1]
    if window_s < needed_s[2]:
        raise InputError(f"--window-s must be at least {math.ceil(needed_s[2])} s, even for HF.")
    size = round(window_s * rate_hz)
    values_s, pieces = _prepared(intervals, rate_hz, size, settings.detrend_lambda)
    step_s = species.hrv_step_s or round(_PNN_STEP_CYCLES * species.typical_cycle_s, 3)
    summary = _in_time(intervals, values_s, step_s)
    series: dict[str, Floats] = {}
    rhythm = rhythm_notes(intervals)
    if summary.sdnn_s is None:
        text = (
            f"Variability needs {_FEWEST_PAIRS} pairs of normal intervals in a row. There are "
            f"{summary.accepted_beats} normal intervals."
        )
        notes: list[str] = [] if rhythm else [Caveat(text, Code.SHORT_SPAN)]
    elif (misfit := species_notes(intervals, species)) and bands_from != "given":
        summary = replace(summary, pnn_fraction=None)
        notes = [*left_out_notes(intervals), f"{misfit[0]} Until then there are no bands."]
    else:
        powers = spectrum.welch(pieces, rate_hz, size, needed_s)
        summary = _with_bands(summary, powers, edges)
        shown = powers.frequencies_hz <= 1.25 * edges[2]
        series["frequency_hz"] = powers.frequencies_hz[shown]
        series["density_s2_hz"] = powers.joined(edges)[shown]
        notes = left_out_notes(intervals) + _sampling_notes(intervals, summary)
        notes += _band_notes(summary, powers, needed_s)
        if bands_from == "allometric":
            notes.append(_allometric_note(species, edges))
    signal = intervals.signal
    return Result(
        analysis="hrv",
        parameters={
            "channel": signal.name,
            "source": intervals.source,
            "species": species.name,
            "lf_from_hz": edges[0],
            "hf_from_hz": edges[1],
            "hf_to_hz": edges[2],
            "bands_from": bands_from,
            "resampled_hz": rate_hz,
            "window_s": window_s,
            "detrend_lambda": settings.detrend_lambda,
            "keep_all": settings.keep_all,
            "pnn_step_s": step_s,
            **edit_counts(signal),
        },
        summary=summary,
        beats=_beats(intervals),
        series=series,
        warnings=(*said, *notes, *rhythm),
    )


def _prepared(
    intervals: Intervals, rate_hz: float, size: int, smoothness: float | None
) -> tuple[Floats, list[Floats]]:
    """Each interval less any trend, or NaN if it is not used, and the windows for the spectrum."""
    values_s = np.where(intervals.used & (not smoothness), intervals.lengths_s, np.nan)
    pieces: list[Floats] = []
    for stretch in spectrum.stretches(intervals):
        ends_s, lengths_s = intervals.ends_s[stretch], intervals.lengths_s[stretch]
        if even := spectrum.resampled(ends_s, lengths_s, rate_hz, smoothness):
            pieces += spectrum.windows(*even, ends_s, lengths_s, size)
            if smoothness:
                values_s[stretch] = CubicSpline(*even)(ends_s)
    return values_s, pieces


def _in_time(intervals: Intervals, values_s: Floats, step_s: float) -> HrvSummary:
    lengths_s = intervals.lengths_s[intervals.used]
    mean_s = float(lengths_s.mean()) if len(lengths_s) else None
    pairs = intervals.joined & np.isfinite(values_s[1:] + values_s[:-1])
    if pairs.sum() < _FEWEST_PAIRS:
        return HrvSummary(mean_interval_s=mean_s, accepted_beats=len(lengths_s))
    firsts_s, seconds_s = values_s[:-1][pairs], values_s[1:][pairs]
    changes_s = seconds_s - firsts_s
    return HrvSummary(
        mean_interval_s=mean_s,
        sdnn_s=float(np.nanstd(values_s, ddof=1)),
        rmssd_s=float(np.sqrt(np.mean(changes_s**2))),
        # A change of exactly one step, in a list of whole milliseconds, must not count by rounding.
        pnn_fraction=float(np.mean(np.abs(changes_s) > step_s + 1e-9)),
        sd1_s=float(np.std(changes_s, ddof=1) / math.sqrt(2)),
        sd2_s=float(np.std(seconds_s + firsts_s, ddof=1) / math.sqrt(2)),
        accepted_beats=len(lengths_s),
    )


def _with_bands(
    summary: HrvSummary, powers: spectrum.Spectrum, edges: Sequence[float]
) -> HrvSummary:
    vlf, lf, hf = map(powers.power_s2, range(3), (0, *edges[:2]), edges)
    summary = replace(summary, vlf_s2=vlf, lf_s2=lf, hf_s2=hf)
    # A paced heart's list has no variability but that of rounding, whose ratio means nothing.
    if not (lf and hf) or (summary.sdnn_s or 0) < 1e-9:
        return summary
    return replace(summary, lf_over_hf=lf / hf, lf_fraction=lf / (lf + hf))


def _band_notes(
    summary: HrvSummary, powers: spectrum.Spectrum, needed_s: Sequence[float]
) -> list[str]:
    values = summary.vlf_s2, summary.lf_s2, summary.hf_s2
    needs = [
        f"{band} needs {math.ceil(round(need_s, 6))} s"
        for band, need_s, value in zip(_BANDS, needed_s, values, strict=True)
        if value is None
    ]
    if not needs:
        return []
    text = (
        f"The longest window without a gap or many beats left out lasts {powers.longest_s:.0f} s: "
        f"{', '.join(needs)}."
    )
    return [Caveat(text, Code.SHORT_SPAN)]


def _sampling_notes(intervals: Intervals, summary: HrvSummary) -> list[str]:
    """Beats are timed between samples, but hardly to less than a fraction of one."""
    rate_hz = intervals.signal.rate_hz
    if intervals.source == "intervals" or (summary.rmssd_s or 0) * rate_hz > 0.5:
        return []
    return [
        f"RMSSD is under half the time between samples at {rate_hz:g} Hz, so it and HF may be "
        "mostly the error of timing the beats."
    ]


def _allometric_note(species: Species, edges: Sequence[float]) -> str:
    text = (
        f"The profile of '{species.name}' has no bands, so they follow from its heart rate by an "
        f"allometric rule: {edges[0]:g}, {edges[1]:g} and {edges[2]:g} Hz. For others, give "
        "--bands-hz or --species."
    )
    return Caveat(text, Code.STANDING)


def _beats(intervals: Intervals) -> tuple[HrvBeat, ...]:
    columns = intervals.starts_s, intervals.lengths_s, intervals.reasons
    return tuple(
        HrvBeat(
            start_s=start_s,
            interval_s=None if math.isnan(length_s) else length_s,
            accepted=reason is None,
            reason=reason,
        )
        for start_s, length_s, reason in zip(*(c.tolist() for c in columns), strict=True)
    )
