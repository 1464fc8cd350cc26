"""Real scanner screens: as pictures, as sound made from them, and as rough envelopes."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.accuracy import print_table
from benchmarks.accuracy._screens import ReferenceScreen, as_envelope, as_sound, screens
from hemobench.acquisition.formats import open_recording
from hemobench.analysis.doppler import analyse_doppler, summarise_doppler
from hemobench.analysis.timing import TimingResult, TimingSummary, analyse_timing
from hemobench.core.arrays import Floats

AORTIC_TICKS = {"tick_m_s": 0.5, "tick_s": 0.1}


def timing_of(path: Path, **scale: float) -> TimingResult:
    """Of a picture, or of a table with a velocity and then an ECG."""
    with open_recording(path, **scale) as recording:
        flow, *ecg = recording.channels
        return analyse_timing(flow, next(iter(ecg), None), "human")


def aortic_scores(
    cases: Sequence[ReferenceScreen], found: Sequence[TimingSummary]
) -> dict[str, float]:
    """Shares of the screens, and errors, in %. A missing ET counts as an infinite error."""
    pairs = [(case.expected, summary) for case, summary in zip(cases, found, strict=True)]
    errors = np.array(
        [
            100 * abs((summary.et_s or np.inf) / expected["click_et_s"] - 1)
            for expected, summary in pairs
            if "click_et_s" in expected
        ]
    )
    rates = [abs((s.heart_rate_bpm or np.inf) - expected["hr_bpm"]) <= 3 for expected, s in pairs]
    return {
        "ET given": 100 * np.mean([summary.et_s is not None for summary in found]),
        "PEP given": 100 * np.mean([summary.pep_s is not None for summary in found]),
        "ET, median error": np.median(errors),
        "ET, worst error": errors.max(),
        "ET within 7 %": 100 * np.mean(errors <= 7),
        "Rate within 3": 100 * np.mean(rates),
    }


def artery_errors(case: ReferenceScreen) -> Floats:
    """Peak, RI, S/D and PI against the scanner's, in %, over the beats that it measured."""
    with open_recording(case.path) as recording:
        beats = analyse_doppler(recording.probe(), case.expected["species"]).beats
    start_s, end_s = map(case.time_s, case.expected["measured_span_x"])
    summary = summarise_doppler(b for b in beats if b.peak_s and start_s < b.peak_s < end_s)
    found = np.array([summary.peak_m_s, summary.ri, summary.sd_ratio, summary.pi], float)
    printed = [case.expected["ps_cm_s"] / 100, *(case.expected[k] for k in ("ri", "sd", "pi"))]
    return np.asarray(100 * (found / printed - 1))


def traced_error(case: ReferenceScreen, suffix: str) -> float:
    """ET against the sonographer's, in %, on the beat between their calipers."""
    start_s, end_s = map(case.time_s, case.expected["caliper_x"])
    beats = timing_of(case.path.with_suffix(suffix)).accepted_beats
    ets_s = [b.et_s for b in beats if b.et_s and b.peak_s and start_s < b.peak_s < end_s]
    return 100 * (ets_s[0] / case.expected["et_s"] - 1) if ets_s else np.nan


def _aortic_rows(cases: Sequence[ReferenceScreen]) -> Iterator[tuple[str, dict[str, float]]]:
    ways = {
        "Picture, with its axes file": lambda case: timing_of(case.path),
        "Picture, by its ticks": lambda case: timing_of(case.path, **AORTIC_TICKS),
        "I/Q sound, without ECG": lambda case: analyse_timing(as_sound(case), None, "human"),
        "Crude envelope, without ECG": lambda case: analyse_timing(
            as_envelope(case), None, "human"
        ),
    }
    for name, measure in ways.items():
        yield name, aortic_scores(cases, [measure(case).summary for case in cases])


def run(data: Path) -> None:
    rows = list(_aortic_rows(screens(data, "aortic_*")))
    print_table(
        ["Aortic screens, in %", *rows[0][1]],
        ([name, *(f"{value:.1f}" for value in scores.values())] for name, scores in rows),
    )
    print_table(
        ["Artery, error in %", "Peak", "RI", "S/D", "PI"],
        (
            [case.path.stem, *(f"{error:+.1f}" for error in artery_errors(case))]
            for case in screens(data, "u*")
        ),
    )
    print_table(
        ["ET against a sonographer, in %", "Picture", "Envelope"],
        (
            [case.path.stem, *(f"{traced_error(case, end):+.1f}" for end in (".png", ".csv"))]
            for case in screens(data, "traced_*")
        ),
    )
