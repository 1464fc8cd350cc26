"""Floors on annotated recordings, and on animals the ranges that their traces show."""

import numpy as np
import pytest

import hemobench as hb
from benchmarks.accuracy.ecg import lead_of
from benchmarks.accuracy.ecg_intervals import ludb, mitdb, qtdb, ventricular_counts, wave_errors_ms

ENDS = ("p_onset", "p_end", "qrs_end", "t_end")


def test_ludb(data):
    errors_ms = wave_errors_ms(ludb(data, "ii"))
    for name, limit_ms in zip(ENDS, (14, 14, 11, 22), strict=True):
        assert np.nanstd(errors_ms[name]) <= limit_ms, name
        assert abs(np.nanmean(errors_ms[name])) <= 5, name
        assert np.isfinite(errors_ms[name]).mean() >= 0.97, name


def test_qt_database(data):
    errors_ms = wave_errors_ms(qtdb(data, 0))
    for name, limit_ms in zip(ENDS, (24, 23, 18, 35), strict=True):
        assert np.nanstd(errors_ms[name]) <= limit_ms, name
        assert np.isfinite(errors_ms[name]).mean() >= 0.95, name


def test_ventricular_beats_in_mit_bih(data):
    hits, marked, labelled = ventricular_counts(mitdb(data))
    assert hits >= 0.9 * max(marked, labelled)


@pytest.mark.parametrize("record", ["51", "109", "129", "173"])
def test_atrial_fibrillation_has_no_pr(data, record):
    summary = hb.analyse_ecg_intervals(lead_of(data / "ecg/ludb" / record, 1), "human").summary
    assert summary.pr_s is None
    assert summary.qrs_s is not None


@pytest.mark.parametrize(
    ("record", "species", "pr_qrs_qt_ms"),
    [
        ("physiozoo/Dog_01", "dog", (118, 62, 237)),
        ("physiozoo/Dog_05", "dog", (103, 66, 226)),
        ("physiozoo/Rabbit_02_part_2", "rabbit", (76, 38, 141)),
        ("rodent/hayter", "mouse", (40, 12, 48)),
    ],
)
def test_animals_keep_the_marks_that_were_checked_on_their_figures(
    data, record, species, pr_qrs_qt_ms
):
    summary = hb.analyse_ecg_intervals(lead_of(data / "ecg" / record), species).summary
    found_ms = 1000 * np.array([summary.pr_s, summary.qrs_s, summary.qt_s])
    assert found_ms == pytest.approx(pr_qrs_qt_ms, rel=0.08)
    assert summary.ectopic_beats <= 0.005 * summary.accepted_beats


def test_electrode_noise_is_not_counted_as_ventricular_beats(data):
    """The record has 16."""
    result = hb.analyse_ecg_intervals(lead_of(data / "ecg/nstdb/118e06"), "human")
    assert sum(beat.ventricular for beat in result.beats) < 32
    assert (result.summary.ectopic_beats, result.summary.ventricular_beats) == (None, None)
    assert "lie in noise" in result.warnings[-1]
