"""`hemobench verify`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from hemobench.cli.options import Json
from hemobench.cli.printing import print_error, print_json, print_line, print_warning
from hemobench.cli.progress import progress_line
from hemobench.cli.recording import damage_text
from hemobench.core.errors import InputError


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Our HDF5 recordings.")],
    json: Json = False,
) -> None:
    """Check recordings against their stored checksums. Exits with 1 if any is damaged."""
    raise typer.Exit(max([_check(path, json=json) for path in files]))


def _check(path: Path, *, json: bool) -> int:
    from hemobench.acquisition.storage import examine
    from hemobench.acquisition.storage.names import quoted, unfinished_note

    try:
        with progress_line():
            found, warnings = examine(path)
    except InputError as error:
        print_error(str(error))
        return error.exit_code
    if note := unfinished_note(path):
        print_warning(note)
    if json:
        checked = {"file": str(path), "intact": not found, "damage": [asdict(d) for d in found]}
        print_json(checked | ({"warnings": warnings} if warnings else {}))
        return int(bool(found))
    if found:
        print_line(f"{path}: damaged", "red")
        for damage in found:
            print_line(f"  {damage_text(damage)}")
        print_line(f"`hemobench recover {quoted(path)} --out NEW.h5` saves whatever is left.")
    else:
        print_line(f"{path}: as it was written, but see below" if warnings else f"{path}: intact")
    for warning in warnings:
        print_warning(warning)
    return int(bool(found))
