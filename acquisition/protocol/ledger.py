"""The dose ledger: one file for each user, to which every run appends what it has given so far.

A line is a checksum and one run's whole account, so a damaged line costs nothing once a later line
of that run follows it. docs/doses.md gives the format.
"""

import json
import math
import os
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any, BinaryIO

from hemobench.acquisition.protocol.earlier_run import EarlierRun, run_from
from hemobench.acquisition.storage.system import sync_file, sync_folder, try_lock
from hemobench.core.errors import HemobenchError
from hemobench.core.state import state_folder

_FORMAT_VERSION = 1
# Another program holds the lock for one sync. A longer wait would hold up the guards.
_LOCK_WAIT_S = 2.0
_LOCK_RETRY_S = 0.01


class LedgerError(HemobenchError):
    """The ledger cannot be read or written."""


class Ledger:
    """Any thread may call it, and any number of programs may have one."""

    def __init__(self) -> None:
        self.path = state_folder().absolute() / "dose-ledger.txt"
        self.runs: dict[str, EarlierRun] = {}
        """As they were at the last `read`."""
        self.own: dict[str, EarlierRun] = {}
        """Those that were entered through this object, even if the file did not take them."""
        self.damaged_until_s = -math.inf
        """In Unix time, the latest at which a line that cannot be read may have been written."""
        self._read_bytes = 0
        self._using = threading.RLock()

    def enter(self, run: EarlierRun) -> None:
        """Returns once the line is on the disk."""
        with self._using:
            before = self.own.get(run.id)
            run = run.also_called(*before.subject_ids) if before else run
            self.own = self.own | {run.id: run}
            # The runs that it follows never change, so its first and last lines hold them.
            is_midway = before is not None and run.state == "unfinished"
            self._append(replace(run, after=()) if is_midway else run)

    def rename_subject(self, recording_began_s: float, subject_id: str) -> None:
        """The runs of a recording count under a corrected id as well."""
        with self._using:
            renamed = {
                run.id: run.also_called(subject_id)
                for run in self.own.values()
                if run.recording_began_s == recording_began_s and not run.has_id(subject_id)
            }
            self.own = self.own | renamed
            for run in renamed.values():
                self._append(run)

    def read(self) -> None:
        """Take in the lines that have been added since the last time."""
        with self._using, self._faults("read"):
            try:
                file = self.path.open("rb")
            except FileNotFoundError:
                return
            with file:
                _lock(file)
                is_replaced = os.fstat(file.fileno()).st_size < self._read_bytes
                file.seek(0 if is_replaced else self._read_bytes)
                latest = self._latest_accounts(file)
                self._read_bytes = file.tell()
            runs = dict(self.runs)
            for run_id, keys in latest.items():
                try:
                    run = run_from(keys)
                except ValueError:
                    self.damaged_until_s = max(self.damaged_until_s, time.time())
                else:
                    runs[run_id] = replace(run, after=run.after or runs.get(run_id, run).after)
            self.runs = runs

    def _latest_accounts(self, file: BinaryIO) -> dict[str, dict[str, Any]]:
        latest: dict[str, dict[str, Any]] = {}
        for line in filter(None, map(bytes.strip, file)):
            if (entry := _entry(line)) is None:
                self.damaged_until_s = math.inf
                continue
            if self.damaged_until_s == math.inf:
                self.damaged_until_s = entry["written_s"]
            keys = entry["run"]
            keys["after"] = keys["after"] or latest.get(keys["id"], keys)["after"]
            latest[keys["id"]] = keys
        return latest

    def _append(self, run: EarlierRun) -> None:
        entry = {"format_version": _FORMAT_VERSION, "written_s": time.time(), "run": asdict(run)}
        text = json.dumps(entry).encode("ascii")
        line = b"%08x %b\n" % (zlib.crc32(text), text)
        with self._faults("written"):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a+b") as file:
                _lock(file)
                size_bytes = file.seek(0, os.SEEK_END)
                file.seek(max(size_bytes - 1, 0))
                # A line that was torn by a power cut must not swallow this one.
                is_torn = file.read(1) not in (b"", b"\n")
                file.write(b"\n" + line if is_torn else line)
                sync_file(file)
            if not size_bytes:
                sync_folder(self.path.parent)

    @contextmanager
    def _faults(self, done: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = error.strerror or error
            raise LedgerError(f"The dose ledger {self.path} cannot be {done}: {cause}.") from error


def _entry(line: bytes) -> dict[str, Any] | None:
    checksum, _, text = line.removeprefix(b"\xef\xbb\xbf").partition(b" ")
    if not text or checksum != b"%08x" % zlib.crc32(text):
        return None
    try:
        entry = json.loads(text)
        run = {"after": [], **entry["run"], "id": str(entry["run"]["id"])}
        is_ours = entry["format_version"] == _FORMAT_VERSION
        return {"written_s": float(entry["written_s"]), "run": run} if is_ours else None
    except (ValueError, KeyError, TypeError):
        return None


def _lock(file: BinaryIO) -> None:
    give_up_s = time.monotonic() + _LOCK_WAIT_S
    while not try_lock(file):
        if time.monotonic() > give_up_s:
            raise TimeoutError("another program keeps it locked")
        time.sleep(_LOCK_RETRY_S)
