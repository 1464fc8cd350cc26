"""Asking a terminal what it can do. Nothing waits for it, and its answers never become keys."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from textual._xterm_parser import XTermParser
from textual.message import Message

from hemobench.tui.drawing.painter import Cell

Mode = Literal["auto", "kitty", "sixel", "text"]

ASK_RECEIPT, RECEIPT = "\x1b[5n", "\x1b[0n"
ASK_COLOURS = "\x1b[?1;1;0S"
# Its name, the size of a cell and of all cells, whether its mouse knows pixels, and its features.
# Every terminal answers the last, and they answer in order.
QUESTIONS = "\x1b[>q\x1b[16t\x1b[14t\x1b[?1016$p\x1b[c"

_ANSWER = r"\x1bP>\|[^\x1b]*\x1b\\|\x1b\[(?:[46];\d+;\d+t|\?1016;\d\$y|\?[\d;]*[cS]|0n)"
# A network can join an escape to the key that follows it. The stop key must not be lost so.
_ANSWER_OR_BREAK = re.compile(rf"({_ANSWER})|(?<=\x1b)(?=[xX]|P[^>])|(?<=\x1b\[)(?=[xX])")
# The cursor's position, which the bench asks for, and a function key begin in this way too.
_BEGUN = re.compile(r"\x1b(?:P(?:>(?:\|[^\x1b]{0,80}\x1b?)?)?|\[[\d;?$]{0,80})?\Z")
# An escape alone is more likely the key. The rest of a longer start may be held up on a network.
_KEY_PATIENCE_S, _ANSWER_PATIENCE_S = 0.05, 2.0
_FIRST_KITTY_WITH_PLACEHOLDERS = 0, 28
_SIXEL_FEATURE = "4"


@dataclass
class Answers:
    name: str = ""
    cell: Cell | None = None
    area: tuple[int, int] | None = None
    has_pixel_mouse: bool = False
    has_sixel: bool = False
    colours: int | None = None

    def take(self, answer: str) -> None:
        numbers = re.findall(r"\d+", answer)
        if answer.startswith("\x1bP"):
            self.name = answer[4:-2]
        elif answer.endswith("t") and all(size := (int(numbers[2]), int(numbers[1]))):
            if numbers[0] == "6":
                self.cell = Cell(*size)
            else:
                self.area = size
        elif answer.endswith("y"):
            self.has_pixel_mouse = numbers[1] in "123"
        elif answer.endswith("c"):
            self.has_sixel = _SIXEL_FEATURE in numbers[1:]
        elif answer.endswith("S") and numbers[:2] == ["1", "0"] and len(numbers) > 2:
            self.colours = int(numbers[2])


def has_placeholders(name: str) -> bool:
    """Older kitties, and some other terminals, take its pictures and then show none of ours."""
    if version := re.match(r"kitty\((\d+)\.(\d+)", name):
        return (int(version[1]), int(version[2])) >= _FIRST_KITTY_WITH_PLACEHOLDERS
    return name.startswith("ghostty")


def is_in_tmux() -> bool:
    term = os.environ.get("TERM", "")
    return term.startswith("tmux") or ("TMUX" in os.environ and term.startswith("screen"))


def terminal_behind_tmux() -> str:
    """Its name, if tmux passes pictures on to it."""
    with suppress(OSError, subprocess.SubprocessError):
        command = ["tmux", "display-message", "-p", "#{allow-passthrough} #{client_termtype}"]
        said = subprocess.run(command, capture_output=True, text=True, timeout=1, check=True)
        allowed, _, name = said.stdout.strip().partition(" ")
        return name if allowed in ("1", "on", "all") else ""
    return ""


def cell_by_system() -> Cell | None:
    """What the terminal has told the system, which costs no question and follows a new font."""
    if sys.platform != "win32":
        import fcntl
        import struct
        import termios

        with suppress(OSError):
            sizes = struct.unpack("4H", fcntl.ioctl(0, termios.TIOCGWINSZ, bytes(8)))
            rows, columns, width, height = sizes
            if width >= columns > 0 and height >= rows > 0:
                return Cell(width // columns, height // rows)
    return None


class Listener(XTermParser):
    """Textual's parser would type out an answer that it does not know, and each letter is a key."""

    def __init__(self, heard: Callable[[str], None], mouse_cell: Callable[[], Cell | None]) -> None:
        super().__init__()
        self._heard, self._mouse_cell = heard, mouse_cell
        self._held, self._held_at = "", 0.0

    def feed(self, data: str) -> Iterable[Message]:
        if not data:
            return super().feed(data)
        return self._messages_in(data)

    def tick(self) -> Iterable[Message]:
        patience_s = _ANSWER_PATIENCE_S if len(self._held) > 1 else _KEY_PATIENCE_S
        if self._held and time.monotonic() - self._held_at > patience_s:
            held, self._held = self._held, ""
            yield from self._whole(held)
        yield from super().tick()

    def _messages_in(self, data: str) -> Iterator[Message]:
        held, self._held = self._held, ""
        # A terminal sends alt and a letter together, so these are two keys.
        if held == "\x1b" and data[0] not in "[OP":
            yield from self._whole(held)
            held = ""
        *pieces, rest = _ANSWER_OR_BREAK.split(held + data)
        for keys, answer in zip(pieces[::2], pieces[1::2], strict=True):
            yield from self._whole(keys)
            if answer:
                self._heard(answer)
        cut = begun.start() if (begun := _BEGUN.search(rest)) else len(rest)
        self._held, self._held_at = rest[cut:], time.monotonic()
        if cut:
            yield from super().feed(rest[:cut])

    def _whole(self, keys: str) -> Iterator[Message]:
        """Nothing that follows belongs to these, so Textual need not wait for more."""
        if keys:
            yield from super().feed(keys)
        self._timeout_time = self._timeout_time and 0.0
        yield from super().tick()

    def parse_mouse_code(self, code: str) -> Message | None:
        """Textual follows the mouse by pixels only where the terminal also reports its size."""
        if cell := self._mouse_cell():
            self.mouse_pixels, self.terminal_size, self.terminal_pixel_size = True, (1, 1), cell
        return super().parse_mouse_code(code)
