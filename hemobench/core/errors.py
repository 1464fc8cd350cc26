"""Errors that a user is meant to read. Each message names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches

# What fits on a screen. A file can hold thousands of mistakes, and a name as long as itself.
MAX_LINES = 10
_MAX_LINE_LENGTH = 1000
# Comparing two names takes the product of their lengths.
_COMPARED_LENGTH = 100


class HemobenchError(Exception):
    """A fault while running, or a failed check. The command line exits with 1."""

    exit_code = 1


class InputError(HemobenchError):
    """Bad usage or a bad file. The command line exits with 2.

    A message gives one mistake a line, and is cut to the first few.
    """

    exit_code = 2

    def __str__(self) -> str:
        lines = super().__str__().split("\n", MAX_LINES)
        if len(lines) > MAX_LINES:
            lines[-1] = f"These are only the first {MAX_LINES} mistakes."
        return "\n".join(shortened(line, _MAX_LINE_LENGTH) for line in lines)


class DeviceError(HemobenchError):
    """An instrument failed or cannot be reached. Opening it again may help."""


def shortened(text: str, length: int) -> str:
    """Without its middle, since a message starts with the place and ends with the remedy."""
    kept = (length - 3) // 2
    return text if len(text) <= length else f"{text[:kept]}...{text[-kept:]}"


def suggest(name: str, valid_names: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to `name`, and lists them all."""
    by_folded = {valid.casefold(): valid for valid in valid_names}
    if not by_folded:
        return "There are none to choose from."
    choices = f"Choose from: {', '.join(by_folded.values())}."
    nearest = get_close_matches(name[:_COMPARED_LENGTH].casefold(), by_folded, n=1, cutoff=0.5)
    return f"Did you mean '{by_folded[nearest[0]]}'? {choices}" if nearest else choices


def explained(error: Exception) -> str:
    return str(error) if isinstance(error, HemobenchError) else f"Unexpected {error!r}."
