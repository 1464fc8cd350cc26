"""Variability against Kubios's reports, and the baroreflex against Cardio.jl."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import wfdb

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
    # Record 107 is paced throughout, and has no normal beat.
    records = [path for path in sorted(data.glob("ecg/mitdb/*.hea")) if path.stem != "107"]
    errors = {path.stem: rmssd_error(path) for path in records}
    off = [f"{name} ({error:+.0%})" for name, error in errors.items() if abs(error) > 0.1]
    off += [f"{name} (none given)" for name, error in errors.items() if np.isnan(error)]
    close = sum(abs(error) <= 0.1 for error in errors.values())
    print_table(
        ["MIT-BIH records", "RMSSD within 10 %", "Others"], [[len(errors), close, ", ".join(off)]]
    )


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


def rmssd_error(path: Path) -> float:
    """Ours over that of the beats that the annotators call normal, less one, in five minutes."""
    marks = wfdb.rdann(str(path.with_suffix("")), "atr", sampto=300 * 360)
    # A flutter wave or a blocked P wave spoils its interval, as an ectopic beat does.
    is_beat = np.isin(marks.symbol, list("NLRBAaJSVrFejnE/fQ!x"))
    is_normal = np.isin(marks.symbol, list("NLR"))[is_beat]
    rr_s = np.diff(marks.sample[is_beat]) / marks.fs
    changes_s = np.diff(np.where(is_normal[1:] & is_normal[:-1], rr_s, np.nan))
    ours_s = Analysis("hrv", ecg=1, species="human", end=300).measure(path).summary.rmssd_s
    return float((ours_s or np.nan) / np.sqrt(np.nanmean(changes_s**2)) - 1)


def _baroreflex_rows(data: Path) -> Iterator[list[object]]:
    for fit in ("theil-sen", "least-squares"):
        analysis = Analysis("baroreflex", intervals="RR", pressure="SBP", fit=fit)
        summary = analysis.measure(data / "series/BRS.csv").summary
        yield [fit, summary.sequences, f"{1000 * summary.sensitivity_s_mmhg:.2f}"]
