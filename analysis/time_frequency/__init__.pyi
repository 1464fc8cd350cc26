from .distributions import TimeFrequencyMethod
from .measure import (
    Distribution,
    MethodFigures,
    TimeFrequencyResult,
    analyse_time_frequency,
)

__all__ = [
    "Distribution",
    "MethodFigures",
    "TimeFrequencyMethod",
    "TimeFrequencyResult",
    "analyse_time_frequency",
]
