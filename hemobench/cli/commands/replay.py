"""`hemobench replay`."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from hemobench.analysis.naming import ReplayChannels
from hemobench.cli.options import GraphicsMode, SpeciesName, grouped
from hemobench.cli.progress import progress_line
from hemobench.core.errors import InputError
from hemobench.measuring import ReadOptions

_INSTEAD = "`hemobench info` and `hemobench analyse` work without one."


@grouped
def command(
    channels: ReplayChannels,
    reading: ReadOptions,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Any readable file. Else, pick one.")
    ] = None,
    species: SpeciesName = None,
    start: Annotated[float | None, typer.Option(help="Open at this time, in seconds.")] = None,
    graphics: GraphicsMode = "auto",
) -> None:
    """Look through a file in the terminal, measure in it, and correct its beats."""
    from hemobench.tui.app import require_terminal
    from hemobench.tui.picker import pick
    from hemobench.tui.replay.run import run_replay

    if not reading.edits:
        raise InputError("Replay always shows a file's edits. Undo them there, with u.")
    if file is None:
        require_terminal(_INSTEAD)
        pick(graphics=graphics)
        return
    with progress_line():
        opened = replace(reading, edits=False).open(file, species)
    with opened:
        if start is not None and not (math.isfinite(start) and start < opened.duration_s):
            raise InputError(f"--start lies past the end, at {opened.duration_s:g} s.")
        recording = channels.named(opened)
        require_terminal(_INSTEAD)
        run_replay(recording, species, start_s=start, graphics=graphics)
