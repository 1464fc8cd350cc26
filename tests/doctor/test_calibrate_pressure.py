import io
import sys

import numpy as np
import pytest

from hemobench.core.clock import SystemClock
from hemobench.core.errors import InputError
from hemobench.instruments.keysight.twin import KeysightTwin
from hemobench.instruments.rig import OpenBench, load_rig
from support.devices import twin

RIG = """# Bench 2, by the window
species = "mouse"

[devices.daq]
driver = "nidaq"
simulated = true
rate_hz = 2000
inputs.ai0.bridge = true

[pressure.abp]
device = "daq"
input = "ai0"  # the red lead
twin = { offset_mmhg = 7, gain_error_percent = 4 }

# The last word, at 37 °C
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "rig.toml").write_text(RIG, encoding="utf-8")
    return tmp_path / "rig.toml"


def reads_mmhg(path, true_mmhg):
    scale = load_rig(path).channels[0].calibration
    return scale.gain * (true_mmhg + 7) * 1.04 * 5e-6 + scale.offset


def test_zeroing_then_two_points_then_zeroing_again(path, cli):
    assert cli("calibrate", "pressure", path, "--json").json["read_mmhg"] == [
        pytest.approx(7.28, abs=0.02)
    ]
    assert [reads_mmhg(path, mmhg) for mmhg in (0, 100)] == pytest.approx([0, 104], abs=0.02)
    assert "Saved the calibration" in cli("calibrate", "pressure", path, "--points", "20,120").out
    assert load_rig(path).tables.pressure["abp"].zero is None
    assert [reads_mmhg(path, mmhg) for mmhg in (0, 100)] == pytest.approx([0, 100], abs=0.02)
    assert cli("calibrate", "pressure", path, "--channel", "ABP").code == 0
    assert reads_mmhg(path, 100) == pytest.approx(100, abs=0.02)
    assert set(RIG.splitlines()) <= set(path.read_text("utf-8").splitlines())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_rig_saved_on_windows_keeps_its_text_and_line_endings(path, cli, encoding):
    path.write_text(RIG, encoding=encoding, newline="\r\n")
    assert cli("calibrate", "pressure", path).code == 0
    assert "37 °C" in load_rig(path).text
    assert path.read_bytes().count(b"\n") == path.read_bytes().count(b"\r\n")


@pytest.mark.parametrize(("options", "key"), [([], "zero"), (["--points", "0,100"], "calibration")])
def test_what_was_taken_on_a_twin_never_scales_a_real_transducer(path, cli, options, key):
    assert cli("calibrate", "pressure", path, *options).code == 0
    path.write_text(path.read_text("utf-8").replace("simulated = true\n", ""), encoding="utf-8")
    with pytest.raises(InputError, match=f"Its {key} was taken on a twin"):
        load_rig(path)


def test_a_transducer_that_still_sees_the_pulse_is_not_zeroed(path, cli, monkeypatch):
    monkeypatch.setattr(OpenBench, "apply_pressure", lambda *_: None)
    outcome = cli("calibrate", "pressure", path)
    assert (outcome.code, path.read_text("utf-8")) == (1, RIG)
    assert "Close the stopcock" in outcome.err


def test_a_second_pressure_that_never_came_is_refused(path, cli, monkeypatch):
    apply = OpenBench.apply_pressure
    monkeypatch.setattr(OpenBench, "apply_pressure", lambda self, name, _: apply(self, name, 0))
    outcome = cli("calibrate", "pressure", path, "--points", "0,100")
    assert (outcome.code, path.read_text("utf-8")) == (1, RIG)
    assert "both pressures reached it" in outcome.err


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (["--points", "100"], 2, "two pressures"),
        (["--points", "0,inf"], 2, "two pressures"),
        (["--points", "0,1"], 2, "10 mmHg apart"),
        (["--channel", "apb"], 2, "Did you mean 'abp'"),
        (["--points", "0,9000"], 1, "end of its input's range"),
    ],
)
def test_a_refusal_leaves_the_rig_as_it_was(path, cli, options, code, words):
    outcome = cli("calibrate", "pressure", path, *options)
    assert (outcome.code, path.read_text("utf-8")) == (code, RIG)
    assert words in outcome.err


def test_a_shipped_rig_is_only_ever_copied(path, cli):
    command = ("calibrate", "pressure", "sim-dog-split", "--channel", "abp")
    assert "with --channel" in cli(*command[:3]).err
    assert "shipped rig" in cli(*command).err
    assert "already exists" in cli(*command, "--out", path).err
    assert cli(*command, "--out", path, "--force").code == 0
    assert load_rig(path).tables.pressure["abp"].zero is not None


def test_with_a_real_device_it_waits_for_the_operator(path, cli, monkeypatch):
    monkeypatch.setattr("hemobench.acquisition.doctor.transducer._READING_S", 0.5)
    monkeypatch.setattr(KeysightTwin, "identity", "Keysight Technologies,34465A,MY54500000,A.03")
    volts = {"dcv": lambda times_s: np.full(len(times_s), 1e-3)}
    with twin("keysight-34465a", volts, SystemClock()) as meter:
        path.write_text(
            f'species = "dog"\n[devices.m]\ndriver = "{meter.driver}"\n'
            f'resource = "{meter.resource}"\n'
            '[pressure.abp]\ndevice = "m"\ninput = "dcv"\nexcitation_v = 5\n',
            encoding="utf-8",
        )
        monkeypatch.setattr(sys, "stdin", io.StringIO(""))
        assert "nothing was saved" in cli("calibrate", "pressure", path).err
        monkeypatch.setattr(sys, "stdin", io.StringIO("\n"))
        outcome = cli("calibrate", "pressure", path)
    assert "Open 'abp' to air" in outcome.err
    assert "read 40 mmHg. Check that it was open to air" in outcome.err
    assert load_rig(path).tables.pressure["abp"].zero.reading == pytest.approx(1e-3, rel=1e-3)
