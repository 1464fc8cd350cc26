"""Kills, full disks and modelled power cuts: `python -m benchmarks.crashes`. POSIX only.

Each trial gives the seconds lost and the number of false samples after `recover`.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from bisect import bisect_right
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.counting import false_sample_count, real_time_bench
from hemobench.acquisition.engine import Engine
from hemobench.acquisition.storage import read_recording
from hemobench.acquisition.storage.journal import JournalWriter
from hemobench.acquisition.storage.names import journal_of
from hemobench.acquisition.storage.sealing import recover
from hemobench.core.errors import HemobenchError

RUN_S = 2.0
PAGE_BYTES = 4096


def _record(path, file_limit_bytes):
    """The recorder's own process. Its last line is how long it had been recording."""
    with Engine(real_time_bench()) as engine:
        if file_limit_bytes:
            import resource  # Not on Windows, where the other trials can still run.

            resource.setrlimit(resource.RLIMIT_FSIZE, (file_limit_bytes, file_limit_bytes))
        recorder = engine.start_recording(path, duration_s=RUN_S, floor_bytes=0)
        while engine.clock.now_s() < recorder.end_s:
            print(recorder.elapsed_s, flush=True)
            engine.wait(0.01)
        print(recorder.elapsed_s, flush=True)
        with suppress(HemobenchError):
            engine.stop_recording()


def _start_recorder(path, file_limit_bytes=0):
    command = [sys.executable, "-m", "benchmarks.crashes", "--child", path, str(file_limit_bytes)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[1])
    process.stdout.readline()
    return process


def _outcome(path, recorded_s):
    """Loss counts from the first missing sample, whatever was found after it."""
    with read_recording(path) as recording:
        whole_s = min([recording.duration_s, *(gap.start_s for gap in recording.gaps)])
    return max(0.0, recorded_s - whole_s), false_sample_count(path)


def _finish(process, path, out):
    printed_s = process.communicate()[0].split()
    recorded_s = float(printed_s[-1]) if printed_s else 0.0
    if journal_of(path).exists():
        path = recover(path, out).path
    return _outcome(path, recorded_s)


def kill(folder, rng):
    """SIGKILL at any moment of the run or of its sealing."""
    path = folder / "killed.h5"
    process = _start_recorder(path)
    time.sleep(rng.uniform(0, RUN_S + 0.7))
    process.kill()
    return _finish(process, path, None)


def full_disk(folder, rng, small_disk=None):
    """Another program fills a small disk; without one, a limit on file size stands in."""
    if small_disk is None:
        path = folder / "full.h5"
        process = _start_recorder(path, int(rng.integers(5_000, 150_000)))
        return _finish(process, path, None)
    with tempfile.TemporaryDirectory(dir=small_disk) as crowded:
        path = Path(crowded) / "full.h5"
        process = _start_recorder(path)
        time.sleep(rng.uniform(0, RUN_S))
        with (Path(crowded) / "ballast").open("wb", buffering=0) as ballast, suppress(OSError):
            while True:
                ballast.write(bytes(1 << 20))
        return _finish(process, path, folder / "rescued.h5")


class WatchedRun:
    """One real run's journal, with how much of it was written and synced at each moment."""

    def __init__(self, folder, duration_s):
        self.written, self.synced = [], []
        append, sync = JournalWriter.append, JournalWriter.sync
        bench = real_time_bench()

        def watched_append(journal, *entry):
            append(journal, *entry)
            self.written.append((bench.clock.now_s(), journal.size_bytes))

        def watched_sync(journal):
            size_bytes = journal.size_bytes
            sync(journal)
            self.synced.append((bench.clock.now_s(), size_bytes))

        with (
            patch.multiple(JournalWriter, append=watched_append, sync=watched_sync),
            Engine(bench) as engine,
        ):
            self.origin_s = engine.start_recording(folder / "watched.h5").origin_s
            engine.wait(duration_s)
            self.end_s = bench.clock.now_s()
            self.journal = journal_of(folder / "watched.h5").read_bytes()

    def size_at(self, log, time_s):
        return log[bisect_right(log, (time_s, np.inf)) - 1][1]


def power_cut(folder, rng, run):
    """What was not synced is cut short, overwritten, or loses pages at random."""
    cut_s = rng.uniform(run.synced[0][0], run.end_s)
    safe, written = run.size_at(run.synced, cut_s), run.size_at(run.written, cut_s)
    data = bytearray(run.journal[:written])
    at = int(rng.integers(safe, written + 1))
    match rng.integers(4):
        case 0:
            del data[at:]
        case 1:
            data[at:] = bytes(len(data[at:]))
        case 2:
            data[at:] = rng.bytes(len(data[at:]))
        case _:
            for page in range(safe, len(data), PAGE_BYTES):
                if rng.random() < 0.3:
                    data[page : page + PAGE_BYTES] = bytes(len(data[page : page + PAGE_BYTES]))
    path = folder / "cut.h5"
    journal_of(path).write_bytes(data)
    return _outcome(recover(path).path, cut_s - run.origin_s)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small-disk", type=Path, help="A folder on a disk that may be filled.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        return _record(Path(options.child[0]), int(options.child[1]))
    if options.small_disk and shutil.disk_usage(options.small_disk).total > 1 << 30:
        parser.error("--small-disk is filled to the brim, so it must be under 1 GB")
    rng, failed = np.random.default_rng(options.seed), False
    print("| Fault | Trials | Most lost, s | False samples |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as root:
        run = WatchedRun(Path(root), 10.0)
        for name, count, trial in [
            ("Kill", 100, kill),
            ("Full disk", 20, lambda folder, rng: full_disk(folder, rng, options.small_disk)),
            ("Power cut, modelled", 100, lambda folder, rng: power_cut(folder, rng, run)),
        ]:
            folders = (Path(tempfile.mkdtemp(dir=root)) for _ in range(count))
            lost_s, false = zip(*(trial(folder, rng) for folder in folders), strict=True)
            print(f"| {name} | {count} | {max(lost_s):.2f} | {sum(false)} |", flush=True)
            failed |= max(lost_s) >= 1 or any(false)
    return os.EX_SOFTWARE if failed else 0


if __name__ == "__main__":
    sys.exit(main())
