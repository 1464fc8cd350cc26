"""No drug flows without a screen in control, and no command gives a dose twice."""

import threading
import time
from contextlib import closing
from unittest.mock import Mock

import pytest
from textual import events

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.protocol import Controls, loop
from hemobench.acquisition.protocol.guards import Guards
from hemobench.acquisition.session import screens
from hemobench.acquisition.session.attached import Attached
from hemobench.core.clock import SystemClock
from hemobench.core.errors import HemobenchError, InputError
from hemobench.protocols import Ask, Infuse
from hemobench.tui.live import shell
from support.protocols import DRUG, protocol_of, small_rig
from support.recorders import until
from support.recordings import sealing_in_process
from support.screens import attached_to, driven, served

INFUSION = protocol_of([Infuse(DRUG, rate="1 ug/kg/min", dose="15 ug/kg")])


@pytest.fixture
def desk(tmp_path):
    with sealing_in_process(), served(small_rig(tmp_path), tmp_path / "a.h5", 10) as desk:
        yield desk


def status(desk):
    return desk.state().protocol


def is_flowing(desk):
    return desk.session.opened.line.twin.stopped_s is None


def start(desk, screen, protocol=INFUSION):
    screen.commands.start_protocol(desk.offers.make(protocol, None).ticket)
    screen.commands.answer(until(lambda: status(desk).prompt).number, "")
    until(lambda: is_flowing(desk))


def wait_for_a_pause(desk):
    until(lambda: status(desk).state == "paused")
    assert not is_flowing(desk)


def test_a_lost_screen_pauses_the_dose_until_an_operator_resumes_it(desk, tmp_path):
    with closing(Attached(desk.card)) as first, closing(Attached(desk.card)) as watcher:
        start(desk, first)
        first.close()
        wait_for_a_pause(desk)
        with pytest.raises(InputError, match="only watches"):
            watcher.commands.steer("resume")
        with closing(Attached(desk.card)) as second:
            assert second.is_in_control
            assert "no screen was in control" in second.state.alarms[0]
            wait_for_a_pause(desk)
            second.commands.steer("resume")
            until(lambda: is_flowing(desk) and not desk.state().alarms)
            desk.session.stop_recording()
    with open_recording(tmp_path / "a.h5") as recording:
        assert [e.text for e in recording.events].count("No screen is in control") == 1


def test_a_screen_that_is_not_seen_loses_control_and_has_it_back_when_it_is(desk, monkeypatch):
    with closing(Attached(desk.card)) as screen:
        start(desk, screen)
        later = time.monotonic() + 3.1
        monkeypatch.setattr(screens, "time", type("Time", (), {"monotonic": lambda: later}))
        desk.screens.patience_s = 3
        # Its silence has ended before the recorder looks, and counts all the same.
        desk.screens.see(screen.name)
        wait_for_a_pause(desk)
        assert desk.screens.controller == screen.name
        later += 3.1
        screen.seen_at -= 60
        screen.catch_up()
        assert not screen.is_in_control


def test_a_resumption_that_crosses_with_the_loss_of_its_screen_is_undone(desk):
    with closing(Attached(desk.card)) as screen:
        start(desk, screen)
    wait_for_a_pause(desk)
    desk.session.conductor.running.controls.resume()
    until(lambda: is_flowing(desk))
    desk.watch_screens()
    wait_for_a_pause(desk)


def test_a_ticket_starts_once_and_an_answer_fits_only_its_own_question(desk):
    asking = protocol_of([Ask("One?", name="a"), Ask("Two?", name="b")])
    with closing(Attached(desk.card)) as screen:
        ticket = desk.offers.make(asking, None).ticket
        screen.commands.start_protocol(ticket)
        first = until(lambda: status(desk).prompt)
        screen.commands.answer(first.number, "1")
        until(lambda: status(desk).prompt not in (None, first))
        with pytest.raises(InputError, match="no longer open"):
            screen.commands.answer(first.number, "1")
        with pytest.raises(InputError, match="Nothing was started"):
            screen.commands.start_protocol(ticket)
        typed = {"dose": "1 ml", "concentration": "", "max_total": "", "max_rate": ""}
        bolus = screen.commands.offer_bolus("saline", typed)
        screen.commands.record_bolus(bolus.ticket)
        with pytest.raises(InputError, match="recorded already"):
            screen.commands.record_bolus(bolus.ticket)


def test_doses_that_were_laid_out_for_another_weight_are_not_started(desk):
    with closing(Attached(desk.card)) as screen:
        ticket = desk.offers.make(INFUSION, None).ticket
        screen.commands.set_subject({"weight_kg": 8})
        with pytest.raises(InputError, match="Nothing was started"):
            screen.commands.start_protocol(ticket)


def test_an_alarm_that_was_not_shown_is_not_confirmed(desk):
    with closing(Attached(desk.card)) as screen:
        start(desk, screen)
        desk.session.opened.line.twin.suffer("stall")
        alarms = until(lambda: status(desk).alarms)
        with pytest.raises(InputError, match="new alarm"):
            screen.commands.confirm(())
        screen.commands.confirm(alarms)
        wait_for_a_pause(desk)


def test_the_stop_key_waits_neither_for_the_guards_nor_for_the_loops_turn(tmp_path, monkeypatch):
    is_judging, may_judge = threading.Event(), threading.Event()
    with (
        sealing_in_process(),
        served(small_rig(tmp_path), tmp_path / "a.h5", clock=SystemClock()) as desk,
        closing(Attached(desk.card)) as screen,
    ):
        start(desk, screen)
        with monkeypatch.context() as patch:
            patch.setattr(loop, "_REAL_TURN_S", 3600)
            patch.setattr(loop, "_VIRTUAL_TURN_S", 3600)
            patch.setattr(Guards, "check", lambda *_, **__: is_judging.set() or may_judge.wait())
            try:
                is_judging.wait()
                screen.stop_infusion()
                # The watchdog would stop it too, but with an alarm.
                until(lambda: not is_flowing(desk))
                assert not desk.session.opened.line.twin._alarm
            finally:
                patch.undo()
                may_judge.set()


@driven
async def test_a_watcher_can_only_stop_the_pump_until_it_takes_control(desk):
    with closing(Attached(desk.card)) as first:
        start(desk, first)
        async with attached_to(desk, (80, 24)) as user:
            await user.press("m", "r", "P")
            assert all(part in user.text for part in ("WATCHING", "Take control", "Pump RUNNING"))
            assert user.app.screen is user.screen
            await user.press("x")
            wait_for_a_pause(desk)
            await user.press("C", "2", "m")
            assert "WATCHING" not in user.text
            assert "Mark 1" in user.text
            with pytest.raises(InputError, match="only watches"):
                first.commands.add_mark(0.0)


@driven
async def test_the_stop_key_goes_past_a_screen_that_is_behind_unless_it_may_be_text(desk):
    async with attached_to(desk) as user:
        start(desk, user.screen.session)
        await user.settle()

        def read(*keys):
            for key in keys:
                event = events.Key(key, key if len(key) == 1 else None)
                if not user.app._overhear(event):
                    user.app.post_message(event)

        read("n", "x")
        await user.until(lambda: user.screen.entry._field.value == "x")
        read("x")
        await user.until(lambda: user.screen.entry._field.value == "xx")
        assert is_flowing(desk)
        read("escape")
        await user.until(lambda: not user.screen.entry.is_open)
        # Nothing is awaited from here on, so the screen's loop stands still.
        read("x")
        wait_for_a_pause(desk)


@driven
async def test_a_stop_key_that_the_recorder_does_not_take_is_reported(desk, monkeypatch):
    async with attached_to(desk) as user:
        start(desk, user.screen.session)
        await user.settle()
        monkeypatch.setattr(Controls, "stop_infusion", Mock(side_effect=HemobenchError("No.")))
        assert user.app._overhear(events.Key("f8", None))
        await user.press()
        assert "CHECK THAT THE PUMP HAS STOPPED" in user.text


@driven
async def test_a_terminal_that_stops_answering_is_no_longer_seen(desk, monkeypatch):
    monkeypatch.setattr(shell, "_ASKING_INTERVAL_S", -1)
    async with attached_to(desk) as user:
        session = user.screen.session
        start(desk, session)

        async def is_seen():
            await user.settle()
            before = session.seen_at
            time.sleep(0.02)
            await user.settle()
            return session.seen_at > before

        assert await is_seen()
        user.app._overhear(events.CursorPosition(1, 1))
        assert not await is_seen()
        silent_since = session.seen_at
        user.app._overhear(events.CursorPosition(1, 1))
        await user.settle()
        assert session.seen_at > silent_since


@driven
async def test_quitting_can_leave_the_bench_recording(desk):
    async with attached_to(desk) as user:
        await user.press("r", "q")
        assert "`hemobench attach` comes back" in " ".join(user.text.replace("│", " ").split())
        await user.press("3")
        assert user.app.return_code == 0
        assert not desk.screens.controller
    assert desk.session.is_busy


@driven
async def test_an_x_in_a_search_is_a_letter(desk):
    async with attached_to(desk) as user:
        start(desk, user.screen.session)
        await user.press("V", "2")
        assert not user.app._overhear(events.Key("x", "x"))
        await user.press("m", "a", "x")
        assert user.app.focused.value == "max"
        assert is_flowing(desk)


@driven
async def test_keys_typed_ahead_of_a_form_all_reach_it_and_an_ungiven_drug_is_forgotten(desk):
    async with attached_to(desk) as user:

        async def type_ahead(*keys):
            for key in keys:
                user.app.typeahead.put(events.Key(key, key if len(key) == 1 else None))
            await user.app.typeahead._feeding
            await user.press()

        await user.press("r")
        await type_ahead("j", *"saline", "tab", *"15ml", "enter")
        assert "15 ml" in user.text
        await user.press("2")
        await type_ahead("j", "2", *"nitro", "tab", *"25ml")
        assert [field.value for field in user.app.screen.query("Input")][:2] == ["nitro", "25ml"]
        await user.press("enter", "escape")
        assert list(user.screen.session.commands.known_drugs()) == ["saline"]


def test_an_outcome_is_shown_only_until_another_protocol_or_recording_starts(desk):
    with closing(Attached(desk.card)) as screen:
        for _ in range(2):
            start(desk, screen, protocol_of(INFUSION.steps, max_total="1 mg/kg"))
            assert not desk.state().latest_outcome
            screen.commands.steer("abort")
            assert "Given, at most" in until(lambda: desk.state().latest_outcome)
            until(lambda: not status(desk))
        screen.commands.end_recording()
        screen.commands.start_recording()
        assert not screen.state.latest_outcome
        assert [line[:15] for line in screen.state.outcomes] == ["a.h5: Protocol "] * 2
