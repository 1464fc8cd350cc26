"""`init NAME` writes NAME.toml, but NAME alone goes on meaning the shipped file."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hemobench.cli.printing import print_warning

_FOLDERS = {"rig": "rigs", "protocol": "protocols"}


def minding_copies(command: Callable[..., None]) -> Callable[..., None]:
    """The command, which first warns if it is about to pass over the user's edited copy."""

    @functools.wraps(command)
    def run(**values: Any) -> None:
        for what in _FOLDERS:
            if name := values.get(what):
                _warn_of_copy(what, name.casefold())
        command(**values)

    return run


def _warn_of_copy(what: str, name: str) -> None:
    copy = Path(f"{name}.toml")
    if not copy.is_file():
        return
    from hemobench.core.settings import shipped

    original = shipped(_FOLDERS[what]).get(name)
    if original and original.read_bytes() != copy.read_bytes():
        print_warning(f"'{name}' is the shipped {what}, not your {copy}. For yours, give {copy}.")
