"""A whole recorder, as `hemobench bench` starts it."""

import os
import queue
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

from hemobench.acquisition.session import attached, process, running
from hemobench.acquisition.session.launch import Launch, Orders
from hemobench.core.errors import HemobenchError
from hemobench.instruments.rig import load_rig
from support.recordings import sealing_in_process

# It only turns a hang into a failure.
PATIENCE_S = 120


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


@contextmanager
def serving(rig, out, *, record=True):
    """On a thread, which is much cheaper. Gives its card, and a future that ends with it."""
    cards, orders = queue.SimpleQueue(), Orders(rig.path, rig.text, Path(out), record, 0, None, 0)
    with (
        sealing_in_process(),
        patch.object(process.gc, "freeze"),
        # No process will end.
        patch.object(running, "_EXIT_S", 0),
        patch.object(attached, "_EXIT_S", 0),
        ThreadPoolExecutor(1) as pool,
    ):
        # Wine aborts at this call, and on Windows the recorder does not ask.
        starter = 0 if sys.platform == "win32" else os.getppid()
        served = pool.submit(process.serve, orders, cards.put, starter)
        until(lambda: not cards.empty() or (served.done() and served.result()))
        card = cards.get()
        try:
            yield card, served
        finally:
            with suppress(HemobenchError):
                running.stop_bench(running.RunningBench(card, None))


def until(condition):
    given_up_at = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < given_up_at
        time.sleep(0.01)
    return found
