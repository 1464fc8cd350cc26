from .measure import analyse_placental
from .results import PlacentalBeat, PlacentalResult, PlacentalSummary

__all__ = ["PlacentalBeat", "PlacentalResult", "PlacentalSummary", "analyse_placental"]
