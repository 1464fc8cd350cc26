"""The recorder as a process of its own."""

import os
import signal
import sys

import pytest

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.session.cards import posted_cards
from hemobench.core.errors import InputError
from support.protocols import small_rig
from support.recorders import launched
from support.windows import not_on_windows

if sys.platform != "win32":
    from benchmarks import lost_screens

in_a_terminal = not_on_windows("has no pseudo-terminal. `.ci/windows` uses its console")


@in_a_terminal
def test_killed_screens_lose_no_sample_and_repeat_no_dose(tmp_path):
    found = lost_screens.kills(2, tmp_path, seed=1)
    assert found["kills_while_flowing"] >= 1
    assert found["attaches_in_control"] == 2
    assert (found["unattended_ml"], found["gaps"], found["processes_left"]) == (0, 0, 0)
    assert 0.9 < found["given_over_prescribed"] < 1.001
    assert found["doses_over_prescribed"] == 1
    assert abs(found["missing_ms"]) < 2


@in_a_terminal
def test_a_closed_terminal_leaves_it_recording_and_a_dead_recorder_is_recovered(tmp_path):
    def open_screen(*arguments):
        return lost_screens.Screen([*lost_screens.HEMOBENCH, *arguments, "--fps=4"], tmp_path)

    screen = open_screen("bench", small_rig(tmp_path).path, "--record", "--out", "a.h5")
    try:
        screen.wait_for("REC 0:00:01")
        screen.process.send_signal(signal.SIGHUP)
        screen.wait_for("still recording to a.h5")
        screen.kill()
        screen = open_screen("attach")
        screen.wait_for("REC")
        # As after being suspended. It must still take keys, and be able to end.
        screen.process.send_signal(signal.SIGCONT)
        screen.wait_for("\x1b[?1049h")
    finally:
        for card in posted_cards():
            os.kill(card.pid, signal.SIGKILL)
    screen.wait_for("recover it now")
    screen.type("2")
    screen.wait_for("Saved")
    assert screen.process.wait(lost_screens.PATIENCE_S) == 1
    screen.kill()
    with open_recording(tmp_path / "a.h5") as recording:
        assert recording.duration_s > 1


def test_what_keeps_a_recorder_from_starting_reaches_the_user(tmp_path):
    with (
        pytest.raises(InputError, match="--out takes a folder"),
        launched(small_rig(tmp_path), "nowhere/a.h5"),
    ):
        pass
