"""The recorder's process. `launch` starts it, and it outlives whoever did."""

import faulthandler
import gc
import io
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from hemobench.acquisition.engine import clock_for
from hemobench.acquisition.session.cards import Card, log_path
from hemobench.acquisition.session.commands import Commands
from hemobench.acquisition.session.desk import Desk
from hemobench.acquisition.session.launch import FAILED, READY, Orders
from hemobench.acquisition.session.link import listening, packed, packed_error, unpacked
from hemobench.acquisition.session.session import open_session
from hemobench.instruments.rig.loading import parse_rig

_STEP_S = 0.05
# The first screen has this long to start, on a slow computer.
_FIRST_SCREEN_S = 60.0
# Screens have this long to hear that the bench has ended, and that it has not died.
_PARTING_S = 2.0


def serve(orders: Orders, on_ready: Callable[[Card], None], starter: int) -> None:
    """Returns once it is told to end, or has neither a screen nor a recording.

    It waits for a first screen only while the process `starter` is its parent.
    """
    rig = parse_rig(orders.rig_path, orders.rig_text)
    clock = clock_for(rig, orders.speed)
    with open_session(
        rig, clock, orders.out, seed=orders.seed, floor_bytes=orders.floor_bytes
    ) as session:
        desk = Desk(session)
        with listening(partial(Commands, desk)) as card:
            try:
                card.post()
            except OSError as error:
                desk.notices.append(
                    f"`attach` and `stop` will not find this bench: {card.path.parent} cannot be "
                    f"written ({error.strerror})."
                )
            # A full collection over all that has been imported would stop every thread for a while.
            gc.freeze()
            with _watching_screens(desk), session.supervised():
                if orders.record:
                    session.start_recording()
                on_ready(card)
                _stay_while_needed(desk, starter)
            parted_at = time.monotonic() + _PARTING_S
            while (len(desk.screens) or desk.stoppers) and time.monotonic() < parted_at:
                time.sleep(_STEP_S)
    # There may have been no screen to say it.
    for fault in session.faults:
        with suppress(OSError):
            print(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {fault}")


def _is_child_of(starter: int) -> bool:
    """The parent changes when it dies, but not on Windows."""
    return sys.platform == "win32" or os.getppid() == starter


def _stay_while_needed(desk: Desk, starter: int) -> None:
    given_up_at = time.monotonic() + _FIRST_SCREEN_S
    while not desk.session.has_ended:
        is_awaited = _is_child_of(starter) and time.monotonic() < given_up_at
        has_screen = len(desk.screens) or (is_awaited and not desk.screens.has_had_one)
        if not (has_screen or desk.session.is_busy):
            return
        time.sleep(_STEP_S)


@contextmanager
def _watching_screens(desk: Desk) -> Iterator[None]:
    """On a thread that does nothing else, so that no disk can hold it up."""
    closing = threading.Event()

    def watch() -> None:
        while not closing.wait(_STEP_S):
            desk.watch_screens()

    threading.Thread(target=watch, name="screens", daemon=True).start()
    try:
        yield
    finally:
        closing.set()


def _report(mark: bytes, content: bytes) -> None:
    """The one line that the starter waits for. Whatever is printed later goes to the log."""
    with suppress(OSError):
        sys.stdout.flush()
        os.write(1, b"\n" + mark + content + b"\n")
    try:
        log = os.open(log_path(), os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
    except OSError:
        log = os.open(os.devnull, os.O_WRONLY)
    os.dup2(log, 1)
    os.dup2(log, 2)
    faulthandler.enable()


def main() -> None:
    is_ready = False
    if isinstance(sys.stdout, io.TextIOWrapper):
        # What a protocol prints reaches the log at once, whatever its characters.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)

    def ready(card: Card) -> None:
        nonlocal is_ready
        is_ready = True
        _report(READY, packed(card))

    try:
        serve(unpacked(Orders, sys.stdin.buffer.read()), ready, int(sys.argv[1]))
    except Exception as error:
        if is_ready:
            raise
        _report(FAILED, packed_error(error))


if __name__ == "__main__":
    main()
