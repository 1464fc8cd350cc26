"""`hemobench bench`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from hemobench.cli.options import MinFreeMb, Seed, Speed, SubjectDetails
from hemobench.cli.printing import print_line, print_status
from hemobench.cli.recording import announce_sealed, parse_subject
from hemobench.core.errors import HemobenchError


def command(
    rig: Annotated[
        str | None,
        typer.Argument(metavar="[RIG]", help="A shipped rig's name, or a file. Else, pick one."),
    ] = None,
    out: Annotated[
        Path, typer.Option(help="The folder for recordings, or the name of the first.")
    ] = Path(),
    record: Annotated[bool, typer.Option("--record", help="Start recording at once.")] = False,
    protocol: Annotated[
        str | None, typer.Option(help="Offer this protocol: a shipped name, or a file.")
    ] = None,
    subject: SubjectDetails = None,
    fps: Annotated[
        int, typer.Option(min=2, max=60, help="Frames a second. Fewer suit a slow link.")
    ] = 20,
    seed: Seed = 0,
    speed: Speed = None,
    min_free_mb: MinFreeMb = 100,
) -> None:
    """Watch a rig, record it and measure on it, in the terminal."""
    from hemobench.acquisition.engine import parse_speed
    from hemobench.acquisition.protocol import load_protocol
    from hemobench.acquisition.protocol.earlier_counting import Count
    from hemobench.acquisition.protocol.plan import lay_out, rig_for
    from hemobench.instruments.rig import load_rig
    from hemobench.tui.app import require_terminal

    details, pace = parse_subject(subject), None if speed is None else parse_speed(speed)
    script = None if protocol is None else load_protocol(protocol)

    def run(name: str) -> None:
        loaded = load_rig(name).with_subject(details)
        if script:
            # Earlier runs are the screen's to show, since it can go on from one.
            lay_out(script, rig_for(script, loaded, details), Count())
        require_terminal("`hemobench record` records without one.")
        print_status(f"Opening {loaded.name}.")
        from hemobench.acquisition.session.conductor import outcome_text
        from hemobench.tui.live.run import run_bench

        session = run_bench(
            loaded,
            out,
            record=record,
            protocol=script,
            seed=seed,
            speed=pace,
            frames_per_s=fps,
            floor_bytes=round(min_free_mb * 1e6),
        )
        # The terminal may be what has gone.
        with suppress(OSError):
            for ended in session.conductor.outcomes:
                print_line(outcome_text(*ended))
            for sealed in session.sealed:
                announce_sealed(sealed, json=False)
        if session.faults:
            raise HemobenchError(" ".join(session.faults))

    if rig := rig or (script.rig if script else None):
        run(rig)
        return
    require_terminal("`hemobench init` lists the rigs.")
    from hemobench.tui.picker import pick

    pick(run)
