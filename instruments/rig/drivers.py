"""Finding a kind of device by its name: ours, or another package's."""

from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from hemobench.core.errors import InputError, suggest
from hemobench.instruments.driver import DeviceKind

ENTRY_POINT_GROUP = "hemobench.drivers"
_BUILT_IN = {
    "nidaq": "hemobench.instruments.nidaq",
    "bitalino": "hemobench.instruments.bitalino",
    "keysight-34465a": "hemobench.instruments.keysight",
    "serial-lines": "hemobench.instruments.serial_lines",
    "soundcard": "hemobench.instruments.soundcard",
}


def find_driver(name: str) -> DeviceKind[Any]:
    """Imports only the driver that is asked for."""
    kind: object
    if name.casefold() in _BUILT_IN:
        kind = import_module(_BUILT_IN[name.casefold()]).KIND
    else:
        added = {point.name.casefold(): point for point in entry_points(group=ENTRY_POINT_GROUP)}
        if name.casefold() not in added:
            raise InputError(f"There is no driver '{name}'. {suggest(name, [*_BUILT_IN, *added])}")
        point = added[name.casefold()]
        try:
            kind = point.load()
        except Exception as error:
            raise InputError(
                f"The driver '{name}' ({point.value}) cannot be loaded: {error}. "
                "Install its package again, or ask its authors."
            ) from error
    if not isinstance(kind, DeviceKind):
        raise InputError(f"The entry point of the driver '{name}' must name a DeviceKind.")
    return kind
