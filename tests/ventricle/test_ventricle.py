"""A ventricle's values on drawn pressures, whose truth is known."""

import numpy as np
import pytest

from hemobench import InputError, Recording, Rejection, Signal, analyse_ventricle, export_recording
from hemobench.analysis.recognition import recognised
from hemobench.analysis.survey import Survey
from hemobench.core.species import load_species
from hemobench.figures import draw_ventricle
from hemobench.tui.readings.readings import readings_of
from support import heart
from support.loops import FULL_ML, TAU_S, changed, filling_mmhg, loops, occlusion

TAUS = "tau_weiss_s", "tau_glantz_s", "tau_logistic_s"


def repeated(beat, rate_hz=1000):
    return Signal(np.tile(beat, 10), rate_hz, unit="mmHg")


def exponential(tau_s, floor_mmhg):
    times_s = np.arange(0, 0.9, 0.001)
    rise = (1 - np.cos(np.pi * np.clip((times_s - 0.1) / 0.08, 0, 1))) / 2
    return repeated(floor_mmhg + 100 * rise * np.exp(-np.maximum(times_s - 0.4, 0) / tau_s))


def test_the_logistic_tau_and_the_end_diastolic_pressure():
    result = analyse_ventricle(loops()[0], "mouse")
    assert result.summary.tau_logistic_s == pytest.approx(TAU_S, rel=0.04)
    assert result.summary.end_diastolic_mmhg == pytest.approx(filling_mmhg(FULL_ML), abs=0.5)
    assert result.summary.minimum_mmhg < result.summary.end_diastolic_mmhg - 2
    assert result.warnings == ()


def test_an_exponential_fall_gives_its_own_tau():
    summary = analyse_ventricle(exponential(0.04, 0), "human").summary
    assert summary.tau_weiss_s == pytest.approx(0.04, rel=0.02)
    assert summary.tau_glantz_s == pytest.approx(0.04, rel=0.02)
    # Half way up a half cosine of 100 mmHg and 80 ms.
    assert summary.contractility_index_per_s == pytest.approx(np.pi / 0.08, rel=0.03)


def test_a_sine_that_ejection_cuts_off_gives_its_crest():
    sine = 4 + 56 * np.sin(np.pi * np.clip(np.arange(0, 0.8, 0.001) / 0.4, 0, 1)) ** 2
    summary = analyse_ventricle(repeated(np.minimum(sine, 35 + sine / 20)), "human").summary
    assert summary.p_max_mmhg == pytest.approx(60, rel=0.03)
    assert summary.coupling_ratio == pytest.approx(60 / 36.8 - 1, abs=0.08)


@pytest.mark.parametrize("offset_mmhg", [-12, -7, 20, 90])
def test_an_offset_puts_weiss_in_doubt_and_moves_no_other_tau(offset_mmhg):
    pressure = loops()[0]
    true = analyse_ventricle(pressure, "mouse").summary
    moved = changed(pressure, pressure.samples + offset_mmhg)
    survey = Survey(Recording((moved,)), load_species("mouse"))
    assert "zero" in survey["LVP.tau_weiss_s"].doubts[0]
    assert (survey["LVP.tau_weiss_s"].value is None) == (offset_mmhg in (-12, 90))
    for key in TAUS[1:]:
        assert survey[f"LVP.{key}"].value == pytest.approx(getattr(true, key))
        assert survey[f"LVP.{key}"].doubts == ()


@pytest.mark.parametrize("rate_hz", [125, 200, 300, 500, 1000])
def test_a_low_rate_gives_a_true_tau_a_warning_or_none(rate_hz):
    result = analyse_ventricle(loops(rate_hz=rate_hz)[0], "mouse")
    tau_s = result.summary.tau_logistic_s
    is_warned = any("tau" in warning for warning in result.warnings)
    assert is_warned or tau_s == pytest.approx(TAU_S, rel=0.07)
    assert (tau_s is None) == (rate_hz <= 300)


@pytest.mark.parametrize(("systolic", "diastolic"), [(120, 80), (25, 10), (40, 0)])
def test_an_artery_gets_no_values(systolic, diastolic):
    artery = heart.pressure("human", 250, systolic=systolic, diastolic=diastolic).signal()
    result = analyse_ventricle(artery, "human")
    assert set(vars(result.summary).values()) == {None, 0}
    assert "shape of an artery" in result.warnings[-1]


def test_a_ventricle_that_is_upside_down_gets_no_values():
    pressure = loops()[0]
    result = analyse_ventricle(changed(pressure, -pressure.samples), "mouse")
    assert set(vars(result.summary).values()) == {None, 0}
    assert "upside down" in result.warnings[-1]


def test_a_negative_end_diastolic_pressure_puts_the_zero_in_doubt():
    warnings = analyse_ventricle(exponential(0.04, -1.5), "human").warnings
    assert any("zero may be off" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("course", "is_mixed"),
    [(occlusion(falling=20), True), (1 + 0.1 * np.sin(2 * np.pi * np.arange(40) / 5), False)],
    ids=["occlusion", "breaths"],
)
def test_a_summary_that_mixes_states_says_so(course, is_mixed):
    survey = Survey(Recording(loops(course)[:1]), load_species("mouse"))
    assert ("not steady" in "".join(survey["LVP.end_diastolic_mmhg"].doubts)) == is_mixed


def test_a_catheter_that_is_pulled_back_keeps_only_its_beats_in_the_ventricle():
    inside, outside = loops([1] * 20)[0], heart.pressure("mouse", 2000, systolic=90, diastolic=60)
    result = analyse_ventricle(changed(inside, np.append(inside.samples, outside.samples)), "mouse")
    assert 17 <= len(result.accepted_beats) <= 20
    assert result.summary.tau_logistic_s == pytest.approx(TAU_S, rel=0.04)


def test_the_rule_for_end_diastole_is_named_and_moves_no_tau():
    drawn = heart.pressure("human", 500, diastolic=2, ventricle=True)
    lead = heart.ecg("human", 500)
    early = lead.signal(start_s=-0.1)
    results = {
        rule: analyse_ventricle(drawn.signal(), "human", ecg=early, edp_rule=rule)
        for rule in ("upstroke", "r-wave", "curvature")
    }
    assert [result.parameters["edp_rule"] for result in results.values()] == list(results)
    assert len({result.summary.tau_glantz_s for result in results.values()}) == 1
    for beat in results["r-wave"].accepted_beats:
        assert np.abs(lead.peaks_s - 0.1 - beat.end_diastole_s).min() < 0.005
    foot, bend = (results[rule].summary.end_diastolic_mmhg for rule in ("upstroke", "curvature"))
    assert foot < bend
    with pytest.raises(InputError, match="needs an ECG"):
        analyse_ventricle(drawn.signal(), "human", edp_rule="r-wave")


def test_missing_samples_and_the_users_edits_cost_only_their_beats():
    pressure = loops([1] * 14)[0]
    samples = pressure.samples.copy()
    samples[800:810] = np.nan
    holed = changed(pressure, samples)
    holed.edits = (Rejection(0.9, 1.0),)
    reasons = [b.reason for b in analyse_ventricle(holed, "mouse").beats if not b.accepted]
    assert reasons == ["samples are missing", "rejected by the user"]


def test_each_beat_of_a_long_signal_is_measured_once():
    result = analyse_ventricle(loops([1] * 700, 1000)[0], "mouse")
    assert sum(beat.tau_logistic_s is not None for beat in result.beats) == 699


@pytest.mark.parametrize("count", [0, 1, 150, 3000])
def test_any_length_is_measured_and_drawn(count):
    pressure = loops()[0].cut(0, count)
    result = analyse_ventricle(pressure, "mouse")
    assert (result.summary.systolic_mmhg is None) == (count < 3000) == bool(result.warnings)
    assert len(draw_ventricle(result, pressure).axes) == 3


@pytest.mark.parametrize(
    ("name", "site"),
    [
        *((name, "left-ventricle") for name in ("LVP", "lv pressure", "P_LV", "Left Ventricle")),
        *((name, "right-ventricle") for name in ("RVP", "RV", "Right ventricular pressure")),
        *((name, "") for name in ("LVEDP", "LVP max", "CVP", "Pressure", "valve")),
    ],
)
def test_a_plain_name_gives_the_site(name, site):
    (channel,) = recognised(Recording((Signal([0.0], 1, name=name, unit="mmHg"),))).channels
    assert (channel.role, channel.site) == ("pressure", site)


def test_the_panel_has_no_diastolic_pressure_and_guards_keep_the_old_names():
    survey = Survey(Recording(loops()[:1]), load_species("mouse"), live=True)
    keys = {key for reading in readings_of(survey) for key in reading.key.split()}
    assert {"end_diastolic_mmhg", "tau_logistic_s", "dp_dt_max_mmhg_s"} <= keys
    assert "diastolic_mmhg" not in keys
    assert 0 < survey["LVP.diastolic_mmhg"].value < survey["LVP.mean_mmhg"].value


def test_the_command_prefers_the_ventricle_to_an_artery(cli, tmp_path):
    pressure = loops()[0]
    artery = Signal(pressure.samples / 4 + 70, pressure.rate_hz, name="AoP", unit="mmHg")
    export_recording(Recording((artery, pressure)), tmp_path / "both.csv")
    printed = cli("analyse", "ventricle", tmp_path / "both.csv", "--species=mouse", "--json").json
    assert printed["parameters"]["channel"] == "LVP"


def test_noise_that_inflates_dp_dt_puts_it_in_doubt():
    clean = loops()[0]
    hiss = np.random.default_rng(0).normal(0, 2, len(clean))
    noisy = Signal(clean.samples + hiss, clean.rate_hz, name="LVP", unit="mmHg")
    value = Survey(Recording((noisy,)), load_species("mouse"))["LVP.dp_dt_max_mmhg_s"]
    assert value.value > 1.05 * analyse_ventricle(clean, "mouse").summary.dp_dt_max_mmhg_s
    assert "noise inflates their dP/dt" in value.doubts[0]


def test_beats_that_disagree_put_only_ees_over_ea_in_doubt():
    sine = 4 + 56 * np.sin(np.pi * np.clip(np.arange(0, 0.8, 0.001) / 0.4, 0, 1)) ** 2
    for cuts_mmhg, is_doubted in (((35, 36), False), ((32, 40), True)):
        samples = np.concatenate([np.minimum(sine, cut + sine / 20) for cut in cuts_mmhg * 8])
        pressure = Signal(samples, 1000, name="RVP", unit="mmHg")
        survey = Survey(Recording((pressure,)), load_species("human"))
        assert (
            any("disagree" in doubt for doubt in survey["RVP.coupling_ratio"].doubts) == is_doubted
        )
        assert survey["RVP.tau_logistic_s"].doubts == ()
