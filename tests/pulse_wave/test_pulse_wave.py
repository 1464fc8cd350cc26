"""Transit times on sound with a known delay, from two probes and from one that is moved."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.accuracy._cardiac import two_sites
from hemobench import InputError, Probe, Recording, Signal, analyse_pulse_wave, load_species
from hemobench.acquisition.storage.copying import copy_to_hdf5
from hemobench.analysis.survey import Survey
from hemobench.core.caveat import Code, with_code
from hemobench.core.recording import Event
from support.flow import Artery, Outflow, iq_probe, sound

mouse = cache(lambda seed: two_sites(seed, "mouse", 0.008, beats=40))


def velocity(delay_s, cycle_s=0.8, start_s=0, **details):
    times_s = start_s + np.arange(16_000) / 1000
    values = Artery(cycle_s)(times_s - delay_s) / 3000
    return Signal(values, 1000, unit="m/s", **details)


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_eight_milliseconds_at_once_and_in_turn(seed):
    case = mouse(seed)
    early, late = case.near.between(None, 2.3), case.far.between(2.3)
    for first, second, timed in (
        (case.near, case.far, "at once"),
        (early, late, "against the ECG"),
    ):
        result = analyse_pulse_wave(first, second, "mouse", ecg=case.ecg, distance_m=0.032)
        assert result.summary.transit_time_s == pytest.approx(0.008, rel=0.05)
        assert result.summary.velocity_m_s == pytest.approx(4, rel=0.05)
        assert (result.parameters["timed"], result.warnings) == (timed, ())


def test_a_few_seconds_of_a_dog_are_timed_by_the_middles_of_like_upstrokes():
    artery, errors = Artery(cycle_s=0.5, at_s=0.055), []
    for seed in range(6):
        near = iq_probe(sound(artery, 8, seed=seed))
        far = iq_probe(sound(lambda t: 0.8 * artery(t - 0.008), 8, snr_db=10, seed=seed + 9))
        result = analyse_pulse_wave(near, far, "dog")
        errors.append(abs(result.summary.transit_time_s / 0.008 - 1))
        assert result.parameters["timed_by"] == "middles"
        assert errors[-1] < 0.05 or with_code(result.warnings, Code.SCATTER)
    assert np.mean(errors) < 0.05


def test_unlike_upstrokes_are_timed_by_their_feet_and_doubted():
    case = two_sites(1, "mouse", 0.008, beats=20, slower=1.4)
    result = analyse_pulse_wave(case.near, case.far, "mouse")
    assert result.parameters["timed_by"] == "feet"
    assert result.summary.transit_time_s == pytest.approx(0.008, rel=0.1)
    assert "differ in shape" in with_code(result.warnings, Code.SCATTER)[0]


def test_what_is_missing_or_wrong_is_named():
    near, far = velocity(0), velocity(0.05)
    alone = analyse_pulse_wave(near, far, "human")
    assert alone.summary.transit_time_s == pytest.approx(0.05, abs=0.001)
    assert alone.summary.velocity_m_s is None
    for result, words in (
        (alone, "--distance-m"),
        (analyse_pulse_wave(near, far, "human", distance_m=40), "in metres"),
    ):
        assert words in result.warnings[-1]
    for first, second, words in (
        (far, near, "further from the heart"),
        (near, near, "further from the heart"),
        (near.between(0, 8), far.between(8), "needs --ecg"),
        (near, far.between(0, 0), "Fewer than 3"),
    ):
        result = analyse_pulse_wave(first, second, "human")
        assert result.summary.transit_time_s is None
        assert words in result.warnings[-1]
    with pytest.raises(InputError, match="above 0"):
        analyse_pulse_wave(near, far, "human", distance_m=0)
    with pytest.raises(InputError, match="no systolic pulse"):
        analyse_pulse_wave(near, Probe("envelope", (far,), site="coronary"), "human")


def test_unaligned_clocks_and_a_changed_heart_rate_are_doubts():
    late = velocity(0.05, clock="other", timing_uncertainty_s=0.01)
    assert with_code(analyse_pulse_wave(velocity(0), late, "human").warnings, Code.CLOCKS)
    leads = [Outflow(cycle_s, first_s=0.1).ecg(16, qrs_s=0.09).samples for cycle_s in (0.8, 2 / 3)]
    ecg = Signal(np.append(leads[0][:8000], leads[1][8000:]), 1000)
    first, second = velocity(0).between(0, 8), velocity(0.05, 2 / 3).between(8)
    result = analyse_pulse_wave(first, second, "human", ecg=ecg)
    assert result.summary.transit_time_s == pytest.approx(0.05, abs=0.003)
    assert with_code(result.warnings, Code.RATES_DIFFER)


def moved(to, *, with_ecg=True):
    """One probe, first on the abdominal aorta."""
    samples = np.append(velocity(0.05).samples[:8000], velocity(0).samples[8000:])
    flow = Signal(samples, 1000, name="pen", unit="m/s", role="doppler")
    ecg = [Outflow(0.8, first_s=0.1).ecg(16, qrs_s=0.09)] * with_ecg
    return Recording(
        (flow, *ecg),
        (Event(8, "Moved", {"kind": "probe", "probe": "pen", "site": to}),),
        probes=(Probe("envelope", (flow,), "pen", "abdominal"),),
        subject={"carotid_to_abdominal_m": 0.3},
        species=load_species("human"),
    )


def test_a_survey_times_a_moved_probe_and_stays_out_of_the_way_otherwise():
    human = load_species("human")
    assert Survey(moved("carotid"), human)["velocity_m_s"].value == pytest.approx(6, rel=0.03)
    for recording in (moved("uterine"), moved("carotid", with_ecg=False)):
        assert "transit_time_s" not in Survey(recording, human).names
    mistyped = replace(moved("carotid"), subject={"carotid_to_abdominal_m": "30 cm"})
    assert "in metres" in Survey(mistyped, human)["velocity_m_s"].doubts[0]


def test_the_command_and_the_report(cli, tmp_path):
    copy_to_hdf5(moved("carotid"), path := tmp_path / "moved.h5", force=False)
    flags = "--site", "carotid", "--second-site", "abdominal", "--distance-m", "0.4"
    for k, (given, true_m_s) in enumerate(((flags, 8), ((), 6))):
        done = cli("analyse", "pulse-wave", path, *given, "--json", "--plot", tmp_path / f"{k}.png")
        assert done.json["summary"]["velocity_m_s"] == pytest.approx(true_m_s, rel=0.03)
    same = cli("analyse", "pulse-wave", path, "--site", "carotid", "--second-site", "carotid")
    assert "same signal" in same.err
    assert cli("report", path, "--out", tmp_path / "r.html").code == 0
    assert "Pulse wave velocity is the distance of 300" in (tmp_path / "r.html").read_text("utf-8")
