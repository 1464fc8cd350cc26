from .measure import FhrBeat, FhrMethod, FhrResult, FhrSummary, analyse_fhr

__all__ = ["FhrBeat", "FhrMethod", "FhrResult", "FhrSummary", "analyse_fhr"]
