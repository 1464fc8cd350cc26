"""Showing a running bench until the operator quits."""

import sys
import threading
from dataclasses import dataclass
from pathlib import Path

from hemobench.acquisition.engine import stop_signals
from hemobench.acquisition.session.attached import Attached
from hemobench.acquisition.session.state import BenchState
from hemobench.tui.drawing.answers import Mode
from hemobench.tui.live.ending import unfinished
from hemobench.tui.live.screen import BenchScreen
from hemobench.tui.live.shell import BenchShell

# While an analysis runs, a frame waits this long after each of its many calls to NumPy. Python's
# own 5 ms would stretch it to seconds.
_TURN_S = 0.0005
_WATCHING_S = 0.1


@dataclass(frozen=True)
class Parting:
    """How the screen left the bench. `unfinished` is what a recorder that died has left."""

    state: BenchState
    has_died: bool
    unfinished: list[Path]
    wants_recovery: bool
    has_screen_failed: bool


def run_bench(
    session: Attached, *, protocol: str = "", frames_per_s: float = 20, graphics: Mode = "auto"
) -> Parting:
    sys.setswitchinterval(_TURN_S)
    with session, stop_signals() as stop:
        screen = BenchScreen(session, frames_per_s, protocol)
        app, closing = BenchShell(screen, graphics=graphics), threading.Event()

        def leave_when_told() -> None:
            while not closing.wait(_WATCHING_S):
                if stop or app.terminal.is_gone:
                    # The terminal may take no more, so control is given up before tidying it.
                    session.detach()
                    app.call_later(app.exit)
                    return

        threading.Thread(target=leave_when_told, name="signals", daemon=True).start()
        try:
            app.show()
        finally:
            closing.set()
    has_died = session.is_gone and not session.state.has_ended
    left = unfinished(session) if has_died else []
    return Parting(
        session.state, has_died, left, screen.ending.wants_recovery, bool(app.return_code)
    )
