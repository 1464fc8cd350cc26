"""Asking the system not to sleep. The request ends with this process, however that ends."""

import os
import subprocess
import sys
import threading
from contextlib import suppress

# Each holds its lock while `cat` runs, and `cat` ends when our end of its input is closed.
_CAFFEINATE = ["caffeinate", "-i", "cat"]
_SYSTEMD_INHIBIT = ["systemd-inhibit", "--what=sleep", "--who=hemobench", "--why=Recording", "cat"]
_ES_CONTINUOUS, _ES_SYSTEM_REQUIRED = 0x80000000, 0x1
_CHECK_INTERVAL_S = 0.5


class KeepAwake:
    """Asks on a thread of its own, so that a system that is slow to answer delays nothing.

    `has_failed` turns true if the system cannot be asked, or refuses.
    """

    def __init__(self) -> None:
        self.has_failed = False
        self._released = threading.Event()

    def start(self) -> None:
        if os.environ.get("HEMOBENCH_KEEP_AWAKE") != "0":
            threading.Thread(target=self._hold, name="keep awake", daemon=True).start()

    def release(self) -> None:
        self._released.set()

    def _hold(self) -> None:
        with suppress(OSError):
            if sys.platform == "win32":
                self._hold_by_thread()
            else:
                self._hold_by_program(_CAFFEINATE if sys.platform == "darwin" else _SYSTEMD_INHIBIT)
        self.has_failed = not self._released.is_set()

    def _hold_by_thread(self) -> None:
        import ctypes

        set_state = vars(ctypes)["windll"].kernel32.SetThreadExecutionState
        if set_state(ctypes.c_uint(_ES_CONTINUOUS | _ES_SYSTEM_REQUIRED)):
            self._released.wait()
            set_state(ctypes.c_uint(_ES_CONTINUOUS))

    def _hold_by_program(self, command: list[str]) -> None:
        # Apart from the terminal, so that it asks for no password and Ctrl-C does not end it.
        with subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd="/",
            start_new_session=True,
        ) as process:
            while process.poll() is None and not self._released.wait(_CHECK_INTERVAL_S):
                pass
