"""Results and tables as DataFrames."""

import sys
from dataclasses import replace

import pytest

import hemobench as hb
from support import heart
from support.study import write_ecg


@pytest.fixture(scope="module")
def result():
    return hb.analyse_ecg(hb.Signal(heart.ecg("human", 500, bpm=70).samples, 500), "human")


def test_a_result_gives_its_beats_and_a_summary_one_row(result):
    beats = hb.to_dataframe(result)
    assert list(beats.r_s) == [beat.r_s for beat in result.beats] != []
    assert beats.accepted.dtype == bool
    summaries = hb.to_dataframe([result.summary, replace(result.summary, heart_rate_bpm=None)])
    assert summaries.heart_rate_bpm.mean() == result.summary.heart_rate_bpm


def test_a_result_without_beats_still_has_their_columns(result):
    beats = hb.to_dataframe(replace(result, beats=()))
    assert len(beats[beats.accepted].r_s) == 0


def test_a_study_and_its_beats(tmp_path):
    study = hb.run_batch(write_ecg(tmp_path / "a.wav", 80), "ecg", serial=True)
    frame = hb.to_dataframe(study)
    assert list(frame) == study.columns
    assert len(hb.to_dataframe(study.beats())) == frame.beats[0] > 0
    assert (frame.heart_rate_bpm[0], frame.error.dtype) == (pytest.approx(80, rel=0.05), float)


def test_stages_have_the_values_of_every_signal():
    samples = heart.pressure("human", 250, beats=8).samples
    signal = hb.Signal(samples, 250, name="other", unit="mmHg", role="pressure", site="tail")
    (stage,) = hb.measure_stages(hb.Recording((signal,)))
    (row,) = hb.to_dataframe([stage]).to_dict("records")
    (mean,) = {reading.value("mean_mmhg") for reading in stage.readings.values()} - {None}
    assert (row["name"], row["pressure_other_mean_mmhg"]) == (stage.name, mean)


def test_a_fit_has_a_row_for_each_animal_and_for_the_group():
    doses, responses = [0, 0.1, 0.3, 1, 3, 10, 30], [60, 58, 53, 45, 36, 33, 31]
    fit = hb.fit_dose_response(doses * 2, responses * 2, subjects="A" * 7 + "B" * 7)
    frame = hb.to_dataframe(fit)
    assert list(frame.n_counts) == ["points", "points", "animals"]
    assert frame.ec50_ci_low[0] == fit.subjects["A"].summary.ec50_ci[0]


def test_what_is_missing_is_named(result, monkeypatch):
    with pytest.raises(hb.InputError, match="is no table"):
        hb.to_dataframe("rat7.h5")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(hb.HemobenchError, match="pip install pandas"):
        hb.to_dataframe(result)
