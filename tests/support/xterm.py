"""A real xterm on a virtual display of its own."""

import io
import os
import shutil
import subprocess
import time
from contextlib import contextmanager

import numpy as np
from PIL import Image

PROGRAMS = ("Xvfb", "xterm", "xdotool", "import")
# Only a hung program takes this long, however busy the computer is.
_PATIENCE_S = 90


def is_installed():
    return all(map(shutil.which, PROGRAMS))


def eventually(found):
    """What `found` gives, as soon as that is true."""
    until = time.monotonic() + _PATIENCE_S
    while not (outcome := found()):
        assert time.monotonic() < until, "It did not happen."
        time.sleep(0.2)
    return outcome


class Window:
    def __init__(self, settings):
        self._settings = settings
        self.number = self.do("search", "--sync", "--onlyvisible", "--class", "xterm").split()[0]
        self.do("windowfocus", self.number)

    def do(self, *arguments):
        return self._run("xdotool", *map(str, arguments)).decode()

    def screenshot(self):
        picture = self._run("import", "-silent", "-window", self.number, "-depth", "8", "ppm:-")
        return np.asarray(Image.open(io.BytesIO(picture)).convert("RGB"))

    def _run(self, *command):
        return subprocess.check_output(command, env=self._settings, timeout=_PATIENCE_S)


@contextmanager
def _running(command, **keywords):
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, **keywords) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def xterm(command, size, *options, folder=None):
    server = ["Xvfb", "-displayfd", "1", "-screen", "0", "1920x1200x24", "-nolisten", "tcp"]
    with _running([*server, "-noreset"], stdout=subprocess.PIPE) as display:
        unwanted = ("COLUMNS", "LINES", "NO_COLOR", "TMUX")
        settings = {name: value for name, value in os.environ.items() if name not in unwanted}
        settings |= {"DISPLAY": f":{int(display.stdout.readline())}", "LC_ALL": "C.UTF-8"}
        terminal = ["xterm", "-ti", "vt340", "-tn", "xterm-256color", "-b", "0", "-bg", "black"]
        terminal += ["-geometry", "{}x{}+0+0".format(*size), *options, "-e", *map(str, command)]
        with _running(terminal, env=settings, cwd=folder):
            yield Window(settings)
