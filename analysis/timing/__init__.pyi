from .measure import analyse_timing
from .results import (
    TimingBeat,
    TimingResult,
    TimingSummary,
    summarise_timing,
)

__all__ = ["TimingBeat", "TimingResult", "TimingSummary", "analyse_timing", "summarise_timing"]
