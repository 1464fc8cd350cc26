"""Derivatives, integrals, means and filters. None reaches across a gap or a missing sample."""

import math
from collections.abc import Callable

import numpy as np

from hemobench.analysis.derived.lazy import computed, unbroken
from hemobench.analysis.derived.units import product
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.signal import Signal

_FILTER_ORDER = 4
# A notch at 50 Hz is then under 2 Hz wide, and still covers the drift of the mains.
_NOTCH_QUALITY = 30
# A filter's margin lasts until its ringing has fallen below one step of a 16-bit card.
_SETTLED = 1e-5
# That is about five periods of its cutoff. A run of under one has nothing for it to act on.
_LEAST_OF_REACH = 0.2
# Several arrays of ten times this are in memory at once.
_MOST_SAMPLES_IN_REACH = 4_000_000
_TOTAL_STEP = 1 << 18


def derivative(signal: Signal) -> Signal:
    unit, factor = product(signal.unit, "s", -1)

    def slopes(values: Floats) -> Floats | float:
        return np.gradient(values) * signal.rate_hz * factor if len(values) > 1 else np.nan

    return _by_runs(signal, unit, 1, slopes)


def mean(signal: Signal, span_s: float) -> Signal:
    half = _samples_in(signal, span_s) // 2

    def means(values: Floats) -> Floats:
        sums, middles = np.append(0, np.cumsum(values)), np.arange(len(values))
        firsts, stops = np.maximum(middles - half, 0), np.minimum(middles + half + 1, len(values))
        return np.asarray((sums[stops] - sums[firsts]) / (stops - firsts))

    return _by_runs(signal, signal.unit, half, means)


def integral(signal: Signal, span_s: float | None = None) -> Signal:
    unit, factor = product(signal.unit, "s")
    step = factor / signal.rate_hz
    if span_s is None:
        return _running_total(signal, unit, step)
    count = _samples_in(signal, span_s)

    def areas(values: Floats) -> Floats:
        totals, found = _totals(values, step), np.full(len(values), np.nan)
        found[count:] = totals[count:] - totals[:-count]
        return found

    return _by_runs(signal, unit, count, areas)


def filtered(sort: str, signal: Signal, *edges_hz: float) -> Signal:
    """Forwards and backwards, so that nothing is delayed."""
    from scipy.signal import butter, iirnotch, sosfiltfilt, tf2sos

    if min(edges_hz) <= 0 or sorted(set(edges_hz)) != list(edges_hz):
        raise InputError(f"The frequencies of {sort} must be above 0 Hz, and the lower one first.")
    # A clock's measured rate wanders, and a bench must not refuse later what it took at its start.
    if max(edges_hz) >= min(signal.rate_hz, float(f"{signal.rate_hz:.3g}")) / 2:
        raise InputError(
            f"{sort} at {max(edges_hz):g} Hz needs a sample rate of over twice that, "
            f"and '{signal.name}' has {signal.rate_hz:g} Hz."
        )
    _check_reach(signal, signal.rate_hz / edges_hz[0])
    if sort == "notch":
        sections = tf2sos(*iirnotch(edges_hz[0], _NOTCH_QUALITY, fs=signal.rate_hz))
    else:
        edges = edges_hz if sort == "bandpass" else edges_hz[0]
        sections = butter(_FILTER_ORDER, edges, sort, fs=signal.rate_hz, output="sos")
    # The last term of a section is the square of its poles' radius.
    slowest = min(max(*sections[:, 5], _SETTLED), 1 - 1e-12)
    reach = math.ceil(2 * math.log(_SETTLED) / math.log(slowest))

    def run_filter(values: Floats) -> Floats | float:
        if len(values) <= _LEAST_OF_REACH * reach:
            return np.nan
        # A mirror image keeps the level. SciPy's default would pin each end to its last sample.
        padding = min(reach, len(values) - 1)
        return np.asarray(sosfiltfilt(sections, values, padtype="even", padlen=padding))

    return _by_runs(signal, signal.unit, reach, run_filter)


def _samples_in(signal: Signal, span_s: float) -> int:
    _check_reach(signal, span_s * signal.rate_hz)
    if round(span_s * signal.rate_hz, 1) < 2:
        raise InputError(
            f"A span of {span_s:g} s must hold two samples of '{signal.name}' or more."
        )
    return round(span_s * signal.rate_hz)


def _check_reach(signal: Signal, samples: float) -> None:
    if len(signal) and samples > _MOST_SAMPLES_IN_REACH:
        raise InputError(
            f"At {signal.rate_hz:g} Hz, a value can rest on at most "
            f"{_MOST_SAMPLES_IN_REACH / signal.rate_hz:.0f} s. Give a shorter span or a "
            "higher frequency."
        )


def _by_runs(
    signal: Signal, unit: str, reach: int, work: Callable[[Floats], Floats | float]
) -> Signal:
    _check_reach(signal, reach)

    def compute(first: int, stop: int) -> Floats:
        low = max(0, first - reach)
        part = signal.cut(low, stop + reach)
        values = part.read()
        found = np.full(len(values), np.nan)
        for run in unbroken(part, values):
            found[run] = work(values[run])
        return found[first - low : stop - low]

    return computed([signal], unit, compute, reach / signal.rate_hz)


def _totals(values: Floats, step: float) -> Floats:
    return np.append(0, np.cumsum(values[1:] + values[:-1]) * (step / 2))


def _running_total(signal: Signal, unit: str, step: float) -> Signal:
    """The total at every `_TOTAL_STEP`th sample is kept, so that the start is read only once."""
    kept = {0: 0.0}

    def from_kept(start: int, stop: int) -> Floats:
        part = signal.cut(start, stop)
        values = part.read()
        found = np.full(len(values), np.nan)
        for run in unbroken(part, values):
            found[run] = _totals(values[run], step) + (kept[start] if run.start == 0 else 0)
        return found

    def compute(first: int, stop: int) -> Floats:
        start = first - first % _TOTAL_STEP
        for at in range(max(kept), start, _TOTAL_STEP):
            kept[at + _TOTAL_STEP] = from_kept(at, at + _TOTAL_STEP + 1)[-1]
        return from_kept(start, stop)[first - start :]

    return computed([signal], unit, compute, math.inf)
