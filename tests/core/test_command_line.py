import re
import subprocess
import sys

import numpy as np
import pytest

from hemobench.acquisition.storage import write_recording
from hemobench.cli import progress
from hemobench.core.progress import report
from hemobench.core.recording import Event, Recording
from hemobench.core.signal import Signal
from support.manual import COMMAND_LINE


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "hemobench", "--help"]
    outcome = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in outcome.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pydantic", "scipy", "h5py", "textual", "matplotlib"}


def every_command(command=COMMAND_LINE, words=()):
    yield words
    for name in command.list_commands(None) if hasattr(command, "list_commands") else []:
        if name != "analyze":
            yield from every_command(command.get_command(None, name), (*words, name))


def test_no_help_names_a_python_type(cli):
    commands = list(every_command())
    assert {(), ("analyse", "ecg"), ("batch", "ecg"), ("calibrate", "pap")} <= set(commands)
    for words in commands:
        shown = cli(*words, "--help").out
        assert "Usage" in shown
        assert not re.findall(r"<[a-z][^>]*>|[{}]|\[\[", shown), words


def test_help_says_what_a_flag_takes(cli):
    shown = " ".join(cli("analyse", "doppler", "--help").out.split())
    assert "doppler [OPTIONS] FILE... Trace" in shown
    assert "--json Print only JSON" in shown
    assert "--carrier-hz NUMBER" in shown
    assert "--csv PATH" in shown
    assert "--iq I,Q" in shown


def test_a_files_text_is_shown_as_text(cli, tmp_path):
    channel = Signal(np.zeros(5), 1, name="[red]x[/]")
    write_recording(Recording((channel,), (Event(1, "a\x1b[2Jb [bold]"),)), tmp_path / "a.h5")
    shown = cli("info", tmp_path / "a.h5").out
    assert "[red]x[/]" in shown
    assert "a [2Jb [bold]" in shown


def test_one_bad_file_does_not_stop_the_others(cli, tmp_path):
    write_recording(Recording((Signal([1, np.nan, 3], 1),)), tmp_path / "a.h5")
    outcome = cli("info", tmp_path / "missing.h5", tmp_path / "a.h5", "--stats", "--json")
    assert outcome.code == 2
    assert "missing.h5" in outcome.err
    assert '"min": 1.0, "max": 3.0, "mean": 2.0' in outcome.out


@pytest.mark.parametrize(("waited_s", "shown"), [(1, ""), (11, "Reading  50%\n")])
def test_only_long_work_shows_progress(monkeypatch, capsys, waited_s, shown):
    monkeypatch.setattr(progress.time, "monotonic", lambda: 0)
    with progress.progress_line():
        monkeypatch.setattr(progress.time, "monotonic", lambda: waited_s)
        report("Reading", 0.5)
    assert capsys.readouterr() == ("", shown)


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("dog-pulmonary", "run dog-pulmonary --dry-run"),
        ("sim-dog", "run dog-pulmonary --rig sim-dog --dry-run"),
        ("ni-bench", "twins NI-bench"),
    ],
)
def test_an_edited_copy_is_not_passed_over_in_silence(cli, tmp_path, monkeypatch, name, command):
    monkeypatch.chdir(tmp_path)
    cli("init", name)
    assert f"not your {name}.toml" not in cli(*command.split()).err
    with (tmp_path / f"{name}.toml").open("a", encoding="utf-8") as file:
        file.write("# Edited\n")
    assert f"not your {name}.toml" in cli(*command.split()).err
