import io
import os
import subprocess
import sys
import threading
from contextlib import suppress

import numpy as np
import pytest

from hemobench.acquisition.formats import open_recording
from hemobench.cli.operator import ConsoleOperator, console_operator
from hemobench.core.recording import Event
from hemobench.protocols import Ask, Controls, Prompt, Status
from support.protocols import small_rig
from support.recordings import sealing_in_process

PROTOCOL = """
rig = "small.toml"
drugs.phenylephrine = { concentration = "0.1 mg/ml", max_rate = "1 ml/min", max_total = "1 ml" }
guards = [{ watch = "abp.mean_mmhg", max = 200 }]
steps = [
    { stage = "[bold]One" },
    { ask = "How deep?", name = "depth", unit = "mm", max = 9 },
    { infuse = "phenylephrine", rate = "6 ug/kg/min", duration = "10 s", measure = "5 s" },
]
"""


@pytest.fixture
def protocol(tmp_path):
    small_rig(tmp_path)
    (tmp_path / "mine.toml").write_text(PROTOCOL, encoding="utf-8")
    with sealing_in_process():
        yield tmp_path / "mine.toml"


def pipe_in(monkeypatch, tmp_path, text):
    (tmp_path / "typed").write_bytes(text.encode())
    file = (tmp_path / "typed").open(encoding="utf-8")
    monkeypatch.setattr(sys, "stdin", file)
    return file


def test_a_seed_gives_the_same_samples_and_the_file_holds_the_run(cli, protocol, tmp_path):
    samples = []
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        out = tmp_path / f"{name}.h5"
        done = cli(
            "run", protocol, "--out", out, "--yes", "--speed", "max", "--seed", seed, "--json"
        )
        assert done.json["given"] == {"phenylephrine": "0.1 ml"}
        assert "\nRecording to" in done.err
        with open_recording(out) as recording:
            samples.append(recording.channel("abp").samples)
            assert recording.metadata["protocol_text"] == PROTOCOL
            assert recording.metadata["protocol"] == "mine"
    assert np.array_equal(samples[0], samples[1])
    assert not np.array_equal(samples[0], samples[2])
    events = [event["data"] for event in cli("info", out, "--json").json["events"]]
    (dose,) = (data for data in events if "delivered_ml" in data)
    assert (dose["drug"], dose["commanded_ml"], dose["delivered_ml"]) == (
        "phenylephrine",
        pytest.approx(0.1),
        pytest.approx(0.1),
    )
    assert all(data["automatic"] for data in events if data["kind"] == "answer")
    assert cli("run", protocol, "--out", out, "--yes").code == 2


def test_answers_can_be_piped_and_a_bad_one_is_asked_again(cli, protocol, tmp_path, monkeypatch):
    out = tmp_path / "a.h5"
    with pipe_in(monkeypatch, tmp_path, "\r\n12\r\n7\r\n"):
        done = cli("run", protocol, "--out", out, "--speed", "max")
    assert done.code == 0
    assert "at most 9 mm" in done.err
    assert "How deep? [7 mm]" in done.err
    assert "Stage: [bold]One" in done.err


def test_with_nobody_to_answer_it_gives_no_drug(cli, protocol, tmp_path, monkeypatch):
    with pipe_in(monkeypatch, tmp_path, ""):
        done = cli("run", protocol, "--out", tmp_path / "a.h5", "--speed", "max")
    assert done.code == 1
    assert "at most: 0 ml of phenylephrine" in done.err
    assert cli("verify", tmp_path / "a.h5").code == 0


def test_yes_does_not_confirm_an_alarm(cli, protocol, tmp_path):
    protocol.write_text(PROTOCOL.replace("max = 200", "max = 50"), encoding="utf-8")
    done = cli("run", protocol, "--out", tmp_path / "a.h5", "--yes", "--speed", "max")
    assert done.code == 1
    assert "above its limit of 50" in done.err.splitlines()[-1]


def test_a_pump_that_cannot_be_reached_leaves_no_file(cli, protocol, tmp_path):
    small_rig(tmp_path, 'faults = [{ device = "pump", kind = "unplug", at_s = 0 }]')
    done = cli("run", protocol, "--out", tmp_path / "a.h5", "--yes", "--speed", "max")
    assert (done.code, list(tmp_path.glob("a.h5*"))) == (1, [])
    assert "pump's port" in done.err


def test_at_a_keyboard_only_a_line_entered_after_the_question_answers_it():
    keys = ["\n\n", "", "x\x7f4\x1b2\n"]
    operator = ConsoleOperator(lambda: keys.pop(0), keyboard=True, yes=False, racing=False)
    controls, prompt = Controls(), Prompt(Ask("How deep?", name="depth", unit="mm"))
    for _ in range(2):
        operator.show(Status("asking", prompt=prompt), controls)
    assert not prompt.answered.is_set()
    operator.show(Status("asking", prompt=prompt), controls)
    operator.close()
    assert (prompt.value, controls.commands.get_nowait()) == (42, "stop-infusion")


def test_a_stopped_ladder_is_offered_and_an_answer_that_was_not_taken_is_pointed_out(capsys):
    keys = ["", "7\n", "ladder\n"]
    operator = ConsoleOperator(lambda: keys.pop(0), keyboard=True, yes=False, racing=False)
    controls, prompt = Controls(), Prompt(Ask("How deep?", name="depth", default=5))
    operator.show(Status("paused", prompt=prompt), controls)
    for _ in range(2):
        operator.show(Status("paused", stopped_ladder="2 ml/min"), controls)
    operator.close()
    said = capsys.readouterr().err
    assert "'7' was not taken as the answer" in said
    assert "Type ladder to go on with the rest of it (2 ml/min)" in said
    assert controls.commands.get_nowait() == "ladder"


def test_a_terminal_that_takes_no_text_does_not_hold_up_the_guards_and_the_pump(monkeypatch):
    released, written = threading.Event(), []

    class Frozen(io.StringIO):
        def write(self, text):
            written.append((released.wait(5), text))

    monkeypatch.setattr(sys, "stderr", Frozen())
    with console_operator(yes=True, racing=False) as operator:
        for text in ("one", "two"):
            operator.tell(Event(0, text, {"kind": "note"}))
        released.set()
    assert [(True, text) for text in ("  0:00  one\n", "  0:00  two\n")] == [
        each for each in written if each[1]
    ]


if sys.platform != "win32":
    ON_TERMINAL = "import os; from hemobench.cli import main; os.login_tty(os.dup(0)); main()"

    def more_from(terminal, screen):
        with suppress(OSError):
            if more := os.read(terminal, 4096):
                return more
        pytest.fail(f"The run ended early:\n{screen.decode()}")

    def test_on_a_terminal_escape_stops_the_pump_and_ctrl_c_seals_the_file(protocol, tmp_path):
        protocol.write_text(PROTOCOL.replace('"10 s"', '"95 s"'), encoding="utf-8")
        out, (near, far) = tmp_path / "a.h5", os.openpty()
        flags = ["run", protocol, "--out", out, "--speed", "5"]
        dialogue = [
            (b">>> Load", b"\n"),
            (b">>> How deep", b"7\n"),
            (b"Pump starts", b"\x1b[A\x1b"),
            (b"is paused", b"\x03"),
            (b"aborted by Ctrl-C", b""),
        ]
        command = [sys.executable, "-c", ON_TERMINAL, *flags]
        with subprocess.Popen(command, stdin=far, stdout=far, stderr=far) as child:
            os.close(far)
            try:
                screen = b""
                for awaited, typed in [*dialogue, (b"--after", b"")]:
                    while awaited not in screen:
                        screen += more_from(near, screen)
                    os.write(near, typed)
                assert child.wait() == 1
            finally:
                child.kill()
                os.close(near)
        with open_recording(out) as recording:
            events = [event.data for event in recording.events]
        assert [data["action"] for data in events if data["kind"] == "control"] == ["stop-infusion"]
        (dose,) = (data for data in events if "delivered_ml" in data)
        assert dose["outcome"] == "stopped by the operator"
