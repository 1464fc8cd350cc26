"""The figures of `--plot`. Each takes a result first, and returns a matplotlib figure."""

from hemobench.analysis.baroreflex.figure import draw_baroreflex
from hemobench.analysis.biometry.figure import draw_biometry_fit, draw_biometry_predictions
from hemobench.analysis.breathing.figure import draw_breathing
from hemobench.analysis.cerebral.figure import draw_cerebral
from hemobench.analysis.doppler.figure import draw_doppler
from hemobench.analysis.dose_response.figure import draw_dose_response
from hemobench.analysis.dual_beam.figure import draw_dual_beam
from hemobench.analysis.ecg.figure import draw_ecg
from hemobench.analysis.ecg_intervals.figure import draw_ecg_intervals
from hemobench.analysis.fhr.figure import draw_fhr
from hemobench.analysis.flow.figure import draw_flow
from hemobench.analysis.fractal.figure import draw_fractal
from hemobench.analysis.hrv.figure import draw_hrv
from hemobench.analysis.mitral.figure import draw_mitral
from hemobench.analysis.pap.figure import draw_pap
from hemobench.analysis.placental.figure import draw_placental
from hemobench.analysis.poles.figure import draw_poles
from hemobench.analysis.pressure.figure import draw_pressure
from hemobench.analysis.pulse_wave.figure import draw_pulse_wave
from hemobench.analysis.pv_loop.figure import draw_pv_loop
from hemobench.analysis.time_frequency.figure import draw_time_frequency
from hemobench.analysis.timing.figure import draw_timing
from hemobench.analysis.ventricle.figure import draw_ventricle

__all__ = [
    "draw_baroreflex",
    "draw_biometry_fit",
    "draw_biometry_predictions",
    "draw_breathing",
    "draw_cerebral",
    "draw_doppler",
    "draw_dose_response",
    "draw_dual_beam",
    "draw_ecg",
    "draw_ecg_intervals",
    "draw_fhr",
    "draw_flow",
    "draw_fractal",
    "draw_hrv",
    "draw_mitral",
    "draw_pap",
    "draw_placental",
    "draw_poles",
    "draw_pressure",
    "draw_pulse_wave",
    "draw_pv_loop",
    "draw_time_frequency",
    "draw_timing",
    "draw_ventricle",
]
