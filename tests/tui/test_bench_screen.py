import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from textual import events

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.session.recent import recent_recordings
from hemobench.acquisition.session.session import open_session
from hemobench.acquisition.storage import disk, sealing
from hemobench.core.clock import VirtualClock
from hemobench.instruments.rig import load_rig
from hemobench.tui.chart.cursors import Cursors
from support.screens import at_bench, driven
from support.windows import not_on_windows


def values_of(user):
    return {(r.probe, r.label): r.values for r in user.screen.readings}


@driven
async def test_an_experiment_from_preview_to_a_sealed_file(tmp_path):
    async with at_bench("sim-dog", tmp_path, size=(80, 24)) as user:
        await user.wait(1)
        assert "NOT RECORDING" in user.text
        assert "SIMULATED" in user.text
        await user.press("m")
        assert "not saved" in user.text
        assert not list(tmp_path.glob("*.h5*"))

        await user.press("r")
        await user.wait(2)
        await user.press("n")
        await user.wait(1)
        await user.type("[bold]x[/] q")
        assert "▲[bold]x[/] q" in user.text
        assert all(part in user.text for part in ("REC 0:00:03", "disk", "daq ok", "gaps 0"))

        await user.press("s", "tab")
        await user.type("heavy")
        assert "takes a number" in user.text
        user.app.focused.value = ""
        await user.type("12.5")
        await user.press("space", "G", "i", "W", "B", "minus")
        assert "FROZEN" in user.text
        assert "gain +3 dB" in user.text
        frozen_s = user.screen.view.end_s
        await user.wait(1)
        await user.press("m", "left")
        assert user.screen.view.end_s < frozen_s

        await user.press("q")
        assert "Stop recording and quit" in user.text
        await user.press("escape")
        await user.wait(1)
        await user.press("r", "enter")
        assert "NOT RECORDING" in user.text

    (path,) = tmp_path.glob("*.h5*")
    assert recent_recordings() == [path]
    with open_recording(path) as recording:
        assert [event.text for event in recording.events] == ["[bold]x[/] q", "Mark 1"]
        assert [e.time_s for e in recording.events] == pytest.approx([2, 4], abs=0.01)
        assert recording.subject["weight_kg"] == 12.5
        assert (recording.duration_s, recording.gaps) == (pytest.approx(5, abs=0.01), ())
        recorded = [channel.samples for channel in recording.channels]

    with open_session(load_rig("sim-dog"), VirtualClock(), tmp_path / "plain.h5") as session:
        session.engine.wait(1)
        session.start_recording()
        session.engine.wait(5)
        session.stop_recording()
    with open_recording(tmp_path / "plain.h5") as plain:
        np.testing.assert_array_equal(recorded, [channel.samples for channel in plain.channels])


@driven
async def test_live_readings_equal_analyse_on_the_same_span(tmp_path, cli):
    async with at_bench("sim-dog", tmp_path / "dog.h5") as user:
        await user.press("r")
        await user.wait(9)
        assert "dog.h5" in user.text.splitlines()[0]
        live, found, origin_s = values_of(user), user.screen.found, user.session.origin_s
        assert {mark.channel for mark in user.screen.view.marks} >= {"ecg", "abp", "aortic_i"}
        assert not any(reading.doubt for reading in user.screen.readings)
    span = ["--start", found.start_s - origin_s, "--end", found.end_s - origin_s]

    def summary(kind):
        return cli("analyse", kind, tmp_path / "dog.h5", *span, "--json").json["summary"]

    pressure, flow, timing = summary("pressure"), summary("doppler"), summary("timing")
    for key, values in {
        ("", "HR"): [summary("ecg")["heart_rate_bpm"]],
        ("", "abp"): [pressure["systolic_mmhg"], pressure["diastolic_mmhg"]],
        ("", "PASP est."): [summary("pap")["pasp_mmhg"]],
        ("pulmonary", "Peak"): [flow["peak_m_s"]],
        **{("pulmonary", n.upper()): [timing[f"{n}_s"]] for n in ("pep", "at", "et")},
    }.items():
        assert live[key] == pytest.approx(values, rel=0.02), key


@driven
async def test_cursors_measure_and_the_view_is_saved(tmp_path):
    async with at_bench("sim-carotid", tmp_path) as user:
        await user.wait(6)
        assert "Null" in user.text
        assert "tilt +8°" in user.text
        # The beams lie at 63 and 47 degrees, so at their nominal 55 they would differ by half.
        readings = user.screen.readings
        peaks = [r.values for r in readings if (r.label, r.unit.symbol) == ("Peak", "cm/s")]
        assert peaks[0] == pytest.approx(peaks[1], rel=0.05)
        assert "beam1 on carotid (kHz)" in user.text
        await user.press("c", "up", "tab", "shift+right")
        view = user.screen.view
        measured, abp = view.measurement, view.recording.channel("abp")
        first, second = np.interp(measured.times_s, abp.times_s, abp.samples)
        interval_s = 0.2 * view.sweep_s + 8 * user.screen.chart.grid.step_s
        assert f"Δt {interval_s:.3f} s" in user.text
        assert measured.slope == pytest.approx((second - first) / interval_s, abs=0.5)
        assert "mmHg/s" in user.text

        for name, start in (("view.png", b"\x89PNG"), ("view.pdf", b"%PDF")):
            await user.press("e", "ctrl+u")
            await user.type(name)
            assert (tmp_path / name).read_bytes().startswith(start)
        await user.press("e", "ctrl+u")
        await user.type("view.png")
        assert "already exists" in user.text


@driven
async def test_a_lost_device_is_an_alarm_a_gap_and_stale_readings(tmp_path):
    fault = {"device": "daq", "kind": "unplug", "at_s": 4.0, "duration_s": 5.0}
    rig = load_rig("sim-rat").edited(["faults"], [fault])
    async with at_bench(rig, tmp_path) as user:
        await user.wait(3.5)
        assert "s old" not in user.text
        await user.wait(4)
        assert all(part in user.text for part in ("daq LOST", "! daq is lost", "gaps 1", "s old"))
        await user.wait(8)
        await user.press(*["minus"] * 7)
        assert all(part in user.text for part in ("daq ok", "gaps 1", "gap: daq"))
        assert "s old" not in user.text


@driven
async def test_a_moved_probe_gives_a_doubtful_estimate_and_zeroing_is_saved(tmp_path):
    path = tmp_path / "mine.toml"
    rig = load_rig("sim-rat").edited(["pressure", "abp", "twin"], {"offset_mmhg": 12})
    path.write_text(rig.text, encoding="utf-8")
    async with at_bench(path, tmp_path) as user:
        await user.wait(3)
        assert "PASP" not in user.text
        await user.press("v", "3")
        await user.wait(3)
        assert "probe on aortic" in user.text
        assert values_of(user)["", "PASP est."] != ()
        assert "PASP est.: Its " in user.text

        before = values_of(user)["", "abp"]
        await user.press("z", "1")
        await user.press("enter")
        await user.wait(4)
        assert "abp read 12.0 at 0 mmHg" in user.text
        await user.press("enter")
        await user.wait(3)
        assert values_of(user)["", "abp"] == pytest.approx(np.subtract(before, 12), abs=4)
    assert load_rig(path).tables.pressure["abp"].zero.reading == pytest.approx(0.12, abs=0.002)


@driven
async def test_the_fetal_rig_at_any_size_with_help_palette_and_no_speakers(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    async with at_bench("sim-fetal", tmp_path, size=(80, 24)) as user:
        await user.wait(7)
        assert values_of(user)["", "FHR"] == pytest.approx([140], abs=10)
        assert all(part in user.text for part in ("FHR (/min)", "RI", "PI", "S/D"))
        for size in ((200, 60), (20, 6), (3, 2), (80, 24)):
            await user.pilot.resize_terminal(*size)
            await user.wait(0.1)
            assert ("▸umbilical" in user.text) == (size[0] >= 80)
        await user.press("a")
        assert "pip install sounddevice" in user.text
        await user.press("question_mark")
        assert "Type a note" in user.text
        await user.press("escape")
        commands = {c.title: c for c in user.app.get_system_commands(user.screen)}
        assert "Stop" not in commands
        await commands["Record"].callback()
        await user.settle()
        assert "● REC" in user.text


@driven
async def test_quitting_during_a_sealing_waits_for_it(tmp_path, monkeypatch):
    may_seal, rebuild = threading.Event(), sealing._rebuild_elsewhere
    monkeypatch.setattr(sealing, "_rebuild_elsewhere", lambda *a: may_seal.wait() and rebuild(*a))
    async with at_bench("sim-fetal", tmp_path) as user:
        await user.press("r")
        await user.wait(1)
        session = user.session
        sealer = threading.Thread(target=session.stop_recording)
        sealer.start()
        try:
            await user.until(lambda: session.engine.recorder is None)
            await user.press("q")
            assert "SEALING" in user.text
            assert "will close once the recording is sealed" in user.text
            assert user.app.return_code is None
        finally:
            may_seal.set()
            sealer.join()
        user.catch_up()
        user.screen.tick()
        assert user.app.return_code == 0
    assert len(session.sealed) == 1


def test_a_full_disk_seals_without_the_screen_and_no_name_is_used_twice(tmp_path, monkeypatch):
    with open_session(load_rig("sim-fetal"), VirtualClock(10), tmp_path / "a.h5") as session:
        session.start_recording()
        session.engine.wait(0.5)
        session.stop_recording()
        session.start_recording()
        monkeypatch.setattr(disk, "time_left_s", lambda *arguments: 0.0)
        with session.supervised():
            while not session.fault:
                session.engine.wait(0.1)
        assert "disk is nearly full" in session.alarms()[0]
    assert sorted(path.name for path in tmp_path.glob("*.h5*")) == ["a-2.h5", "a.h5"]


@not_on_windows("lets nobody move an open journal, or its folder")
def test_the_bench_says_that_its_folder_was_renamed_and_records_on_there(tmp_path):
    with open_session(load_rig("sim-fetal"), VirtualClock(), tmp_path / "day") as session:
        session.start_recording()
        (tmp_path / "day").rename(tmp_path / "renamed")
        session.engine.add_event("note", durable=True)
        assert str(tmp_path / "renamed") in session.alarms()[0]
        session.stop_recording()
        session.start_recording()
        session.stop_recording()
    assert [sealed.path.parent.name for sealed in session.sealed] == ["renamed"] * 2
    assert not (tmp_path / "day").exists()


def test_a_new_folder_for_recordings_is_made(tmp_path):
    with open_session(load_rig("sim-fetal"), VirtualClock(), tmp_path / "recordings") as session:
        session.start_recording()
        session.engine.wait(0.2)
        session.stop_recording()
    assert len(list((tmp_path / "recordings").glob("*.h5"))) == 1


def test_a_request_to_end_seals_without_the_screen(tmp_path):
    with open_session(load_rig("sim-fetal"), VirtualClock(10), tmp_path / "a.h5") as session:
        session.start_recording()
        with session.supervised():
            session.engine.wait(0.5)
            signal.raise_signal(signal.SIGTERM)
            while not session.has_ended:
                time.sleep(0.01)
            assert session.sealed[0].completion == "stopped by a request to end"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bench", "sim-dog"], "needs a terminal"),
        (["bench"], "needs a terminal"),
        (["bench", "sim-dgo"], "Did you mean 'sim-dog'"),
        (["replay", "nothing.h5"], "nothing.h5"),
    ],
)
def test_bad_usage_is_explained(cli, arguments, message):
    outcome = cli(*arguments)
    assert outcome.code == 2
    assert message in outcome.err


@driven
async def test_keys_that_arrive_together_reach_their_own_fields(tmp_path):
    async with at_bench("sim-fetal", tmp_path) as user:
        await user.press("s")
        for key in [*"D7abcdefgh", "tab", "1", "backspace", "9", "down", "f", "enter"]:
            user.app.post_message(events.Key(key, key if len(key) == 1 else None))
        await user.until(lambda: user.app.screen is user.screen)
        subject = user.session.engine.subject
        assert (subject["id"], subject["weight_kg"], subject["sex"]) == ("D7abcdefgh", 9, "f")
        await user.press("n")
        for key in ["1", "5", "backspace", "0", "enter"]:
            user.app.post_message(events.Key(key, key if len(key) == 1 else None))
        await user.until(lambda: not user.screen.entry.is_open)
        assert "s: 10 " in user.text


@driven
async def test_no_key_ends_a_recording(tmp_path, monkeypatch):
    async with at_bench("sim-fetal", tmp_path) as user:
        await user.press("r")
        await user.wait(0.5)
        for *opening, key in (("l", "1"), ("s", "enter"), ("ctrl+p", "down", "enter")):
            await user.press(*opening[:1])
            await user.until(lambda: user.app.screen.focused)
            await user.press(*opening[1:])
            for _ in range(3):
                user.app.post_message(events.Key(key, key if len(key) == 1 else None))
            await user.until(lambda: user.app.screen is user.screen)
            assert "● REC" in user.text

        monkeypatch.setattr(Cursors, "measure", lambda *_: 1 / 0)
        await user.press("c")
        await user.pilot.click("Chart", offset=(20, 5))
        monkeypatch.setattr(Path, "cwd", lambda: 1 / 0)
        await user.press("P")
        user.screen.file_work.start(lambda: 0, lambda zero: 1 / zero)
        await user.settle()
        monkeypatch.undo()
        assert "ZeroDivisionError" in user.screen.info._message
        assert user.app.return_code is None
