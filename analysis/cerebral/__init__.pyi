from .measure import analyse_cerebral
from .results import (
    CerebralBeat,
    CerebralResult,
    CerebralSummary,
    WindkesselFit,
)

__all__ = ["CerebralBeat", "CerebralResult", "CerebralSummary", "WindkesselFit", "analyse_cerebral"]
