"""A recording is read while it is made and sealed, and neither side notices the other."""

import json
import shutil
import threading
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pytest

from hemobench import Analysis, export_recording, plan_protocol, run_batch
from hemobench.acquisition.edits import EditFile, Note, Rejection, Selection, edits_of
from hemobench.acquisition.engine import Engine
from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.protocol.earlier_files import read_folder
from hemobench.acquisition.selections import selections_in
from hemobench.acquisition.session.selections import LiveSelections
from hemobench.acquisition.storage import rebuild, sealing, system
from hemobench.acquisition.storage.names import is_under_way, journal_of
from hemobench.core.clock import VirtualClock
from hemobench.core.errors import InputError
from hemobench.instruments.bench import Calibration
from hemobench.instruments.rig import load_rig, open_bench
from hemobench.protocols import Infuse
from support.protocols import DRUG, protocol_of, session, small_rig
from support.recordings import counting_engine, record_counting, run_for, sealing_in_process

RUNNING = "still being recorded"


@pytest.fixture
def path(tmp_path):
    (tmp_path / "day").mkdir()
    with sealing_in_process():
        yield tmp_path / "day" / "run.h5"


@contextmanager
def recording_on(rig, path, **keys):
    with open_bench(rig, VirtualClock()) as opened, Engine(opened.bench) as engine:
        engine.wait(1.3)
        engine.start_recording(path, **keys)
        yield engine


@pytest.fixture
def engine(path, tmp_path):
    with recording_on(small_rig(tmp_path, 'derived.twice = "2 * abp"'), path) as engine:
        go_on(engine, 12)
        yield engine


def go_on(engine, seconds):
    run_for(engine, seconds)
    # On a virtual clock, only this tells when the journal's thread has caught up.
    engine.add_event("flush", durable=True)


def names_beside(path):
    return sorted(each.name for each in path.parent.iterdir() if not each.name.startswith("."))


def test_it_is_the_start_of_what_will_be_sealed(path):
    rig = load_rig("sim-dog-split").edited(["derived", "twice"], "2 * abp")
    with recording_on(rig, path) as engine:
        go_on(engine, 2)
        engine.calibrate("abp", Calibration(gain=90.0))
        engine.set_subject({"id": "D7"})
        LiveSelections(engine).add(Selection(2.0, 3.0, "Rest"))
        go_on(engine, 3)
        early = open_recording(path)
        go_on(engine, 2)
    with early, open_recording(path) as sealed:
        assert 4.5 < early.duration_s <= 5.05
        assert early.warnings == [f"It is {RUNNING}. This is its first {early.duration_s:.1f} s."]
        assert (early.gaps, early.subject) == (sealed.gaps, sealed.subject)
        assert early.channels[-1].name == "twice"
        for part, whole in zip(early.channels, sealed.channels, strict=True):
            assert (part.name, part.unit, part.role) == (whole.name, whole.unit, whole.role)
            np.testing.assert_allclose(part.read(0, len(part)), whole.read(0, len(part)))
            ends = [0, len(part) - 1]
            bound_s = 1e-6 + part.timing_uncertainty_s + whole.timing_uncertainty_s
            times_s = whole.timebase.time_of(ends)
            assert part.timebase.time_of(ends) == pytest.approx(times_s, abs=bound_s)
        for event, final in zip(early.events, sealed.events[:-1], strict=True):
            assert event.text == final.text
            assert event.time_s == pytest.approx(final.time_s, abs=0.01)
    assert names_beside(path) == ["run.h5", "run.h5.edits.json"]


def test_a_slow_device_has_no_gap_for_being_behind_and_a_lost_one_has(path):
    with counting_engine(1000.0, 1000.0) as engine:
        engine.start_recording(path)
        go_on(engine, 2)
        with patch.object(engine.bench.devices[1].driver, "read", list):
            go_on(engine, 1)
            with open_recording(path) as behind:
                assert not behind.gaps
            go_on(engine, 4)
            with open_recording(path) as lost:
                (gap,) = lost.gaps
                assert (gap.start_s, gap.end_s) == pytest.approx((2, 7), abs=0.1)


def test_the_commands_say_that_it_is_running(engine, path, cli, tmp_path):
    described = cli("info", journal_of(path), "--json").json
    assert described["duration_s"] == pytest.approx(12, abs=0.3)
    assert described["metadata"]["completion"] == RUNNING
    assert RUNNING in cli("analyse", "pressure", path, "--json").json["warnings"][0]
    assert cli("report", path, "--out", tmp_path / "r.html").code == 0
    assert f"It is {RUNNING}" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "count twice" in cli("report", path, path, "--out", tmp_path / "two.html").err
    assert RUNNING in cli("verify", path).err
    assert RUNNING in cli("convert", path, path).err
    assert cli("convert", path, tmp_path / "copy.h5").code == 0
    assert "lacks the rest of its run" in cli("info", tmp_path / "copy.h5").err
    assert names_beside(path) == ["run.h5.journal"]


def test_one_that_has_only_begun_says_so(path):
    with counting_engine() as engine:
        with patch.object(engine.bench.devices[0].driver, "read", list):
            engine.wait(0.1)
            engine.start_recording(path)
            with pytest.raises(InputError, match="no samples yet"):
                open_recording(path)
        engine.wait(1)


def test_one_that_will_replace_a_file_is_read_in_its_place(path):
    record_counting(path, 1.0)
    with counting_engine() as engine:
        engine.start_recording(path, force=True)
        go_on(engine, 3)
        with open_recording(path) as recording:
            assert recording.duration_s > 2
            assert "older file" in recording.warnings[0]
            assert engine.stop_recording().path == path


def test_a_reader_during_the_sealing_outlasts_the_journal(engine, path):
    opened = []

    def read_and_seal(journal, out):
        opened.append(open_recording(path))
        return rebuild.rebuild(journal, out)

    with patch.object(sealing, "_rebuild_elsewhere", read_and_seal):
        engine.stop_recording()
    assert names_beside(path) == ["run.h5"]
    with opened[0] as early, open_recording(path) as sealed:
        assert "being sealed" in early.warnings[0]
        assert not sealed.warnings
        assert (early.events, early.duration_s) == (sealed.events, sealed.duration_s)
        np.testing.assert_array_equal(early.channels[0].samples[:], sealed.channels[0].samples[:])


def test_a_journal_about_to_be_removed_is_not_taken_for_a_crash(path):
    journal_of(path).write_bytes(record_counting(path, 1.0))
    with patch("time.sleep", lambda _: journal_of(path).unlink()), open_recording(path) as sealed:
        assert not sealed.warnings


def test_a_dead_recorders_journal_is_for_recover_whoever_looks_at_it(engine, path, tmp_path):
    dead = tmp_path / "dead.h5"
    shutil.copy(journal_of(path), journal_of(dead))
    with system.open_shared(journal_of(dead)) as looking:
        assert system._try_lock(looking, shared=True)
        with pytest.raises(InputError, match="hemobench recover"):
            open_recording(dead)
        timer = threading.Timer(0.05, looking.close)
        timer.start()
        assert sealing.recover(dead).duration_s > 11
        timer.join()
    assert not is_under_way(dead)


def test_damage_in_a_small_frame_is_found_on_opening(engine, path):
    with open_recording(path) as recording:
        sound = recording.channels[0].samples[:]
    with journal_of(path).open("r+b") as file:
        # The last samples of a frame.
        file.seek(file.read().index(b"HEMOJNL", journal_of(path).stat().st_size // 2) - 2)
        file.write(b"\xff\x7f")
    with open_recording(path) as recording:
        values = recording.channels[0].samples[:]
        assert set(values[np.isfinite(values)]) <= set(sound)
        assert len(recording.warnings) == 2


def test_damage_in_a_skimmed_frame_is_found_when_it_is_read(path):
    with counting_engine() as engine:
        engine.start_recording(path)
        go_on(engine, 3)
        with journal_of(path).open("r+b") as file:
            file.seek(file.read().index(b"HEMOJNL", journal_of(path).stat().st_size // 2) - 2)
            file.write(b"\xff\x7f")
        with open_recording(path) as recording:
            assert 0 < np.isnan(recording.channels[0].samples[:]).sum() <= 100
            assert "fails its checksum" in recording.warnings[-1]


def test_a_batch_keeps_nothing_of_it(engine, path, tmp_path):
    def batch():
        return run_batch(path.parent, Analysis("pressure"), cache=tmp_path / "cache", serial=True)

    assert RUNNING in batch().rows[0]["warnings"]
    assert names_beside(tmp_path / "cache" / "x") == ["CACHEDIR.TAG"]
    go_on(engine, 3)
    engine.stop_recording()
    (row,) = batch().rows
    assert RUNNING not in (row["warnings"] or "")
    assert row["end_s"] > 14.5


def selection_names(path):
    with open_recording(path) as recording:
        return sorted(each.name for each in selections_in(recording.events))


def test_edits_and_the_benchs_selections_both_survive(engine, path):
    bench = LiveSelections(engine)
    made = [Selection(2.0 + k, 3.0 + k, name) for k, name in enumerate("abcde")]
    for each in made:
        bench.add(each)
    go_on(engine, 1)
    with open_recording(path, edits=False) as early:
        replay = EditFile(early)
        _, _, c, d, e = replay.read()
        replay.add(Rejection(4.0, 5.0))
        replay.change(c, Selection(c.start_s, c.end_s, "c in replay"))
        replay.change(d, None)
        replay.change(e, None)
        assert replay.undo()
        replay.add(Selection(8.0, 9.0, "new in replay"))
        bench.change(made[0], Selection(2.0, 3.5, "a at the bench"))
        bench.change(made[1], None)
        bench.add(Selection(9.0, 10.0, "later"))
        go_on(engine, 20)
        names = ["a at the bench", "c in replay", "e", "later", "new in replay"]
        assert selection_names(path) == names
        engine.stop_recording()
        assert selection_names(path) == names
        # The window is still open on the part that it read.
        replay.add(Note(1.0, "after the sealing"))
    assert selection_names(path) == names
    assert "taken_over_numbers" not in json.loads(edits_of(path).read_bytes())
    with open_recording(path) as sealed:
        assert "1 rejection(s), 0 moved landmark(s) and 1 note(s)" in sealed.warnings[0]


@pytest.mark.parametrize("how", ["name taken", "recover --out"])
def test_edits_follow_a_recording_that_gets_another_name(engine, path, how):
    with open_recording(path, edits=False) as early:
        EditFile(early).add(Note(1.0, "mine"))
    if how == "name taken":
        path.write_bytes(b"another program's")
        other = engine.stop_recording().path
    else:
        dead = path.with_stem("dead")
        for name_of in (journal_of, edits_of):
            shutil.copy(name_of(path), name_of(dead))
        other = sealing.recover(dead, path.with_stem("other")).path
        assert edits_of(dead).exists()
    with open_recording(other) as sealed:
        assert sealed.events[0].text == "mine"
    assert edits_of(path).exists() == (how != "name taken")


def test_reading_editing_and_copying_it_change_no_count_of_doses(path, tmp_path):
    protocol = protocol_of([Infuse(DRUG, rate="12 ug/kg/min", duration="10 s")])
    named = 'subject.id = "D7"'
    rig = small_rig(tmp_path, named)

    def meddle(running):
        running.engine.add_event("flush", durable=True)
        before = read_folder(path.parent, 3600)
        with open_recording(path, edits=False) as early:
            EditFile(early).add(Note(1.0, "looked"))
            assert [f.runs[0].id for f in read_folder(path.parent, 3600)] == [before[0].runs[0].id]
            export_recording(early, path.with_stem("copy"))
            with pytest.raises(InputError, match=RUNNING):
                plan_protocol(protocol, rig, after=path)

    with session(protocol, [(5, meddle)], more=named, out=path) as running:
        running.runner.run()
    for after in (path, path.with_stem("copy")):
        dose = plan_protocol(protocol, rig, after=after).doses[0].earlier_dose
        assert dose == pytest.approx(10 * running.twin.delivered_ml, abs=0.02)
    assert [file.runs[0].is_excerpt for file in read_folder(path.parent, 3600)] == [True, False]
