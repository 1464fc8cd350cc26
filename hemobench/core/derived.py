"""A channel that is computed from others each time that it is read."""

from hemobench.core.signal import Signal

DEFINITIONS = "derived"
"""The key of a recording's metadata that has its rig's expressions, by name."""


class DerivedSignal(Signal):
    """It has no role of its own, whatever its unit: a gradient in mmHg is no blood pressure."""

    expression: str = ""
    sources: frozenset[str] = frozenset()
    """The names of the recorded channels that it rests on."""
    reach_s: float = 0.0
    """How far from its own time a value looks. It is infinite for a running total."""
    has_beats: bool = False
    """Whether it rests on beats, which the user's edits change."""


def sources_of(channel: Signal) -> frozenset[str]:
    """A recorded channel rests on itself."""
    return channel.sources if isinstance(channel, DerivedSignal) else frozenset([channel.name])


def reach_of(channel: Signal) -> float:
    return channel.reach_s if isinstance(channel, DerivedSignal) else 0.0
