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
from hemobench.core.quantity import (
    CM_PER_SECOND,
    MILLISECONDS,
    MMHG,
    PER_MINUTE,
    Landmark,
    Quantity,
    Unit,
)

__all__ = [
    "CM_PER_SECOND",
    "MILLISECONDS",
    "MMHG",
    "PER_MINUTE",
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
