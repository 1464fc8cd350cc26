"""A recorder in a process of its own, as `hemobench bench` starts it."""

import time
from contextlib import contextmanager
from pathlib import Path

from hemobench.acquisition.session.launch import Launch, Orders
from hemobench.instruments.rig import load_rig


@contextmanager
def launched(rig, out, *, record=True, speed=None):
    """Gives its card and its process, and kills it if it is still there at the end."""
    rig = load_rig(rig)
    launch = Launch(Orders(rig.path, rig.text, Path(out), record, 0, speed, 0))
    try:
        yield launch.card(), launch._process
    finally:
        launch._process.kill()
        launch._process.wait()


def until(condition):
    while not (found := condition()):
        time.sleep(0.01)
    return found
