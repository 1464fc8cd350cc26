from .measure import analyse_ventricle
from .results import VentricleBeat, VentricleResult, VentricleSummary

__all__ = ["VentricleBeat", "VentricleResult", "VentricleSummary", "analyse_ventricle"]
