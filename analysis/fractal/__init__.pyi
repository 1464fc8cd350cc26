from .complexity import approximate_entropy, lempel_ziv
from .dimensions import (
    box_dimension,
    divider_dimension,
    short_time_dimension,
)
from .measure import (
    FractalBeat,
    FractalMeasures,
    FractalResult,
    FractalSummary,
    analyse_fractal,
)

__all__ = [
    "FractalBeat",
    "FractalMeasures",
    "FractalResult",
    "FractalSummary",
    "analyse_fractal",
    "approximate_entropy",
    "box_dimension",
    "divider_dimension",
    "lempel_ziv",
    "short_time_dimension",
]
