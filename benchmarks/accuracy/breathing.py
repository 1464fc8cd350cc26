"""Breaths a minute against a ventilator, and against a breathing signal beside the pulse."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.accuracy import print_table
from hemobench import Signal, analyse_breathing, open_recording

# The method was chosen on the minutes before this time.
HELD_ASIDE_FROM_S = 630
_STEP_S = 15
# A minute is steady if its breaths differ in length by less than this share.
_STEADY = 0.05
_CHANNELS = ("pressures.hea", "CVP"), ("pressures.hea", "ABP"), ("ecg.hea", "II")


def run(data: Path) -> None:
    header = ["Minutes", "Within 1 a minute", "Further off", "No rate"]
    print_table(["Ventilated patient", "Part", *header], _ventilated_rows(data))
    print_table(["03700181", *header], _monitored_rows(data))


def steady_minutes(data: Path, step_s: int = _STEP_S) -> dict[int, float]:
    """The ventilator's rate, by the start of each minute in which it is steady."""
    breaths_s = np.loadtxt(data / "pressure/ventilated/ventilator_breaths.txt", skiprows=1)
    rates = {}
    for start_s in range(0, int(breaths_s[-1]) - 65, step_s):
        lengths_s = np.diff(breaths_s[(breaths_s >= start_s) & (breaths_s <= start_s + 60)])
        if np.ptp(lengths_s) < _STEADY * lengths_s.mean():
            rates[start_s] = float(60 / lengths_s.mean())
    return rates


def scored(signal: Signal, true_rates: dict[int, float]) -> tuple[int, int, int]:
    """The minutes that are right, that are wrong, and that have no rate."""
    errors = np.array([_rate(signal, start_s) for start_s in true_rates], float)
    errors = np.abs(errors - list(true_rates.values()))
    return int(np.sum(errors <= 1)), int(np.sum(errors > 1)), int(np.isnan(errors).sum())


def _rate(signal: Signal, start_s: int) -> float | None:
    return analyse_breathing(signal.between(start_s, start_s + 60), "human").summary.breaths_per_min


def _ventilated_rows(data: Path) -> Iterator[list[object]]:
    rates = steady_minutes(data)
    for file, name in _CHANNELS:
        with open_recording(data / "pressure/ventilated" / file) as recording:
            for part, is_aside in (("Tuning", False), ("Held aside", True)):
                chosen = {s: r for s, r in rates.items() if (s >= HELD_ASIDE_FROM_S) == is_aside}
                yield [name, part, len(chosen), *scored(recording.channel(name), chosen)]


def _monitored_rows(data: Path) -> Iterator[list[object]]:
    with open_recording(data / "pressure/03700181.hea") as recording:
        found = {s: _rate(recording.channel("RESP"), s) for s in range(0, 600, 60)}
        rates = {start_s: rate for start_s, rate in found.items() if rate}
        for name in ("ABP", "MCL1"):
            yield [name, len(rates), *scored(recording.channel(name), rates)]
