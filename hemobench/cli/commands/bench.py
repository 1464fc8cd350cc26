"""`hemobench bench`."""

from pathlib import Path
from typing import Annotated

import typer

from hemobench.cli.options import FramesPerS, GraphicsMode, MinFreeMb, Seed, Speed, SubjectDetails
from hemobench.cli.printing import print_status
from hemobench.cli.recording import parse_subject
from hemobench.cli.screen import show_bench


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
    fps: FramesPerS = 20,
    graphics: GraphicsMode = "auto",
    seed: Seed = 0,
    speed: Speed = None,
    min_free_mb: MinFreeMb = 100,
) -> None:
    """Watch a rig, record it and measure on it, in the terminal."""
    from hemobench.acquisition.engine import parse_speed
    from hemobench.acquisition.protocol import load_protocol
    from hemobench.acquisition.protocol.earlier_counting import Count
    from hemobench.acquisition.protocol.plan import lay_out, rig_for
    from hemobench.acquisition.session.launch import Launch, Orders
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
        floor_bytes = round(min_free_mb * 1e6)
        orders = Orders(loaded.path.absolute(), loaded.text, out, record, seed, pace, floor_bytes)
        show_bench(Launch(orders), fps, graphics, protocol or "")

    if rig := rig or (script.rig if script else None):
        run(rig)
        return
    require_terminal("`hemobench init` lists the rigs.")
    from hemobench.tui.picker import pick

    pick(run, lambda card: show_bench(card, fps, graphics), graphics)
