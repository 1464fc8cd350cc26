"""`hemobench init`."""

from pathlib import Path
from typing import Annotated

import typer

from hemobench.cli.options import Force, Json
from hemobench.cli.printing import print_json, print_line, print_table
from hemobench.core.errors import InputError, suggest

_FOLDERS = ("rigs", "protocols", "species", "physiology")
_NEXT_STEPS = {
    "rigs": "Edit it, then check it with: hemobench doctor",
    "protocols": "Edit it, then check it with: hemobench run --dry-run",
    "species": "Edit it, then give it as: --species",
    "physiology": "Edit it, then name it in a rig as: simulation.physiology =",
}


def command(
    name: Annotated[
        str | None, typer.Argument(help="What to copy. Without it, lists what there is.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Where to write the copy. Default: NAME.toml here.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Copy a shipped rig, protocol or species profile, to edit."""
    from hemobench.core.output import new_file
    from hemobench.core.settings import shipped

    choices: dict[str, Path] = {}
    for folder in _FOLDERS:
        for stem, path in shipped(folder).items():
            choices[f"{folder}/{stem}" if stem in choices else stem] = path
    if name is None:
        _list(choices, as_json)
        return
    source = choices.get(name.casefold().removesuffix(".toml"))
    if source is None:
        raise InputError(f"Nothing shipped is named '{name}'. {suggest(name, choices)}")
    out = out or Path(source.name)
    with new_file(out, force=force) as partial:
        partial.write_bytes(source.read_bytes())
    if as_json:
        print_json({"file": str(out), "kind": source.parent.name})
    else:
        print_line(f'Wrote {out}. {_NEXT_STEPS[source.parent.name]} "{out}"')


def _list(choices: dict[str, Path], as_json: bool) -> None:
    from hemobench.core.settings import read_toml

    rows = []
    for name, path in choices.items():
        text, tables = read_toml(path)
        comment = text.partition("\n")[0].removeprefix("# ").partition(". ")[0].rstrip(".")
        rows.append((name, path.parent.name, str(tables.get("description") or comment)))
    if as_json:
        for row in rows:
            print_json(dict(zip(("name", "kind", "description"), row, strict=True)))
    else:
        print_table(("Name", "Kind", "Description"), rows)
        print_line("Copy one with: hemobench init NAME")
