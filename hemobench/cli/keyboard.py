"""What an operator types, read without ever waiting for it."""

import codecs
import os
import queue
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

ESCAPE = "\x1b"
# Arrow and function keys arrive as an escape with a tail.
_SEQUENCE = re.compile(r"\x1b(\[[0-9;]*[ -~]|O[A-Z])")

ReadKeys = Callable[[], str | None]
"""Gives what has been typed since the last call, or None once the input has ended."""


def is_keyboard() -> bool:
    """False too for a job in the background, which a shell would halt for touching its terminal."""
    try:
        if not sys.stdin.isatty():
            return False
        return sys.platform == "win32" or os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except (AttributeError, OSError, ValueError):
        return False


def piped_keys() -> ReadKeys:
    """Gives a line at a time."""
    lines: queue.Queue[str | None] = queue.Queue(1000)

    def fetch() -> None:
        # Unbuffered, because Python cannot exit while a thread waits in a buffered read.
        with suppress(AttributeError, OSError, ValueError):
            if not sys.stdin.isatty():
                with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as pipe:
                    for line in pipe:
                        lines.put(line.decode("utf-8-sig", "replace").rstrip("\r\n") + "\n")
        lines.put(None)

    def read() -> str | None:
        return "" if lines.empty() else lines.get()

    threading.Thread(target=fetch, name="standard input", daemon=True).start()
    return read


if sys.platform == "win32":
    import msvcrt

    def _next_key() -> str:
        """Nothing for an arrow or function key, which comes in two halves."""
        if (key := msvcrt.getwch()) in "\x00\xe0":
            # The first half may as well be the letter à, and kbhit does not see the second. But
            # no key can be put back while a second half waits.
            try:
                msvcrt.ungetwch(key)
            except OSError:
                key = ""
            msvcrt.getwch()
        return key

    @contextmanager
    def terminal_keys() -> Iterator[ReadKeys]:
        def read() -> str:
            keys = ""
            while msvcrt.kbhit():
                keys += _next_key()
            return keys

        yield read

else:
    import select
    import termios

    @contextmanager
    def terminal_keys() -> Iterator[ReadKeys]:
        """Each key as it is pressed, without echo."""
        terminal = sys.stdin.fileno()
        decoder = codecs.getincrementaldecoder(sys.stdin.encoding)("replace")

        def read() -> str | None:
            with suppress(OSError):
                if not select.select([terminal], [], [], 0)[0]:
                    return ""
                if data := os.read(terminal, 4096):
                    return _SEQUENCE.sub("", decoder.decode(data))
            return None

        before, mode = termios.tcgetattr(terminal), termios.tcgetattr(terminal)
        # Without IXON, Ctrl-S cannot freeze the output, and the control loop with it.
        mode[0] &= ~termios.IXON
        mode[3] &= ~(termios.ICANON | termios.ECHO)
        mode[6][termios.VMIN], mode[6][termios.VTIME] = 1, 0
        termios.tcsetattr(terminal, termios.TCSAFLUSH, mode)
        try:
            yield read
        finally:
            with suppress(termios.error):
                termios.tcsetattr(terminal, termios.TCSAFLUSH, before)
