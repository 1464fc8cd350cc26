"""The text that defines a derived channel, read into a tree. Nothing in it is ever run as code."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

from hemobench.core.errors import InputError, suggest

FUNCTIONS = {
    "derivative": ("CH",),
    "integral": ("CH", "CH, SECONDS"),
    "mean": ("CH, SECONDS",),
    "lowpass": ("CH, HZ",),
    "highpass": ("CH, HZ",),
    "bandpass": ("CH, HZ, HZ",),
    "notch": ("CH, HZ",),
    "abs": ("CH",),
    "sqrt": ("CH",),
    "to_unit": ('CH, "UNIT"',),
    "with_unit": ('CH, "UNIT"',),
}
"""The ways in which each may be called."""

# Far more than a formula needs, and too few to nest deeper than Python can follow.
_MOST_TOKENS = 120
_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<word>[^\W\d]\w*)
      | "(?P<double>[^"]*)" | '(?P<single>[^']*)' | [“„](?P<curly>[^“”]*)[“”]
      | (?P<sign>\*\*|\S)
    )""",
    re.VERBOSE,
)
_SAME_SIGN = {"**": "^", "−": "-", "–": "-", "×": "*", "·": "*", "÷": "/"}


@dataclass(frozen=True)
class Name:
    """A channel, a probe or a unit. `keys` follow it after dots, as in `abp.systolic_mmhg`."""

    text: str
    keys: tuple[str, ...] = ()


@dataclass(frozen=True)
class Call:
    """A function, or one of + - * / ^, with what it is given."""

    function: str
    arguments: tuple["Node", ...]


Node: TypeAlias = float | Name | Call


@dataclass(frozen=True)
class _Token:
    sort: str
    text: str


_END = _Token("end", "")


@lru_cache(maxsize=256)
def parse(expression: str) -> Node:
    tokens = list(_tokens(expression))
    if len(tokens) > _MOST_TOKENS:
        raise InputError("It is too long. Split it into several derived channels.")
    reader = _Reader(tokens)
    tree = reader.sum()
    reader.expect("")
    return tree


def sources_in(node: Node) -> Iterator[Name]:
    """The channels and probes that it names."""
    if isinstance(node, Name):
        yield node
    elif isinstance(node, Call):
        ends_in_unit = FUNCTIONS.get(node.function, ("",))[0].endswith('"UNIT"')
        for argument in node.arguments[:-1] if ends_in_unit else node.arguments:
            yield from sources_in(argument)


def _tokens(expression: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(expression):
        sort = str(match.lastgroup)
        text = _SAME_SIGN.get(match[sort], match[sort]) if sort == "sign" else match[sort]
        yield _Token(sort if sort in ("number", "word", "sign") else "quoted", text)


class _Reader:
    """Each method reads what binds more tightly than the one before it does."""

    def __init__(self, tokens: list[_Token]) -> None:
        self._tokens = [*tokens, _END]
        self._at = 0

    def sum(self) -> Node:
        node = self._product()
        while sign := self._take("+", "-"):
            node = Call(sign, (node, self._product()))
        return node

    def expect(self, sign: str) -> None:
        """An empty sign stands for the end."""
        if not (self._take(sign) if sign else self._next is _END):
            raise self._unexpected(f"'{sign}'" if sign else "an operator")

    @property
    def _next(self) -> _Token:
        return self._tokens[self._at]

    def _take(self, *signs: str) -> str:
        token = self._next
        if token.sort != "sign" or token.text not in signs:
            return ""
        self._at += 1
        return token.text

    def _product(self) -> Node:
        node = self._signed()
        while sign := self._take("*", "/"):
            node = Call(sign, (node, self._signed()))
        return node

    def _signed(self) -> Node:
        if sign := self._take("+", "-"):
            return Call("*", (float(f"{sign}1"), self._signed()))
        node = self._value()
        return Call("^", (node, self._signed())) if self._take("^") else node

    def _value(self) -> Node:
        if self._take("("):
            node = self.sum()
            self.expect(")")
            return node
        token = self._next
        if token.sort in ("sign", "end"):
            raise self._unexpected("a channel or a number")
        self._at += 1
        if token.sort == "number":
            if not math.isfinite(float(token.text)):
                raise InputError(f"The number {token.text} is too large.")
            return float(token.text)
        if token.sort == "word" and self._take("("):
            return self._call(token.text.casefold())
        keys = []
        while self._take("."):
            if self._next.sort not in ("word", "quoted"):
                raise self._unexpected("the name of a beat's value")
            keys.append(self._next.text)
            self._at += 1
        return Name(token.text, tuple(keys))

    def _call(self, function: str) -> Call:
        if function not in FUNCTIONS:
            raise InputError(f"There is no function '{function}'. {suggest(function, FUNCTIONS)}")
        arguments = [self.sum()]
        while self._take(","):
            arguments.append(self.sum())
        self.expect(")")
        forms = FUNCTIONS[function]
        if all(len(arguments) != form.count(",") + 1 for form in forms):
            raise InputError(f"Write {' or '.join(f'{function}({form})' for form in forms)}.")
        return Call(function, tuple(arguments))

    def _unexpected(self, wanted: str) -> InputError:
        token, last = self._next, self._tokens[self._at - 1]
        if token is _END:
            return InputError(f"It ends where {wanted} should follow.")
        advice = ""
        if last.sort == "number" and token.text == ",":
            advice = " Write a number with a decimal point."
        elif last.sort == "number" and token.sort == "word":
            advice = " Write a number without a unit, and a product with *."
        elif last.sort == "word" and token.sort != "sign":
            advice = " Put a name with spaces in quotes."
        return InputError(f"It has '{token.text}' where {wanted} should be.{advice}")
