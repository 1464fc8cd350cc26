"""Breaths in made signals, and against a real ventilator."""

import numpy as np
import pytest
from scipy.signal import lfilter

import hemobench as hb
from benchmarks.accuracy.breathing import scored, steady_minutes
from hemobench.analysis.survey import Survey
from hemobench.figures import draw_breathing
from support.breathing import belt, noise, pulse

MAKERS = {
    "belt": belt,
    "gasps": lambda *given: belt(*given, gasping=True),
    "pressure": pulse,
    "ecg": lambda *given: pulse(*given, source="ecg"),
}


def rate(signal, species="human", **more):
    return hb.analyse_breathing(signal, species, **more).summary.breaths_per_min


def like(signal, samples, **changed):
    traits = {"name": signal.name, "unit": signal.unit, "role": signal.role} | changed
    return hb.Signal(samples, signal.rate_hz, **traits)


@pytest.mark.parametrize("source", MAKERS)
@pytest.mark.parametrize(("species", "per_min"), [("human", 10), ("rat", 70), ("mouse", 220)])
def test_each_breath_is_found_once(source, species, per_min):
    result = hb.analyse_breathing(MAKERS[source](species, per_min), species)
    assert result.summary.breaths_per_min == pytest.approx(per_min, rel=0.02)
    assert result.summary.covered_fraction > 0.8
    assert np.diff([b.start_s for b in result.beats]).min() > 0.5 * 60 / per_min


@pytest.mark.parametrize("source", ["pressure", "ecg"])
@pytest.mark.parametrize("per_min", [0, 5, 37.5, 45, 60])
def test_a_pulse_gives_no_rate_that_it_cannot_show(source, per_min):
    result = hb.analyse_breathing(MAKERS[source]("human", per_min), "human")
    assert result.summary.breaths_per_min is None
    assert ("half as fast as the heart" in result.warnings[0]) or per_min < 40


@pytest.mark.parametrize("slope", [0, 1, 2])
def test_noise_has_no_rate(slope):
    assert not any(rate(hb.Signal(noise(8000, slope, k), 40, role="breathing")) for k in range(5))


def test_a_live_span_of_noise_hardly_ever_has_a_rate():
    rows = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(100, 56 * 25)))
    assert sum(bool(rate(hb.Signal(row, 25, role="breathing"))) for row in rows) <= 1


def test_a_heartbeat_is_not_taken_for_breathing():
    ecg = pulse("human", 0, source="ecg")
    unnamed = hb.analyse_breathing(like(ecg, ecg.samples, name="1"), "human")
    assert unnamed.summary.breaths_per_min is None
    pushed = belt("human", 75)
    assert (rate(pushed), rate(pushed, ecg=ecg)) == (pytest.approx(75, abs=0.1), None)


@pytest.mark.parametrize("every", [3, 5, 8])
def test_regular_premature_beats_are_not_taken_for_breathing(every):
    steady = pulse("human", 0)
    beats_s = 0.8 * np.arange(151)
    early_s = beats_s - 0.25 * (np.arange(151) % every == 1)
    since_s = steady.times_s - early_s[np.searchsorted(early_s, steady.times_s, "right") - 1]
    samples = 80 + 40 * (since_s / 0.15) ** 2 * np.exp(2 - 2 * since_s / 0.15)
    assert rate(like(steady, samples + 0.1 * noise(len(samples), 1, 0))) is None


def test_a_pressure_needs_no_unit_if_it_is_said_to_be_one():
    pressure = pulse("human", 15)
    volts = like(pressure, pressure.samples / 100, name="1", unit="V")
    assert rate(volts, source="pressure") == pytest.approx(15, abs=0.3)


def test_missing_samples_and_rejected_spans_are_left_out(tmp_path):
    whole = belt("human", 15)
    signal = like(whole, np.where(np.abs(whole.times_s - 30) < 3, np.nan, whole.samples))
    signal.edits = (hb.Rejection(80, 100),)
    result = hb.analyse_breathing(signal, "human")
    assert result.summary.breaths_per_min == pytest.approx(15, abs=0.1)
    for breath in result.accepted_beats:
        assert not (breath.start_s < 33 and breath.end_s > 27)
        assert not 80 <= breath.start_s < 100
    draw_breathing(result, signal).savefig(tmp_path / "breaths.png", dpi=30)


def test_breathing_that_stops_is_not_continued():
    whole = belt("human", 15, 200)
    samples = np.where(whole.times_s < 100, whole.samples, 0.5 + 0.01 * noise(len(whole), 1, 1))
    result = hb.analyse_breathing(like(whole, samples), "human")
    assert result.accepted_beats[-1].end_s < 102
    assert result.warnings


@pytest.mark.parametrize("source", ["breathing", "pressure", "ecg"])
@pytest.mark.parametrize("samples", [[], [1.0], np.ones(5000), np.full(5000, np.nan)])
def test_an_empty_or_flat_signal_has_no_rate(source, samples):
    assert rate(hb.Signal(samples, 250, unit="mmHg"), source=source) is None


def test_a_survey_measures_breathing_signals_alone():
    breaths = belt("human", 15)
    named = (like(breaths, breaths.samples, name=n, role="") for n in ("RESP", "Resp rate"))
    survey = Survey(hb.Recording((pulse("human", 15), *named)), hb.load_species("human"), live=True)
    assert [f.name for f in survey.findings if f.kind.name == "breathing"] == ["RESP"]
    assert survey["RESP.breaths_per_min"].value == pytest.approx(15, abs=0.1)


def test_the_flutter_of_a_tape_is_not_breathing(data):
    result = hb.Analysis("breathing", channel=1, end=130).measure(data / "ecg/mitdb/215.hea")
    assert (result.parameters["source"], result.summary.breaths_per_min) == ("ecg", None)


def test_a_venous_pressure_gives_the_ventilators_rate(data):
    rates = steady_minutes(data, step_s=20)
    with hb.open_recording(data / "pressure/ventilated/pressures.hea") as recording:
        right, wrong, _ = scored(recording.channel("CVP"), rates)
    assert len({round(each) for each in rates.values()}) >= 5
    assert (right >= 0.9 * len(rates), wrong) == (True, 0)
