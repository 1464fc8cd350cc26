"""Variability against Kubios's reports, and the baroreflex against Cardio.jl."""

import re
from collections.abc import Iterator
from pathlib import Path

from benchmarks.accuracy import print_table
from hemobench import Analysis

_LISTS = "kubios1", "kubios2"
# Each key, its line in a report, and the factor from our unit to the report's.
MEASURES = {
    "sdnn_s": ("STD RR (ms)", 1e3),
    "rmssd_s": ("RMSSD (ms)", 1e3),
    "sd1_s": ("SD1 (ms)", 1e3),
    "sd2_s": ("SD2 (ms)", 1e3),
    "lf_s2": ("LF (ms^2)", 1e6),
    "hf_s2": ("HF (ms^2)", 1e6),
}


def run(data: Path) -> None:
    rows = ([name, *(f"{e:+.2%}" for e in kubios_errors(data, name).values())] for name in _LISTS)
    print_table(["List", *MEASURES], rows)
    print_table(["Fit", "Sequences", "Slope (ms/mmHg)"], _baroreflex_rows(data))


def kubios_errors(data: Path, name: str) -> dict[str, float]:
    """Each of our values over Kubios's, less one."""
    analysis = Analysis("hrv", intervals=1, species="human", detrend_lambda=256, keep_all=True)
    summary = analysis.measure(data / f"series/{name}_rr.txt").summary
    report = (data / f"series/{name}_report.txt").read_text(encoding="utf-8")
    errors = {}
    for key, (label, factor) in MEASURES.items():
        theirs = re.findall(rf"\s{re.escape(label)}:\s*,\s*([\d.]+)", report)[0]
        errors[key] = getattr(summary, key) * factor / float(theirs) - 1
    return errors


def _baroreflex_rows(data: Path) -> Iterator[list[object]]:
    for fit in ("theil-sen", "least-squares"):
        analysis = Analysis("baroreflex", intervals="RR", pressure="SBP", fit=fit)
        summary = analysis.measure(data / "series/BRS.csv").summary
        yield [fit, summary.sequences, f"{1000 * summary.sensitivity_s_mmhg:.2f}"]
