"""One command and its reply, on a line with no checksum and no numbering."""

import re
from dataclasses import dataclass

from hemobench.core.clock import Clock
from hemobench.core.errors import DeviceError
from hemobench.instruments.pump.harvard.settings import HarvardSettings
from hemobench.instruments.pump.port import Port

VERSION = r"[^:]*[A-Za-z][^:]* v?\d+\.\d+\.\d+\S*"
_REPLY_TIMEOUT_S = 0.6
_ATTEMPTS = 3
_END = b"\x11"
_PROMPT = re.compile(r"(\d\d)?(:|>|<|\*|T\*|>\*|<\*)")
_REFUSAL = re.compile(r"(Command|Argument) error|Unknown command|Out of range")


class RefusedError(DeviceError):
    """The pump heard a command, and would not carry it out."""


@dataclass(frozen=True)
class Reply:
    text: str
    prompt: str


class Link:
    """A late reply looks like any other. So after a silence, the pump is asked for its version,
    and all that comes before that is dropped.
    """

    def __init__(self, settings: HarvardSettings, clock: Clock) -> None:
        self._address = settings.address
        self._clock = clock
        self._port = Port(settings.port, settings.baud, _REPLY_TIMEOUT_S)
        self._is_in_step = False

    def ask(self, command: str, pattern: str = "") -> Reply:
        """Send a command that is harmless to repeat, until its reply's text fits `pattern`."""
        for _ in range(_ATTEMPTS):
            if self._get_in_step() and (reply := self.send_once(command, pattern)):
                return reply
        raise self._port.silence()

    def send_once(self, command: str, pattern: str = "") -> Reply | None:
        """None after silence: the command may or may not have been carried out."""
        was_in_step, self._is_in_step = self._is_in_step, False
        with self._port.opened() as port:
            port.read(port.in_waiting)
            port.write(f"{self._address or ''}{command}\r".encode("ascii"))
            deadline_s, heard = self._clock.now_s() + _REPLY_TIMEOUT_S, b""
            # The port is read once more after the deadline, in case this thread was kept waiting.
            overdue = False
            while not overdue:
                overdue = self._clock.now_s() >= deadline_s
                *whole, heard = (heard + port.read(max(port.in_waiting, 1))).split(_END)
                for reply in filter(None, map(self._understand, whole)):
                    if was_in_step and _REFUSAL.match(reply.text):
                        self._is_in_step = True
                        raise RefusedError(f"The pump refused '{command}': {reply.text}")
                    if re.fullmatch(pattern, reply.text):
                        self._is_in_step = was_in_step
                        return reply
        return None

    def interrupt(self, command: str) -> None:
        """Where `ask` would first get in step, send this at once, and wait for nothing."""
        if not self._is_in_step:
            with self._port.opened() as port:
                # The first return ends whatever half of a command the pump may be holding.
                port.write(f"\r{self._address or ''}{command}\r".encode("ascii"))

    def close(self) -> None:
        self._is_in_step = False
        self._port.close()

    def _get_in_step(self) -> bool:
        if not self._is_in_step:
            # This makes each reply end in a byte of its own. A power cut may have undone it.
            self._is_in_step = bool(
                self.send_once("poll on", ".*") and self.send_once("ver", VERSION)
            )
        return self._is_in_step

    def _understand(self, data: bytes) -> Reply | None:
        """What comes before the first line feed is an echo."""
        lines = [line.strip() for line in data.decode("ascii", "replace").split("\n")[1:]]
        prompt = _PROMPT.fullmatch(lines.pop()) if lines else None
        if prompt is None or int(prompt[1] or 0) != self._address:
            return None
        texts = (line.removeprefix(f"{self._address:02}:").strip() for line in lines)
        return Reply(" ".join(t for t in texts if t and not _PROMPT.fullmatch(t)), prompt[2])
