from .discriminant import (
    PoleDiscriminant,
    calibrate_poles,
    choose_features,
)
from .measure import PolesBeat, PolesResult, PolesSummary, analyse_poles
from .velocity_model import VelocityModel, fit_velocity_model

__all__ = [
    "PoleDiscriminant",
    "PolesBeat",
    "PolesResult",
    "PolesSummary",
    "VelocityModel",
    "analyse_poles",
    "calibrate_poles",
    "choose_features",
    "fit_velocity_model",
]
