"""Typing at a program on a pseudo-terminal."""

import os
import pty
import subprocess
import sys
import termios

# Far more than any of them needs on a busy machine. It only turns a hang into a failure.
TIMEOUT_S = 300


def converse(command, dialogue, code=0):
    """Waits for each text of `dialogue` in turn, types its keys, and expects the exit code."""
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (40, 120))
    environment = os.environ | {"TERM": "xterm-256color"}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    left, shown, read_to = list(dialogue), b"", 0
    with subprocess.Popen(
        ["timeout", str(TIMEOUT_S), *command], env=environment, **streams
    ) as process:
        os.close(terminal)
        try:
            while piece := os.read(screen, 1 << 16):
                shown += piece
                while left and (found := shown.find(left[0][0], read_to)) >= 0:
                    read_to = found
                    os.write(screen, left.pop(0)[1])
        except OSError:
            pass  # Linux's way of saying that the program has closed its terminal.
    if process.returncode != code or left:
        sys.exit(
            f"{command} ended with {process.returncode}, and never showed {left}: "
            f"{shown[-2000:].decode(errors='replace')}"
        )


def open_and_quit_the_bench(hemobench):
    converse([*hemobench, "bench", "sim-dog"], [(b"SIMULATED", b""), (b"mmHg", b"q")])
