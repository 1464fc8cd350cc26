"""The parameters of a run of beats that is short enough to have one delay and one shape."""

from dataclasses import dataclass

import numpy as np

from hemobench.analysis.cerebral.feet import LEAD_CYCLES, foot_phases, upstroke_lag
from hemobench.analysis.cerebral.impedance import (
    HARMONICS,
    Windkessel,
    carries_signal,
    fit_windkessel,
    high_harmonics,
)
from hemobench.analysis.harmonics import harmonics, resample_cycles, waveform
from hemobench.core.arrays import Booleans, Floats
from hemobench.core.signal import Signal

_LEAST_LIKENESS = 0.85
_FEWEST_BEATS = 3
_SHAPE_HARMONICS = 16
# A block is measured only if this share of its beats are good.
_LEAST_GOOD_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class BeatBlock:
    """`columns` has a value for each beat, in mmHg and the velocity's own unit."""

    reasons: list[str]
    columns: dict[str, Floats]
    delay_s: float | None = None
    high_harmonics: tuple[int, ...] = ()
    windkessel: Windkessel | None = None


@dataclass(frozen=True, eq=False)
class AlignedCycles:
    """One waveform over a run of beats, with its upstrokes lined up with the pressure's."""

    cycles: Floats
    shift_s: float
    feet_s: Floats
    is_alike: Booleans


def line_up(
    signal: Signal, pressure: Signal, spans_s: Floats, shift_s: float | None = None
) -> AlignedCycles:
    """`spans_s` has the start and the end of each cycle of pressure."""
    cycle_s = spans_s[:, 1] - spans_s[:, 0]
    if shift_s is None:
        usual = [_usual(resample_cycles(s, *spans_s.T)) for s in (pressure, signal)]
        shift_s = 0.0 if signal is pressure else upstroke_lag(*usual) * float(np.median(cycle_s))
    early_s = spans_s + shift_s - LEAD_CYCLES * cycle_s[:, None]
    feet_s = early_s[:, 0] + foot_phases(resample_cycles(signal, *early_s.T)) * cycle_s
    cycles = resample_cycles(signal, *(spans_s + shift_s).T)
    return AlignedCycles(cycles, shift_s, feet_s, _likeness(cycles) >= _LEAST_LIKENESS)


def measure_block(
    velocity: Signal,
    pressure: Signal,
    spans_s: Floats,
    delay_s: float | None,
    second_site: tuple[Signal, bool] | None,
) -> BeatBlock:
    """`second_site` is a waveform, and whether it is a pressure."""
    pulses = line_up(pressure, pressure, spans_s, 0.0)
    flow = line_up(velocity, pressure, spans_s, delay_s)
    lags_s = (flow.feet_s - pulses.feet_s)[flow.is_alike & pulses.is_alike]
    if delay_s is None and np.isfinite(lags_s).any():
        flow = line_up(velocity, pressure, spans_s, float(np.nanmedian(lags_s)))
    faults = {
        "missing samples": np.isnan(flow.cycles[:, 0] + pulses.cycles[:, 0]),
        "pressure unlike its neighbours": ~pulses.is_alike,
        "velocity unlike its neighbours": ~flow.is_alike,
        "no forward flow": ~(flow.cycles.mean(axis=1) > 0),
    }
    reasons = np.select(list(faults.values()), list(faults), "")
    if np.sum(reasons == "") < max(_FEWEST_BEATS, _LEAST_GOOD_SHARE * len(reasons)):
        return BeatBlock([reason or "too few good beats" for reason in reasons.tolist()], {})
    good = reasons == ""
    p = harmonics(pulses.cycles[good], HARMONICS)
    v = harmonics(flow.cycles[good], HARMONICS)
    usable = carries_signal(p, v)
    high = high_harmonics(usable)
    moduli = np.abs(p) / np.maximum(np.abs(v), np.finfo(float).eps * np.abs(v[:, :1]))
    shape = waveform(harmonics(flow.cycles[good], _SHAPE_HARMONICS))
    measured = {
        "mean_pressure": p[:, 0].real,
        "max": shape.max(axis=1),
        "min": shape.min(axis=1),
        "mean": v[:, 0].real,
        "peripheral": p[:, 0].real / v[:, 0].real,
        "dynamic": moduli[:, 1],
        "characteristic": np.median(moduli[:, high], axis=1) if high else np.nan,
        "critical": p[:, 0].real - moduli[:, 1] * v[:, 0].real,
        "transit_s": np.nan,
    }
    if second_site is not None:
        signal, is_pressure = second_site
        far = line_up(signal, pressure, spans_s)
        transit_s = far.feet_s - (pulses if is_pressure else flow).feet_s
        measured["transit_s"] = np.where(far.is_alike, transit_s, np.nan)[good]
    columns = {name: np.full(len(good), np.nan) for name in measured}
    for name, values in measured.items():
        columns[name][good] = values
    return BeatBlock(
        reasons.tolist(), columns, flow.shift_s, tuple(high), fit_windkessel(p, v, usable)
    )


def _usual(cycles: Floats) -> Floats:
    whole = cycles[np.isfinite(cycles[:, 0])]
    return np.median(whole, axis=0) if len(whole) else np.zeros(cycles.shape[1])


def _likeness(cycles: Floats) -> Floats:
    """Each cycle's correlation with the usual one, over the harmonics that are used."""
    each = harmonics(np.nan_to_num(cycles), HARMONICS)[:, 1:]
    usual = harmonics(_usual(cycles), HARMONICS)[1:]
    size = np.linalg.norm(each, axis=1) * np.linalg.norm(usual)
    is_flat = size <= (1e-9 * np.abs(np.nan_to_num(cycles)).max(axis=1)) ** 2
    return np.asarray((each @ usual.conj()).real / np.where(is_flat, np.inf, size))
