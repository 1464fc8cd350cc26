"""Every kind of analysis: ours, and those that other packages add by an entry point."""

import sys
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from hemobench.analysis.added import ENTRY_POINT_GROUP, load_added
from hemobench.analysis.kind import Kind
from hemobench.core.errors import InputError, suggest

# Each is a folder with a `kind.py`. Lists, panels and tables have them in this order.
_BUILT_IN = (
    "ecg",
    "ecg_intervals",
    "pressure",
    "ventricle",
    "pv_loop",
    "flow",
    "pap",
    "fhr",
    "timing",
    "doppler",
    "hrv",
    "baroreflex",
    "breathing",
    "mitral",
    "pulse_wave",
    "level",
    "dual_beam",
    "cerebral",
    "placental",
    "time_frequency",
    "poles",
    "fractal",
)


@cache
def kinds() -> dict[str, Kind[Any]]:
    """By name. One that cannot be loaded is left out with a warning, and stops no experiment."""
    ours = (import_module(f"hemobench.analysis.{folder}.kind").KIND for folder in _BUILT_IN)
    found = {kind.name: kind for kind in ours}
    for point in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda point: point.name):
        try:
            found[point.name] = load_added(point, taken=point.name in found)
        except Exception as error:
            print(
                f"Warning: the analysis '{point.name}' ({point.value}) is left out: {error}. "
                "Its package needs mending, or installing again.",
                file=sys.stderr,
            )
    return found


def find_kind(name: str) -> Kind[Any]:
    if name not in kinds():
        raise InputError(f"There is no analysis '{name}'. {suggest(name, kinds())}")
    return kinds()[name]
