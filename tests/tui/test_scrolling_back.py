"""The frozen bench reaches past its two minutes in memory, to the start of the recording."""

import threading
from contextlib import asynccontextmanager
from unittest.mock import patch

import numpy as np
import pytest

import hemobench as hb
from hemobench.acquisition.storage.following import JournalFollower
from support.protocols import small_rig
from support.recordings import sealing_in_process
from support.screens import at_bench, driven, in_replay


@asynccontextmanager
async def long_into_a_recording(folder):
    """It has a selection from 5 to 15 s, which has not been measured."""
    rig = small_rig(folder, 'derived.twice = "2 * abp"')
    with sealing_in_process():
        async with at_bench(rig, folder / "dog.h5") as user:
            await user.wait(3)
            await user.press("r")
            origin_s = user.screen.session.state.origin_s
            await user.wait(1)
            user.session.engine.add_event("Early note", {"kind": "note"})
            await user.wait(150)
            user.screen.session.commands.add_selection(
                hb.Selection(origin_s + 5, origin_s + 15, "Rest")
            )
            user.session.engine.add_event("flush", durable=True)
            yield user


@driven
async def test_the_start_is_shown_and_measured_as_in_the_sealed_file(tmp_path):
    async with long_into_a_recording(tmp_path) as user:
        view = user.screen.view
        await user.press("home")
        assert view.start_s == pytest.approx(view.origin_s)
        assert "Early note" in user.text
        assert view.marks

        await user.press("colon")
        await user.type("0:20")
        assert view.end_s - view.sweep_s / 2 - view.origin_s == pytest.approx(20)
        await user.press("c", "down")
        measured, origin_s = view.measurement, view.origin_s
        assert view.cursors.lane.name == "twice"

        await user.press("L")
        values = user.screen.selecting._rows[0][1]
        await user.press("enter")
        assert view.start_s < origin_s + 5 < origin_s + 15 < view.end_s

        await user.press("end")
        assert view.end_s == pytest.approx(user.screen.session.now_s)
        await user.press("colon")
        await user.type("9:00")
        assert "Give a time from 0 to 151.0 s" in user.text

    with hb.open_recording(tmp_path / "dog.h5") as sealed:
        for time_s, value in zip(measured.times_s, measured.values, strict=True):
            near = sealed.channel("twice").between(
                time_s - origin_s - 0.02, time_s - origin_s + 0.02
            )
            assert np.isclose(near.samples, value).any()
    async with in_replay(tmp_path / "dog.h5") as user:
        await user.press("L")
        in_file = user.screen.selecting._rows[0][1].numbers
    assert values.numbers.keys() == in_file.keys() != set()
    for column, number in values.numbers.items():
        assert float(number.rstrip("?")) == pytest.approx(float(in_file[column].rstrip("?")), 0.02)


@driven
async def test_frames_go_on_while_the_journal_is_read_and_after_it_is_sealed(tmp_path):
    may_read, read = threading.Event(), JournalFollower.live_recording

    def slowly(follower):
        may_read.wait()
        return read(follower)

    async with long_into_a_recording(tmp_path) as user:
        screen = user.screen
        await user.press("space")
        with patch.object(JournalFollower, "live_recording", slowly):
            try:
                screen.seek(screen.view.origin_s)
                screen.tick()
                await user.pilot.pause()
                assert "Reading the earlier part" in user.text
                user.session.stop_recording()
            finally:
                may_read.set()
            await user.settle()
        assert "Early note" in user.text
        assert not (tmp_path / "dog.h5.journal").exists()


@driven
async def test_a_journal_that_cannot_be_read_leaves_the_last_minutes(tmp_path):
    refusal = PermissionError(13, "Permission denied")
    with patch("hemobench.tui.live.scrollback.JournalFollower", side_effect=refusal):
        async with long_into_a_recording(tmp_path) as user:
            await user.press("home")
            assert "Cannot read back dog.h5: Permission denied" in user.text
            view = user.screen.view
            assert view.start_s - view.origin_s == pytest.approx(31, abs=1.5)


@driven
async def test_replay_shows_and_edits_a_recording_that_is_under_way(tmp_path):
    async with long_into_a_recording(tmp_path), in_replay(tmp_path / "dog.h5") as user:
        assert "It is still being recorded" in user.text
        assert "PART SO FAR" in user.text
        await user.press("n")
        await user.type("Seen early")
    with hb.open_recording(tmp_path / "dog.h5") as sealed:
        assert {"Seen early", "Selection: Rest"} <= {event.text for event in sealed.events}
