"""What another package adds an analysis with. docs/adding-an-analysis.md shows how."""

from hemobench.analysis.inputs import (
    AnyChannel,
    DopplerChannels,
    EcgChannel,
    Options,
    PressureChannel,
)
from hemobench.analysis.kind import Input, Kind, Task
from hemobench.core.flags import Flag
from hemobench.core.quantity import Landmark, Quantity, Unit

__all__ = [
    "AnyChannel",
    "DopplerChannels",
    "EcgChannel",
    "Flag",
    "Input",
    "Kind",
    "Landmark",
    "Options",
    "PressureChannel",
    "Quantity",
    "Task",
    "Unit",
]
