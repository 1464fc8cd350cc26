"""A pressure transducer, as a bare bridge or behind an amplifier: `[pressure.NAME]` in a rig."""

from typing import Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError, suggest
from hemobench.core.settings import Settings
from hemobench.instruments.bench import Calibration, ChannelSpec
from hemobench.instruments.driver import SignalSource
from hemobench.instruments.frontends.frontend import OneInput, Scene, SiteName, require_unit
from hemobench.instruments.frontends.schedule import Schedule
from hemobench.instruments.subject import PRESSURE_SITES

TAKEN_ON_TWIN = ", on a twin"
_USUAL_UV_PER_V_MMHG = 5.0


class Zero(Settings):
    reading: float
    """The input's value, in its own unit, with the transducer open to air."""
    note: str = ""


class TwoPoint(Settings):
    readings: tuple[float, float]
    """The input's values, in its own unit, at the two pressures."""
    mmhg: tuple[float, float]
    note: str = ""

    @model_validator(mode="after")
    def _has_two_points(self) -> Self:
        if self.readings[0] == self.readings[1] or self.mmhg[0] == self.mmhg[1]:
            raise ValueError("the two points must differ in both reading and pressure.")
        return self


class PressureTwin(Settings):
    noise_mmhg: NonNegativeFloat = 0.1
    offset_mmhg: float = 0.0
    """What zeroing would take away."""
    gain_error_percent: float = Field(0.0, gt=-100)
    """What a two-point calibration would take away."""


class PressureTransducer(OneInput):
    site: SiteName = "systemic"
    mmhg_per_v: PositiveFloat | None = None
    """The scale of an amplifier's output. A bridge has the next three keys in its place."""
    sensitivity_uv_per_v_mmhg: PositiveFloat | None = None
    excitation_v: PositiveFloat | None = None
    gain: PositiveFloat | None = None
    zero: Zero | None = None
    calibration: TwoPoint | None = None
    twin: PressureTwin = PressureTwin()

    def _nominal_mmhg_per_unit(self, unit: str) -> float:
        require_unit(unit, ("V", "V/V"), "A pressure transducer")
        per_ratio = 1e6 / (self.sensitivity_uv_per_v_mmhg or _USUAL_UV_PER_V_MMHG)
        if unit == "V/V":
            if self.mmhg_per_v or self.excitation_v or self.gain:
                raise InputError(
                    "A bridge input supplies the excitation and reads V/V. "
                    "Remove mmhg_per_v, excitation_v and gain."
                )
            return per_ratio
        if self.mmhg_per_v:
            if self.sensitivity_uv_per_v_mmhg or self.excitation_v or self.gain:
                raise InputError(
                    "mmhg_per_v gives the whole scale. "
                    "Remove it, or remove sensitivity_uv_per_v_mmhg, excitation_v and gain."
                )
            return self.mmhg_per_v
        if self.excitation_v is None:
            raise InputError(
                "The scale is missing. Give mmhg_per_v for an amplifier's output, "
                "or excitation_v for a bridge."
            )
        return per_ratio / self.excitation_v / (self.gain or 1.0)

    def channels(self, name: str, unit: str) -> list[ChannelSpec]:
        gain, offset, notes = self._nominal_mmhg_per_unit(unit), 0.0, ["nominal scale"]
        if points := self.calibration:
            gain = (points.mmhg[1] - points.mmhg[0]) / (points.readings[1] - points.readings[0])
            offset = points.mmhg[0] - gain * points.readings[0]
            notes = [_noted("two-point calibration", points.note)]
        # The zero drifts and is measured again before each experiment, so it replaces the
        # calibration's offset.
        if self.zero:
            offset = -gain * self.zero.reading
            notes.append(_noted("zeroed", self.zero.note))
        calibration = Calibration(gain, offset, "; ".join(notes))
        return [ChannelSpec(name, "mmHg", "pressure", self.site, calibration, self.delay_s)]

    def check_simulated(self) -> None:
        if self.site not in PRESSURE_SITES:
            hint = suggest(self.site, PRESSURE_SITES)
            raise InputError(f"The simulated subject has no pressure site '{self.site}'. {hint}")

    def check_real(self) -> None:
        for key, taken in (("calibration", self.calibration), ("zero", self.zero)):
            if taken and taken.note.endswith(TAKEN_ON_TWIN):
                raise InputError(
                    f"Its {key} was taken on a twin, and the device is now real. "
                    f"Delete the {key}, and take it again with `hemobench calibrate pressure`."
                )

    def sources(self, name: str, unit: str, scene: Scene, rate_hz: float) -> list[SignalSource]:
        twin = self.twin
        per_mmhg = (1 + twin.gain_error_percent / 100) / self._nominal_mmhg_per_unit(unit)
        noise = scene.noise(name, 250 / scene.subject.physiology.cycle_s)

        def catheter(times_s: Floats) -> Floats:
            return scene.subject.pressure_mmhg(self.site, times_s)

        def apply(mmhg: float | None, at_s: float) -> None:
            stopcock.switch(catheter if mmhg is None else lambda t: np.full(len(t), mmhg), at_s)

        def source(times_s: Floats) -> Floats:
            errors_mmhg = twin.offset_mmhg + twin.noise_mmhg * noise(times_s)
            return (stopcock(times_s) + errors_mmhg) * per_mmhg

        stopcock = Schedule(catheter)
        scene.applied_mmhg[name] = apply
        return [source]


def _noted(what: str, note: str) -> str:
    return f"{what} ({note})" if note else what
