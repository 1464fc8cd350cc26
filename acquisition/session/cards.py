"""How a running recorder is found: by a card in its user's state folder."""

import json
import socket
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from hemobench.core.state import state_folder

_OWNER_ONLY = 0o600


@dataclass(frozen=True)
class Card:
    """Whoever can read the `secret` can command the recorder."""

    address: str
    secret: str
    pid: int
    host: str

    @property
    def path(self) -> Path:
        return _folder() / f"{self.pid}-{Path(self.address).stem[-12:]}.json"

    @property
    def is_from_here(self) -> bool:
        """Several computers may share a home folder."""
        return self.host == socket.gethostname()

    def post(self) -> None:
        _folder().mkdir(parents=True, exist_ok=True)
        self.path.touch(_OWNER_ONLY, exist_ok=False)
        self.path.write_text(json.dumps(asdict(self)), encoding="utf-8")

    def withdraw(self) -> None:
        with suppress(OSError):
            self.path.unlink()
        with suppress(OSError):
            if Path(self.address).is_socket():
                Path(self.address).unlink()
            Path(self.address).parent.rmdir()


def posted_cards() -> list[Card]:
    """A recorder that was killed leaves its card behind."""
    cards = []
    for path in sorted(_folder().glob("*.json")):
        with suppress(OSError, ValueError, TypeError):
            cards.append(Card(**json.loads(path.read_bytes())))
    return cards


def log_path() -> Path:
    """What recorders print, such as the cause of a crash."""
    return state_folder() / "recorder.log"


def _folder() -> Path:
    return state_folder() / "running"
