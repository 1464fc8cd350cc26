"""What the cerebral analysis returns. `mmhg_s_cm` is mmHg for each cm/s."""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

from hemobench.analysis.result import Beat, Result
from hemobench.core.quantity import (
    CM_PER_SECOND,
    METRES_PER_SECOND,
    MILLISECONDS,
    MMHG,
    CycleStart,
    HeartRate,
    Landmark,
    Quantity,
    Unit,
)

_FLOW = Unit("ml/min", "_ml_min")
_RESISTANCE = Unit("mmHg s/cm", "_mmhg_s_cm")


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The four groups: supply, resistance, elasticity and closing."""

    heart_rate_bpm: HeartRate = None
    mean_pressure_mmhg: Annotated[float | None, Quantity("Mean pressure", MMHG)] = None
    max_velocity_m_s: Annotated[float | None, Quantity("Highest velocity", CM_PER_SECOND)] = None
    min_velocity_m_s: Annotated[float | None, Quantity("Lowest velocity", CM_PER_SECOND)] = None
    mean_velocity_m_s: Annotated[float | None, Quantity("Mean velocity", CM_PER_SECOND)] = None
    max_flow_ml_min: Annotated[float | None, Quantity("Highest flow", _FLOW)] = None
    min_flow_ml_min: Annotated[float | None, Quantity("Lowest flow", _FLOW)] = None
    mean_flow_ml_min: Annotated[float | None, Quantity("Mean flow", _FLOW)] = None
    peripheral_resistance_mmhg_s_cm: Annotated[
        float | None, Quantity("Peripheral resistance", _RESISTANCE)
    ] = None
    """Mean pressure over mean velocity."""
    dynamic_resistance_mmhg_s_cm: Annotated[
        float | None, Quantity("Dynamic resistance", _RESISTANCE)
    ] = None
    """The ratio of their first harmonics."""
    characteristic_impedance_mmhg_s_cm: Annotated[
        float | None, Quantity("Characteristic impedance", _RESISTANCE)
    ] = None
    """The median ratio of those of the harmonics 3 to 10 that carry signal."""
    pulse_wave_velocity_m_s: Annotated[
        float | None, Quantity("Wave velocity, from impedance", METRES_PER_SECOND)
    ] = None
    """That impedance over the density of blood."""
    transit_time_s: Annotated[float | None, Quantity("Transit time", MILLISECONDS)] = None
    """From the foot of the pulse to its foot at the second site."""
    two_site_wave_velocity_m_s: Annotated[
        float | None, Quantity("Wave velocity, from two sites", METRES_PER_SECOND)
    ] = None
    critical_pressure_mmhg: Annotated[float | None, Quantity("Critical pressure", MMHG)] = None
    """Mean pressure less dynamic resistance times mean velocity."""
    diastolic_minus_critical_mmhg: Annotated[
        float | None, Quantity("Diastolic less critical pressure", MMHG)
    ] = None


@dataclass(frozen=True, kw_only=True)
class CerebralBeat(Parameters, Beat):
    """One cycle of pressure, from foot to foot. A rejected beat has only its times."""

    start_s: CycleStart
    end_s: Annotated[float, Landmark("End")]


@dataclass(frozen=True, kw_only=True)
class WindkesselFit:
    """A line in series with a resistance and a compliance. None unless that model fits."""

    line_impedance_mmhg_s_cm: Annotated[float | None, Quantity("Line impedance", _RESISTANCE)] = (
        None
    )
    wave_velocity_m_s: Annotated[float | None, Quantity("Wave velocity", METRES_PER_SECOND)] = None
    resistance_mmhg_s_cm: Annotated[float | None, Quantity("Resistance", _RESISTANCE)] = None
    time_constant_s: Annotated[float | None, Quantity("Time constant", MILLISECONDS)] = None
    critical_pressure_mmhg: Annotated[float | None, Quantity("Critical pressure", MMHG)] = None
    """Unlike the first-harmonic figure, it does not rise with the compliance."""


@dataclass(frozen=True, kw_only=True)
class CerebralSummary(Parameters):
    """Medians over the accepted beats."""

    delay_s: Annotated[float | None, Quantity("Delay of velocity", MILLISECONDS)] = None
    """By how much velocity rises after pressure."""
    windkessel: Annotated[WindkesselFit, Quantity("Windkessel")]


CerebralResult: TypeAlias = Result[CerebralSummary, CerebralBeat]
