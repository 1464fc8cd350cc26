"""Small recordings whose every sample is known."""

from unittest.mock import patch

import h5py

from benchmarks.counting import CountingDriver, bench_of
from hemobench.acquisition.engine import Engine
from hemobench.acquisition.storage import rebuild, sealing
from hemobench.acquisition.storage.names import journal_of
from hemobench.core.clock import VirtualClock


def sealing_in_process():
    """Saves the start of a process where the test is not about that."""
    return patch.object(sealing, "_rebuild_elsewhere", rebuild.rebuild)


def counting_engine(*rates_hz, **bench_settings):
    clock = VirtualClock()
    drivers = [CountingDriver(clock, rate_hz) for rate_hz in rates_hz or [1000.0]]
    return Engine(bench_of(*drivers, **bench_settings))


def run_for(engine, seconds):
    """In short steps, which give a journal many frames."""
    for _ in range(round(seconds / 0.05)):
        engine.wait(0.05)


def remove_spares(path):
    """Leaves a file as earlier releases wrote it."""
    with h5py.File(path, "r+") as file:
        for copy in file["spare"].values():
            copy[:] = 0
        del file["spare"]


def record_counting(path, duration_s=5.0, *rates_hz):
    """Seals a recording at `path`, and gives its journal as it was just before the end."""
    with sealing_in_process(), counting_engine(*rates_hz) as engine:
        engine.start_recording(path, duration_s=duration_s)
        run_for(engine, duration_s / 2)
        engine.add_event("half way")
        run_for(engine, duration_s / 2 + 0.1)
        engine.add_event("flush", durable=True)
        return journal_of(path).read_bytes()
