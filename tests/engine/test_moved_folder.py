"""A folder that is renamed, moved or thrown away during a run."""

import shutil

import pytest

from benchmarks.counting import false_sample_count
from hemobench.acquisition.engine import Engine, recorder
from hemobench.acquisition.storage import whereabouts
from hemobench.acquisition.storage.names import journal_of
from support.recordings import counting_engine, run_for, sealing_in_process
from support.windows import not_on_windows

moves_an_open_file = not_on_windows("lets nobody move an open journal, or its folder")


@pytest.fixture
def path(tmp_path):
    (tmp_path / "day").mkdir()
    with sealing_in_process():
        yield tmp_path / "day/run.h5"


def record_through(mishap, path):
    """Gives the sealed file, which is whole, and the names of all files that are left."""
    with counting_engine() as engine:
        engine.start_recording(path)
        run_for(engine, 1)
        mishap()
        engine.add_event("dose", durable=True)
        run_for(engine, 1)
        sealed = engine.stop_recording()
    assert (sealed.duration_s, sealed.gap_count) == (pytest.approx(2, abs=0.002), 0)
    assert false_sample_count(sealed.path) == 0
    root = path.parents[1]
    return sealed, sorted(p.relative_to(root).as_posix() for p in root.rglob("*") if p.is_file())


@pytest.mark.parametrize("makes_another", [False, True])
@moves_an_open_file
def test_the_recording_follows_its_folder(path, tmp_path, makes_another):
    def rename():
        path.parent.rename(tmp_path / "rat 7")
        if makes_another:
            path.parent.mkdir()

    sealed, files = record_through(rename, path)
    assert (sealed.path, files) == (tmp_path / "rat 7/run.h5", ["rat 7/run.h5"])
    assert str(tmp_path / "rat 7") in sealed.warnings[0]
    assert path.parent.exists() == makes_another


@pytest.mark.parametrize("moved", ["folder", "journal"])
@pytest.mark.parametrize("trash", [".Trash", "Trash/files", ".Trash-1000/files"])
@moves_an_open_file
def test_what_is_thrown_away_is_put_back_and_leaves_no_journal(path, tmp_path, moved, trash):
    (tmp_path / trash).mkdir(parents=True)
    source = path.parent if moved == "folder" else journal_of(path)
    sealed, files = record_through(lambda: shutil.move(source, tmp_path / trash), path)
    assert (sealed.path, files) == (path, ["day/run.h5"])
    assert "put back" in sealed.warnings[0]


@pytest.mark.parametrize("name", ["day/other.h5.journal", "run.h5.journal"])
@moves_an_open_file
def test_a_journal_that_is_moved_alone_is_put_back(path, tmp_path, name):
    _, files = record_through(lambda: journal_of(path).rename(tmp_path / name), path)
    assert files == ["day/run.h5"]


@moves_an_open_file
def test_another_recorders_journal_under_the_old_name_is_left_alone(path, tmp_path):
    def replace_journal():
        (tmp_path / "other").write_bytes(b"another run")
        (tmp_path / "other").replace(journal_of(path))

    sealed, files = record_through(replace_journal, path)
    assert (sealed.path.name, files) == ("run-2.h5", ["day/run-2.h5", "day/run.h5.journal"])
    assert journal_of(path).read_bytes() == b"another run"


def test_a_disk_whose_files_have_no_identity_is_not_taken_for_a_move(path, monkeypatch):
    monkeypatch.setattr(whereabouts, "_is_same", lambda path, known: False)
    sealed, files = record_through(lambda: None, path)
    assert (sealed.warnings, files) == ((), ["day/run.h5"])


@pytest.mark.parametrize("is_renamed", [True, False])
@moves_an_open_file
def test_a_folder_may_also_go_while_the_file_is_sealed(path, tmp_path, monkeypatch, is_renamed):
    seal = recorder.seal

    def seal_after_mishap(*arguments, **options):
        monkeypatch.setattr(recorder, "seal", seal)
        path.parent.rename(tmp_path / "new")
        if not is_renamed:
            shutil.rmtree(tmp_path / "new")
        return seal(*arguments, **options)

    monkeypatch.setattr(recorder, "seal", seal_after_mishap)
    _, files = record_through(lambda: None, path)
    assert files == ["new/run.h5" if is_renamed else "day/run.h5"]


@moves_an_open_file
def test_record_says_where_the_file_went(cli, path, tmp_path, monkeypatch):
    stop = Engine.stop_recording

    def stop_after_rename(*arguments):
        path.parent.rename(tmp_path / "new")
        return stop(*arguments)

    monkeypatch.setattr(Engine, "stop_recording", stop_after_rename)
    outcome = cli("record", "sim-rat", "--duration", 1, "--speed", "max", "--out", path, "--json")
    assert outcome.json["recording"] == str(tmp_path / "new/run.h5")
    assert "its folder was moved" in outcome.err
