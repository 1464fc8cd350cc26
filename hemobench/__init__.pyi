from .acquisition.edits import EditFile, Note
from .acquisition.formats import open_recording
from .acquisition.formats.export import export_recording
from .acquisition.protocol import load_protocol, plan_protocol, run_protocol
from .acquisition.record import LiveRecording, record
from .acquisition.selections import Selection
from .acquisition.storage import verify
from .acquisition.storage.damage import Damage
from .acquisition.storage.sealing import Sealed, recover
from .analysis.baroreflex import (
    BaroreflexBeat,
    BaroreflexResult,
    BaroreflexSettings,
    BaroreflexSummary,
    analyse_baroreflex,
)
from .analysis.biometry import (
    Bins,
    BiometryFit,
    BiometryModel,
    MethodErrors,
    Prediction,
    fit_biometry,
)
from .analysis.boluses import BolusResponse, measure_boluses
from .analysis.breathing import Breath, BreathingResult, BreathingSummary, analyse_breathing
from .analysis.cerebral import (
    CerebralBeat,
    CerebralResult,
    CerebralSummary,
    WindkesselFit,
    analyse_cerebral,
)
from .analysis.derived import derive_channels
from .analysis.doppler import (
    DopplerBeat,
    DopplerResult,
    DopplerSettings,
    DopplerSummary,
    analyse_doppler,
)
from .analysis.dose_response import DoseResponseResult, DoseResponseSummary, fit_dose_response
from .analysis.dual_beam import (
    DualBeamBeat,
    DualBeamCalibration,
    DualBeamResult,
    DualBeamSummary,
    analyse_dual_beam,
    at_true_angle,
    calibrate_dual_beam,
)
from .analysis.ecg import EcgBeat, EcgResult, EcgSummary, analyse_ecg, find_r_peaks
from .analysis.ecg_intervals import (
    EcgIntervalsBeat,
    EcgIntervalsResult,
    EcgIntervalsSummary,
    analyse_ecg_intervals,
)
from .analysis.fhr import FhrBeat, FhrResult, FhrSummary, analyse_fhr
from .analysis.flow import FlowBeat, FlowResult, FlowSummary, analyse_flow
from .analysis.fractal import (
    FractalBeat,
    FractalMeasures,
    FractalResult,
    FractalSummary,
    analyse_fractal,
    approximate_entropy,
    box_dimension,
    divider_dimension,
    lempel_ziv,
    short_time_dimension,
)
from .analysis.hrv import HrvBeat, HrvResult, HrvSettings, HrvSummary, analyse_hrv
from .analysis.mitral import MitralBeat, MitralResult, MitralSummary, analyse_mitral
from .analysis.pap import (
    Estimate,
    PapBeat,
    PapCalibration,
    PapResult,
    PapSettings,
    PapSummary,
    SystemicPressure,
    analyse_pap,
    calibrate_pap,
    estimate_pap,
)
from .analysis.pap.calibration import PressureLine
from .analysis.placental import (
    PlacentalBeat,
    PlacentalResult,
    PlacentalSummary,
    analyse_placental,
)
from .analysis.poles import (
    PoleDiscriminant,
    PolesBeat,
    PolesResult,
    PolesSummary,
    VelocityModel,
    analyse_poles,
    calibrate_poles,
)
from .analysis.poles.discriminant import Proportion
from .analysis.poles.track import PoleFeatures
from .analysis.pressure import PressureBeat, PressureResult, PressureSummary, analyse_pressure
from .analysis.pulse_wave import (
    PulseWaveBeat,
    PulseWaveResult,
    PulseWaveSummary,
    analyse_pulse_wave,
)
from .analysis.pv_loop import (
    Occlusion,
    PvLoopBeat,
    PvLoopResult,
    PvLoopSummary,
    VolumeCalibration,
    analyse_pv_loop,
)
from .analysis.result import Beat, Result
from .analysis.time_frequency import (
    Distribution,
    MethodFigures,
    TimeFrequencyResult,
    analyse_time_frequency,
)
from .analysis.timing import TimingBeat, TimingResult, TimingSummary, analyse_timing
from .analysis.ventricle import VentricleBeat, VentricleResult, VentricleSummary, analyse_ventricle
from .batch import Analysis, BadFile, Study, run_batch
from .core.edits import Move, Rejection
from .core.errors import DeviceError, HemobenchError, InputError
from .core.placenta import FetalSource, PlacentalLoad, UmbilicalArtery, umbilical_velocity_m_s
from .core.probe import Probe
from .core.recording import Event, Recording
from .core.rows import RowChoice
from .core.signal import Gap, Signal, Window
from .core.species import Species, load_species
from .demo import Demo, run_demo
from .frames import to_dataframe
from .instruments.rig import load_rig
from .report import Stage, StageSettings, measure_stages, write_report

__version__: str
__all__ = [
    "Analysis",
    "BadFile",
    "BaroreflexBeat",
    "BaroreflexResult",
    "BaroreflexSettings",
    "BaroreflexSummary",
    "Beat",
    "Bins",
    "BiometryFit",
    "BiometryModel",
    "BolusResponse",
    "Breath",
    "BreathingResult",
    "BreathingSummary",
    "CerebralBeat",
    "CerebralResult",
    "CerebralSummary",
    "Damage",
    "Demo",
    "DeviceError",
    "Distribution",
    "DopplerBeat",
    "DopplerResult",
    "DopplerSettings",
    "DopplerSummary",
    "DoseResponseResult",
    "DoseResponseSummary",
    "DualBeamBeat",
    "DualBeamCalibration",
    "DualBeamResult",
    "DualBeamSummary",
    "EcgBeat",
    "EcgIntervalsBeat",
    "EcgIntervalsResult",
    "EcgIntervalsSummary",
    "EcgResult",
    "EcgSummary",
    "EditFile",
    "Estimate",
    "Event",
    "FetalSource",
    "FhrBeat",
    "FhrResult",
    "FhrSummary",
    "FlowBeat",
    "FlowResult",
    "FlowSummary",
    "FractalBeat",
    "FractalMeasures",
    "FractalResult",
    "FractalSummary",
    "Gap",
    "HemobenchError",
    "HrvBeat",
    "HrvResult",
    "HrvSettings",
    "HrvSummary",
    "InputError",
    "LiveRecording",
    "MethodErrors",
    "MethodFigures",
    "MitralBeat",
    "MitralResult",
    "MitralSummary",
    "Move",
    "Note",
    "Occlusion",
    "PapBeat",
    "PapCalibration",
    "PapResult",
    "PapSettings",
    "PapSummary",
    "PlacentalBeat",
    "PlacentalLoad",
    "PlacentalResult",
    "PlacentalSummary",
    "PoleDiscriminant",
    "PoleFeatures",
    "PolesBeat",
    "PolesResult",
    "PolesSummary",
    "Prediction",
    "PressureBeat",
    "PressureLine",
    "PressureResult",
    "PressureSummary",
    "Probe",
    "Proportion",
    "PulseWaveBeat",
    "PulseWaveResult",
    "PulseWaveSummary",
    "PvLoopBeat",
    "PvLoopResult",
    "PvLoopSummary",
    "Recording",
    "Rejection",
    "Result",
    "RowChoice",
    "Sealed",
    "Selection",
    "Signal",
    "Species",
    "Stage",
    "StageSettings",
    "Study",
    "SystemicPressure",
    "TimeFrequencyResult",
    "TimingBeat",
    "TimingResult",
    "TimingSummary",
    "UmbilicalArtery",
    "VelocityModel",
    "VentricleBeat",
    "VentricleResult",
    "VentricleSummary",
    "VolumeCalibration",
    "WindkesselFit",
    "Window",
    "analyse_baroreflex",
    "analyse_breathing",
    "analyse_cerebral",
    "analyse_doppler",
    "analyse_dual_beam",
    "analyse_ecg",
    "analyse_ecg_intervals",
    "analyse_fhr",
    "analyse_flow",
    "analyse_fractal",
    "analyse_hrv",
    "analyse_mitral",
    "analyse_pap",
    "analyse_placental",
    "analyse_poles",
    "analyse_pressure",
    "analyse_pulse_wave",
    "analyse_pv_loop",
    "analyse_time_frequency",
    "analyse_timing",
    "analyse_ventricle",
    "approximate_entropy",
    "at_true_angle",
    "box_dimension",
    "calibrate_dual_beam",
    "calibrate_pap",
    "calibrate_poles",
    "derive_channels",
    "divider_dimension",
    "estimate_pap",
    "export_recording",
    "find_r_peaks",
    "fit_biometry",
    "fit_dose_response",
    "lempel_ziv",
    "load_protocol",
    "load_rig",
    "load_species",
    "measure_boluses",
    "measure_stages",
    "open_recording",
    "plan_protocol",
    "record",
    "recover",
    "run_batch",
    "run_demo",
    "run_protocol",
    "short_time_dimension",
    "to_dataframe",
    "umbilical_velocity_m_s",
    "verify",
    "write_report",
]
