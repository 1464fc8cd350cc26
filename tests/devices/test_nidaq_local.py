"""The path that users run: nidaqmx, unpatched, calls a C library through ctypes."""

import json
import os
import shutil
import subprocess
import sys
from ctypes.util import find_library
from pathlib import Path

import h5py
import numpy as np
import pytest

from hemobench.acquisition.formats import open_recording


@pytest.fixture(scope="module")
def library_folder(tmp_path_factory):
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("needs Linux and a C compiler")
    if find_library("nidaqmx"):
        pytest.skip("NI's own library would be loaded in place of the stand-in")
    folder, source = tmp_path_factory.mktemp("ni"), Path(__file__).with_name("nidaqmx_stand_in.c")
    flags = ["-shared", "-fPIC", "-Wl,-soname,libnidaqmx.so"]
    subprocess.run(["cc", *flags, "-o", folder / "libnidaqmx.so", source, "-lm"], check=True)
    return str(folder)


@pytest.fixture
def run(library_folder, tmp_path):
    """A library is found only as a process starts, so each command has its own."""

    def command(words, card, inputs, keys="", **switches):
        lines = ['species = "dog"', "[devices.daq]", 'driver = "nidaq"', "rate_hz = 2000"]
        lines += [f'device = "{card}"', keys]
        lines += [f'[channels.{name}]\ndevice = "daq"\ninput = "{name}"' for name in inputs]
        (tmp_path / "rig.toml").write_text("\n".join(lines), encoding="utf-8")
        paths = dict.fromkeys(["LD_LIBRARY_PATH", "LIBRARY_PATH"], library_folder)
        return subprocess.run(
            [sys.executable, "-m", "hemobench", words[0], "rig.toml", *words[1:]],
            cwd=tmp_path,
            env=os.environ | paths | switches,
            capture_output=True,
            encoding="utf-8",
            timeout=120,
        )

    return command


@pytest.fixture
def record(run, tmp_path):
    def recorded(*rig, duration_s=1, **switches):
        outcome = run(["record", "--out", "a.h5", "--duration", str(duration_s)], *rig, **switches)
        assert outcome.returncode == 0, outcome.stderr
        return open_recording(tmp_path / "a.h5"), outcome.stderr

    return recorded


@pytest.mark.parametrize(
    ("card", "keys", "tenth"),
    [
        ("Signed", "", 1),
        ("Unsigned", "", 1),
        ("Bridge", "inputs = { ai0.bridge = true, ai2.bridge = true }", 0.0025),
    ],
)
def test_each_kind_of_count_is_recorded_at_its_value(record, card, keys, tenth):
    with record(card, ["ai2", "ai0"], keys)[0] as recording:
        assert (recording.simulated, list(recording.gaps)) == (False, [])
        for name, level in (("ai0", 1), ("ai2", 3)):
            tenths = recording.channel(name).samples / tenth
            assert len(tenths) > 400
            # The file begins a few samples after the card does.
            wave = level + np.sin(2 * np.pi * 5 * np.arange(len(tenths) + 400) / 2000)
            errors = [np.abs(tenths - wave[n : n + len(tenths)]).max() for n in range(400)]
            assert min(errors) < 0.001


def test_warnings_are_told_in_plain_words_once_and_kept(record, tmp_path):
    recording, printed = record("Signed", ["ai0", "ai5"], STAND_IN_WARNS="1")
    with recording:
        told = " ".join([printed, *(event.text for event in recording.events)])
    assert " ".join(told.split()).count("NI-DAQmx gave warning 200003. An overload.") == 1
    assert "DaqWarning" not in printed
    assert printed.count("warning 200011. Inputs may not settle.") == 1
    with h5py.File(tmp_path / "a.h5") as file:
        identity = json.loads(file["devices/daq"].attrs["identity"])
    assert "200011" in identity["caution"]
    assert identity["terminals"] == "ai0 differential, ai5 rse"


def test_an_error_leaves_a_gap_with_its_cause(record):
    with record("Signed", ["ai0"], duration_s=3, STAND_IN_UNPLUGS="1")[0] as recording:
        (gap,) = recording.gaps
        assert gap.cause.endswith("(NI error -88709: The card was removed.)")
        assert recording.channel("ai0").end_s > gap.end_s


def test_one_of_nis_simulated_devices_makes_a_simulated_recording(record):
    recording, printed = record("Pretend", ["ai0"])
    with recording:
        assert recording.simulated
    assert "only a test sine" in printed


def test_doctor_shows_the_cards_warnings(run):
    outcome = run(["doctor", "--duration", "2", "--json"], "Signed", ["ai0"], STAND_IN_WARNS="1")
    warned = [c for c in json.loads(outcome.stdout)["checks"] if c["status"] == "warning"]
    details = [check["detail"] for check in warned if check["part"] == "daq"]
    assert details == ["NI-DAQmx gave warning 200011.", "NI-DAQmx gave warning 200003."]


@pytest.mark.parametrize(
    ("card", "advice"), [("Dev9", "no card has that name"), ("Signed", "negative leg of 'ai0'")]
)
def test_a_mistake_in_the_rig_leaves_no_file(run, tmp_path, card, advice):
    outcome = run(["record", "--out", "a.h5"], card, ["ai0", "ai4"])
    assert outcome.returncode == 2
    assert advice in " ".join(outcome.stderr.split())
    assert not list(tmp_path.glob("a.h5*"))
