import shlex
import sys

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import crashes
from benchmarks.counting import false_sample_count
from hemobench.acquisition.storage import read_recording
from hemobench.acquisition.storage.journal import FRAME_OVERHEAD_BYTES, JournalReader
from hemobench.acquisition.storage.names import journal_of
from hemobench.acquisition.storage.sealing import recover
from hemobench.core.errors import InputError
from hemobench.core.progress import watching
from support.recordings import record_counting, sealing_in_process
from support.windows import not_on_windows


@pytest.fixture(scope="module")
def journal(tmp_path_factory):
    return record_counting(tmp_path_factory.mktemp("journal") / "run.h5")


@pytest.fixture(scope="module")
def frames_of(tmp_path_factory):
    path = tmp_path_factory.mktemp("frames") / "run.h5.journal"

    def read(data):
        path.write_bytes(data)
        with JournalReader(path) as reader:
            return list(reader.frames())

    return read


@pytest.fixture
def unfinished(tmp_path, journal):
    journal_of(tmp_path / "run.h5").write_bytes(journal)
    with sealing_in_process():
        yield tmp_path / "run.h5"


@given(data=st.data())
def test_a_cut_journal_gives_every_frame_before_the_cut(journal, frames_of, data):
    cut = data.draw(st.integers(0, len(journal)))
    whole = [f for f in frames_of(journal) if f.position + len(f.payload) <= cut]
    assert frames_of(journal[:cut]) == whole


@given(data=st.data(), noise=st.binary(min_size=1, max_size=3000))
def test_damage_costs_only_the_frames_it_touches(journal, frames_of, data, noise):
    frames = frames_of(journal)
    at = data.draw(st.integers(0, len(journal)))
    damaged = journal[:at] + noise + journal[at + len(noise) :]
    spans = [slice(f.position - FRAME_OVERHEAD_BYTES, f.position + len(f.payload)) for f in frames]
    untouched = [f for f, span in zip(frames, spans, strict=True) if damaged[span] == journal[span]]
    assert frames_of(damaged) == untouched


@given(noise=st.binary(max_size=200))
def test_random_bytes_hold_no_frame(frames_of, noise):
    assert frames_of(noise) == frames_of(b"HEMOJNL\x01" + noise) == []


def test_old_frames_and_another_runs_frames_are_not_taken(journal, frames_of, tmp_path):
    other = record_counting(tmp_path / "other.h5", 10.0)
    assert frames_of(journal + other + journal) == frames_of(journal)


def test_a_newer_journal_is_refused(journal, frames_of):
    with pytest.raises(InputError, match="newer hemobench"):
        frames_of(journal.replace(b"HEMOJNL\x01", b"HEMOJNL\x02"))


def test_a_hole_becomes_a_gap_and_the_journal_is_kept(unfinished, journal):
    middle = len(journal) // 3
    journal_of(unfinished).write_bytes(journal[:middle] + bytes(4096) + journal[middle + 4096 :])
    assert recover(unfinished).lost_frames > 0
    with read_recording(unfinished) as recording:
        assert [gap.cause for gap in recording.gaps] == ["a: lost from the journal"]
        assert recording.duration_s == pytest.approx(5)
        assert "a calibration may be missing" in recording.warnings[0]
    assert false_sample_count(unfinished) == 0
    assert unfinished.with_name("run.h5.journal.damaged").exists()


@pytest.mark.parametrize("damaged_bytes", [1, 100, 4096, 12_000])
def test_a_journal_whose_start_is_damaged_gives_the_rest(unfinished, journal, damaged_bytes):
    journal_of(unfinished).write_bytes(bytes(damaged_bytes) + journal[damaged_bytes:])
    assert recover(unfinished).lost_frames > 0
    with read_recording(unfinished) as recording:
        channel = recording.channels[0]
        assert recording.duration_s == pytest.approx(5, abs=0.002)
        assert len(channel) >= 5000 - damaged_bytes / 6 - 50
        assert sum(gap.end_s - gap.start_s for gap in recording.gaps) == pytest.approx(
            5 - len(channel) / 1000, abs=0.002
        )
        assert [event.time_s for event in recording.events] == pytest.approx([2.5, 5.1], abs=0.002)
    assert false_sample_count(unfinished) == 0
    assert unfinished.with_name("run.h5.journal.damaged").exists()


@pytest.mark.parametrize(
    "command", [["info"], ["verify"], ["analyse", "ecg"], ["convert", None, "out.csv"]]
)
@pytest.mark.parametrize("suffix", ["", ".journal"])
def test_every_command_names_the_remedy(cli, unfinished, command, suffix):
    name = f"{unfinished}{suffix}"
    words = [*command, name] if None not in command else [word or name for word in command]
    outcome = cli(*words)
    assert outcome.code == 2
    assert f"hemobench recover {unfinished}" in outcome.err


def test_recover_writes_the_intended_name_and_then_removes_the_journal(cli, unfinished):
    assert cli("recover", unfinished, "--json").json["duration_s"] == pytest.approx(5)
    assert list(unfinished.parent.iterdir()) == [unfinished]
    described = cli("info", unfinished, "--json").json
    assert [event["text"] for event in described["events"]] == ["half way", "flush"]
    assert "recovered" in described["metadata"]["completion"]
    assert "already sealed" in cli("recover", unfinished).err


def test_recover_elsewhere_leaves_the_journal_untouched(cli, unfinished, journal):
    out = unfinished.with_name("copy.h5")
    assert cli("recover", journal_of(unfinished), "--out", out).code == 0
    assert cli("recover", unfinished, "--out", journal_of(unfinished), "--force").code == 2
    assert journal_of(unfinished).read_bytes() == journal
    assert false_sample_count(out) == 0


@pytest.mark.parametrize("name", ["other.h5", "other.h5.journal"])
def test_recover_never_writes_over_another_unfinished_recording(cli, unfinished, name):
    other = unfinished.with_name("other.h5.journal")
    other.write_bytes(b"another run")
    assert cli("recover", unfinished, "--out", other.with_name(name), "--force").code == 2
    assert other.read_bytes() == b"another run"
    assert not other.with_name("other.h5").exists()


@pytest.mark.parametrize("name", ["Łatka's $1 (b) & c.h5", "no suffix", "x" * 243 + ".h5"])
def test_the_remedy_can_be_pasted_whatever_the_name(cli, tmp_path, journal, name):
    journal_of(tmp_path / name).write_bytes(journal)
    remedy = cli("info", tmp_path / name).err.split("`")[1]
    # A backslash escapes nothing in a path on Windows.
    words = shlex.split(remedy.replace("\\", "\\\\") if sys.platform == "win32" else remedy)
    with sealing_in_process():
        assert cli(*words[1:]).code == 0
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_sealing_says_how_far_it_is(tmp_path, journal):
    journal_of(tmp_path / "run.h5").write_bytes(journal)
    tasks = []
    with watching(lambda task, done: tasks.append(task)):
        recover(tmp_path / "run.h5")
    assert {"Sealing run.h5: writing", "Sealing run.h5: checking"} <= set(tasks)


def test_recover_keeps_an_older_file_of_the_same_name(cli, unfinished):
    record_counting(unfinished.with_name("older.h5"), 1.0)
    unfinished.with_name("older.h5").rename(unfinished)
    assert "--out" in cli("recover", unfinished).err
    assert "unfinished" in cli("info", unfinished, "--json").json["warnings"][0]
    with h5py.File(unfinished) as file:
        assert file["devices/a/counts"].shape == (3, 1000)


def test_a_journal_without_a_start_is_a_plain_error(cli, tmp_path):
    journal_of(tmp_path / "run.h5").touch()
    outcome = cli("recover", tmp_path / "run.h5")
    assert (outcome.code, "no readable start" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    "trial",
    [crashes.kill, pytest.param(crashes.full_disk, marks=not_on_windows("cannot cap file sizes"))],
)
@pytest.mark.parametrize("seed", [0, 4])
def test_a_killed_or_starved_recorder_is_recovered(tmp_path, trial, seed):
    lost_s, false_samples = trial(tmp_path, np.random.default_rng(seed))
    assert lost_s < 1
    assert false_samples == 0


def test_modelled_power_cuts_keep_all_that_was_synced(tmp_path_factory):
    rng = np.random.default_rng(0)
    with sealing_in_process():
        run = crashes.WatchedRun(tmp_path_factory.mktemp("run"), 1.5)
        # The benchmark holds the loss to 1 s. Here a busy disk must not fail the test.
        longest_s = np.diff([run.origin_s, *(at_s for at_s, _ in run.synced), run.end_s]).max()
        for _ in range(20):
            lost_s, false_samples = crashes.power_cut(tmp_path_factory.mktemp("cut"), rng, run)
            assert lost_s < 2 * longest_s
            assert false_samples == 0
    assert len(run.synced) > 2
