"""From expressions to a recording's derived channels."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from hemobench.analysis.derived import arithmetic, over_time
from hemobench.analysis.derived.arithmetic import Term
from hemobench.analysis.derived.lazy import computed
from hemobench.core.derived import DEFINITIONS, DerivedSignal
from hemobench.core.errors import InputError
from hemobench.core.expression import FUNCTIONS, Call, Name, Node, parse
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from hemobench.core.species import Species, SpeciesLike, choose_species
from hemobench.core.spectrum import Spectrum

# Every frame of the screen and every look of a guard reads this much more.
_LONGEST_LIVE_REACH_S = 60.0
_FUNCTIONS: dict[str, Callable[..., Term]] = {
    "derivative": over_time.derivative,
    "integral": over_time.integral,
    "mean": over_time.mean,
    **{
        sort: partial(over_time.filtered, sort)
        for sort in ("lowpass", "highpass", "bandpass", "notch")
    },
    "abs": arithmetic.absolute,
    "sqrt": lambda signal: arithmetic.operate("^", signal, 0.5),
    "to_unit": arithmetic.to_unit,
    "with_unit": arithmetic.with_unit,
}


def derive_channels(
    recording: Recording, expressions: Mapping[str, str], species: SpeciesLike | None = None
) -> Recording:
    """Add channels that are computed from the others whenever they are read.

    Args:
        recording: It keeps its own channels. Closing either recording closes both.
        expressions: By the new channels' names. Each may use those before it.
        species: For the values of beats. Default: the recording's, else human.

    Returns:
        The recording, with the new channels after its own.

    Example:
        import hemobench as hb
        with hb.open_recording("dog.h5") as recording:
            derived = hb.derive_channels(recording, {"slope": "derivative(lowpass(abp, 50))"})
            print(derived.channel("slope").unit)
    """
    profile, assumed = choose_species(species, recording.species)
    for name, expression in expressions.items():
        try:
            channel = _channel(name.strip(), expression, recording, profile)
        except InputError as error:
            raise InputError(f"Cannot derive '{name} = {expression}'. {error}") from error
        gaps = tuple(
            replace(gap, channels=(*gap.channels, channel.name))
            if channel.sources.intersection(gap.channels)
            else gap
            for gap in recording.gaps
        )
        recording = replace(recording, channels=(*recording.channels, channel), gaps=gaps)
        if channel.has_beats:
            recording.warnings.extend(note for note in assumed if note not in recording.warnings)
    return recording


def with_rigs_channels(recording: Recording) -> Recording:
    """Those that its rig declared. One that fails must never keep the recording from opening."""
    stored = recording.metadata.get(DEFINITIONS)
    for name, expression in stored.items() if isinstance(stored, dict) else ():
        try:
            recording = derive_channels(recording, {name: str(expression)})
        except InputError as error:
            recording.warnings.append(f"{error} That channel is left out.")
    return recording


def live_reach_s(recording: Recording) -> float:
    """How much earlier signal its derived channels need. Refuses what a bench cannot give."""
    derived = [channel for channel in recording.channels if isinstance(channel, DerivedSignal)]
    for channel in derived:
        if channel.reach_s > _LONGEST_LIVE_REACH_S:
            raise InputError(
                f"The derived channel '{channel.name}' looks back more than "
                f"{_LONGEST_LIVE_REACH_S:.0f} s, which is too far for a running bench. Give it a "
                "shorter span, as in integral(CH, 10), or a higher frequency. Or take it out of "
                "the rig, and give it to --derive afterwards."
            )
    return max((channel.reach_s for channel in derived), default=0.0)


def with_beats_found_again(recording: Recording, species: Species) -> Recording:
    """After the user's edits have changed."""
    channels = list(recording.channels)
    for place, channel in enumerate(channels):
        if isinstance(channel, DerivedSignal) and channel.has_beats:
            before = replace(recording, channels=tuple(channels[:place]))
            channels[place] = _channel(channel.name, channel.expression, before, species)
    return replace(recording, channels=tuple(channels))


def _channel(name: str, expression: str, recording: Recording, species: Species) -> DerivedSignal:
    if not name or name.isdecimal():
        raise InputError("It needs a name that is not a bare number.")
    taken = [each.name for each in recording.channels] + [each.name for each in recording.probes]
    if name.casefold() in map(str.casefold, taken):
        raise InputError("There is a channel or a probe of that name already.")
    term = _value(parse(expression), recording, species)
    if not isinstance(term, Signal):
        raise InputError('It names no channel. Write a channel\'s number in quotes, as in "2".')
    channel = computed([term], term.unit, term.read)
    channel.name, channel.expression = name, expression.strip()
    return channel


def _value(node: Node, recording: Recording, species: Species) -> Term:
    if isinstance(node, Name):
        return _named(node, recording, species)
    if not isinstance(node, Call):
        return node
    if node.function not in FUNCTIONS:
        left, right = (_value(argument, recording, species) for argument in node.arguments)
        return arithmetic.operate(node.function, left, right)
    form = FUNCTIONS[node.function][-1]
    signal, others = _value(node.arguments[0], recording, species), node.arguments[1:]
    settings: list[Term | str]
    if "UNIT" in form:
        settings = [other.text.strip() for other in others if isinstance(other, Name)]
    else:
        terms = [_value(other, recording, species) for other in others]
        settings = [term for term in terms if not isinstance(term, Signal)]
    if not isinstance(signal, Signal) or len(settings) < len(others):
        raise InputError(f"Write {node.function}({form}).")
    return _FUNCTIONS[node.function](signal, *settings)


def _named(name: Name, recording: Recording, species: Species) -> Signal:
    if name.keys:
        from hemobench.analysis.derived.beat_values import beat_trace

        return beat_trace(name, recording, species)
    channel = recording.channel(name.text)
    if isinstance(channel, Spectrum):
        raise InputError(f"'{channel.name}' is a picture's spectrum, which has no samples.")
    return channel
