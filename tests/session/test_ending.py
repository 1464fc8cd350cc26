"""The ways in which a recorder ends, and what its screens and `stop` make of them."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from unittest.mock import Mock, patch

import pytest

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.session import attached, process
from hemobench.acquisition.session.attached import Attached
from hemobench.acquisition.session.cards import posted_cards
from hemobench.acquisition.session.commands import OpenCommands
from hemobench.acquisition.session.conductor import Conductor
from hemobench.acquisition.session.launch import Launch
from hemobench.acquisition.session.link import Caller, RecorderGoneError
from hemobench.acquisition.session.recent import remember
from hemobench.acquisition.session.running import find_bench, stop_bench
from hemobench.acquisition.storage import disk, sealing
from hemobench.cli.screen import show_bench
from hemobench.core.errors import DeviceError, HemobenchError
from hemobench.protocols import Infuse
from hemobench.tui.app import Shell
from hemobench.tui.background import Background
from hemobench.tui.picker import Picker
from support.protocols import DRUG, protocol_of, small_rig
from support.recorders import PATIENCE_S, serving, until
from support.recordings import sealing_in_process
from support.screens import User, driven, served
from support.windows import not_on_windows


@contextmanager
def held(owner, name):
    """Within the block, calls of that function wait."""
    may_go, function = threading.Event(), getattr(owner, name)
    with patch.object(owner, name, lambda *a, **k: may_go.wait() and function(*a, **k)):
        try:
            yield
        finally:
            may_go.set()


@pytest.fixture
def desk(tmp_path):
    with sealing_in_process(), served(small_rig(tmp_path), tmp_path / "a.h5", 20) as desk:
        yield desk


@driven
async def test_two_benches_are_listed_and_each_ends_in_its_own_way(tmp_path, cli):
    rig = small_rig(tmp_path)
    with (
        serving(rig, "a.h5") as (card, recorder),
        serving(rig, "b.h5", record=False) as (preview_card, preview),
    ):
        refused = cli("stop")
        assert refused.code == 2
        assert all(part in refused.err for part in ("Several", "a.h5 has recorded", "is a preview"))
        assert "No bench of yours is recording b.h5" in cli("attach", "b.h5").err
        remember(Path("a.h5"))
        async with Shell(Picker()).run_test(size=(120, 60)) as pilot:
            text = User(pilot).text
            assert all(part in text for part in ("Running now", "a.h5", "no screen", "not sealed"))

        Attached(card).close()
        Attached(preview_card).close()
        preview.result(PATIENCE_S)

        with Attached(card) as screen:
            until(lambda: screen.state.recording.elapsed_s > 0.5)
            stopped = cli("stop", "a.h5", "--json").json
            until(lambda: screen.state.has_ended)
        recorder.result(PATIENCE_S)
    assert sorted(path.name for path in tmp_path.glob("*.h5*")) == ["a.h5"]
    with open_recording(stopped["recording"]) as recording:
        assert recording.metadata["completion"] == stopped["completion"] == "complete"
    assert not posted_cards()
    assert "No bench of yours" in cli("stop").err


@not_on_windows("does not tell a process that its parent has died")
def test_a_preview_whose_screen_died_during_the_start_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(process, "_FIRST_SCREEN_S", 9 * PATIENCE_S)
    monkeypatch.setattr(process, "os", Mock(getppid=lambda: -1))
    with serving(small_rig(tmp_path), "a.h5", record=False) as (_, recorder):
        recorder.result(PATIENCE_S)


def test_the_recorder_notices_a_suspended_screen_by_itself(tmp_path):
    rig = small_rig(tmp_path).edited(["pump", "watchdog_s"], 2)
    (tmp_path / "p.toml").write_text('[[steps]]\nwait = "1 h"', encoding="utf-8")
    with serving(rig, "a.h5") as (card, _), closing(Attached(card)) as screen:
        screen.commands.start_protocol(screen.commands.offer_protocol(Path("p.toml"), None).ticket)
        until(lambda: (now := find_bench(None).state.protocol) and now.state == "paused")
        screen.detach()


def test_a_screen_that_missed_the_end_reports_no_death(tmp_path, monkeypatch):
    monkeypatch.setattr(process, "_PARTING_S", 0)
    with serving(small_rig(tmp_path), "a.h5") as (card, _):
        screen = Attached(card)
        until(lambda: find_bench(None).state.recording.elapsed_s > 0.3)
    with patch.object(Caller, "call", side_effect=RecorderGoneError), screen:
        until(lambda: screen.is_gone)
    assert screen.state.has_ended
    assert screen.state.outcomes == [f"The bench has ended, and sealed {tmp_path / 'a.h5'}."]


def test_the_name_of_the_last_recording_does_not_stop_the_next(tmp_path, cli):
    with serving(small_rig(tmp_path), "a.h5") as (card, _), ThreadPoolExecutor(2) as pool:
        with held(sealing, "_rebuild_elsewhere"), closing(Attached(card)) as screen:
            until(lambda: find_bench(None).state.recording.elapsed_s > 0.3)
            screen.commands.end_recording()
            screen.commands.start_recording()
            with patch.object(OpenCommands, "end", side_effect=AssertionError):
                refused = cli("stop", "a.h5")
            assert refused.code == 2
            assert f"is now recording {tmp_path / 'a-2.h5'}" in refused.err
            until(lambda: find_bench(None).state.recording.elapsed_s > 0.3)
            stops = [pool.submit(stop_bench, find_bench(Path("a-2.h5"))) for _ in range(2)]
            until(lambda: len(find_bench(None).state.sealing) == 2)
            assert not any(stop.done() for stop in stops)
        for stop in stops:
            assert {sealed.path.name for sealed in stop.result().sealed} == {"a.h5", "a-2.h5"}


def test_a_full_disk_ends_a_bench_that_has_no_screen_and_the_log_says_so(tmp_path, capsys):
    with serving(small_rig(tmp_path), "a.h5") as (card, recorder):
        Attached(card).close()
        with patch.object(disk, "time_left_s", return_value=0):
            recorder.result(PATIENCE_S)
    assert "disk is nearly full" in capsys.readouterr().out
    with open_recording(tmp_path / "a.h5") as recording:
        assert "disk is nearly full" in recording.metadata["completion"]


def test_a_device_that_cannot_be_opened_points_to_the_bench_that_may_have_it(desk):
    desk.card.post()
    with (
        patch.multiple(Launch, __init__=lambda *_: None, cancel=lambda _: None),
        patch.object(Launch, "card", side_effect=DeviceError("The port is busy.")),
        pytest.raises(DeviceError, match=r"busy.\nA bench of yours .*`hemobench attach`"),
    ):
        show_bench(Launch(None), 20, "text")


def test_the_doses_of_a_recording_that_is_being_sealed_count(desk):
    protocol = protocol_of([Infuse(DRUG, rate="12 ug/kg/min", dose="1 ug/kg")])
    desk.session.set_subject({"id": "D7", "weight_kg": 10})
    with held(sealing, "_rebuild_elsewhere"), closing(Attached(desk.card)) as screen:
        screen.commands.start_protocol(desk.offers.make(protocol, None).ticket)
        screen.commands.answer(until(lambda: desk.state().protocol.prompt).number, "")
        until(lambda: not desk.state().protocol)
        screen.commands.end_recording()
        # The journal alone must do, as for a bench of another user.
        conductor = desk.session.conductor
        conductor.ledger.path.unlink()
        conductor.ledger = type(conductor.ledger)()
        (dose,) = desk.offers.make(protocol, None).plan.doses
        assert desk.state().sealing
    assert dose.earlier_dose == pytest.approx(1, abs=0.01)


def test_a_hung_recorder_holds_up_neither_the_keys_nor_quitting(desk, monkeypatch, tmp_path):
    (tmp_path / "p.toml").write_text('[[steps]]\nwait = "1 h"', encoding="utf-8")
    with closing(Attached(desk.card)) as screen:
        with monkeypatch.context() as patched, held(Conductor, "look_back"):
            patched.setattr(attached, "_SILENT_S", 0.05)
            with held(desk.screens, "see"), patch.object(Attached, "link_fault", "Silent."):
                patched.setattr(attached, "_PATIENCE_S", PATIENCE_S * 9)
                with pytest.raises(HemobenchError, match="may still be done"):
                    screen.commands.add_mark(0.0)
            planner = Background(print)
            planner.start(lambda: screen.commands.offer_protocol(Path("p.toml"), None), print)
            planner.close()
        with monkeypatch.context() as patched:
            may_go = threading.Event()
            patched.setattr(attached, "_SILENT_S", 0.05)
            patched.setattr(Conductor, "running", property(lambda _: not may_go.wait()))
            with pytest.raises(HemobenchError, match="CHECK THAT THE PUMP"):
                screen.stop_infusion()
            may_go.set()
        screen.commands.add_mark(0.0)


def test_a_stalled_disk_does_not_hold_up_the_state(desk):
    desk.session.start_recording()
    desk.session.engine.wait(1)
    with patch.object(Path, "is_dir", side_effect=AssertionError):
        assert desk.state().folder == Path.cwd()


def test_a_calibration_ends_when_another_screen_takes_control(desk):
    with closing(Attached(desk.card)) as first, closing(Attached(desk.card)) as second:
        first.commands.begin_calibration("abp", [0.0])
        first.commands.listen_to_point()
        second.commands.take_control()
        desk.session.engine.wait(3)
        assert desk.session.engine.recent(1).channel("abp").samples.mean() > 50
