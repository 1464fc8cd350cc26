from .envelope import Envelope, trace_envelope
from .measure import analyse_doppler
from .results import (
    DopplerBeat,
    DopplerResult,
    DopplerSummary,
    summarise_doppler,
)
from .settings import DopplerSettings
from .sound import complex_sound
from .spectra import Spectrogram, spectrogram

__all__ = [
    "DopplerBeat",
    "DopplerResult",
    "DopplerSettings",
    "DopplerSummary",
    "Envelope",
    "Spectrogram",
    "analyse_doppler",
    "complex_sound",
    "spectrogram",
    "summarise_doppler",
    "trace_envelope",
]
