"""Each site of a moved probe has its own angle."""

import math
from dataclasses import replace

import pytest

from hemobench import InputError, analyse_doppler, load_rig, measure_stages, open_recording
from hemobench.acquisition.storage.contents import Contents, _with_angles
from hemobench.acquisition.storage.copying import copy_to_hdf5
from hemobench.analysis.inputs import DopplerChannels
from hemobench.core.recording import Event, Recording
from hemobench.core.species import load_species
from hemobench.instruments.bench import ProbeSpec
from hemobench.protocols import Measure, MoveProbe, Protocol
from hemobench.tui.chart.spectrum import SpectrumLane
from support.flow import Artery, iq_probe, sound
from support.protocols import run

RIG = """
species = "dog"
devices.daq = { driver = "nidaq", simulated = true, rate_hz = 12000, range_v = 5 }
[doppler.probe]
device = "daq"
format = "iq"
inputs = ["ai3", "ai4"]
site = "aortic"
carrier_hz = 3.5e6
angle_deg = 20
"""
SHIFT_M_S = 3000 * 1540 / 1e7


def rig_with(folder, more=""):
    (folder / "rig.toml").write_text(RIG + more, encoding="utf-8")
    return load_rig(folder / "rig.toml")


def moved(site, *moves, **details):
    probe = iq_probe(sound(Artery(), 12), name="pen", site=site, carrier_hz=5e6, **details)
    events = [
        Event(4.0 * k, "", {"kind": "probe", "probe": "pen", "site": to})
        for k, to in enumerate(moves, start=1)
    ]
    return Recording(probe.channels, tuple(events), probes=(probe,), species=load_species("human"))


def test_a_protocol_and_its_recording_read_the_same_velocity_at_any_angle(tmp_path):
    steps = [MoveProbe("probe", to="carotid"), Measure("3 s")]
    peaks = {}
    for angle_deg in (0, 60):
        rig = rig_with(tmp_path, f"angles_deg = {{ Carotid = {angle_deg} }}")
        out = tmp_path / f"{angle_deg}.h5"
        (measured,) = run(Protocol(steps=steps), rig=rig, out=out).events("measure")
        with open_recording(out) as recording:
            peaks[angle_deg] = summary = analyse_doppler(recording.probe("carotid")).summary
        live_m_s = measured.data["values"]["probe.peak_m_s"]
        assert live_m_s == pytest.approx(summary.peak_m_s, rel=0.05)
    assert peaks[60].peak_hz == pytest.approx(peaks[0].peak_hz / 2, rel=0.08)
    assert peaks[60].peak_m_s == pytest.approx(peaks[0].peak_m_s, rel=0.08)


def test_the_report_the_chart_and_a_copy_of_a_later_span_use_each_sites_angle(tmp_path):
    recording = moved("radial", "carotid", "femoral", angle_deg=30, angles_deg={"carotid": 60})
    true_m_s = [SHIFT_M_S / math.cos(math.radians(angle)) for angle in (30, 60, 0)]
    (stage,) = measure_stages(recording)
    found_m_s = [reading.value("peak_m_s") for reading in stage.readings.values()]
    assert sorted(found_m_s) == pytest.approx(sorted(true_m_s), rel=0.05)
    assert "along the flow" in analyse_doppler(recording.probe("femoral")).warnings[0]

    lane = SpectrumLane(0, recording.probes[0], recording.species)
    found_cm_s = [lane.value_at(recording, peak_s) for peak_s in (1.89, 5.89, 9.89)]
    assert found_cm_s == pytest.approx([100 * each for each in true_m_s], rel=0.08)
    assert ["at 0°" in lane.title(recording, at_s) for at_s in (6, 10)] == [False, True]

    copy_to_hdf5(recording.between(5), tmp_path / "late.h5", force=False)
    with open_recording(tmp_path / "late.h5") as late:
        assert [late.probe(site).angle_deg for site in late.sites] == [60, None]


def angles_of(recording):
    return [visit.angle_deg for visit in recording.visits_of(recording.probes[0])]


def test_a_probe_gets_its_own_angle_back_in_a_span_that_starts_elsewhere():
    assert angles_of(moved("radial", "", "radial", angle_deg=30).between(5)) == [None, 30]


def test_an_angle_without_a_site_and_the_flag_hold_on_every_site():
    recording = moved("", "carotid", "femoral", angle_deg=50, angles_deg={"carotid": 60})
    assert angles_of(recording.between(5)) == [60, 50]
    flagged = DopplerChannels(angle_deg=10).with_beam(recording.probes[0])
    assert angles_of(replace(recording, probes=(flagged,))) == [10, 10, 10]


def test_an_older_files_angle_belongs_to_the_site_in_its_rig():
    stored = ProbeSpec("probe", "iq", ("i", "q"), "carotid", 3.5e6, 20)
    (probe,) = _with_angles(Contents((), probes=(stored,), metadata={"rig_text": RIG}))
    assert (probe.site, probe.angle_deg, probe.moved_to("aortic").angle_deg) == (
        "carotid",
        None,
        20,
    )
    (probe,) = _with_angles(Contents((), probes=(stored,)))
    assert (probe.angle_deg, probe.moved_to("aortic").angle_deg) == (20, None)


def test_the_beams_of_a_dual_beam_probe_keep_their_angles():
    assert [p.moved_to("femoral").angle_deg for p in load_rig("sim-carotid").probes] == [55, 55]


@pytest.mark.parametrize("name", ["sim-rat", "sim-mouse"])
def test_a_probes_own_angle_goes_with_it_when_its_rig_names_another_site(name):
    (before,) = load_rig(name).probes
    rig = load_rig(name).edited(["doppler", "probe", "site"], "carotid")
    (probe,) = rig.probes
    assert probe.angle_deg == probe.moved_to("").moved_to("carotid").angle_deg == before.angle_deg
    assert rig.edited(["doppler", "probe", "angle_deg"], None).probes[0].angle_deg == 45


def test_the_shipped_fetal_protocol_has_an_angle_where_it_moves_its_probe():
    assert load_rig("sim-fetal").probes[0].moved_to("umbilical-fetal-end").angle_deg == 30


def test_a_wrong_table_of_angles_is_refused(tmp_path):
    with pytest.raises(InputError, match="carotid"):
        rig_with(tmp_path, "angles_deg = { carotid = 90 }")
