"""What can befall a run besides a device's faults: races, a halt, a careless user or driver."""

import shutil
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.counting import CountingDriver, bench_of, false_sample_count, real_time_bench
from hemobench.acquisition.engine import Engine, recorder
from hemobench.acquisition.engine import engine as engine_module
from hemobench.acquisition.storage import read_recording
from hemobench.acquisition.storage.journal import JournalWriter
from hemobench.acquisition.storage.names import journal_of, unfinished_note
from hemobench.core.clock import VirtualClock
from hemobench.core.errors import DeviceError, HemobenchError
from hemobench.instruments.bench import Calibration, ProbeSpec
from support.recordings import counting_engine, run_for, sealing_in_process
from support.windows import not_on_windows


@pytest.fixture
def path(tmp_path):
    with sealing_in_process():
        yield tmp_path / "run.h5"


@not_on_windows("lets nobody delete an open journal")
@pytest.mark.parametrize(
    "mishap", [lambda path: journal_of(path).unlink(), lambda path: shutil.rmtree(path.parent)]
)
def test_a_journal_that_is_deleted_during_the_run_is_put_back(path, mishap):
    with counting_engine() as engine:
        engine.start_recording(path)
        run_for(engine, 1)
        mishap(path)
        run_for(engine, 1)
        engine.add_event("dose", durable=True)
        assert "still being recorded" in unfinished_note(path)
        run_for(engine, 1)
        sealed = engine.stop_recording()
    assert (sealed.duration_s, sealed.gap_count) == (pytest.approx(3, abs=0.002), 0)
    assert false_sample_count(path) == 0


def test_a_calibration_made_while_the_journal_is_created_is_kept(path, monkeypatch):
    begin = recorder.Recorder._begin

    def slow_begin(*arguments):
        engine.calibrate("a0", Calibration(offset=0.5))
        return begin(*arguments)

    monkeypatch.setattr(recorder.Recorder, "_begin", slow_begin)
    with counting_engine() as engine:
        engine.start_recording(path)
        engine.wait(1)
    with read_recording(path) as recording:
        assert set(recording.channel("a0").samples[2:] % 1) == {0.5}


def test_a_durable_event_is_in_the_file_or_refused_whenever_the_run_stops(path):
    accepted, started = [], threading.Semaphore(0)

    def dose(name):
        with pytest.raises(HemobenchError):  # noqa: PT012
            for number in range(1_000_000):
                accepted.append(engine.add_event(f"{name}{number}", durable=True).text)
                started.release()

    with Engine(real_time_bench()) as engine:
        made = engine.start_recording(path)
        threads = [threading.Thread(target=dose, args=[name]) for name in "abc"]
        for thread in threads:
            thread.start()
        started.acquire()
        engine.stop_recording()
        for thread in threads:
            thread.join()
    with read_recording(path) as recording:
        assert set(accepted) <= {event.text for event in recording.events}
    assert not made.fault


def test_a_disk_that_hangs_does_not_hold_up_whoever_must_stop_a_pump(path, monkeypatch):
    answers = threading.Event()
    monkeypatch.setattr(recorder, "_DURABLE_LIMIT_S", 0.2)
    with counting_engine() as engine:
        engine.start_recording(path)
        monkeypatch.setattr(JournalWriter, "sync", lambda journal: answers.wait())
        try:
            with pytest.raises(HemobenchError, match="has not answered"):
                engine.add_event("dose", durable=True)
        finally:
            answers.set()


def test_a_driver_that_hangs_costs_neither_the_file_nor_the_exit(path, monkeypatch):
    returns = threading.Event()
    monkeypatch.setattr(engine_module, "_HUNG_S", 0.1)
    monkeypatch.setattr(engine_module, "_DRAIN_S", 0.1)
    bench = real_time_bench()
    with Engine(bench) as engine:
        engine.start_recording(path)
        engine.wait(0.2)
        bench.devices[0].driver.read = lambda: returns.wait() and []
        engine.wait(0.1)
    returns.set()
    assert false_sample_count(path) == 0


def test_a_halt_of_the_program_is_not_taken_for_a_silent_device(path):
    clock = VirtualClock()
    driver = CountingDriver(clock, 1000.0)
    with Engine(bench_of(driver)) as engine:
        engine.start_recording(path)
        run_for(engine, 1)
        clock.sleep(3.5)
        # A driver's own thread was halted too, and has not caught up at the first look.
        driver.read = list
        run_for(engine, 0.1)
        del driver.read
        run_for(engine, 1)
        assert engine.stop_recording().gap_count == 0
    assert false_sample_count(path) == 0


class Careless(CountingDriver):
    """Gives a number as its serial, and fills one buffer again and again."""

    buffer = np.empty((3, 10_000), "<i2")

    def open(self):
        return replace(super().open(), identity={"serial": 1234})

    def read(self):
        (block,) = super().read()
        counts = self.buffer[:, : block.counts.shape[1]]
        counts[:] = block.counts
        return [replace(block, counts=counts)]


def test_a_careless_driver_still_gives_a_true_recording(path):
    with Engine(bench_of(Careless(VirtualClock(), 1000.0))) as engine:
        engine.start_recording(path)
        run_for(engine, 2)
        live = engine.recent(1).channel("a0").samples
    assert len(set(live)) == len(live)
    assert false_sample_count(path) == 0


def test_counts_that_do_not_fit_their_type_are_refused():
    driver = CountingDriver(VirtualClock())
    read = driver.read
    driver.read = lambda: [replace(b, counts=b.counts.astype(int) * 4) for b in read()]
    with pytest.raises(DeviceError, match="do not fit"), Engine(bench_of(driver)):
        pass


def test_a_name_that_cannot_be_replaced_gets_a_spare_one(path, monkeypatch):
    rename = Path.replace

    def as_on_windows(source, target):
        if target.exists():
            raise PermissionError("another program has it open")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    path.write_bytes(b"earlier")
    with counting_engine() as engine:
        engine.start_recording(path, force=True)
        engine.wait(1)
        assert engine.stop_recording().path.name == "run-2.h5"


def test_the_live_view_forgets_old_events_but_not_what_they_changed():
    probe = ProbeSpec("probe", "iq", ("a0", "a1"), "pulmonary")
    bench = bench_of(CountingDriver(VirtualClock(), 100.0), probes=(probe,))
    with Engine(bench, history_s=5) as engine:
        engine.calibrate("a2", Calibration(offset=0.5))
        engine.move_probe("probe", "aortic")
        for second in range(100):
            engine.add_event(f"at {second}")
            engine.wait(1)
        assert len(engine.recent(1000).events) < 20
        view = engine.recent(2)
    assert view.probes[0].site == "aortic"
    assert set(view.channel("a2").samples % 1) == {0.5}
