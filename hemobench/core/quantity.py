"""How people read a result's values. Each is declared once, on its field:

    pep_s: Annotated[float | None, Quantity("PEP", MILLISECONDS, headline=True)]

Every table, panel, axis and guard takes its label and unit from there.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from typing import Annotated, Any, Literal, TypeAlias, TypeVar, get_args, get_type_hints

from hemobench.core.caveat import Code

MISSING = "–"
HEART_RATE, LATEST_HEART_RATE = "heart_rate_bpm", "latest_heart_rate_bpm"

_Declared = TypeVar("_Declared")


@dataclass(frozen=True)
class Unit:
    """A unit as people read it. A result's value times `factor` is in this unit.

    `suffix` is how the key of a value in this unit ends, such as "_ms". Without `decimals`, a
    number has four significant digits.
    """

    symbol: str = ""
    suffix: str = ""
    decimals: int | None = None
    factor: float = 1.0
    glance_decimals: int | None = None
    """On a screen, if fewer than `decimals` will do there."""
    stored: "Unit | None" = None
    """The unit that results hold the value in, if it is another."""
    saved: "Unit | None" = None
    """The unit that a report's CSV files have it in, if it is another."""
    small: "Unit | None" = None
    """The unit that is read in a heart that holds microlitres, if it is another."""

    def digits(self, value: float, decimals: int | None = None) -> str:
        shown = value * self.factor
        decimals = self.decimals if decimals is None else decimals
        if decimals is None:
            return f"{shown:.0f}" if abs(shown) >= 1000 else f"{shown:z.4g}"
        return f"{shown:z.{decimals}f}"

    def at_a_glance(self, value: float) -> str:
        return self.digits(value, self.glance_decimals)

    def number(self, value: float | None) -> str:
        """For a printed page, with a true minus sign."""
        return MISSING if value is None else self.digits(value).replace("-", "−")


NUMBER = Unit()
RATIO = Unit(decimals=2)
COUNT = Unit(decimals=0)
SECONDS = Unit("s", "_s", 1)
FINE_SECONDS = Unit("s", "_s", 3)
MILLISECONDS = Unit("ms", "_ms", 1, 1000, stored=SECONDS)
PER_MINUTE = Unit("/min", "_bpm", 0)
PERCENT = Unit("%", "_percent", 1)
FRACTION = Unit("%", "_percent", 1, 100, stored=Unit(suffix="_fraction"))
DEGREES = Unit("°", "_deg", 1)
MILLILITRES = Unit("ml", "_ml", 4)
MMHG = Unit("mmHg", "_mmhg", 1, glance_decimals=0)
MMHG_PER_SECOND = Unit("mmHg/s", "_mmhg_s", 0)
HERTZ = Unit("Hz", "_hz")
KILOHERTZ = Unit("kHz", "_khz", 2, 0.001, stored=HERTZ, saved=HERTZ)
METRES_PER_SECOND = Unit("m/s", "_m_s", 2)
CM_PER_SECOND = Unit(
    "cm/s", "_cm_s", 1, 100, glance_decimals=0, stored=METRES_PER_SECOND, saved=METRES_PER_SECOND
)
CENTIMETRES = Unit("cm", "_cm", 2, 100, stored=Unit("m", "_m"))


def _for_any_heart(symbol: str, suffix: str, factor: float) -> Unit:
    """Without a fixed number of decimals, since a human's volumes are 5000 times a mouse's."""
    stored = Unit(symbol, suffix)
    small = Unit(symbol.replace("ml", "µl"), factor=factor, stored=stored, saved=stored)
    return Unit(symbol, suffix, small=small)


HEART_VOLUME = _for_any_heart("ml", "_ml", 1000)
HEART_WORK = _for_any_heart("mmHg·ml", "_mmhg_ml", 1000)
ELASTANCE = _for_any_heart("mmHg/ml", "_mmhg_ml", 0.001)
CURVATURE = _for_any_heart("mmHg/ml²", "_mmhg_ml2", 1e-6)
STIFFNESS = _for_any_heart("/ml", "_per_ml", 0.001)
CHANNELS_UNIT = Unit("the channel's")
"""Stands for the unit of whichever channel is measured."""


@dataclass(frozen=True)
class Quantity:
    """A value of a beat or a summary: `Quantity("Systolic", MMHG, short="Sys", headline=True)`.

    A `headline` is on the live panel, in replay's table of beats and in the report. One that is
    only `reported` is in the report alone. Any number can be guarded, and is in `analyse`.
    """

    label: str
    unit: Unit = NUMBER
    short: str = ""
    """For a narrow column, if the label is too long."""
    headline: bool = False
    reported: bool = False
    order: int = 0
    """The higher, the later in a table, and the sooner it gives way in a narrow one."""
    doubted_by: tuple[Code, ...] = ()
    """The warnings that put this value in doubt."""

    @property
    def brief(self) -> str:
        return self.short or self.label

    @property
    def axis(self) -> str:
        return f"{self.label} ({self.unit.symbol})" if self.unit.symbol else self.label

    def text(self, value: float) -> str:
        """As in "PEP 40.2 ms"."""
        return f"{self.label} {self.unit.digits(value)} {self.unit.symbol}".rstrip()


@dataclass(frozen=True)
class Landmark:
    """A moment of a beat, in seconds. Without a `shape`, no figure draws it."""

    label: str
    shape: Literal["qrs", "onset", "peak", "end"] | None = None
    dates_beat: bool = False
    """Whether the beat goes by this time, as when a span of beats is rejected."""
    charted: bool = True
    """Whether the screens mark it too, and not only the report's figures."""
    movable: bool = False
    """Whether the analysis applies a `Move` of it."""


HeartRate: TypeAlias = Annotated[float | None, Quantity("Heart rate", PER_MINUTE, short="HR")]
AcceptedBeats: TypeAlias = Annotated[int, Quantity("Accepted beats", COUNT)]
CycleStart: TypeAlias = Annotated[float, Landmark("Start", "onset", dates_beat=True)]
CycleEnd: TypeAlias = Annotated[float | None, Landmark("End")]


def quantities_of(record: type) -> Mapping[str, Quantity]:
    """By the names of a dataclass's fields."""
    return _declared(record, Quantity)


def landmarks_of(record: type) -> Mapping[str, Landmark]:
    return _declared(record, Landmark)


def is_number(record: type, name: str) -> bool:
    declared = get_args(_hints(record)[name])[0]
    return bool({declared, *get_args(declared)} & {float, int}) and "tuple" not in str(declared)


def quantity_at(record: Any, key: str) -> Quantity | None:
    """By a key with dots, as flat tables name what is nested: "windkessel.time_constant_s"."""
    name, _, rest = key.partition(".")
    if not (isinstance(record, type) and is_dataclass(record)):
        entries = get_args(record)[1:]
        return quantity_at(entries[0], rest) if entries else None
    if not rest:
        return quantities_of(record).get(name)
    return quantity_at(get_type_hints(record).get(name), rest)


def labelled(
    summary: Any, within: str = "", *, left_out: Collection[str] = ()
) -> Iterator[tuple[str, Quantity, Any]]:
    """Each value of a summary with its whole label, and those of the parts nested in it."""
    is_record = is_dataclass(summary)
    quantities = quantities_of(type(summary)) if is_record else {}
    for name in [item.name for item in fields(summary)] if is_record else summary:
        if name in left_out:
            continue
        value = getattr(summary, name) if is_record else summary[name]
        quantity = quantities.get(name, Quantity(name))
        label = f"{within}: {quantity.label}" if within else quantity.label
        if is_dataclass(value) or isinstance(value, Mapping):
            yield from labelled(value, label)
        else:
            yield label, quantity, value


@cache
def _hints(record: type) -> dict[str, Any]:
    if not is_dataclass(record):
        return {}
    hints = get_type_hints(record, include_extras=True)
    return {item.name: hints[item.name] for item in fields(record)}


@cache
def _declared(record: type, sort: type[_Declared]) -> dict[str, _Declared]:
    return {
        name: note
        for name, hint in _hints(record).items()
        for note in getattr(hint, "__metadata__", ())
        if isinstance(note, sort)
    }
