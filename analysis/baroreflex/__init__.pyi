from .measure import analyse_baroreflex
from .results import BaroreflexBeat, BaroreflexResult, BaroreflexSummary
from .settings import BaroreflexSettings

__all__ = [
    "BaroreflexBeat",
    "BaroreflexResult",
    "BaroreflexSettings",
    "BaroreflexSummary",
    "analyse_baroreflex",
]
