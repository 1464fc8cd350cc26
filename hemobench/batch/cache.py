"""The folder that keeps each finished job, so that a rerun does only what has changed."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from hemobench.acquisition.storage.names import is_under_way, recording_of
from hemobench.analysis.added import code_of
from hemobench.analysis.catalogue import find_kind
from hemobench.batch.analysis import named_files
from hemobench.batch.change_time import change_time_ns
from hemobench.batch.files import CACHE_MARK, belonging_to
from hemobench.batch.job import Job, Outcome
from hemobench.core.errors import InputError
from hemobench.core.output import new_file

# Backup programs know this line, and leave the folder out.
_SIGNATURE = "Signature: 8a477f597d28d172789f06886806bc55\n"
_LARGEST_HASHED_BYTES = 1 << 22


def fingerprint(job: Job) -> str:
    """Changes whenever anything that the job reads does."""
    files = [part for file in (job.path, *named_files(job.analysis)) for part in belonging_to(file)]
    version = job.version
    if (kind := find_kind(job.analysis.kind)).is_added:
        own_version, sources = code_of(kind)
        version, files = f"{version} {own_version}", files + sources
    return _digest([version, [(file, _state(file)) for file in files]])


def _state(path: Path) -> Any:
    """Reading a study's large files again would take nearly as long as measuring them."""
    try:
        status = path.stat()
        if path != recording_of(path) and is_under_way(path):
            # Never the same twice, so nothing that was measured before the sealing is kept.
            return os.urandom(16)
        if not path.is_file():
            return status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if status.st_size > _LARGEST_HASHED_BYTES:
            return status.st_size, status.st_mtime_ns, change_time_ns(path)
        return _content(path)
    except OSError:
        return None


def _content(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=repr).encode()).hexdigest()[:32]


class Cache:
    """An entry that is missing, damaged or out of date simply counts as not done."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def create(self) -> None:
        mark = self.folder / CACHE_MARK
        if mark.is_file():
            return
        if self.folder.exists() and (not self.folder.is_dir() or any(self.folder.iterdir())):
            raise InputError(f"{self.folder} is in use for something else. Give another --cache.")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            mark.write_text(_SIGNATURE, encoding="utf-8")
        except OSError as error:
            raise InputError(
                f"Cannot create {self.folder}: {error.strerror}. Give another --cache."
            ) from error

    def load(self, job: Job, state: str) -> Outcome | None:
        outcome: Outcome | None = self._read(vars(job) | {"version": None}, state)
        return outcome

    def save(self, job: Job, state: str, outcome: Outcome) -> None:
        self._write(vars(job) | {"version": None}, state, outcome)

    def wrote(self, output: Path, request: Any) -> bool:
        """Whether a file is what this same request wrote, and nobody has changed it since."""
        if not output.is_file():
            return False
        return bool(self._read(output.resolve(), _digest(request)) == _content(output))

    def note_written(self, output: Path, request: Any) -> None:
        self._write(output.resolve(), _digest(request), _content(output))

    def _read(self, key: Any, state: str) -> Any:
        with suppress(OSError, ValueError, TypeError, KeyError):
            entry = json.loads(self._path(key).read_bytes())
            if entry["state"] == state and entry["checksum"] == _digest(entry["value"]):
                return entry["value"]
        return None

    def _write(self, key: Any, state: str, value: Any) -> None:
        entry = {"state": state, "checksum": _digest(value), "value": value}
        with new_file(self._path(key), force=True) as partial:
            partial.write_text(json.dumps(entry), encoding="utf-8")

    def _path(self, key: Any) -> Path:
        return self.folder / f"{_digest(key)}.json"
