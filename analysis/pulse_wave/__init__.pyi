from .measure import analyse_pulse_wave
from .results import PulseWaveBeat, PulseWaveResult, PulseWaveSummary

__all__ = ["PulseWaveBeat", "PulseWaveResult", "PulseWaveSummary", "analyse_pulse_wave"]
