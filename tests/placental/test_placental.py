import numpy as np
import pytest
import soundfile

from benchmarks.accuracy import _vessels as vessels
from benchmarks.accuracy.placental import SITES_M, through_sound
from hemobench import (
    FetalSource,
    PlacentalLoad,
    UmbilicalArtery,
    analyse_placental,
    umbilical_velocity_m_s,
)
from hemobench.core.errors import InputError


def from_envelopes(velocities, sites_m=SITES_M, **options):
    return analyse_placental([vessels.envelope(v) for v in velocities], sites_m, "fetus", **options)


def reasons(result):
    assert not result.summary.determined
    assert result.summary.resistance_mmhg_s_ml is None
    return " ".join(warning for warning in result.warnings if "not determined" in warning)


def test_a_matched_load_passes_the_source_on_with_a_delay():
    artery = UmbilicalArtery(length_m=0.6, wave_speed_m_s=6)
    assert artery.impedance_mmhg_s_ml == pytest.approx(3.796, abs=0.001)
    load = PlacentalLoad(artery.impedance_mmhg_s_ml, 0)
    velocity = umbilical_velocity_m_s(load, 120, distance_m=0, artery=artery, points=100)
    pressure_pa = FetalSource().pressure_mmhg(120, 100) * 133.322
    assert velocity == pytest.approx(np.roll(pressure_pa, 20) / (2 * 1060 * 6), rel=1e-4)


def test_rising_resistance_gives_absent_and_then_reversed_diastolic_flow():
    cycles = [umbilical_velocity_m_s(PlacentalLoad(resistance), 140) for resistance in (8, 32, 70)]
    normal, absent, reversed_ = (cycle[-1] / cycle.max() for cycle in cycles)
    assert normal > 0.3
    assert abs(absent) < 0.05
    assert reversed_ < -0.1


@pytest.mark.parametrize(("resistance", "compliance"), [(2, 0.01), (8, 0.005), (60, 0.003)])
def test_the_line_agrees_with_a_ladder_integrated_in_time(resistance, compliance):
    result = from_envelopes(vessels.cord(6, resistance, compliance, SITES_M) * np.c_[[1, 0.6]])
    summary = result.summary
    assert summary.resistance_mmhg_s_ml == pytest.approx(resistance, rel=0.02)
    assert summary.compliance_ml_mmhg == pytest.approx(compliance, rel=0.02)
    omega = 2 * np.pi * result.series["frequency_hz"][:2]
    expected = resistance / np.hypot(1, omega * resistance * compliance)
    assert result.series["impedance_mmhg_s_ml"][:2] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(("resistance", "at_once"), [(4, True), (8, False), (14, True), (70, True)])
def test_the_load_comes_back_through_sound_at_15_db(resistance, at_once):
    summary = through_sound(resistance, one_timeline=at_once).summary
    assert summary.resistance_mmhg_s_ml == pytest.approx(resistance, rel=0.1)
    assert summary.compliance_ml_mmhg == pytest.approx(0.005, rel=0.1)


def test_one_site_states_its_source_and_gives_no_interval():
    velocity = np.tile(umbilical_velocity_m_s(PlacentalLoad(14), 150, points=400), 15)
    result = from_envelopes([velocity], [0.25])
    assert result.summary.resistance_mmhg_s_ml == pytest.approx(14, rel=0.01)
    assert result.summary.resistance_ci_mmhg_s_ml is None
    assert result.summary.source_effect_percent < -5
    assert "assumed source" in result.warnings[-1]


def test_sites_too_close_to_differ_do_not_determine_the_load():
    sites_m = (0.252, 0.248)
    noise = np.random.default_rng(0).normal(0, 0.02, (2, 6000))
    result = from_envelopes(vessels.cord(6, 8, 0.005, sites_m) + noise, sites_m)
    assert "do not fix the resistance" in reasons(result)


def test_swapped_sites_do_not_determine_the_load():
    assert "check the distances" in reasons(
        from_envelopes(vessels.cord(6, 8, 0.005, SITES_M)[::-1])
    )


def test_sites_recorded_at_different_heart_rates_do_not_determine_the_load():
    cycles = [umbilical_velocity_m_s(PlacentalLoad(), 60000 / n, points=n) for n in (400, 480)]
    result = from_envelopes([np.tile(cycle, 12) for cycle in cycles], one_timeline=False)
    assert "heart rate differs" in reasons(result)


@pytest.mark.parametrize("velocities", [np.zeros((2, 6000)), np.ones((2, 3)), np.ones((2, 0))])
def test_no_cycles_no_load(velocities):
    assert "good cycles" in reasons(from_envelopes(velocities))


@pytest.mark.parametrize("sites_m", [(0.45,), (0.2, 0.2), (45, 5), (np.nan, 0.1)])
def test_impossible_distances_are_refused(sites_m):
    with pytest.raises(InputError):
        from_envelopes(np.zeros((2, 100)), sites_m)


def test_a_recording_of_ours_needs_no_flags(cli, tmp_path):
    path, plot = tmp_path / "fetus.h5", tmp_path / "load.png"
    assert cli("record", "sim-fetal", "--duration", 15, "--speed", "max", "--out", path).code == 0
    report = cli("analyse", "placental", path, "--json", "--plot", plot).json
    assert report["parameters"]["simultaneous"]
    assert report["summary"]["resistance_mmhg_s_ml"] == pytest.approx(8, rel=0.1)
    assert plot.stat().st_size > 10000


def test_two_files_recorded_in_turn(cli, tmp_path):
    paths = [tmp_path / "fetal.wav", tmp_path / "placental.wav"]
    for site, path in enumerate(paths):
        soundfile.write(
            path, vessels.cord(8, 8, 0.005, SITES_M, seed=site)[site][99 * site :], 1000
        )
    command = ("analyse", "placental", paths[0], "--envelope", 1, "--second-file", paths[1])
    assert "--distances-m" in cli(*command).err
    report = cli(*command, "--distances-m", "0.45,0.05", "--json").json
    assert report["summary"]["resistance_mmhg_s_ml"] == pytest.approx(8, rel=0.05)
