"""Limits on a user's TOML or JSON, checked before a parser can run out of memory on it."""

import re
from collections.abc import Mapping
from typing import Any

from hemobench.core.errors import InputError

# Room for a dozen repeats within repeats, and far below Python's limit on recursion.
MAX_DEPTH = 32
# A float has 17 digits. Python cannot make a float of over 308, nor print over 4300.
MAX_DIGITS = 100
# Room for a protocol's 10 000 steps. A table costs a kilobyte to parse, and so does a mistake.
MAX_VALUES = 100_000
# Room for 15 twin.KEY lines on each of 64 channels. Editing takes the square of their number.
MAX_DOTS = 1000

_TOO_DEEP = f"nests its tables or lists too deeply. The limit is {MAX_DEPTH} levels."
_TOO_LONG = f"has a number that is too long. The limit is {MAX_DIGITS} digits."

# JSON's strings, numbers and brackets are among TOML's, so one pattern reads both. A string need
# not end: that is for the parser to refuse.
_WORD = re.compile(
    r'"""(?:[^"\\]+|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']+|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]+|\\.)*+"?'
    r"|'[^'\n]*'?"
    r"|[\w+-]+",
    re.DOTALL,
)
_DOTTED_WORDS = rf"(?:{_WORD.pattern})(?:[ \t]*\.[ \t]*(?:{_WORD.pattern})){{0,{MAX_DEPTH}}}"
_TOKEN = re.compile(
    r"#[^\n]*|(?P<opens>[\[{])|(?P<closes>[\]}])"
    rf"|(?P<words>{_DOTTED_WORDS})[ \t]*(?P<assigns>[=:])?",
    re.DOTALL,
)
_LONG_NUMBER = re.compile(rf"[+-]?[0-9][\w+-]{{{MAX_DIGITS}}}")


def check_text(text: str, source: object, max_values: int = MAX_VALUES) -> None:
    """Refuse TOML or JSON that is beyond a limit. Strings and comments may hold anything."""
    depth = values = dots = 0
    for token in _TOKEN.finditer(text):
        words = _WORD.findall(token["words"] or "")
        if token["opens"]:
            depth += 1
            values += 1
        elif token["closes"]:
            depth -= 1
        elif token["assigns"] == "=":
            dots += len(words) - 1
        elif words and not token["assigns"]:
            # Two words joined by a dot are a decimal number. More are a dotted key, in which each
            # dot makes a table.
            values += max(len(words) - 1, 1)
        if depth < 0:
            return  # The parser stops here, with a better message.
        too_deep = max(depth, len(words)) > MAX_DEPTH
        if too_deep or any(map(_LONG_NUMBER.match, words)):
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(f"{source}, line {line}, {_TOO_DEEP if too_deep else _TOO_LONG}")
        if values > max_values:
            raise InputError(f"{source} has too many values. The limit is {max_values}.")
        if dots > MAX_DOTS:
            raise InputError(
                f"{source} has too many dotted keys. The limit is {MAX_DOTS} dots. "
                "Put the keys under [headings]."
            )


def check_value(value: Any, source: object, depth: int = 0) -> None:
    """The same for what is parsed, in which the levels of headings, keys and brackets add up."""
    if isinstance(value, int) and abs(value) >= 10**MAX_DIGITS:
        raise InputError(f"{source} {_TOO_LONG}")
    if isinstance(value, Mapping | list | tuple):
        if depth >= MAX_DEPTH:
            raise InputError(f"{source} {_TOO_DEEP}")
        for item in value.values() if isinstance(value, Mapping) else value:
            check_value(item, source, depth + 1)
