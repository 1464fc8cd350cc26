"""Finding a kind of device or of pump by its name: ours, or another package's."""

from importlib import import_module
from importlib.metadata import entry_points
from typing import Any, TypeVar

from hemobench.core.errors import InputError, suggest
from hemobench.instruments.driver import DeviceKind
from hemobench.instruments.pump.kind import PumpKind

ENTRY_POINT_GROUP = "hemobench.drivers"
_BUILT_IN = {
    "nidaq": "hemobench.instruments.nidaq",
    "bitalino": "hemobench.instruments.bitalino",
    "keysight-34465a": "hemobench.instruments.keysight",
    "serial-lines": "hemobench.instruments.serial_lines",
    "soundcard": "hemobench.instruments.soundcard",
}
PUMP_ENTRY_POINT_GROUP = "hemobench.pumps"
_PUMPS = {
    "ne1000": "hemobench.instruments.pump.ne1000",
    "harvard": "hemobench.instruments.pump.harvard",
}
USUAL_PUMP = "ne1000"
"""That of a table which names no driver."""

KindT = TypeVar("KindT")


def find_driver(name: str) -> DeviceKind[Any]:
    return _find(name, DeviceKind, _BUILT_IN, ENTRY_POINT_GROUP)


def find_pump(name: str) -> PumpKind[Any]:
    return _find(name, PumpKind, _PUMPS, PUMP_ENTRY_POINT_GROUP)


def pump_drivers() -> list[str]:
    return [*_PUMPS, *(point.name for point in entry_points(group=PUMP_ENTRY_POINT_GROUP))]


def _find(name: str, wanted: type[KindT], built_in: dict[str, str], group: str) -> KindT:
    """Imports only the driver that is asked for."""
    kind: object
    if name.casefold() in built_in:
        kind = import_module(built_in[name.casefold()]).KIND
    else:
        added = {point.name.casefold(): point for point in entry_points(group=group)}
        if name.casefold() not in added:
            raise InputError(f"There is no driver '{name}'. {suggest(name, [*built_in, *added])}")
        point = added[name.casefold()]
        try:
            kind = point.load()
        except Exception as error:
            raise InputError(
                f"The driver '{name}' ({point.value}) cannot be loaded: {error}. "
                "Install its package again, or ask its authors."
            ) from error
    if not isinstance(kind, wanted):
        raise InputError(f"The entry point of the driver '{name}' must name a {wanted.__name__}.")
    return kind
