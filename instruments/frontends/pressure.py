"""A pressure transducer, as a bare bridge or behind an amplifier: `[pressure.NAME]` in a rig."""

from typing import ClassVar

from pydantic import Field, NonNegativeFloat, PositiveFloat

from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.settings import Settings
from hemobench.instruments.bench import Calibration, ChannelSpec
from hemobench.instruments.driver import SignalSource
from hemobench.instruments.frontends.frontend import Scene, SiteName, require_unit
from hemobench.instruments.frontends.transducer import (
    Handling,
    Transducer,
    TwoPoints,
    holdable,
    require_site,
)
from hemobench.instruments.subject import PRESSURE_SITES

_USUAL_UV_PER_V_MMHG = 5.0
_STEADY_WITHIN_MMHG = 1.0


class TwoPressures(TwoPoints):
    mmhg: tuple[float, float]

    @property
    def applied(self) -> tuple[float, float]:
        return self.mmhg


class PressureTwin(Settings):
    noise_mmhg: NonNegativeFloat = 0.1
    offset_mmhg: float = 0.0
    """What zeroing would take away."""
    gain_error_percent: float = Field(0.0, gt=-100)
    """What a two-point calibration would take away."""


class PressureTransducer(Transducer):
    handling: ClassVar[Handling] = Handling(
        to_zero="Open {name} to air, at the height of the heart",
        to_apply="Apply {value} to {name}, at the height of the heart",
        at_zero="it was open to air",
        to_steady="Close the stopcock to the subject, check for a leak",
        points="pressures",
        points_key="mmhg",
        command="pressure",
        least_span=10.0,
        usual_points=("0", "100"),
    )
    site: SiteName = "systemic"
    mmhg_per_v: PositiveFloat | None = None
    """The scale of an amplifier's output. A bridge has the next three keys in its place."""
    sensitivity_uv_per_v_mmhg: PositiveFloat | None = None
    excitation_v: PositiveFloat | None = None
    gain: PositiveFloat | None = None
    calibration: TwoPressures | None = None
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

    def nominal(self, unit: str) -> Calibration:
        return Calibration(self._nominal_mmhg_per_unit(unit), note="nominal scale")

    def tolerance(self, unit: str) -> float:
        return _STEADY_WITHIN_MMHG / abs(self.calibrated(unit).gain)

    def channels(self, name: str, unit: str) -> list[ChannelSpec]:
        return [
            ChannelSpec(name, "mmHg", "pressure", self.site, self.calibrated(unit), self.delay_s)
        ]

    def check_simulated(self) -> None:
        require_site(self.site, PRESSURE_SITES, "pressure")

    def sources(self, name: str, unit: str, scene: Scene, rate_hz: float) -> list[SignalSource]:
        twin = self.twin
        per_mmhg = (1 + twin.gain_error_percent / 100) / self._nominal_mmhg_per_unit(unit)
        noise = scene.noise(name, 250 / scene.subject.physiology.cycle_s)

        def catheter(times_s: Floats) -> Floats:
            return scene.subject.pressure_mmhg(self.site, times_s)

        stopcock = holdable(name, scene, catheter)

        def source(times_s: Floats) -> Floats:
            errors_mmhg = twin.offset_mmhg + twin.noise_mmhg * noise(times_s)
            return (stopcock(times_s) + errors_mmhg) * per_mmhg

        return [source]
