"""The recordings that this user made or opened last."""

import json
from contextlib import suppress
from pathlib import Path

from hemobench.acquisition.storage.names import journal_of
from hemobench.core.errors import HemobenchError
from hemobench.core.output import new_file
from hemobench.core.state import state_folder

_KEPT = 12


def recent_recordings() -> list[Path]:
    """Newest first. The list is a convenience, so a damaged one is simply empty."""
    with suppress(OSError, ValueError, TypeError, RecursionError):
        paths = [Path(name) for name in json.loads(_list_path().read_bytes())]
        return [path for path in paths if journal_of(path).is_file() or path.is_file()]
    return []


def remember(path: Path) -> None:
    paths = dict.fromkeys([path.resolve(), *recent_recordings()])
    with suppress(OSError, HemobenchError):
        _list_path().parent.mkdir(parents=True, exist_ok=True)
        with new_file(_list_path(), force=True) as partial:
            partial.write_text(json.dumps([str(p) for p in paths][:_KEPT]), encoding="utf-8")


def _list_path() -> Path:
    return state_folder() / "recent.json"
