import numpy as np
import pytest

from hemobench.acquisition.storage import read_recording
from hemobench.acquisition.storage.following import JournalFollower
from hemobench.acquisition.storage.names import journal_of
from hemobench.acquisition.storage.sealing import recover
from hemobench.core.errors import InputError
from support.recordings import counting_engine, record_counting, run_for, sealing_in_process
from support.windows import not_on_windows


@pytest.fixture(scope="module")
def journal(tmp_path_factory):
    return record_counting(tmp_path_factory.mktemp("journal") / "run.h5")


@pytest.fixture
def path(tmp_path):
    with sealing_in_process():
        yield tmp_path / "run.h5"


def test_a_journal_that_grows_by_torn_frames_is_followed_without_loss(path, journal):
    cuts = [*range(len(journal) // 4, len(journal), 997), len(journal)]
    with journal_of(path).open("wb", buffering=0) as file:
        file.write(journal[: cuts[0]])
        follower = JournalFollower(path)
        seen = []
        for cut in cuts:
            file.write(journal[file.tell() : cut])
            seen.append(follower.recording())
    recover(path)
    with follower, read_recording(path) as sealed:
        assert seen[0].duration_s < seen[-1].duration_s == pytest.approx(sealed.duration_s)
        for recording in seen:
            assert recording.metadata["lost_journal_entries"] == 0
            for part, whole in zip(recording.channels, sealed.channels, strict=True):
                np.testing.assert_array_equal(part.samples[:], whole.samples[: len(part)])
    with pytest.raises(InputError, match="has been closed"):
        seen[0].channels[0].samples[:]


@not_on_windows("lets nobody delete an open journal")
def test_it_goes_on_in_a_journal_that_was_put_back(path):
    with counting_engine() as engine:
        engine.start_recording(path)
        run_for(engine, 1)
        with JournalFollower(path) as follower:
            journal_of(path).unlink()
            engine.add_event("put back", durable=True)
            run_for(engine, 2)
            engine.add_event("flush", durable=True)
            assert follower.recording().duration_s == pytest.approx(3, abs=0.1)


def test_one_that_is_dropped_lets_go_of_the_journal(path, journal):
    journal_of(path).write_bytes(journal)
    follower = JournalFollower(path)
    file, recording = follower._journal._file, follower.live_recording()
    del follower
    assert len(recording.channels[0].samples)
    del recording
    assert file.closed


def test_on_the_benchs_clock_it_starts_when_the_recording_did(path, journal):
    journal_of(path).write_bytes(journal)
    with JournalFollower(path) as follower:
        live = follower.live_recording()
        origin_s = follower.recording().metadata["host_time_at_start_s"]
    assert live.channels[0].start_s == pytest.approx(origin_s, abs=0.02)
