"""The analyses find the subject's truth in its twins. This tests the chain, and no method."""

import numpy as np
import pytest

import hemobench as hb
from hemobench.instruments.frontends.doppler import DopplerUnit
from hemobench.instruments.frontends.frontend import Scene
from hemobench.rigs import Subject, VirtualClock, load_physiology, open_bench


def mouse():
    return Subject(load_physiology("mouse"))


def probe_on(subject, site, rate_hz=125000, carrier_hz=20e6):
    beam = {"format": "iq", "site": site, "carrier_hz": carrier_hz, "angle_deg": 20}
    unit = DopplerUnit(device="", inputs=["", ""], **beam)
    times_s = np.arange(0, 16 * subject.physiology.cycle_s, 1 / rate_hz)
    sources = unit.sources("x", "V", Scene(subject, 0), rate_hz)
    return hb.Probe(channels=tuple(hb.Signal(each(times_s), rate_hz) for each in sources), **beam)


def ecg_of(subject, cycles=16):
    rate_hz = 400 / subject.physiology.cycle_s
    return hb.Signal(subject.ecg_mv(np.arange(400 * cycles) / rate_hz), rate_hz, unit="mV")


def summary(result):
    return result.to_dict()["summary"]


def subject_of(rig):
    with open_bench(hb.load_rig(rig), VirtualClock()) as opened:
        return opened.subject


def test_a_short_recording_of_the_mouse_gives_its_ventricle_and_its_breath(cli, tmp_path):
    path = hb.record("sim-mouse-pv", tmp_path / "a.h5", duration_s=9, speed=float("inf")).path
    truth = subject_of("sim-mouse-pv").beats(0, 1)[0].left

    def analysed(kind):
        return cli("analyse", kind, path, "--json").json["summary"]

    assert analysed("ventricle")["tau_weiss_s"] == pytest.approx(truth.tau_s, rel=0.03)
    loops = analysed("pv-loop")
    assert loops["ees_mmhg_ml"] == pytest.approx(truth.ees_mmhg_ml, rel=0.03)
    assert loops["v0_ml"] == pytest.approx(truth.v0_ml, rel=0.1)
    assert analysed("breathing")["breaths_per_min"] == pytest.approx(130, abs=1)


@pytest.mark.parametrize(("rig", "has_notch"), [("sim-rat", False), ("sim-rat-ph", True)])
def test_a_vasodilator_lengthens_the_measured_acceleration_time(rig, has_notch):
    def timing(dose):
        rat = subject_of(rig)
        rat.infuse("nitroprusside", dose, -1000)
        probe = probe_on(rat, "pulmonary", 40000, 10e6)
        return summary(hb.analyse_timing(probe, ecg_of(rat), "rat"))

    before, after = timing(0), timing(5)
    assert before["notch"] == has_notch
    assert after["at_s"] > 1.06 * before["at_s"]


def test_the_mitral_sound_gives_the_pauses():
    measured = summary(hb.analyse_mitral(probe_on(mouse(), "mitral"), "mouse"))
    truth = mouse().beats(0, 1)[0].left
    assert measured["ivrt_s"] == pytest.approx(truth.ivrt_s, abs=0.001)
    assert measured["ivct_s"] == pytest.approx(truth.ivct_s, abs=0.001)
    assert measured["e_over_a"] == pytest.approx(1.5, rel=0.06)


@pytest.mark.parametrize(("site", "distance_m"), [("abdominal", 0.04), ("carotid", 0.016)])
def test_two_sites_give_the_pulse_wave_velocity(site, distance_m):
    probes = probe_on(mouse(), "aortic"), probe_on(mouse(), site)
    result = hb.analyse_pulse_wave(*probes, "mouse", ecg=ecg_of(mouse()), distance_m=distance_m)
    assert summary(result)["velocity_m_s"] == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("species", ["mouse", "rat", "human"])
def test_the_baroreflex_shows_at_the_usual_delay_of_the_species(species):
    subject = Subject(load_physiology(species))
    ecg = ecg_of(subject, 200)
    mmhg = subject.pressure_mmhg("systemic", np.arange(len(ecg.samples)) / ecg.rate_hz)
    pressure = hb.Signal(mmhg, ecg.rate_hz, unit="mmHg")
    measured = summary(hb.analyse_baroreflex(pressure, species, ecg=ecg))
    assert measured["sequences"] > 2 * measured["chance_sequences"]
