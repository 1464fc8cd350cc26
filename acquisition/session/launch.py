"""Starting a recorder, apart from the terminal that asked for it."""

import os
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, cast

from hemobench.acquisition.session.cards import Card
from hemobench.acquisition.session.link import packed, unpacked, unpacked_error
from hemobench.core.errors import HemobenchError

READY, FAILED = b"recorder ready ", b"recorder failed "


@dataclass(frozen=True)
class Orders:
    """The rig goes as the text that was checked, with the subject's details in it."""

    rig_path: Path
    rig_text: str
    out: Path
    record: bool
    seed: int
    speed: float | None
    floor_bytes: int


class Launch:
    """The recorder opens its devices while the caller does something else."""

    def __init__(self, orders: Orders) -> None:
        self._process = _start_apart()
        if stdin := self._process.stdin:
            with suppress(OSError), stdin:
                stdin.write(packed(orders))

    def card(self) -> Card:
        """Waits until the bench runs. Raises what kept it from opening."""
        last_line = b""
        with cast(IO[bytes], self._process.stdout) as lines:
            for line in lines:
                if line.startswith(READY):
                    card: Card = unpacked(Card, line.removeprefix(READY))
                    return card
                if line.startswith(FAILED):
                    self._process.wait()
                    raise unpacked_error(line.removeprefix(FAILED))
                last_line = line.strip() or last_line
        cause = last_line.decode(errors="replace") or f"It ended with code {self._process.wait()}."
        raise HemobenchError(f"The recorder did not start. {cause}")

    def cancel(self) -> None:
        """For a bench whose screen never came up, and which the user may not know to be running."""
        self._process.terminate()
        self._process.wait()

    def reap(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(0.1)


def _start_apart() -> subprocess.Popen[bytes]:
    def start(**apart: Any) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "hemobench.acquisition.session.process", str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            **apart,
        )

    if sys.platform == "win32":
        flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        # An SSH server ends the whole job of a dropped link. Some jobs let no process leave.
        with suppress(PermissionError):
            return start(creationflags=flags | subprocess.CREATE_BREAKAWAY_FROM_JOB)
        return start(creationflags=flags)
    return start(start_new_session=True)
