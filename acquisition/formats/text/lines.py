"""The lines of a text file, a batch at a time, whatever its encoding and line ends."""

import codecs
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Self

from hemobench.acquisition.formats import limits
from hemobench.core.errors import InputError
from hemobench.core.progress import report
from hemobench.core.text import detect_encoding

_HEAD_BYTES = 2**16
_BATCH_CHARACTERS = 2**19
_MAX_LINES_IN_CELL = 20
_ROWS_TO_SHOW_A_FORM = 10
_OPEN_QUOTE = re.compile(r'(^|[,;\t|]) ?"([^"]|"")*+$')
# Arduino's serial monitor puts the time and an arrow before each line. The first may be torn.
_SERIAL_MONITOR = re.compile(r"\n\d\d:\d\d:\d\d[.:]\d{3} -> ([-+]?\d.*)")
_MONITOR_CHARACTERS = 1000
_PADDING = ' \t,;|"\0\x1a\ufeff\xa0'
_BLANK_LINE = re.compile(f"\n[{_PADDING}]*\n")


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """A file whose start is plain ASCII may turn out to be in a code page further on."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("hemobench-western", _as_western)


@dataclass(frozen=True)
class Lines:
    """Lines that are not blank, and their numbers in the file."""

    texts: list[str]
    numbers: Sequence[int]

    def __len__(self) -> int:
        return len(self.texts)

    def __getitem__(self, part: slice) -> Self:
        return type(self)(self.texts[part], self.numbers[part])


class TextFile:
    """`typed` says that a person filled it in, so that its last row may differ from the rest."""

    def __init__(self, path: Path, encoding: str | None = None, *, typed: bool = False) -> None:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        self.path = path
        self._typed = typed
        self.encoding = encoding or detect_encoding(head)
        self.start = head.decode(self.encoding, "replace").lstrip("\ufeff")
        self.warnings: list[str] = []
        if not encoding and not self.encoding.startswith(("utf", "cp1252")):
            self.warnings.append(
                f"Read the text as {self.encoding}. If names look wrong, give --encoding."
            )

    @property
    def is_text(self) -> bool:
        start = self.start.rstrip("\0")
        return len(re.findall(r"[\0-\x08\x0e-\x19]", start)) <= len(start) // 200

    def batches(self) -> Iterator[Lines]:
        """A last line that was cut short is left out, with a warning."""
        errors = "hemobench-western" if self.encoding.startswith("utf-8") else "replace"
        monitored = _SERIAL_MONITOR.search(self.start[:_MONITOR_CHARACTERS])
        with self.path.open(encoding=self.encoding, errors=errors) as file:
            first, done, size = 1, 0, self.path.stat().st_size
            while text := file.read(_BATCH_CHARACTERS):
                report(f"Reading {self.path.name}", min(done / size, 1))
                done += len(text)
                text += file.readline(limits.MAX_LINE_BYTES + 1)
                if monitored:
                    text = text.replace(
                        " -> ", "".join(re.findall("[,;\t]", monitored[1])[:1]) or " "
                    )
                texts = text.removeprefix("\ufeff").split("\n")
                if _has_overlong_line(text, texts):
                    raise InputError(
                        f"It has a line longer than the limit of {limits.MAX_LINE_BYTES} "
                        "characters. Save it with one row for each sample."
                    )
                if not texts[-1].strip(_PADDING):
                    texts.pop()
                elif not self._typed and _is_cut_short(texts):
                    texts.pop()
                    warning = f"Line {first + len(texts)} is cut short, and was left out."
                    self.warnings += [warning] * (warning not in self.warnings)
                lines = Lines(texts, range(first, first + len(texts)))
                first += len(texts)
                if '"' in text or _BLANK_LINE.search(f"\n{text}"):
                    lines = _without_blanks(_rejoined(lines))
                if lines:
                    yield lines

    def head(self) -> Lines:
        """Enough lines to tell the file's layout."""
        texts: list[str] = []
        numbers: list[int] = []
        for lines in self.batches():
            texts += lines.texts
            numbers += lines.numbers
            if len(texts) > 2 * limits.MAX_HEADER_LINES:
                break
            if sum(map(len, texts)) > limits.MAX_HEADER_BYTES:
                break
        return Lines(texts, numbers)[: 2 * limits.MAX_HEADER_LINES]


def _has_overlong_line(text: str, texts: list[str]) -> bool:
    """Such a line would fill one of these stretches, and looking at them is quicker."""
    size = limits.MAX_LINE_BYTES // 2
    may_have = any(
        text.find("\n", at, at + size) < 0 for at in range(0, len(text) - size + 1, size)
    )
    return may_have and max(map(len, texts)) > limits.MAX_LINE_BYTES


def _without_blanks(lines: Lines) -> Lines:
    kept = [k for k, text in enumerate(lines.texts) if text.strip(_PADDING)]
    if len(kept) == len(lines):
        return lines
    return Lines([lines.texts[k] for k in kept], [lines.numbers[k] for k in kept])


def _rejoined(lines: Lines) -> Lines:
    """Joins the lines of a quoted cell. A stray quote must not swallow the rows after it."""
    texts = list(lines.texts)
    odd = [k for k, text in enumerate(texts) if text.count('"') % 2]
    for opening, closing in pairwise(odd):
        is_one_cell = (
            closing - opening < _MAX_LINES_IN_CELL
            and _OPEN_QUOTE.search(texts[opening])
            and re.match(r'([^"]|"")*" *($|[,;\t|])', texts[closing])
        )
        if is_one_cell:
            inner = texts[opening : closing + 1]
            texts[opening : closing + 1] = [" ".join(inner)] + [""] * (closing - opening)
    return Lines(texts, lines.numbers)


def _is_cut_short(texts: list[str]) -> bool:
    """Whether a last line without a line end stops short of the form of all those before it."""
    *above, last = texts[-31:]
    rows = list(takewhile(re.compile(r"\W*\d").match, reversed(above)))
    before = rows or above[-1:]
    for separator in "\t;,":
        if fewest := min((text.rstrip(separator).count(separator) for text in before), default=0):
            if last.count(separator) < fewest:
                return True
            if len(rows) > 1 and all(text.endswith(separator) for text in rows):
                return last.count(separator) == fewest
            *before, last = (text.split(separator)[fewest] for text in [*before, last])
            break
    if len(rows) < _ROWS_TO_SHOW_A_FORM:
        return False
    *forms, last_form = (
        re.sub(r"[-+ ]", "", re.sub(r"\d", "0", text)).lstrip("0") for text in [*before, last]
    )
    has_fixed_decimals = len(set(forms)) == 1 and re.fullmatch(r"[.,]0+([eE]0+)?", forms[0])
    is_start = re.fullmatch(r" *[-+]?\d[\d.,]*([eE][-+]?\d*)?| *[-+]", last)
    return bool(has_fixed_decimals and is_start and len(last_form) < len(forms[0]))
