"""The power manager here is a stand-in: a script, or an object in place of Windows's library."""

import ctypes
import queue
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import pytest

from benchmarks.counting import real_time_bench
from hemobench.acquisition.engine import Engine, awake
from support.recordings import counting_engine, sealing_in_process

# It holds the file `held` for as long as its input is open, as `cat` holds the system's lock.
INHIBITOR = (
    "import os, sys; open(sys.argv[1], 'w').close(); sys.stdin.read(); os.remove(sys.argv[1])"
)


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("It did not come about.")


@pytest.fixture
def inhibit_with(monkeypatch):
    def use(*command):
        monkeypatch.setattr(awake, "sys", SimpleNamespace(platform="linux"))
        monkeypatch.setattr(awake, "_SYSTEMD_INHIBIT", list(command))
        monkeypatch.delenv("HEMOBENCH_KEEP_AWAKE")

    with sealing_in_process():
        yield use


def test_the_computer_stays_awake_from_the_start_of_a_recording_to_its_end(inhibit_with, tmp_path):
    held = tmp_path / "held"
    inhibit_with(sys.executable, "-c", INHIBITOR, held)
    with Engine(real_time_bench()) as engine:
        recorder = engine.start_recording(tmp_path / "run.h5")
        wait_until(held.exists)
        engine.stop_recording()
        wait_until(lambda: not held.exists())
    assert not recorder.may_sleep


@pytest.mark.parametrize("command", [["no-such-inhibitor"], [sys.executable, "-c", "exit(1)"]])
def test_a_refusal_is_noted_and_costs_no_recording(inhibit_with, tmp_path, command):
    inhibit_with(*command)
    with Engine(real_time_bench()) as engine:
        recorder = engine.start_recording(tmp_path / "run.h5")
        wait_until(lambda: recorder.may_sleep)
        assert engine.stop_recording().completion == "complete"


def test_a_system_that_never_answers_holds_nothing_up(inhibit_with, tmp_path, monkeypatch):
    answers = threading.Event()
    inhibit_with()
    monkeypatch.setattr(awake.KeepAwake, "_hold_by_program", lambda *_: answers.wait())
    with Engine(real_time_bench()) as engine:
        engine.start_recording(tmp_path / "run.h5")
        assert engine.stop_recording().path.exists()
    answers.set()


@pytest.mark.parametrize("is_virtual", [True, False])
def test_nothing_is_asked_on_a_virtual_clock_or_when_turned_off(tmp_path, monkeypatch, is_virtual):
    asked = threading.Event()
    monkeypatch.setattr(awake.KeepAwake, "_hold", lambda _: asked.set())
    monkeypatch.setenv("HEMOBENCH_KEEP_AWAKE", "1" if is_virtual else "0")
    with sealing_in_process(), counting_engine() if is_virtual else Engine(real_time_bench()) as e:
        e.start_recording(tmp_path / "run.h5")
    assert not asked.is_set()


def test_the_inhibitor_ends_with_a_killed_recorder(tmp_path):
    held = tmp_path / "held"
    command = [sys.executable, "-c", INHIBITOR, str(held)]
    program = (
        "from hemobench.acquisition.engine.awake import KeepAwake; "
        f"KeepAwake()._hold_by_program({command!r})"
    )
    with subprocess.Popen([sys.executable, "-c", program]) as process:
        try:
            wait_until(held.exists)
        finally:
            process.kill()
    wait_until(lambda: not held.exists())


def test_windows_is_asked_and_released_on_one_thread(inhibit_with, monkeypatch):
    calls = queue.SimpleQueue()

    def set_state(flags):
        calls.put((flags.value, threading.get_ident()))
        return 1

    inhibit_with()
    monkeypatch.setattr(awake, "sys", SimpleNamespace(platform="win32"))
    library = SimpleNamespace(kernel32=SimpleNamespace(SetThreadExecutionState=set_state))
    monkeypatch.setattr(ctypes, "windll", library, raising=False)
    request = awake.KeepAwake()
    request.start()
    flags, thread = calls.get(timeout=30)
    request.release()
    assert (flags, calls.get(timeout=30)) == (0x80000001, (0x80000000, thread))
