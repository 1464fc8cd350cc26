import csv
import math
import shutil

import numpy as np
import pytest
import soundfile
import wfdb
from textual.events import MouseMove

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.record import record
from hemobench.acquisition.session.recent import remember
from hemobench.analysis.edits import BY_USER
from hemobench.analysis.timing import analyse_timing
from hemobench.tui.app import Shell
from hemobench.tui.picker import Picked, Picker
from support.screens import User, driven, in_replay


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return record("sim-dog", tmp_path_factory.mktemp("dog") / "dog.h5", 12, speed=math.inf).path


@pytest.fixture
def dog(original, tmp_path):
    return shutil.copy(original, tmp_path / "[b]dog.h5")


@driven
async def test_play_seek_note_and_events(dog):
    async with in_replay(dog, size=(80, 24)) as user:
        view = user.screen.view
        assert all(part in user.text for part in ("PAUSED", "SIMULATED", "[b]dog.h5", "PEP"))
        await user.press("greater_than_sign", "space")
        assert "▶ 2×" in user.text
        await user.press("space")
        assert view.start_s > 0

        await user.press("j")
        await user.type("1:00")
        assert "Give a time from 0 to 12.0 s" in user.text
        await user.press("ctrl+u")
        await user.type("0:07")
        assert (view.start_s + view.end_s) / 2 == pytest.approx(7)
        await user.press("n")
        await user.type("[bold]x[/]")
        await user.press("home")
        assert "[bold]" not in user.text
        await user.press("right_square_bracket")
        assert "▲[bold]x[/]" in user.text
        await user.press("v")
        assert "7.00 s  [bold]x[/]" in user.text
        await user.press("escape")
        await user.pilot.click("Overview", offset=(7, 0))
        await user.settle()
        assert view.start_s == pytest.approx(0, abs=0.01)
    with open_recording(dog) as recording:
        assert [(e.time_s, e.text) for e in recording.events] == [(pytest.approx(7), "[bold]x[/]")]


@driven
async def test_edits_reach_analyse_and_can_be_undone(dog):
    def timing():
        with open_recording(dog) as opened:
            return analyse_timing(opened.probe(), opened.channel("ecg"), "dog").to_dict()["beats"]

    content, before = dog.read_bytes(), timing()
    async with in_replay(dog) as user:
        screen = user.screen
        await user.press("k", "down", "down", "x")
        assert BY_USER in user.text
        (rejected,) = [beat for beat in timing() if beat["reason"] == BY_USER]
        assert screen.chosen.time_s == pytest.approx(rejected["qrs_onset_s"], abs=0.05)
        await user.press("x")
        assert timing() == before
        await user.press("u")
        assert BY_USER in user.text
        await user.press("u", "c")

        beat = before[2]
        await user.press("j")
        await user.type(f"{beat['peak_s'] - 0.02}")
        await user.press("m")
        assert "Peak of flow: by -" in user.text
        assert "End of flow" not in user.text
        await user.press("enter")
        assert timing()[2]["at_s"] == pytest.approx(beat["at_s"] - 0.02)
        assert f"{1000 * (beat['at_s'] - 0.02):.1f}" in user.text
        await user.press("left", "m", "enter")
        step_s = screen.chart.grid.step_s
        assert timing()[2]["at_s"] == pytest.approx(beat["at_s"] - 0.02 - step_s)
        await user.press("u", "u", "u")
        assert "nothing to undo" in user.text
    assert timing() == before
    assert dog.read_bytes() == content


@driven
async def test_a_dragged_selection_gives_statistics_and_exports(dog, cli, tmp_path):
    async with in_replay(dog) as user:
        await user.press("minus", "minus", "minus")
        await user.pilot.mouse_down("Chart", offset=(20, 5))
        await user.pilot._post_mouse_events([MouseMove], "Chart", (80, 5), button=1)
        await user.press("s")
        start_s, end_s = user.screen.selection_s
        assert end_s - start_s == pytest.approx(60 * user.screen.chart.grid.step_s)
        page = user.text
        await user.press("end")
        page += user.text
        await user.press("escape")
        for choice, name in (("2", "beats.csv"), ("4", "part.h5")):
            await user.press("e", choice)
            await user.press("ctrl+u")
            await user.type(name)

    with (tmp_path / "beats.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    peaks_s = [beat["r_s"] for beat in cli("analyse", "ecg", dog, "--json").json["beats"]]
    expected_s = [time_s for time_s in peaks_s if start_s <= time_s < end_s]
    assert [float(row["time_s"]) for row in rows] == pytest.approx(expected_s, abs=0.001)
    assert f"{np.mean([float(row['abp.systolic_mmhg']) for row in rows]):.1f}" in page
    estimate = cli("analyse", "pap", dog, "--start", start_s, "--end", end_s, "--json").json
    assert f"Estimated PASP {estimate['summary']['pasp_mmhg']:.1f}" in page
    with open_recording(tmp_path / "part.h5") as part:
        assert len(part.channels[0]) == pytest.approx((end_s - start_s) * 12000, abs=2)


@driven
async def test_other_systems_files_open_without_colour(tmp_path, monkeypatch):
    times_s = np.arange(3000) / 250
    phase = times_s * 1.25 % 1
    pulses_mmhg = np.interp(phase, [0, 0.15, 0.4, 0.45, 1], [80, 120, 100, 103, 80])
    table = np.column_stack([times_s, pulses_mmhg, 0 * times_s])
    heading = "Time (s),血圧 [b] (mmHg),flat (V)"
    np.savetxt("a.csv", table, delimiter=",", header=heading, comments="", encoding="utf-8")
    monkeypatch.setenv("NO_COLOR", "1")
    async with in_replay("a.csv") as user:
        assert "血圧 [b] (mmHg)" in user.text
        assert user.screen.readings[0].values == pytest.approx([75], abs=0.5)
        segments = [s for line in user.app.screen._compositor.render_strips() for s in line]
        colours = {
            colour for s in segments if s.style for colour in (s.style.color, s.style.bgcolor)
        }
        assert all(colour is None or colour.is_default for colour in colours)

    soundfile.write("short.wav", np.zeros((3, 2)), 8000)
    async with in_replay("short.wav") as user:
        assert "--iq" in user.text
        await user.press("c", "right", "s")
        assert "All samples" in user.text


@driven
async def test_the_picker_offers_own_rigs_and_recent_recordings(dog, tmp_path):
    (tmp_path / "mine.toml").write_text('description = "[b]Mine"\n[devices.a]', encoding="utf-8")
    (tmp_path / "other.toml").write_text("not toml", encoding="utf-8")
    remember(dog)
    remember(tmp_path / "deleted.h5")
    app = Shell(Picker())
    async with app.run_test(size=(120, 40)) as pilot:
        text = User(pilot).text
        assert all(part in text for part in ("[b]Mine", "sim-dog", "[b]dog.h5"))
        assert "other" not in text
        assert "deleted" not in text
        await pilot.press("enter")
    assert app.return_value == Picked("mine.toml", is_rig=True)


@driven
async def test_labels_of_beats_do_not_crowd_out_the_events(tmp_path):
    (tmp_path / "a.hea").write_text("a 1 100 6000\na.dat 16 100/V 16 0 0 0 0 x\n", encoding="ascii")
    (tmp_path / "a.dat").write_bytes((99 * np.sin(np.arange(6000) / 9)).astype("<i2").tobytes())
    symbols, texts = ["Q"] * 50 + ["+"], [""] * 50 + ["(VT"]
    wfdb.wrann("a", "atr", np.arange(1, 52) * 100, symbols, aux_note=texts, write_dir=tmp_path)
    async with in_replay(tmp_path / "a.hea", size=(130, 52)) as user:
        assert " Q " in user.text
        assert user.text.count("▲") == 1
        assert user.screen._happenings() == [(51, "(VT")]
