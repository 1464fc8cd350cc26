"""Ventricles and loops on the reference recordings."""

import numpy as np
import pytest

from benchmarks.accuracy import ventricle
from hemobench import Signal, analyse_pv_loop, analyse_ventricle, open_recording


def test_the_phantoms_values_are_its_truth(data):
    compared = ventricle.phantom(data)
    assert len(compared) == 7
    for key, (measured, true) in compared.items():
        assert measured == pytest.approx(true, rel=0.05), key


def test_nearly_every_beat_of_the_rats_has_a_tau(data):
    shares = ventricle.rats_beats(data)
    assert min(shares["tau_logistic_s"], shares["tau_glantz_s"]) >= 0.95


def test_stroke_work_and_volume_are_the_authors(data):
    assert ventricle.mice(data)["Mice, stroke work"] == pytest.approx([1] * 8, rel=0.05)
    strokes = ventricle.rats_volumes(data)["Rats' LV, stroke volume"]
    assert strokes == pytest.approx([1] * 19, rel=0.05)


def test_end_systole_from_pressure_alone_is_near_the_loops_corner(data):
    for name, ratios in ventricle.end_systoles(data).items():
        assert np.median(ratios) == pytest.approx(1, abs=0.08), name
        assert 0.8 < min(ratios) <= max(ratios) < 1.2, name


def test_end_systole_does_not_jump_between_like_beats(data):
    pressure, _ = ventricle.signals(data / "ventricle/rat/Hx61_RV.csv")
    beats = analyse_ventricle(pressure, "rat").accepted_beats
    assert np.ptp([beat.end_systolic_mmhg / beat.systolic_mmhg for beat in beats]) < 0.1


def test_a_real_offset_is_warned_of_in_the_loops_too(data):
    result = analyse_pv_loop(*ventricle.signals(data / "ventricle/rat/Nx51_RV.csv"), "rat")
    assert any("zero may be off" in warning for warning in result.warnings)


def test_the_pressure_at_the_r_wave_is_the_authors(data):
    ours, theirs = ventricle.human(data)["end_diastolic_mmhg, r-wave"]
    assert ours == pytest.approx(theirs, abs=1)


def test_both_real_occlusions_have_a_rising_espvr(data):
    for result in ventricle.occlusions(data).values():
        (occlusion,) = result.summary.occlusions.values()
        assert occlusion.ees_mmhg_ml > 0
        assert min(occlusion.espvr_r_squared, occlusion.prsw_r_squared) > 0.8


def test_the_noisy_floor_of_a_ventricle_is_not_taken_for_clipping(data):
    *_, pressure, _, volume = ventricle.signals(data / "ventricle/occlusions/Example.csv")
    for seed in range(4):
        samples = np.random.default_rng(seed).normal(pressure.samples, 1.8)
        noisy = Signal(samples, pressure.rate_hz, unit="mmHg", site="left-ventricle")
        assert analyse_pv_loop(noisy, volume, "human").summary.accepted_beats == 30


def test_a_catheters_own_export_needs_no_flag(data, cli):
    summary = cli("analyse", "pv-loop", data / "ventricle/occlusions/Example.csv", "--json").json[
        "summary"
    ]
    assert summary["ees_mmhg_ml"] > 0
    assert 6 < summary["occlusions"]["1"]["start_s"] < 10


@pytest.mark.parametrize(
    ("name", "channel", "species"),
    [
        ("ventricle/human/aorta1.csv", "P", "human"),
        ("ventricle/human/radial1.csv", "P", "human"),
        ("ventricle/pig/2713_exercise_level_2.csv", "AoP", "pig"),
        ("pressure/03700181.hea", "ABP", "human"),
        ("pressure/041s.hea", "PAP", "human"),
        ("pressure/237s1.hea", "PAP", "human"),
    ],
)
def test_a_real_artery_gets_no_tau(data, name, channel, species):
    with open_recording(data / name) as recording:
        summary = analyse_ventricle(recording.channel(channel), species).summary
    assert (summary.tau_weiss_s, summary.tau_glantz_s, summary.tau_logistic_s) == (None,) * 3
