"""Opening a rig on the screen, and leaving every recording sealed."""

from pathlib import Path

from hemobench.acquisition.engine import clock_for
from hemobench.acquisition.protocol import Protocol
from hemobench.acquisition.session.session import Session, open_session
from hemobench.acquisition.storage.disk import DEFAULT_FLOOR_BYTES
from hemobench.instruments.rig import Rig
from hemobench.tui.app import Shell
from hemobench.tui.live.screen import BenchScreen


def run_bench(
    rig: Rig,
    out: Path = Path(),
    *,
    record: bool = False,
    protocol: Protocol | None = None,
    seed: int = 0,
    speed: float | None = None,
    frames_per_s: float = 20,
    floor_bytes: int = DEFAULT_FLOOR_BYTES,
) -> Session:
    """Returns once the operator has quit. The session holds what was sealed, and any faults."""
    with open_session(
        rig, clock_for(rig, speed), out, seed=seed, floor_bytes=floor_bytes
    ) as session:
        screen = BenchScreen(session, frames_per_s, protocol)
        app = Shell(screen)
        with session.supervised():
            if record:
                session.start_recording()
            app.show()
    if app.return_code:
        session.faults.append("The screen failed.")
    return session
