"""What an analysis declares about itself, once. Every command, screen, guard and table asks this.

Declaring a kind imports nothing heavy: its functions import their work when they are called.
"""

import pkgutil
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeAlias, TypeVar, cast, get_args

from hemobench.analysis.inputs import (
    AnyChannel,
    DopplerChannels,
    EcgChannel,
    FlowChannel,
    Options,
    PressureChannel,
    VolumeChannel,
)
from hemobench.core.flags import options_of
from hemobench.core.quantity import (
    CHANNELS_UNIT,
    Landmark,
    Quantity,
    Unit,
    is_number,
    landmarks_of,
    quantities_of,
)
from hemobench.core.sites import Hears, heard_on

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hemobench.analysis.finding import Finding
    from hemobench.analysis.result import Result
    from hemobench.analysis.survey import Survey
    from hemobench.core.probe import Probe
    from hemobench.core.recording import Recording
    from hemobench.core.signal import Role, Signal
    from hemobench.core.species import Species

OptionsT = TypeVar("OptionsT", bound=Options)
_Runs: TypeAlias = Literal["live", "in reports", "on request"]

CIRCULATION = "Circulation"
"""The table of a report that has the heart rate."""

_GROUP_FOR: dict[str | None, type] = {
    "ecg": EcgChannel,
    "pressure": PressureChannel,
    "flow": FlowChannel,
    "doppler": DopplerChannels,
    "volume": VolumeChannel,
    "breathing": AnyChannel,
    None: AnyChannel,
}


@dataclass(frozen=True)
class Input:
    """A channel or a probe that an analysis reads: `Input("pressure")`. No `role` means any.

    It may be narrowed to some `sites` or, for a probe, to what it `hears` there.
    """

    role: "Role | None" = None
    sites: tuple[str, ...] = ()
    hears: tuple[Hears, ...] = ()

    def fits(self, role: str, site: str) -> bool:
        return (
            (role == self.role or self.role is None)
            and (site in self.sites or not self.sites)
            and (heard_on(site) in self.hears or not self.hears)
        )


@dataclass(frozen=True)
class Task(Generic[OptionsT]):
    """One analysis of one span: its `signal` or its `probe`, the `species` and the `options`."""

    recording: "Recording"
    species: "Species"
    options: OptionsT
    source: "Signal | Probe | None" = None
    ecg: "Signal | None" = None
    series: bool = False
    """Whether the result is to keep its waveforms."""
    species_is_assumed: bool = False
    open_other: "Callable[[Path], Recording] | None" = None
    """Opens a file that an option names, for as long as the result is needed."""
    shared: "Callable[[str, Signal], Result[Any, Any] | None] | None" = field(
        default=None, repr=False
    )

    @property
    def signal(self) -> "Signal":
        return cast("Signal", self.source)

    @property
    def probe(self) -> "Probe":
        return cast("Probe", self.source)

    @property
    def stated_species(self) -> "Species | None":
        """None lets an analysis say which species the signal suggests."""
        return None if self.species_is_assumed else self.species

    def result_of(self, kind_name: str, source: "Signal") -> "Result[Any, Any]":
        """Another kind's result on a channel, at its defaults. A survey measures it only once."""
        from hemobench.analysis.catalogue import find_kind

        if self.shared and (result := self.shared(kind_name, source)):
            return result
        kind = find_kind(kind_name)
        return kind.analyse(replace(self, options=kind.options(), source=source, series=False))


def to_pass_on(other: "Result[Any, Any]", task: Task[Any]) -> tuple[str, ...]:
    """The warnings of a `result_of`. A survey has them already, under their own kind."""
    return () if task.shared else other.warnings


@dataclass(frozen=True)
class Measured:
    """A result, what it was measured on, and how to draw it if asked."""

    result: "Result[Any, Any]"
    draw: "Callable[[], Figure] | None"
    source_name: str = ""
    source_unit: str = ""
    species: "Species | None" = None


@dataclass(frozen=True)
class Glance:
    """One line of the live panel: a summary's values that are read together, as in 120/80."""

    keys: tuple[str, ...]
    label: str = ""
    detail: str = ""
    covers: tuple[str, ...] = ()
    """Other headlines, which get no line of their own beside this one."""


@dataclass(frozen=True)
class Listing:
    """A further table that `analyse` prints."""

    title: str
    headings: Sequence[str | Quantity]
    rows: Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Used:
    """The parameters of all of a report's results of one kind, for its paragraph on methods."""

    parameters: Sequence[Mapping[str, Any]]

    def listed(self, key: str, factor: float = 1.0) -> str:
        """Its different values, as in "500 or 1000"."""
        texts = (
            value if isinstance(value, str) else f"{float(f'{value * factor:.4g}'):g}"
            for each in self.parameters
            if (value := each.get(key)) is not None
        )
        return " or ".join(dict.fromkeys(texts))


@dataclass(frozen=True)
class FileForEachSite(Generic[OptionsT]):
    """Options that name a file for each site, in place of one recording that has them all."""

    options: tuple[str, ...]
    """The first is the file that the result is said to be of."""
    measure: "Callable[[OptionsT, dict[str, Recording], bool], Measured]"
    """Takes the open spans by those names, and whether to keep waveforms."""
    usage: str


@dataclass(frozen=True, kw_only=True)
class Kind(Generic[OptionsT]):
    """An analysis. docs/adding-an-analysis.md builds one, and says what each field does.

    `summary` and `beat` are the dataclasses of its result, whose fields declare their quantities.
    Either may be given by name, as "package.module:Class", so that it is imported only when needed.
    """

    name: str
    description: str
    reads: Input
    options: type[OptionsT]
    analyse: "Callable[[Task[OptionsT]], Result[Any, Any]]"
    summary: type | str
    beat: type | str | None = None
    figure: "Callable[[Any, Task[OptionsT]], Figure] | None" = None
    methods: str | Callable[[Used], Iterable[str]] = ""
    """Its sentences in a report's paragraph on methods."""
    runs: _Runs = "live"
    """The most that it is run: a live one is in reports too, and any can be requested."""
    group: str = "More"
    """Its heading in `--help`."""

    # The rest serve the kinds that hemobench ships, and may change.
    needs: tuple[Input, ...] = field(default=(), repr=False)
    """Other inputs, without which it has no values."""
    assumed_species: str | None = field(default="human", repr=False)
    """None if its values do not depend on the species."""
    needs_true_angle: bool = field(default=False, repr=False)
    rate_rank: int | None = field(default=None, repr=False)
    """Its place among the sources of the heart rate. The lowest is trusted most."""
    has_own_heart: bool = field(default=False, repr=False)
    """Whether no other pulse may stand in for its rate, as a mother's must not for a fetus's."""
    is_sure_without_beats: bool = field(default=False, repr=False)
    """Whether its values may steer a pump even if no single beat was accepted."""
    stands_in_for: str = field(default="", repr=False)
    """A kind whose marks and report this one replaces, where both fit."""
    live_span_s: "Callable[[Species], float] | None" = field(default=None, repr=False)
    """What a live value needs, if more than a few beats. With it, protocols can use any kind."""
    is_added: bool = field(default=False, repr=False)
    """Whether it comes from another package."""
    is_last_resort: bool = field(default=False, repr=False)
    """Whether it is shown only for a channel without a role."""
    is_detail: bool = field(default=False, repr=False)
    """Whether its values come after the others, and are never large on a screen."""
    title: str = field(default="", repr=False)
    """What a report calls it. By default it goes by its signal."""
    trend: tuple[str, ...] = field(default=(), repr=False)
    """Keys of its beats. A report's timeline follows the first that they have."""
    sketch: "Callable[[Axes, Any, Task[OptionsT]], None] | None" = field(default=None, repr=False)
    """Draws its sample in a report, in place of a few beats of its signal."""
    report_table: str = field(default="", repr=False)
    """The report's table that has it. By default each signal has its own."""
    pool: "Callable[[Sequence[Any]], Result[Any, Any]] | None" = field(default=None, repr=False)
    """One result from those of a probe's visits to a site. By default the longest is measured."""
    combine: "Callable[[Survey], Result[Any, Any]] | None" = field(default=None, repr=False)
    """For a kind that has one result for a whole survey, made from its other findings."""
    built_from: tuple[str, ...] = field(default=(), repr=False)
    """The kinds of those findings."""
    parts: "Callable[[Survey], Sequence[Finding]] | None" = field(default=None, repr=False)
    """Or it picks those findings itself, and is left out of a survey in which it finds none."""
    glance: "Callable[[Any, Task[OptionsT]], Iterable[Glance]] | None" = field(
        default=None, repr=False
    )
    """The lines of the live panel that differ from the plain one for each headline."""
    hides: "Callable[[Any, Task[OptionsT]], Iterable[str]] | None" = field(default=None, repr=False)
    """The keys that a result's tables leave out, as hertz where there are velocities."""
    listings: "Callable[[Any], tuple[list[str], list[Listing]]] | None" = field(
        default=None, repr=False
    )
    """For `analyse`: the keys that its first table leaves out, and further tables."""
    chooses: "Callable[[OptionsT, Recording], Signal] | None" = field(default=None, repr=False)
    """For `analyse`: its channel, if that may have another role than the one that it `reads`."""
    runs_once_on: "Callable[[Recording], Signal | None] | None" = field(default=None, repr=False)
    """The one channel that a survey gives it, in place of each that it `reads`."""
    suits: "Callable[[Recording], bool] | None" = field(default=None, repr=False)
    """Whether a span has its sites. A batch passes over the stages that do not."""
    chooses_its_inputs: bool = field(default=False, repr=False)
    """Whether `analyse` finds several in `Task.recording`, and is given no one source."""
    in_files: "FileForEachSite[OptionsT] | None" = field(default=None, repr=False)

    def check(self) -> None:
        """Raises `ValueError` if the declaration does not hold together."""
        if self.reads.role not in _GROUP_FOR:
            raise ValueError("its Input must be of 'ecg', 'pressure' or 'doppler', or have no role")
        if self.runs not in get_args(_Runs):
            raise ValueError(f"`runs` must be one of {get_args(_Runs)}")
        declared = [*self.quantities.values(), *self.beat_quantities.values()]
        if not all(isinstance(quantity.unit, Unit) for quantity in declared):
            raise ValueError("each Quantity needs a Unit, and not a text, as its unit")
        group = Options if self.chooses_its_inputs else _GROUP_FOR[self.reads.role]
        if not (issubclass(self.options, Options) and issubclass(self.options, group)):
            raise ValueError(f"its options must inherit Options and {group.__name__}")
        if any(option.default is MISSING for option in options_of(self.options).values()):
            raise ValueError("each of its options needs a default")
        # A mapping of records has no keys of its own, so no screen or guard could name its values.
        entries = get_args(self.summary_type)[1:] if self.runs == "on request" else ()
        if not (self.quantities or any(map(quantities_of, entries))):
            raise ValueError("its summary declares no Quantity")
        if self.beat and not any(each.dates_beat for each in self.landmarks.values()):
            raise ValueError("its beat needs a Landmark with dates_beat")

    def choose(self, options: Any, recording: "Recording", species: "Species") -> "Signal | Probe":
        """The channel or probe that the options name, or else the recording's most likely."""
        if self.chooses:
            return self.chooses(options, recording)
        match self.reads.role:
            case "ecg":
                source = options.chosen_ecg(recording)
            case "pressure":
                source = options.chosen_pressure(recording)
            case "flow":
                source = options.chosen_flow(recording)
            case "volume":
                source = options.chosen_volume(recording)
            case "doppler" if self.needs_true_angle:
                source = options.aimed_probe(recording, species)
            case "doppler":
                usual = [site for site in self.reads.sites if site in recording.sites]
                source = options.chosen_probe(recording, usual[0] if usual else "")
            case _:
                source = options.chosen_channel(recording)
        return cast("Signal | Probe", source)

    @property
    def source_options(self) -> tuple[str, ...]:
        """Those that name the one channel or probe that it measures."""
        if self.chooses_its_inputs:
            return ()
        if self.reads.role == "doppler":
            return ("iq", "forward_reverse", "audio", "envelope", "site")
        return (self.reads.role or "channel", "channel")

    def runs_on(self, channel: "Signal", recording: "Recording") -> bool:
        """Whether a survey of the recording measures this channel."""
        if self.runs_once_on:
            return channel is self.runs_once_on(recording)
        return self.reads.role != "doppler" and self.reads.fits(channel.role, channel.site)

    def least_span_s(self, species: "Species") -> float:
        return self.live_span_s(species) if self.live_span_s else 0.0

    @cached_property
    def summary_type(self) -> Any:
        return _resolved(self.summary)

    @property
    def quantities(self) -> Mapping[str, Quantity]:
        return quantities_of(self.summary_type)

    @cached_property
    def number_keys(self) -> list[str]:
        return [key for key in self.quantities if is_number(self.summary_type, key)]

    @property
    def beat_quantities(self) -> Mapping[str, Quantity]:
        return quantities_of(_resolved(self.beat)) if self.beat else {}

    @cached_property
    def beat_number_keys(self) -> list[str]:
        beat = _resolved(self.beat) if self.beat else object
        return [key for key in self.beat_quantities if is_number(beat, key)]

    @property
    def landmarks(self) -> Mapping[str, Landmark]:
        return landmarks_of(_resolved(self.beat)) if self.beat else {}


def in_unit_of(quantity: Quantity, channel_unit: str, species: "Species | None" = None) -> Quantity:
    """With the channel's own unit if it has none of its own, or the one that suits the species."""
    if quantity.unit.small and species and species.has_small_heart:
        return replace(quantity, unit=quantity.unit.small)
    if quantity.unit is not CHANNELS_UNIT:
        return quantity
    words = re.findall(r"[^\W_]+", channel_unit.replace("%", " percent").replace("°", "deg"))
    return replace(quantity, unit=Unit(channel_unit, "".join(f"_{w.lower()}" for w in words)))


def _resolved(declared: type | str) -> Any:
    return pkgutil.resolve_name(declared) if isinstance(declared, str) else declared
