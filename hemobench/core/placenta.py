"""The umbilical artery as a uniform transmission line, from the fetal heart to the placenta.

Wang W. et al. (2000) name this model but print no equations, so these are ours. The simulated
fetus and the placental analysis both use it. Distances count from the placenta.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hemobench.core.arrays import Complexes, Floats
from hemobench.core.errors import InputError
from hemobench.core.units import MMHG_PER_UNIT

BLOOD_DENSITY_KG_M3 = 1060.0
_ML_PER_M3 = 1e6


def _require(what: str, value: float, *, zero_allowed: bool = False) -> None:
    if not (0 < value < math.inf or (zero_allowed and value == 0)):
        limit = "0 or more" if zero_allowed else "above 0"
        raise InputError(f"The {what} must be {limit}, not {value:g}.")


@dataclass(frozen=True)
class PlacentalLoad:
    """A resistance beside a compliance, as one of the two umbilical arteries meets them."""

    resistance_mmhg_s_ml: float = 8.0
    compliance_ml_mmhg: float = 0.005

    def __post_init__(self) -> None:
        _require("placental resistance", self.resistance_mmhg_s_ml)
        _require("placental compliance", self.compliance_ml_mmhg, zero_allowed=True)

    def impedance_mmhg_s_ml(self, frequency_hz: ArrayLike) -> Complexes:
        time_constant_s = self.resistance_mmhg_s_ml * self.compliance_ml_mmhg
        lag = 2j * np.pi * np.asarray(frequency_hz) * time_constant_s
        return np.asarray(self.resistance_mmhg_s_ml / (1 + lag))


@dataclass(frozen=True)
class UmbilicalArtery:
    """The line. `attenuation_per_m`, in nepers, damps the pulse and leaves the mean flow alone."""

    length_m: float = 0.5
    diameter_m: float = 0.004
    wave_speed_m_s: float = 6.0
    attenuation_per_m: float = 0.0

    def __post_init__(self) -> None:
        _require("cord's length", self.length_m)
        _require("artery's diameter", self.diameter_m)
        _require("wave speed", self.wave_speed_m_s)
        _require("attenuation", self.attenuation_per_m, zero_allowed=True)

    @property
    def area_m2(self) -> float:
        return math.pi * self.diameter_m**2 / 4

    @property
    def impedance_mmhg_s_ml(self) -> float:
        """The characteristic impedance: density times wave speed, over area."""
        pa_s_m3 = BLOOD_DENSITY_KG_M3 * self.wave_speed_m_s / self.area_m2
        return pa_s_m3 * MMHG_PER_UNIT["Pa"] / _ML_PER_M3

    def check_site(self, distance_m: float) -> None:
        if not 0 <= distance_m <= self.length_m:
            raise InputError(
                f"A site {distance_m:g} m from the placenta is not on a cord of "
                f"{self.length_m:g} m."
            )

    def propagation_per_m(self, frequency_hz: ArrayLike) -> Complexes:
        frequency_hz = np.asarray(frequency_hz)
        damping = np.where(frequency_hz == 0, 0.0, self.attenuation_per_m)
        return np.asarray(damping + 2j * np.pi * frequency_hz / self.wave_speed_m_s)

    def reflection(self, load: PlacentalLoad, frequency_hz: ArrayLike) -> Complexes:
        """The part of a pressure wave that the load sends back."""
        ratio = load.impedance_mmhg_s_ml(frequency_hz) / self.impedance_mmhg_s_ml
        return np.asarray((ratio - 1) / (ratio + 1))

    def flow_pattern(
        self, load: PlacentalLoad, frequency_hz: ArrayLike, distance_m: float
    ) -> Complexes:
        """Flow at a distance from the placenta, for a forward wave of 1 at the fetal end."""
        self.check_site(distance_m)
        gamma = self.propagation_per_m(frequency_hz)
        forward = np.exp(gamma * (distance_m - self.length_m))
        returning = np.exp(-gamma * (distance_m + self.length_m))
        return np.asarray(forward - self.reflection(load, frequency_hz) * returning)


@dataclass(frozen=True)
class FetalSource:
    """The pressure that drives the line: a half-sine ejection into a Windkessel.

    The source is matched to the line, so a wave that returns to the fetus is not sent out again.
    """

    mean_pressure_mmhg: float = 45.0
    pulse_pressure_mmhg: float = 22.0
    ejection_time_s: float = 0.17
    decay_time_s: float = 0.25

    def __post_init__(self) -> None:
        _require("source's mean pressure", self.mean_pressure_mmhg)
        _require("source's pulse pressure", self.pulse_pressure_mmhg)
        _require("ejection time", self.ejection_time_s)
        _require("decay time", self.decay_time_s)

    def pressure_mmhg(self, heart_rate_bpm: float, points: int = 256) -> Floats:
        """One cycle, from the start of ejection, which takes at most half of it."""
        _require("heart rate", heart_rate_bpm)
        cycle_s = 60 / heart_rate_bpm
        ejected = np.arange(points) * cycle_s / points / min(self.ejection_time_s, cycle_s / 2)
        inflow = np.sin(np.pi * np.minimum(ejected, 1))
        lag = 2j * np.pi * np.fft.rfftfreq(points, cycle_s / points) * self.decay_time_s
        shape = np.fft.irfft(np.fft.rfft(inflow) / (1 + lag), points)
        pulse = self.pulse_pressure_mmhg * (shape - shape.mean()) / np.ptp(shape)
        return np.asarray(self.mean_pressure_mmhg + pulse)


def umbilical_velocity_m_s(
    load: PlacentalLoad,
    heart_rate_bpm: float,
    *,
    distance_m: float | None = None,
    artery: UmbilicalArtery | None = None,
    source: FetalSource | None = None,
    points: int = 256,
) -> Floats:
    """Model one cycle of velocity in the umbilical artery.

    As the load's resistance rises, diastolic flow falls, vanishes and then reverses: with the
    defaults at 140 beats a minute it is normal at 8 mmHg s/ml, absent near 32 and clearly reversed
    at 70.

    Args:
        load: The placenta's resistance and compliance.
        heart_rate_bpm: The fetal heart rate.
        distance_m: The site's distance from the placenta. Default: the middle of the cord.
        artery: The artery. Default: `UmbilicalArtery()`.
        source: The fetal heart's pulse. Default: `FetalSource()`.
        points: The number of even steps in the cycle.

    Returns:
        The velocity in m/s at each step, from the start of ejection.

    Example:
        import hemobench as hb
        print(hb.umbilical_velocity_m_s(hb.PlacentalLoad(resistance_mmhg_s_ml=70), 140).min())
    """
    artery, source = artery or UmbilicalArtery(), source or FetalSource()
    pressure_mmhg = source.pressure_mmhg(heart_rate_bpm, points)
    frequency_hz = np.arange(points // 2 + 1) * heart_rate_bpm / 60
    site_m = artery.length_m / 2 if distance_m is None else distance_m
    forward_ml_s = np.fft.rfft(pressure_mmhg) / (2 * artery.impedance_mmhg_s_ml)
    flow_ml_s = forward_ml_s * artery.flow_pattern(load, frequency_hz, site_m)
    return np.fft.irfft(flow_ml_s, points) / _ML_PER_M3 / artery.area_m2
