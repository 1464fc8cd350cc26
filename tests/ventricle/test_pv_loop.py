"""Loops, occlusions and calibration on a drawn ventricle, whose truth is known."""

import numpy as np
import pytest

from hemobench import (
    InputError,
    Recording,
    Rejection,
    Signal,
    VolumeCalibration,
    analyse_pv_loop,
    export_recording,
)
from hemobench.analysis.recognition import as_role, recognised
from hemobench.analysis.survey import Survey
from hemobench.core.species import load_species
from hemobench.figures import draw_pv_loop
from support import heart
from support.loops import CYCLE_S, EA, EES, FULL_ML, STIFFNESS, V0, changed, loops, occlusion

STROKE_ML = (FULL_ML - V0) * EES / (EES + EA)


def measured(*arguments, **options):
    return analyse_pv_loop(*loops(*arguments, **options), "mouse")


def breaths(count, depth, beats):
    return 1 + depth * np.sin(2 * np.pi * np.arange(count) / beats)


def test_the_steady_values_are_not_those_of_a_long_occlusion():
    summary = measured(occlusion(steady=5, falling=20, rising=8)).summary
    assert summary.end_diastolic_volume_ml == pytest.approx(FULL_ML, rel=0.01)
    assert summary.stroke_volume_ml == pytest.approx(STROKE_ML, rel=0.02)
    assert summary.ejection_fraction == pytest.approx(STROKE_ML / FULL_ML, rel=0.02)
    assert summary.cardiac_output_ml_min == pytest.approx(STROKE_ML * 60 / CYCLE_S, rel=0.02)
    assert summary.ea_mmhg_ml == pytest.approx(EA, rel=0.03)
    assert summary.stroke_work_mmhg_ml == pytest.approx(
        STROKE_ML * (EA * STROKE_ML - 4.5), rel=0.02
    )


def test_the_relations_of_an_occlusion():
    result = measured(occlusion(), noise=0.0003)
    summary = result.summary
    assert summary.ees_mmhg_ml == pytest.approx(EES, rel=0.02)
    assert summary.v0_ml == pytest.approx(V0, abs=0.0005)
    assert summary.curved_ees_mmhg_ml == pytest.approx(EES, rel=0.05)
    assert summary.stiffness_per_ml == pytest.approx(STIFFNESS, rel=0.1)
    assert summary.ees_over_ea == pytest.approx(EES / EA, rel=0.03)
    assert min(summary.espvr_r_squared, summary.prsw_r_squared, summary.edpvr_r_squared) > 0.99
    assert result.warnings == ()


def test_the_stiffness_has_an_error_that_covers_its_truth_and_doubts_no_other_slope():
    pressure, volume = loops(occlusion(falling=16), noise=0)
    misses, doubted = [], 0
    for seed in range(12):
        noise = np.random.default_rng(seed).normal(0, 0.3, len(pressure))
        survey = Survey(
            Recording((changed(pressure, pressure.samples + noise), volume)), load_species("mouse")
        )
        stiffness, error = (survey[f"Volume.stiffness{key}_per_ml"] for key in ("", "_error"))
        misses.append((stiffness.value - STIFFNESS) / error.value)
        doubted += bool(stiffness.doubts)
        assert survey["Volume.ees_mmhg_ml"].doubts == ()
    assert 0.6 < np.sqrt(np.mean(np.square(misses))) < 1.6
    assert doubted > 6


def test_a_bend_that_noise_hides_gives_only_a_straight_edpvr():
    summary = measured(occlusion(depth=0.17), noise=0.004).summary
    assert summary.stiffness_per_ml is None
    assert summary.edpvr_slope_mmhg_ml > 0


def test_each_of_several_occlusions_is_found_also_under_breathing():
    course = np.concatenate([occlusion(15, rising=6), occlusion(25, 15, rising=6), np.ones(20)])
    result = measured(course * breaths(len(course), 0.02, 5))
    first, second = result.summary.occlusions.values()
    assert first.start_s == pytest.approx(14 * CYCLE_S, abs=4 * CYCLE_S)
    assert second.end_s == pytest.approx(73 * CYCLE_S, abs=2 * CYCLE_S)
    assert [first.ees_mmhg_ml, second.ees_mmhg_ml] == pytest.approx([EES] * 2, rel=0.03)
    assert [result.beats[n].phase for n in (5, 20, 30, 97)] == [
        "steady",
        "occlusion",
        "recovery",
        "steady",
    ]


def test_occlusions_that_follow_closely_are_all_found():
    course = np.tile(occlusion(6, 10, rising=4), 4)
    assert len(measured(course).summary.occlusions) == 4


@pytest.mark.parametrize(
    "course",
    [
        occlusion(depth=0.05),
        np.linspace(1, 0.8, 120),
        np.repeat([1, 0.75], 15),
        breaths(40, 0.1, 5),
        breaths(40, 0.1, 12),
        breaths(17, 0.1, 12),
        breaths(80, 0.08, 18),
    ],
    ids=["shallow", "drift", "step", "breaths", "slow breaths", "one breath", "slower breaths"],
)
def test_what_is_no_occlusion_gives_no_slope(course):
    result = measured(course, 1000)
    summary = result.summary
    assert (summary.ees_mmhg_ml, summary.prsw_mmhg, summary.stiffness_per_ml) == (None,) * 3
    assert summary.steady_beats == summary.accepted_beats > 0
    assert "no occlusion" in result.warnings[0]


def test_an_offset_pressure_puts_ea_in_doubt_and_not_the_work():
    pressure, volume = loops()
    raised = Recording((changed(pressure, pressure.samples + 30), volume))
    survey = Survey(raised, load_species("mouse"))
    assert "zero may be off" in survey["Volume.ea_mmhg_ml"].doubts[0]
    assert survey["Volume.stroke_work_mmhg_ml"].doubts == ()


def test_a_volume_that_falls_alone_is_no_occlusion():
    pressure, volume = loops([1] * 30)
    sliding = volume.samples - np.interp(volume.times_s, [1.5, 3], [0, 15])
    assert not analyse_pv_loop(pressure, changed(volume, sliding), "mouse").summary.occlusions


def test_corners_that_hardly_move_give_no_ees():
    result = measured(occlusion(), ees=30 * EES)
    assert result.summary.ees_mmhg_ml is None
    assert result.summary.prsw_mmhg > 0
    assert any("too little volume" in warning for warning in result.warnings)


def test_a_premature_beat_and_the_next_are_left_out_of_an_occlusion():
    result = measured(occlusion(falling=16), early=[19])
    reasons = {n: beat.reason for n, beat in enumerate(result.beats) if not beat.accepted}
    assert reasons == {19: "premature", 20: "follows a premature beat"}
    assert len(result.summary.occlusions) == 1
    assert result.summary.ees_mmhg_ml == pytest.approx(EES, rel=0.03)


def test_a_hole_in_the_volume_and_the_users_edits_cost_only_their_loops():
    pressure, volume = loops([1] * 14)
    samples = volume.samples.copy()
    samples[800:810] = np.nan
    pressure.edits = (Rejection(0.9, 1.0),)
    result = analyse_pv_loop(pressure, changed(volume, samples), "mouse")
    reasons = [beat.reason for beat in result.beats if not beat.accepted]
    assert reasons == ["the volume is missing", "rejected by the user"]


def test_a_volume_may_have_its_own_rate_and_start():
    pressure, volume = loops(occlusion())
    slow = Signal(volume.samples[600::5], 400, unit="µl", start_s=0.3)
    result = analyse_pv_loop(pressure, slow, "mouse")
    assert [beat.accepted for beat in result.beats[:4]] == [False, False, False, True]
    assert result.summary.ees_mmhg_ml == pytest.approx(EES, rel=0.03)


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda v: 100 - v, "runs backward"),
        (lambda v: 0 * v + 30, "does not follow"),
        (lambda v: np.linspace(60, 20, len(v)), "does not follow"),
        (lambda v: 30 + heart.coloured_noise(len(v), 0, 1), "does not follow"),
    ],
)
def test_a_volume_that_is_none_gives_no_loops(spoil, said):
    pressure, volume = loops([1] * 30)
    result = analyse_pv_loop(pressure, changed(volume, spoil(volume.samples)), "mouse")
    assert result.summary.stroke_volume_ml is None
    assert said in result.warnings[-1]


@pytest.mark.parametrize(
    ("raw", "unit", "flags"),
    [
        (lambda ul: 2 - (ul + 30) / 50, "V", "--cuvette 1.6=0.02,1=0.05,0.4=0.08"),
        (lambda ul: (ul + 30) / 4, "RVU", f"--stroke-volume-ml {STROKE_ML}"),
        (lambda ul: 0.6 * ul + 30, "µl", f"--stroke-volume-ml {STROKE_ML}"),
        (lambda ul: ul + 30, "x", "--volume-unit uL"),
    ],
)
def test_each_calibration_restores_the_volumes(cli, tmp_path, raw, unit, flags):
    pressure, volume = loops(occlusion())
    path, plot = tmp_path / "raw.csv", tmp_path / "loops.png"
    export_recording(Recording((pressure, changed(volume, raw(volume.samples), unit))), path)
    command = "analyse", "pv-loop", path, "--species=mouse", "--parallel-volume-ml=0.03"
    summary = cli(*command, *flags.split(), "--json").json["summary"]
    assert summary["end_diastolic_volume_ml"] == pytest.approx(FULL_ML, rel=0.03)
    assert summary["ees_mmhg_ml"] == pytest.approx(EES, rel=0.03)
    if unit == "V":
        assert "--cuvette" in cli(*command).err
        assert "Occlusions" in cli(*command, *flags.split(), "--plot", plot).out


def test_a_stroke_volume_alone_gives_raw_readings_no_ejection_fraction():
    pressure, volume = loops()
    known = VolumeCalibration(stroke_volume_ml=0.02)
    raw = changed(volume, volume.samples, "RVU")
    result = analyse_pv_loop(pressure, raw, "mouse", calibration=known)
    assert result.summary.stroke_volume_ml == pytest.approx(0.02)
    assert result.summary.ejection_fraction is None
    assert "no known zero" in result.warnings[-1]


@pytest.mark.parametrize(
    "values",
    [
        {"cuvette": [(1, 0.02)]},
        {"cuvette": [(1, 0.02), (2, 0.4), (3, 0.06)]},
        {"stroke_volume_ml": 0},
        {"parallel_volume_ml": float("nan")},
    ],
)
def test_a_calibration_that_cannot_be_right_is_refused(values):
    with pytest.raises(InputError, match="--"):
        VolumeCalibration(**values)


@pytest.mark.parametrize("count", [0, 1, 150, 500, 3000])
def test_any_length_is_measured_and_drawn(count):
    signals = [signal.cut(0, count) for signal in loops()]
    result = analyse_pv_loop(*signals, "mouse")
    assert result.summary.stroke_volume_ml or result.warnings
    assert len(draw_pv_loop(result, *signals).axes) == 3


def test_a_survey_pairs_each_volume_with_the_pressure_on_its_site():
    pressure, volume = loops()
    channels = (
        Signal(pressure.samples / 4, 2000, name="RVP", unit="mmHg"),
        pressure,
        Signal(volume.samples, 2000, name="LV volume", unit="µl"),
        Signal(volume.samples, 2000, name="RVV", unit="µl"),
    )
    survey = Survey(Recording(channels), load_species("mouse"))
    assert survey["LV volume.ea_mmhg_ml"].value == pytest.approx(EA, rel=0.03)
    assert survey["RVV.ea_mmhg_ml"].value == pytest.approx(EA / 4, rel=0.03)
    alone = Recording((pressure, as_role(volume, "volume", "right-ventricle")))
    value = Survey(alone, load_species("mouse"))["Volume.ea_mmhg_ml"]
    assert "no pressure on its site" in value.doubts[0]


@pytest.mark.parametrize(
    ("pressure", "volume", "role"),
    [("P", "V", "volume"), ("LVP", "Tidal volume", ""), ("ABP", "Volume", ""), ("LVP", "RVV", "")],
)
def test_only_a_ventricles_volume_is_recognised(pressure, volume, role):
    channels = (
        Signal([0.0], 1, name=pressure, unit="mmHg"),
        Signal([0.0], 1, name=volume, unit="mL"),
    )
    assert recognised(Recording(channels)).channels[1].role == role


def test_hum_does_not_widen_the_loops():
    pressure, volume = loops(np.ones(30))
    hum = 0.05 * np.ptp(volume.samples) * np.sin(2 * np.pi * 50 * volume.times_s)
    humming = Signal(volume.samples + hum, volume.rate_hz, unit=volume.unit)
    summary = analyse_pv_loop(pressure, humming, "mouse").summary
    assert summary.stroke_volume_ml == pytest.approx(STROKE_ML, rel=0.02)


def test_the_summarys_numbers_add_up():
    summary = measured(breaths(40, 0.1, 5), noise=0.01).summary
    stroke_ml = summary.stroke_volume_ml
    assert stroke_ml == pytest.approx(summary.max_volume_ml - summary.min_volume_ml)
    assert summary.ejection_fraction == pytest.approx(stroke_ml / summary.max_volume_ml)
    assert summary.cardiac_output_ml_min == pytest.approx(stroke_ml * summary.heart_rate_bpm)
    assert summary.ea_mmhg_ml == pytest.approx(summary.end_systolic_mmhg / stroke_ml)


@pytest.mark.parametrize(
    ("lean", "offset_ul", "words"), [(0, 0, None), (0.12, 0, "lean or bulge"), (0, -30, "below")]
)
def test_a_leaning_or_negative_loop_doubts_what_comes_from_its_width(lean, offset_ul, words):
    pressure, volume = loops()
    volume = changed(volume, volume.samples + lean * pressure.samples + offset_ul)
    survey = Survey(Recording((pressure, volume)), load_species("mouse"))
    for key in ("stroke_volume_ml", "cardiac_output_ml_min", "ea_mmhg_ml"):
        doubts = survey[f"Volume.{key}"].doubts
        assert words in doubts[0] if words else doubts == ()
    fraction = survey["Volume.ejection_fraction"]
    assert (fraction.value is None or bool(fraction.doubts)) == bool(words)
    assert survey["Volume.stroke_work_mmhg_ml"].doubts == ()


@pytest.mark.parametrize(
    ("unit", "flags"),
    [
        ("µl", "--stroke-volume-ml 20"),
        ("µl", "--stroke-volume-ml 0.00002"),
        ("µl", "--cuvette 20=18,60=55"),
        ("µl", "--parallel-volume-ml 20"),
        ("RVU", "--volume-unit ml"),
        ("ml", ""),
    ],
)
def test_microlitres_taken_for_millilitres_are_warned_of(cli, tmp_path, unit, flags):
    pressure, volume = loops()
    path = tmp_path / "loops.csv"
    export_recording(Recording((pressure, changed(volume, volume.samples, unit))), path)
    found = cli("analyse", "pv-loop", path, "--species=mouse", *flags.split(), "--json").json
    assert any("not plausible for 'mouse'" in warning for warning in found["warnings"])


@pytest.mark.parametrize("weights", [{}, {"weight_range_kg": None}])
def test_an_absurd_volume_is_doubted_in_a_survey_even_without_the_species_weights(weights):
    pressure, volume = loops()
    species = load_species("mouse").model_copy(update=weights)
    for unit in ("µl", "ml"):
        survey = Survey(Recording((pressure, changed(volume, volume.samples, unit))), species)
        for key in ("stroke_volume_ml", "stroke_work_mmhg_ml"):
            assert bool(survey[f"Volume.{key}"].doubts) == (unit == "ml")
