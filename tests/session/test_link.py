"""What a screen gets from the recorder, and what the recorder takes from whom."""

import pickle
import threading
from contextlib import closing
from dataclasses import replace
from multiprocessing.connection import Client, answer_challenge, deliver_challenge
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.session.attached import Attached
from hemobench.acquisition.session.cards import posted_cards
from hemobench.acquisition.session.link import Caller
from hemobench.acquisition.session.running import running_benches
from hemobench.acquisition.storage import sealing
from hemobench.core.errors import HemobenchError, InputError
from hemobench.instruments.bench import Calibration
from support.protocols import small_rig
from support.recordings import sealing_in_process
from support.screens import served
from support.windows import not_on_windows

MORE = """
derived.slope = "derivative(abp)"
faults = [{ device = "board", kind = "unplug", at_s = 300, duration_s = 2 }]
"""


@pytest.fixture
def desk(tmp_path):
    with sealing_in_process(), served(small_rig(tmp_path, MORE), tmp_path / "a.h5") as desk:
        yield desk


def test_a_late_screen_and_one_that_fell_behind_have_the_recorders_own_history(desk):
    engine = desk.session.engine
    with closing(Attached(desk.card)) as early:
        engine.calibrate("abp", Calibration(2.0, 5.0))
        engine.wait(310)
        engine.add_event("Lately")
        early.catch_up()
        with closing(Attached(desk.card)) as late:
            for screen in (early, late):
                copy, own = screen.recent(100), engine.recent(100)
                assert (copy.gaps, copy.events) == (own.gaps, own.events)
                assert len(copy.gaps) == 1
                for name in ("abp", "slope"):
                    assert len(own.channel(name)) > 9000
                    np.testing.assert_array_equal(
                        copy.channel(name).samples, own.channel(name).samples
                    )


def test_a_caller_without_the_secret_is_turned_away(desk):
    with pytest.raises(HemobenchError, match="not this user's"):
        Caller(replace(desk.card, secret="0" * 64))
    with Client(desk.card.address) as connection:
        connection.recv_bytes()
        connection.send_bytes(b"0" * 16)
        assert b"FAILURE" in connection.recv_bytes()
    assert not desk.screens.has_had_one


@not_on_windows("keeps a user's folders private by other means")
def test_the_card_and_the_socket_are_the_users_alone_and_go_with_the_recorder(tmp_path):
    with served(small_rig(tmp_path), tmp_path) as desk:
        desk.card.post()
        paths = [desk.card.path, Path(desk.card.address).parent]
        assert [path.stat().st_mode & 0o077 for path in paths] == [0, 0]
    assert not any(path.exists() for path in paths)


def test_only_commands_are_carried_out_and_only_with_plain_data(desk, tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    with Client(desk.card.address) as connection:
        answer_challenge(connection, desk.card.secret.encode())
        deliver_challenge(connection, desk.card.secret.encode())
        connection.send_bytes(b"screen")
        for request, mark in [
            (b'["attach", {}]', b"+"),
            (pickle.dumps(Trap()), b"-"),
            (b'["__init__", {}]', b"-"),
            (b'["add_mark", {"at_s": "soon"}]', b"-"),
            (b'["add_mark", {"at_s": 1}]', b"+"),
        ]:
            connection.send_bytes(request)
            assert connection.recv_bytes()[:1] == mark, request
    assert not (tmp_path / "unpickled").exists()


def test_the_card_of_a_dead_recorder_is_cleared_away_unless_it_is_another_computers(desk):
    dead = replace(desk.card, address=f"{desk.card.address}-dead", pid=1)
    elsewhere = replace(dead, pid=2, host="another")
    for card in (desk.card, dead, elsewhere):
        card.post()
    assert [bench.card for bench in running_benches()] == [desk.card]
    assert set(posted_cards()) == {desk.card, elsewhere}


def test_the_next_recording_starts_while_the_last_is_sealed(desk, tmp_path):
    may_seal, rebuild = threading.Event(), sealing._rebuild_elsewhere
    held = patch.object(sealing, "_rebuild_elsewhere", lambda *a: may_seal.wait() and rebuild(*a))
    with held, closing(Attached(desk.card)) as screen:
        try:
            for seconds in (2, 3):
                screen.commands.start_recording()
                desk.session.engine.wait(seconds)
                assert screen.commands.add_mark(desk.session.now_s - 1) == "Mark 1"
                screen.commands.end_recording()
            assert [path.name for path in screen.state.sealing] == ["a.h5", "a-2.h5"]
            assert not screen.detach()
        finally:
            may_seal.set()
    desk.session.stop_recording()
    for name, seconds in (("a.h5", 2), ("a-2.h5", 3)):
        with open_recording(tmp_path / name) as recording:
            assert recording.duration_s == pytest.approx(seconds, abs=0.05)
            assert len(recording.events) == 1


def test_a_bench_that_is_told_to_end_starts_nothing(desk):
    desk.session.ask_to_end()
    with pytest.raises(InputError, match="told to end"):
        desk.session.start_recording()


def test_a_recorder_of_another_version_is_listed_with_a_remedy(desk, monkeypatch):
    desk.card.post()
    monkeypatch.setattr(desk, "state", lambda: {"number": 1})
    (bench,) = running_benches()
    assert "another version" in bench.doing
    assert str(desk.card.pid) in bench.doing
