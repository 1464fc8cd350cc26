"""Building an HDF5 file from a journal, and checking it against the journal.

Runs as a program of its own, because a full disk can crash the HDF5 library.
"""

import json
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from hemobench.acquisition.selections import is_selection
from hemobench.acquisition.storage.contents import Contents
from hemobench.acquisition.storage.hdf5_reader import SealedFile
from hemobench.acquisition.storage.hdf5_writer import ReadCounts, write_hdf5
from hemobench.acquisition.storage.journal import JournalReader
from hemobench.acquisition.storage.run import RecordedRun
from hemobench.acquisition.storage.run_reader import RunReader
from hemobench.acquisition.storage.sealing import discard
from hemobench.acquisition.storage.system import sync_file
from hemobench.core.errors import HemobenchError, InputError
from hemobench.core.progress import report, watching

_REPORT_INTERVAL_S = 0.1
_SYNC_INTERVAL_S = 0.2


def read_run(journal: JournalReader) -> RecordedRun:
    return RunReader(journal).read()


def rebuild(journal_path: Path, out: Path) -> dict[str, Any]:
    """Write `out`, check it and sync it. Gives `has_selections`, and the fields of `Sealed`."""
    with JournalReader(journal_path) as journal:
        run = read_run(journal)
        report("aligning the clocks", 0.0)
        contents = run.sealed_contents()
        with _syncing(out):
            write_hdf5(out, contents, _reporting_reader(run, contents))
            with SealedFile(out) as sealed:
                # The stored checksums were taken from the journal's samples, not from the file's.
                stored, meant = (
                    [d.sample_count for d in c.devices] for c in (sealed.contents, contents)
                )
                if sealed.find_damage("checking") or stored != meant:
                    raise HemobenchError("the file does not read back as it was written")
                duration_s = sealed.recording().duration_s
    return {
        "has_selections": any(map(is_selection, contents.events)),
        "duration_s": duration_s,
        "gap_count": len(contents.gaps),
        "completion": contents.metadata["completion"],
        "lost_frames": journal.lost_frames,
    }


@contextmanager
def _syncing(path: Path) -> Iterator[None]:
    """Keeps the disk busy while a new file is written and checked, and syncs it at the end."""
    done = threading.Event()
    with path.open("wb") as file, ThreadPoolExecutor(1) as pool:

        def keep_syncing() -> None:
            while not done.wait(_SYNC_INTERVAL_S):
                sync_file(file)

        syncing = pool.submit(keep_syncing)
        try:
            yield
        finally:
            done.set()
        report("waiting for the disk", 0.0)
        syncing.result()
        sync_file(file)


def _reporting_reader(run: RecordedRun, contents: Contents) -> ReadCounts:
    sizes = [device.sample_count * len(device.channels) for device in contents.devices]

    def read(position: int, first: int, stop: int) -> NDArray[Any]:
        written = sum(sizes[:position]) + first * len(contents.devices[position].channels)
        report("writing", written / sum(sizes))
        return run.counts(position, first, stop)

    return read


def _main(journal: Path, out: Path) -> None:
    """Talks to its parent in lines of JSON, and ends at the next one if the parent is gone."""
    last_stage, due_s = "", 0.0

    def tell(stage: str, done: float) -> None:
        nonlocal last_stage, due_s
        if stage != last_stage or time.monotonic() > due_s:
            last_stage, due_s = stage, time.monotonic() + _REPORT_INTERVAL_S
            print(json.dumps({"progress": [stage, done]}), flush=True)

    try:
        with watching(tell):
            print(json.dumps({"outcome": rebuild(journal, out)}), flush=True)
    except InputError as error:
        print(json.dumps({"outcome": {"refusal": str(error)}}))
    except BaseException:
        discard(out)
        raise


if __name__ == "__main__":
    _main(Path(sys.argv[1]), Path(sys.argv[2]))
