import os
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest

from hemobench.instruments.rig import load_rig
from support.recordings import sealing_in_process
from support.windows import not_on_windows


def quick(cli, out, *options, rig="sim-dog", duration=2):
    with sealing_in_process():
        return cli("record", rig, "--duration", duration, "--speed", "max", "--out", out, *options)


def counts(path):
    with h5py.File(path) as file:
        return file["devices/daq/counts"][()]


def test_the_file_describes_its_rig_and_subject(cli, tmp_path):
    details = "--subject", "id=007", "--subject", "weight_kg=9.5", "--subject", "cage=04"
    outcome = quick(cli, tmp_path / "a.h5", *details)
    assert outcome.err.startswith("Recording")
    info = cli("info", tmp_path / "a.h5", "--stats", "--json").json
    assert info["duration_s"] == pytest.approx(2, abs=0.001)
    assert info["subject"] == {"id": "007", "weight_kg": 9.5, "cage": "04"}
    assert (info["simulated"], info["species"], info["gaps"]) == (True, "dog", [])
    assert "[devices.daq]" in info["metadata"]["rig_text"]
    assert info["metadata"]["versions"]["hemobench"]
    abp = next(channel for channel in info["channels"] if channel["name"] == "abp")
    assert (abp["unit"], abp["samples"]) == ("mmHg", round(2 * abp["rate_hz"]))
    assert 60 < abp["min"] < abp["mean"] < abp["max"] < 150
    assert "SIMULATED" in cli("info", tmp_path / "a.h5").out


def test_a_seed_gives_the_same_samples_and_another_seed_does_not(cli, tmp_path):
    for name, seed in [("a", 1), ("b", 1), ("c", 2)]:
        quick(cli, tmp_path / f"{name}.h5", "--seed", seed)
    assert np.array_equal(counts(tmp_path / "a.h5"), counts(tmp_path / "b.h5"))
    assert not np.array_equal(counts(tmp_path / "a.h5"), counts(tmp_path / "c.h5"))


@pytest.mark.parametrize(
    ("device", "kind"),
    [
        ("daq", "overflow"),
        ("daq", "unplug"),
        ("bitalino", "stall"),
        ("bitalino", "unplug"),
        ("bitalino", "corrupt"),
        ("meter", "overflow"),
        ("meter", "unplug"),
    ],
)
def test_a_twins_fault_is_a_gap_while_the_others_go_on(cli, tmp_path, device, kind):
    fault = {"device": device, "kind": kind, "at_s": 4.0, "duration_s": 1.5}
    rig = tmp_path / "rig.toml"
    rig.write_text(load_rig("sim-dog-split").edited(["faults"], [fault]).text, encoding="utf-8")
    assert "gap" in quick(cli, tmp_path / "a.h5", rig=rig, duration=10).err
    info = cli("info", tmp_path / "a.h5", "--json").json
    assert all(gap["cause"].startswith(f"{device}: ") for gap in info["gaps"])
    assert all(2 < gap["start_s"] <= gap["end_s"] < 8 for gap in info["gaps"])
    missing_s = sum(gap["end_s"] - gap["start_s"] for gap in info["gaps"])
    for channel in info["channels"]:
        expected_s = 10 - missing_s * (channel["clock"] == device)
        assert channel["samples"] / channel["rate_hz"] == pytest.approx(expected_s, abs=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["sim-dgo"], "Did you mean 'sim-dog'"),
        (["sim-dog", "--duration", "0"], "above 0"),
        (["sim-dog", "--duration", "nan"], "above 0"),
        (["sim-dog", "--speed", "fast"], "--speed takes"),
        (["sim-dog", "--subject", "rex"], "KEY=VALUE"),
        (["sim-dog", "--subject", "weight_kg=-3"], "weight_kg"),
        (["ni-bench", "--speed", "max"], "real device"),
    ],
)
def test_bad_usage_is_a_plain_message_and_writes_nothing(cli, tmp_path, options, message):
    outcome = cli("record", *options, "--out", tmp_path / "a.h5")
    assert (outcome.code, message in outcome.err) == (2, True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "message"), [("a.csv", "convert"), ("a.JOURNAL", "journal")])
def test_a_name_of_another_kind_is_refused_even_by_force(cli, tmp_path, name, message):
    outcome = quick(cli, tmp_path / name, "--force")
    assert (outcome.code, message in outcome.err) == (2, True)


@not_on_windows("has no pipes among its files")
def test_a_pipe_is_not_replaced_by_a_file(cli, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert quick(cli, tmp_path / "pipe", "--force").code == 2
    assert (tmp_path / "pipe").is_fifo()


def test_a_few_milliseconds_start_at_zero(cli, tmp_path):
    quick(cli, tmp_path / "a.h5", duration=0.005)
    assert cli("info", tmp_path / "a.h5", "--json").json["duration_s"] == pytest.approx(0.005, 0.05)


def test_any_name_prints_to_a_pipe_with_a_legacy_code_page(cli, tmp_path):
    quick(cli, tmp_path / "a.h5", "--subject", "id=Łatka", duration=0.1)
    command = [sys.executable, "-m", "hemobench", "info", tmp_path / "a.h5"]
    out = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert b"id \\u0141atka" in out


@not_on_windows("has no POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_seals_the_file_even_when_repeated(cli, tmp_path, name):
    command = [sys.executable, "-m", "hemobench", "record", "sim-dog", "--out", tmp_path / "a.h5"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    ) as process:
        assert process.stderr.readline().startswith("Recording")
        time.sleep(0.5)
        while not (tmp_path / "a.h5").exists() and process.poll() is None:
            process.send_signal(signal.Signals[name])
            time.sleep(0.2)
    assert [file.name for file in tmp_path.iterdir()] == ["a.h5"]
    info = cli("info", tmp_path / "a.h5", "--json").json
    assert info["duration_s"] > 0.4
    assert info["metadata"]["completion"].startswith("stopped by")
