"""What all instruments share that can be zeroed, and calibrated at two points."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError, suggest
from hemobench.core.settings import Settings
from hemobench.instruments.bench import Calibration
from hemobench.instruments.driver import SignalSource
from hemobench.instruments.frontends.frontend import OneInput, Scene
from hemobench.instruments.frontends.schedule import Schedule

TAKEN_ON_TWIN = ", on a twin"
# What 1 mmHg is to a usual amplifier and to a usual bridge: a hundredth of an everyday signal.
_STEADY_WITHIN = {"V": 0.01, "V/V": 5e-6}


class Zero(Settings):
    reading: float
    """The input's value, in its own unit, at a true zero."""
    note: str = ""


class TwoPoints(Settings):
    readings: tuple[float, float]
    """The input's values, in its own unit, at the two points."""
    note: str = ""

    @property
    @abstractmethod
    def applied(self) -> tuple[float, float]: ...

    @model_validator(mode="after")
    def _has_two_points(self) -> Self:
        if self.readings[0] == self.readings[1] or self.applied[0] == self.applied[1]:
            raise ValueError("the two points must differ in both reading and value.")
        return self


class TwoValues(TwoPoints):
    values: tuple[float, float]

    @property
    def applied(self) -> tuple[float, float]:
        return self.values


@dataclass(frozen=True)
class Handling:
    """How one sort of instrument is calibrated, in the words that its operator is told."""

    to_zero: str = "Bring {name} to zero"
    to_apply: str = "Apply {value} to {name}"
    at_zero: str = "it was at a true zero"
    to_steady: str = "Hold it steady, or raise steady_within in the rig"
    points: str = "values"
    points_key: str = "values"
    command: str = "channel"
    least_span: float = 0.0
    usual_points: tuple[str, str] = ("", "")


class Transducer(OneInput):
    handling: ClassVar[Handling] = Handling()
    zero: Zero | None = None
    calibration: TwoPoints | None = None

    @abstractmethod
    def nominal(self, unit: str) -> Calibration:
        """The scale that its keys give before any zero or calibration."""

    @abstractmethod
    def tolerance(self, unit: str) -> float:
        """How far a steady reading may drift, in the input's unit."""

    @property
    def has_nominal_scale(self) -> bool:
        return True

    def calibrated(self, unit: str) -> Calibration:
        """From the input to what is applied to the instrument."""
        nominal = self.nominal(unit)
        gain, offset, notes = nominal.gain, nominal.offset, [nominal.note]
        if points := self.calibration:
            (low, high), (first, second) = points.applied, points.readings
            gain = (high - low) / (second - first)
            offset = low - gain * first
            notes = [_noted("two-point calibration", points.note)]
        # The zero drifts and is measured again before each experiment, so it replaces the
        # calibration's offset.
        if self.zero:
            offset = -gain * self.zero.reading
            notes.append(_noted("zeroed", self.zero.note))
        return Calibration(gain, offset, "; ".join(filter(None, notes)))

    def check_real(self) -> None:
        for key, taken in (("calibration", self.calibration), ("zero", self.zero)):
            if taken and taken.note.endswith(TAKEN_ON_TWIN):
                raise InputError(
                    f"Its {key} was taken on a twin, and the device is now real. Delete the "
                    f"{key}, and take it again with `hemobench calibrate {self.handling.command}`."
                )


class Sensor(Transducer):
    """Any but a pressure transducer. Only its input says how large its signal is."""

    calibration: TwoValues | None = None
    steady_within: PositiveFloat | None = None

    def tolerance(self, unit: str) -> float:
        return self.steady_within or _STEADY_WITHIN[unit]


class MeterTwin(Settings):
    noise_v: NonNegativeFloat = 0.001
    offset_v: float = 0.0
    """What zeroing would take away."""
    gain_error_percent: float = Field(0.0, gt=-100)
    """What a two-point calibration would take away."""


class Meter(Sensor):
    """An instrument with an analogue output in volts."""

    offset_v: float = 0.0
    twin: MeterTwin = MeterTwin()

    def output(self, name: str, scene: Scene, sensed: SignalSource) -> SignalSource:
        """The twin's volts for what its sensor is given."""
        twin, held = self.twin, holdable(name, scene, sensed)
        volts_each = (1 + twin.gain_error_percent / 100) / self.nominal("V").gain
        noise = scene.noise(name, 250 / scene.subject.physiology.cycle_s)

        def source(times_s: Floats) -> Floats:
            errors_v = twin.offset_v + twin.noise_v * noise(times_s)
            return held(times_s) * volts_each + self.offset_v + errors_v

        return source


def holdable(name: str, scene: Scene, sensed: SignalSource) -> SignalSource:
    """The same signal, which the scene can now hold at a value, as an operator would."""
    schedule = Schedule(sensed)

    def hold(value: float | None, at_s: float) -> None:
        schedule.switch(sensed if value is None else lambda t: np.full(len(t), value), at_s)

    scene.applied[name] = hold
    return schedule


def require_site(site: str, simulated: tuple[str, ...], what: str) -> None:
    if site not in simulated:
        hint = suggest(site, simulated)
        raise InputError(f"The simulated subject has no {what} site '{site}'. {hint}")


def _noted(what: str, note: str) -> str:
    return f"{what} ({note})" if note else what
