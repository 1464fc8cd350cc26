"""Screenshots of a real xterm, against the picture that was sent to it."""

import math
import sys

import numpy as np
import pytest

from hemobench.acquisition.record import record
from support.terminal import Emulator
from support.xterm import eventually, is_installed, xterm

pytestmark = pytest.mark.skipif(not is_installed(), reason="needs xterm, Xvfb, xdotool and import")

# The command as it is, with a copy of all that it writes.
COPYING = """
import sys
from hemobench import cli
from hemobench.tui.terminal import _Stream

copy, write = open("sent", "ab", buffering=0), _Stream.write
_Stream.write = lambda stream, text: (copy.write(text.encode() + b"\\0"), write(stream, text))
try:
    cli.main()
finally:
    open("ended", "w").close()
    sys.stdin.read()
"""
# That of xterm's own font.
CELL = 6, 13


def test_xterm_shows_what_was_sent_after_a_dialog_and_a_resize(tmp_path):
    record("sim-mouse", tmp_path / "mouse.h5", 1.5, speed=math.inf)
    (sent := tmp_path / "sent").touch()
    terminal, taken = Emulator((100, 30), CELL), 0

    def matches(condition):
        nonlocal taken
        writes = sent.read_bytes().split(b"\0")[:-1]
        for text in writes[taken:]:
            terminal.write(text.decode())
        taken, pixels = len(writes), terminal.pixels
        if not (condition(terminal.text) and (pixels > 200).any(axis=2).mean() > 0.005):
            return False
        shot = window.screenshot()
        # xterm rounds sixel's percents down.
        return shot.shape == pixels.shape and np.abs(shot - pixels)[pixels >= 0].max() <= 1

    command = [sys.executable, "-c", COPYING, "replay", "mouse.h5"]
    with xterm(command, (100, 30), folder=tmp_path) as window:
        eventually(lambda: matches(lambda text: "PEP" in text))
        window.do("key", "l")
        eventually(lambda: matches(lambda text: "Hide ecg" in text))
        window.do("key", "Escape")
        eventually(lambda: matches(lambda text: "Hide ecg" not in text))

        # Wider than the largest picture that xterm takes.
        terminal.resize((210, 33))
        window.do("windowsize", window.number, 210 * CELL[0], 33 * CELL[1])
        eventually(lambda: matches(lambda text: "Quit" in text.split("\n")[-1]))

        window.do("mousemove", "--window", window.number, 301, 100, "click", 1)
        eventually(lambda: matches(lambda text: "Δt" in text))
        assert (terminal.pixels == 255).all(axis=2).sum(axis=0).argmax() == 301

        window.do("key", "q")
        eventually((tmp_path / "ended").exists)
        eventually(lambda: window.screenshot().any(axis=2).mean() < 0.001)
