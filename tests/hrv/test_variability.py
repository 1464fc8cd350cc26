"""Variability on series whose truth is known, and against Kubios."""

import numpy as np
import pytest

import hemobench as hb
from benchmarks.accuracy.ecg import lead_of
from benchmarks.accuracy.variability import kubios_errors, rmssd_error
from hemobench.analysis.survey import Survey
from hemobench.core.caveat import Code, with_code
from hemobench.figures import draw_hrv
from support import breathing


def swinging(species="human", cycles=600):
    """With a wave of 3 % of the cycle in the middle of LF, and one of 1 % low in HF."""
    profile = hb.load_species(species)
    low, middle, _ = profile.hrv_bands_hz
    cycle_s = profile.typical_cycle_s
    turns = 2 * np.pi * cycle_s * np.arange(cycles)
    waves = 0.03 * np.sin(turns * (low + middle) / 2) + 0.01 * np.sin(turns * 1.3 * middle)
    return cycle_s * (1 + waves)


@pytest.mark.parametrize("species", ["human", "dog", "rabbit", "rat", "mouse"])
def test_each_wave_has_its_variance_in_its_band(species):
    cycle_s = hb.load_species(species).typical_cycle_s
    summary = hb.analyse_hrv(swinging(species, 1200), species).summary
    assert summary.lf_s2 == pytest.approx((0.03 * cycle_s) ** 2 / 2, rel=0.03)
    assert summary.hf_s2 == pytest.approx((0.01 * cycle_s) ** 2 / 2, rel=0.06)
    assert summary.sdnn_s**2 == pytest.approx(summary.lf_s2 + summary.hf_s2, rel=0.03)


def test_premature_and_missed_beats_are_left_out():
    clean, spoilt = swinging(), swinging()
    for beat in (100, 300):
        spoilt[beat : beat + 2] += -0.25, 0.25
    spoilt = np.concatenate([spoilt[:400], [spoilt[400:402].sum()], spoilt[402:]])
    result, truth = hb.analyse_hrv(spoilt, "human"), hb.analyse_hrv(clean, "human").summary
    assert [k for k, b in enumerate(result.beats) if not b.accepted] == [100, 101, 300, 301, 400]
    for key in ("rmssd_s", "lf_s2", "hf_s2"):
        assert getattr(result.summary, key) == pytest.approx(getattr(truth, key), rel=0.05)
    kept = hb.analyse_hrv(spoilt, "human", settings=hb.HrvSettings(keep_all=True))
    assert kept.summary.rmssd_s > 3 * truth.rmssd_s


def test_nothing_is_taken_across_a_gap():
    part = swinging(cycles=100)
    result = hb.analyse_hrv(np.concatenate([part, [np.nan], part + 0.1, [np.nan], part]), "human")
    alone = hb.analyse_hrv(part, "human").summary
    assert result.summary.rmssd_s == pytest.approx(alone.rmssd_s)
    assert result.summary.hf_s2 == pytest.approx(alone.hf_s2, rel=0.1)
    assert (result.summary.lf_s2, result.summary.vlf_s2) == (None, None)
    assert "LF needs 113 s" in result.warnings[-1]


@pytest.mark.parametrize("source", ["ecg", "pressure"])
def test_one_missing_sample_parts_a_signals_spectrum(source):
    signal = breathing.pulse("human", 15, 200, source=source)
    assert hb.analyse_hrv(signal, "human").summary.lf_s2 > 0
    samples = signal.samples.copy()
    samples[len(samples) // 2 + 30] = np.nan
    summary = hb.analyse_hrv(hb.Signal(samples, signal.rate_hz, unit=signal.unit), "human").summary
    assert summary.lf_s2 is None
    # The made heart scatters by 0.5 % and keeps half of that for the next beat.
    assert summary.rmssd_s == pytest.approx(0.8 * 0.005 * np.sqrt(4 / 3), rel=0.15)


def test_a_span_that_the_user_rejected_is_left_out():
    ecg = breathing.pulse("human", 15, 60, source="ecg")
    ecg.edits = (hb.Rejection(10, 20),)
    assert not [b for b in hb.analyse_hrv(ecg, "human").accepted_beats if 10 < b.start_s < 20]


def test_a_profile_without_bands_gets_the_allometric_ones_and_says_so():
    older = hb.load_species("rat").model_copy(update={"hrv_bands_hz": None})
    result = hb.analyse_hrv(swinging("rat"), older)
    assert result.parameters["hf_from_hz"] == pytest.approx(0.0017 * 350**1.01, rel=0.01)
    assert "allometric" in result.warnings[-1]


def test_a_rats_list_gets_no_human_bands():
    result = hb.analyse_hrv(swinging("rat", 3000))
    assert (result.summary.lf_s2, result.summary.hf_s2) == (None, None)
    assert "Give --species" in result.warnings[-1]


@pytest.mark.parametrize("intervals_s", [[], [0.8], [np.nan] * 20, [0.8] * 400, swinging()])
def test_any_list_can_be_measured_and_drawn(intervals_s, tmp_path):
    result = hb.analyse_hrv(intervals_s, "human", settings=hb.HrvSettings(detrend_lambda=500))
    assert (result.summary.sdnn_s is None) == (len(intervals_s) < 400)
    draw_hrv(result).savefig(tmp_path / "hrv.png", dpi=30)


def test_a_bare_list_works_on_every_surface(cli, tmp_path):
    path = tmp_path / "rr.txt"
    np.savetxt(path, 1000 * swinging(), "%.3f")
    expected = pytest.approx(np.std(swinging(), ddof=1), rel=1e-4)
    flags = "--intervals", 1
    assert cli("analyse", "hrv", path, *flags, "--json").json["summary"]["sdnn_s"] == expected
    analysis = hb.Analysis("hrv", intervals=1)
    assert analysis.measure(path).summary.sdnn_s == expected
    assert cli("batch", "hrv", path, *flags, "--serial", "--out", tmp_path / "t.csv").code == 0
    assert f"{analysis.measure(path).summary.sdnn_s:.6f}"[:-1] in (tmp_path / "t.csv").read_text(
        "utf-8"
    )
    assert len(hb.Analysis("hrv", intervals=1, start=80, end=160).measure(path).beats) == 100
    for more in ([], ["--rate-hz", 1]):
        assert "--intervals" in cli("analyse", "hrv", path, *more).err


@pytest.mark.parametrize(
    ("roles", "expected"),
    [(["pressure", "ecg", "ecg"], "ecg1"), (["pressure", "pressure"], "pressure0"), ([""], None)],
)
def test_a_survey_measures_one_channel(roles, expected):
    channels = tuple(
        hb.Signal(
            np.zeros(9),
            500,
            name=f"{role}{k}",
            role=role,
            site="systemic",
            unit="mmHg" * (role == "pressure"),
        )
        for k, role in enumerate(roles)
    )
    survey = Survey(hb.Recording(channels), hb.load_species("rat"))
    assert [f.name for f in survey.findings if f.kind.name == "hrv"] == [expected] * bool(expected)


def test_a_report_is_quiet_about_a_short_span():
    pressure = breathing.pulse("human", 15, 8)
    (stage,) = hb.measure_stages(hb.Recording((pressure,), species=hb.load_species("human")))
    assert {"hrv", "baroreflex"} <= {reading.kind for reading in stage.readings.values()}
    assert not [w for w in stage.warnings if "hrv" in w or "baroreflex" in w]


@pytest.mark.parametrize("name", ["kubios1", "kubios2"])
def test_it_agrees_with_kubios(data, name):
    for key, error in kubios_errors(data, name).items():
        assert abs(error) < (0.05 if key.endswith("s2") else 0.01), key


@pytest.mark.parametrize("record", [106, 119, 208])
def test_ventricular_beats_are_left_out_as_the_annotators_would(data, record):
    assert abs(rmssd_error(data / f"ecg/mitdb/{record}.hea")) < 0.05


def test_a_resting_dogs_breathing_is_not_taken_for_premature_beats(data):
    result = hb.Analysis("hrv", species="dog").measure(data / "ecg/physiozoo/Dog_01.hea")
    assert result.summary.rmssd_s > 0.08
    assert len(result.accepted_beats) > 0.99 * len(result.beats)


def test_a_missed_beat_is_found_among_many_premature_ones():
    intervals_s = np.tile([0.8, 0.8, 0.81, 0.5, 1.1], 20)
    intervals_s[51] = 1.6
    result = hb.analyse_hrv(intervals_s, "human")
    assert result.beats[51].reason == "a pause or a missed beat"
    assert with_code(result.warnings, Code.RHYTHM)


def test_bursts_of_early_beats_are_left_out_however_close_they_come():
    bursts_s = np.tile([0.5, 0.42, 0.4, 0.41, 0.85, 0.82, 0.8], 3)
    result = hb.analyse_hrv(np.concatenate([swinging()[:50], bursts_s, swinging()[:50]]), "human")
    assert min(beat.interval_s for beat in result.accepted_beats) > 0.7


@pytest.mark.parametrize("is_random", [True, False])
def test_a_list_that_is_as_uneven_as_fibrillation_is_doubted(is_random):
    swing = np.sin(2 * np.pi * np.arange(300) / 5)
    swing = np.random.default_rng(0).permutation(swing) if is_random else swing
    result = hb.analyse_hrv(0.6 * np.exp(0.25 * swing), "dog")
    assert any("fibrillation" in w for w in with_code(result.warnings, Code.RHYTHM)) == is_random


@pytest.mark.parametrize("record", ["201", "203"])
def test_atrial_fibrillation_has_no_variability(data, record):
    ecg = lead_of(data / "ecg/mitdb" / record).between(0, 300)
    result = hb.analyse_hrv(ecg, "human")
    assert result.summary.rmssd_s is None
    assert "atrial fibrillation" in result.warnings[-1]
    assert hb.analyse_hrv(ecg, "human", settings=hb.HrvSettings(keep_all=True)).summary.rmssd_s
