"""`hemobench recover`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from hemobench.cli.options import Force, Json
from hemobench.cli.printing import print_line
from hemobench.cli.progress import progress_line
from hemobench.cli.recording import announce_sealed, damage_text


def command(
    file: Annotated[Path, typer.Argument(help="The recording, its intended name, or its journal.")],
    out: Annotated[
        Path | None, typer.Option(help="Write here, and keep the journal or damaged file.")
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Rebuild a recording from its journal after a crash, or salvage a damaged file."""
    from hemobench.acquisition.storage.sealing import recover

    with progress_line():
        sealed = recover(file, out, force=force)
    announce_sealed(sealed, json=json, damage=[asdict(damage) for damage in sealed.damage])
    if sealed.damage and not json:
        print_line("What the damage cost:")
        for damage in sealed.damage:
            print_line(f"  {damage_text(damage)}")
