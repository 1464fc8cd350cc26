"""The recorder alone, on 16 channels of 1 MS/s from a source that costs nothing."""

import contextlib
import io
import os
import statistics
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.counting import CountingDriver, bench_of, real_time_bench
from benchmarks.speed import SpeedRow, peer, side_by_side
from hemobench.acquisition.engine import Engine
from hemobench.core.clock import VirtualClock

CHANNELS = 16
RATE_HZ = 1e6
MB_PER_S = CHANNELS * RATE_HZ * 2 / 1e6
BLOCK_S = 0.05
DURATION_S = 40
# QCoDeS's rate does not depend on the length, and the full length would take it minutes.
QCODES_DURATION_S = 3
REAL_TIME_S = 120


def _blocks(duration_s: float) -> Iterator[np.ndarray]:
    clock = VirtualClock()
    driver = CountingDriver(clock, RATE_HZ, CHANNELS)
    driver.start()
    for _ in range(round(duration_s / BLOCK_S)):
        clock.sleep(BLOCK_S)
        yield driver.read()[0].counts


def _ours() -> None:
    """From the first sample to the sealed and checked file."""
    bench = bench_of(CountingDriver(VirtualClock(), RATE_HZ, CHANNELS))
    with tempfile.TemporaryDirectory() as folder, Engine(bench, history_s=1) as engine:
        engine.start_recording(Path(folder) / "run.h5", duration_s=DURATION_S)
        for _ in range(round(DURATION_S / BLOCK_S)):
            engine.wait(BLOCK_S)


def _plain() -> None:
    """The same blocks, synced twice for each second of signal."""
    with tempfile.TemporaryDirectory() as folder, Path(folder, "run").open("wb", 0) as file:
        for number, counts in enumerate(_blocks(DURATION_S), start=1):
            file.write(np.ascontiguousarray(counts))
            if number % round(0.5 / BLOCK_S) == 0:
                os.fsync(file.fileno())


def _qcodes(*, with_times: bool) -> None:
    """With times is how QCoDeS stores a trace. Without, it stores bare arrays, its fastest way."""
    from qcodes import dataset

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        connection = dataset.connect(Path(folder) / "run.db")
        measurement = dataset.Measurement(dataset.new_experiment("run", "counts", conn=connection))
        measurement.write_period = 0.5
        names = [f"in{row}" for row in range(CHANNELS)]
        if with_times:
            measurement.register_custom_parameter("time", paramtype="array")
        for name in names:
            axis = ["time"] if with_times else None
            measurement.register_custom_parameter(name, paramtype="array", setpoints=axis)
        with measurement.run() as saver:
            for number, counts in enumerate(_blocks(QCODES_DURATION_S)):
                results = list(zip(names, counts, strict=True))
                if with_times:
                    results.append(("time", number * BLOCK_S + np.arange(len(counts[0])) / RATE_HZ))
                saver.add_result(*results)
        connection.close()


def _rate_row(beside: str, ours_mb_s: float, theirs_mb_s: float, at_least: float) -> SpeedRow:
    ratio = ours_mb_s / theirs_mb_s
    ours, theirs = f"{ours_mb_s:.0f} MB/s", f"{theirs_mb_s:.0f} MB/s"
    work = "Recording 16 channels, journal and HDF5"
    return SpeedRow(work, ours, beside, theirs, ratio, f"at least {at_least:g}", ratio >= at_least)


def _real_time_row() -> SpeedRow:
    import psutil

    resident_mb = []
    bench = real_time_bench(rate_hz=RATE_HZ, rows=CHANNELS)
    with tempfile.TemporaryDirectory() as folder, Engine(bench) as engine:
        engine.start_recording(Path(folder) / "run.h5", duration_s=REAL_TIME_S)
        for _ in range(REAL_TIME_S):
            engine.wait(1)
            resident_mb.append(psutil.Process().memory_info().rss / 1e6)
        sealed = engine.stop_recording()
    early_mb, late_mb = statistics.median(resident_mb[15:30]), statistics.median(resident_mb[-15:])
    is_whole = not sealed.gap_count and abs(sealed.duration_s - REAL_TIME_S) < 0.01
    return SpeedRow(
        "16 × 1 MS/s for 2 minutes in real time",
        f"{sealed.gap_count} gaps, {late_mb:.0f} MB at the end",
        "itself after 20 s",
        f"{early_mb:.0f} MB",
        late_mb / early_mb,
        "no gap, at most 1.1",
        is_whole and late_mb <= 1.1 * early_mb,
    )


def rows(data: Path | None) -> Iterator[SpeedRow]:
    qcodes = peer("qcodes", "QCoDeS")
    forms = {"traces with a time axis": True, "bare arrays": False}
    savers = [partial(_qcodes, with_times=with_times) for with_times in forms.values()]
    ours_s, plain_s, *savers_s = side_by_side(_ours, _plain, *savers, rounds=3)
    ours_mb_s = MB_PER_S * DURATION_S / ours_s
    yield _rate_row("a plain synced file", ours_mb_s, MB_PER_S * DURATION_S / plain_s, 0.25)
    for form, saver_s in zip(forms, savers_s, strict=True):
        saver_mb_s = MB_PER_S * QCODES_DURATION_S / saver_s
        yield _rate_row(f"{qcodes}'s DataSaver, {form}", ours_mb_s, saver_mb_s, 5)
    # In a new process, so that the memory is the recorder's alone.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        yield pool.submit(_real_time_row).result()
