"""Systolic, diastolic and mean pressure and dP/dt, beat by beat."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
