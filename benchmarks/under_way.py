"""Opening a long recording that is under way: the time and the memory.

    python -m benchmarks.under_way RIG HOURS

Ten simulated seconds of the rig are repeated in a journal, which needs that much room in the
temporary folder. It is then opened in a new process, twice, and its last ten seconds are read.
"""

import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from hemobench.acquisition.engine import Engine
from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.storage import entries
from hemobench.acquisition.storage.journal import Frame, JournalReader, JournalWriter
from hemobench.acquisition.storage.names import journal_of
from hemobench.core.clock import VirtualClock
from hemobench.instruments.rig import load_rig, open_bench

TURN_S = 10
# As often as blocks arrive in real time.
BLOCK_S = 0.05


def _one_turn(rig: str, path: Path) -> list[Frame]:
    with open_bench(load_rig(rig), VirtualClock()) as opened, Engine(opened.bench) as engine:
        engine.start_recording(path, duration_s=TURN_S)
        for _ in range(round((TURN_S + 1) / BLOCK_S)):
            engine.wait(BLOCK_S)
        engine.add_event("flush", durable=True)
        with JournalReader(journal_of(path)) as journal:
            return list(journal.frames())


def write_long(rig: str, path: Path, duration_s: float) -> JournalWriter:
    """Gives the writer, whose lock marks the recording as under way."""
    setup, *frames = _one_turn(rig, path.with_stem("turn"))
    devices = entries.decode(setup.kind, setup.payload).devices
    header, journal = entries.SAMPLES_HEADER, JournalWriter(journal_of(path))
    journal.append(setup.kind, setup.payload)
    for turn in range(round(duration_s / TURN_S)):
        for frame in (each for each in frames if each.kind == entries.SAMPLES_KIND):
            device, connection, index, count, time_s, *rest = header.unpack_from(frame.payload)
            index += turn * round(TURN_S * devices[device].stream.rate_hz)
            moved = header.pack(device, connection, index, count, time_s + turn * TURN_S, *rest)
            journal.append(frame.kind, moved, memoryview(frame.payload)[header.size :])
    journal.sync()
    return journal


def _open(path: Path) -> str:
    import psutil

    before_mb, began_s = psutil.Process().memory_info().rss / 1e6, time.perf_counter()
    cpu_s = time.process_time()
    with open_recording(path) as recording:
        for channel in recording.between(recording.duration_s - TURN_S).channels:
            channel.read(0, len(channel))
        more_mb = psutil.Process().memory_info().rss / 1e6 - before_mb
        return (
            f"{recording.duration_s:.0f} s opened in {time.perf_counter() - began_s:.1f} s "
            f"({time.process_time() - cpu_s:.1f} s of a core), with {more_mb:.0f} MB more memory"
        )


def main(rig: str, hours: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.h5"
        journal = write_long(rig, path, 3600 * hours)
        print(f"{rig}: a journal of {journal.size_bytes / 1e9:.1f} GB")
        if sys.platform == "linux":
            os.posix_fadvise(journal.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        for turn in ("From the disk" if sys.platform == "linux" else "First", "Again"):
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                print(f"{turn}: {pool.submit(_open, path).result()}")
        journal.close()


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
