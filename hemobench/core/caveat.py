"""A warning that code can recognise without reading its words."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Self


class Code(StrEnum):
    CLOCKS = "clocks"
    """Two channels are not aligned well enough for an interval between them."""
    DOUBLED_RATE = "doubled-rate"
    ABOVE_SYSTEMIC = "above-systemic"
    UNTRIED_SPECIES = "untried-species"
    RATES_DIFFER = "rates-differ"
    """Between the two sites of an estimate, or of a transit time."""
    INDICES = "indices"
    """It concerns only S/D or PI, and not the waveform."""
    VELOCITIES = "velocities"
    """It concerns only the scale of velocities."""
    SHORT_SPAN = "short-span"
    """The span is too short for a value. A report runs it unasked, and leaves that unsaid."""
    ZERO = "zero"
    """A pressure may have an offset."""
    RELAXATION = "relaxation"
    """The fall of a ventricle's pressure has few samples, or a knock."""
    NOISE = "noise"
    """A pressure is too noisy for its slopes."""
    FUSED = "fused"
    """Mitral inflow has no A wave of its own."""
    ISOVOLUMIC = "isovolumic"
    """It says why mitral inflow gives no isovolumic times."""
    SCATTER = "scatter"
    """A transit time, or the velocity from it, is too uncertain or too odd to trust."""
    LOOSE_FIT = "loose-fit"
    """The loops of an occlusion scatter around a relation, or two occlusions disagree."""
    RHYTHM = "rhythm"
    """The heart's rhythm may not be the sinus node's."""
    STOPPED = "stopped"
    """What the value is taken from had stopped by the end of the span."""
    LOOSE_FILLING = "loose-filling"
    """The end-diastolic points of an occlusion leave the stiffness uncertain."""
    UNSTEADY = "unsteady"
    """The span holds more than one state, which its summary mixes."""
    BEATS_DISAGREE = "beats-disagree"
    """A ventricle's beats give very different values of Ees/Ea."""
    DISTORTED = "distorted"
    """A loop is far from upright, or its volume is negative."""
    SIZE = "size"
    """A volume or a flow is far from any that the species has, as with a wrong unit."""
    STANDING = "standing"
    """It goes with every result of its kind, whatever the signal."""


class Caveat(str):
    """Text like any other warning, with a `code`: `Caveat("It may be doubled.", Code....)`."""

    code: Code

    def __new__(cls, text: str, code: Code) -> Self:
        caveat = super().__new__(cls, text)
        caveat.code = code
        return caveat

    def __getnewargs__(self) -> tuple[str, Code]:  # type: ignore[override]
        return str(self), self.code


def with_code(warnings: Iterable[str], *codes: Code) -> list[str]:
    """Those that have one of the codes, in the order of the codes."""
    warnings = list(warnings)
    return [w for code in codes for w in warnings if isinstance(w, Caveat) and w.code == code]


def without_code(warnings: Iterable[str], *codes: Code) -> list[str]:
    return [w for w in warnings if not (isinstance(w, Caveat) and w.code in codes)]


def prefixed(label: str, warning: str) -> str:
    """As "Aortic: ...", with its code kept."""
    text = f"{label}: {warning}"
    return Caveat(text, warning.code) if isinstance(warning, Caveat) else text
