"""Flow meters, volume catheters and other sensors, from their rig to a recording."""

import math
from dataclasses import replace

import numpy as np
import pytest

import hemobench as hb
from hemobench.analysis.survey import Survey
from hemobench.instruments.rig import OpenBench
from hemobench.rigs import Subject, check_rig
from support.meters import METERS_RIG
from support.screens import at_bench, driven

FORCE = '[channels.force]\ndevice = "daq"\ninput = "ai5"\nunit = "g"\ntwin.noise = 0.001\n'


@pytest.fixture
def path(tmp_path):
    (tmp_path / "rig.toml").write_text(METERS_RIG + FORCE, encoding="utf-8")
    return tmp_path / "rig.toml"


def calibrate(cli, path, channel, *options):
    return cli("calibrate", "channel", path, "--channel", channel, *options)


def test_calibrated_meters_record_what_the_subject_does(path, cli, tmp_path):
    path.write_text(METERS_RIG.replace("site =", "inverted = true\nsite ="), encoding="utf-8")
    assert calibrate(cli, path, "aorta", "--json").json["read"] == [pytest.approx(0.4, abs=0.01)]
    assert calibrate(cli, path, "aorta", "--points", "0,20").code == 0
    assert calibrate(cli, path, "lvv", "--points", "0.02,0.06").code == 0
    rig = hb.load_rig(path)
    hb.record(rig, tmp_path / "a.h5", 2, speed=math.inf)
    assert cli("convert", tmp_path / "a.h5", tmp_path / "b.h5", "--start", "0.5").code == 0
    subject = Subject(rig.physiology)
    truths = {
        "aorta": ("flow", "aortic", lambda t: subject.flow_ml_min("aortic", t)),
        "lvv": ("volume", "left-ventricle", lambda t: subject.volume_ml("left-ventricle", t)),
        "belt": ("breathing", "", subject.breathing),
        "temperature": ("", "", subject.temperature_c),
    }
    with (
        hb.open_recording(tmp_path / "a.h5") as whole,
        hb.open_recording(tmp_path / "b.h5") as copy,
    ):
        for name, (role, site, truth) in truths.items():
            channel = whole.channel(name)
            assert (copy.channel(name).role, copy.channel(name).site) == (role, site)
            # Tapered, since the recording starts a moment after the subject does.
            taper = np.hanning(len(channel))
            assert taper @ channel.samples == pytest.approx(
                taper @ truth(channel.times_s), rel=0.01
            )


def test_two_points_give_the_whole_scale_of_a_sensor_that_has_none(path, cli, monkeypatch):
    apply = OpenBench.apply_pressure
    monkeypatch.setattr(OpenBench, "apply_pressure", lambda self, n, g: apply(self, n, g / 500))
    assert calibrate(cli, path, "force", "--points", "0,50", "--json").json["gain"] == (
        pytest.approx(500, rel=0.01)
    )
    path.write_text(path.read_text("utf-8").replace("simulated = true\n", ""), encoding="utf-8")
    with pytest.raises(hb.InputError, match=r"taken on a twin.*calibrate channel"):
        hb.load_rig(path)


@pytest.mark.parametrize(
    ("channel", "points", "held", "words"),
    [
        ("aorta", "0,20", None, "ml/min, so nothing was saved"),
        ("lvv", "0.02,0.06", None, "ml, so nothing was saved"),
        ("belt", "0,1", None, "steady_within"),
        ("aorta", "0,20", 0, "of what its nominal scale predicts"),
        ("force", "0,5", 0, "nearly the same at both values"),
        ("force", "5,5", 0, "must differ"),
        ("aorta", "0,20", 900, "end of its input's range"),
    ],
)
def test_a_pressures_guards_hold_for_any_channel(
    path, cli, monkeypatch, channel, points, held, words
):
    apply = OpenBench.apply_pressure
    monkeypatch.setattr(OpenBench, "apply_pressure", lambda self, name, _: apply(self, name, held))
    outcome = calibrate(cli, path, channel, "--points", points)
    assert (bool(outcome.code), path.read_text("utf-8")) == (True, METERS_RIG + FORCE)
    assert words in outcome.err


def test_a_thermometer_that_is_zeroed_in_the_subject_is_warned_of(path, cli, monkeypatch):
    monkeypatch.setattr(OpenBench, "apply_pressure", lambda *_: None)
    assert "read 37 °C. Check that" in calibrate(cli, path, "temperature").err


def test_calibrate_pressure_keeps_to_pressures(path, cli):
    assert cli("calibrate", "pressure", path, "--json").json["channel"] == "abp"
    assert "calibrate channel" in cli("calibrate", "pressure", path, "--channel", "lvv").err


def test_the_doctor_sees_a_probe_on_backwards_and_a_volume_below_zero(path):
    rig = hb.load_rig(path)
    assert {finding.status for finding in check_rig(rig) if finding.part in ("aorta", "lvv")} == {
        "ok"
    }
    rig = rig.edited(["flow", "aorta", "calibration"], {"readings": [0, 1], "values": [0, -20]})
    rig = rig.edited(["volume", "lvv", "twin", "offset_v"], -1.5)
    remedies = {f.part: f.remedy for f in check_rig(rig) if f.status == "warning"}
    assert "inverted" in remedies["aorta"]
    assert "parallel_ml" in remedies["lvv"]


@driven
async def test_a_catheter_is_calibrated_at_the_bench(path, tmp_path):
    async with at_bench(path, tmp_path) as user:
        await user.wait(1)
        assert "lvv (µl)" in user.text
        await user.press("z", "6", *"0.02", "tab", *"0.06", "enter")
        assert "Put lvv in a cuvette of 0.02 ml" in user.text
        for _ in range(2):
            await user.press("enter")
            await user.wait(4)
        assert "lvv read 0.01840 at 0.02 ml and 0.05520 at 0.06 ml" in user.text
        await user.press("enter")
    assert hb.load_rig(path).tables.volume["lvv"].calibration.values == (0.02, 0.06)


@driven
async def test_a_zero_during_a_recording_is_no_flow(path, tmp_path):
    async with at_bench(path, tmp_path) as user:
        session = user.session
        session.engine.start_recording(tmp_path / "a.h5")
        await user.wait(1)
        await user.press("z", "3", "enter")
        await user.wait(4)
        assert "aorta read" in user.text
        await user.press("escape")
        await user.wait(1)
    with hb.open_recording(tmp_path / "a.h5") as recording:
        alone = replace(recording, channels=(recording.channel("aorta"),))
        means = [
            Survey(span, recording.species)["aorta.mean_ml_min"].value
            for span in (alone, alone.between(0, 1))
        ]
    assert means[0] == pytest.approx(means[1], rel=0.05)
