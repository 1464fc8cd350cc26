"""The volume output of a conductance or admittance catheter: `[volume.NAME]` in a rig."""

from typing import ClassVar

from pydantic import NonNegativeFloat, PositiveFloat

from hemobench.core.arrays import Floats
from hemobench.core.sites import LEFT_VENTRICLE
from hemobench.instruments.bench import Calibration, ChannelSpec
from hemobench.instruments.driver import SignalSource
from hemobench.instruments.frontends.frontend import Scene, SiteName, require_unit
from hemobench.instruments.frontends.transducer import Handling, Meter, require_site
from hemobench.instruments.subject import VOLUME_SITES


class VolumeCatheter(Meter):
    handling: ClassVar[Handling] = Handling(
        to_zero="Set the unit of {name} to give zero volume",
        to_apply="Put {name} in a cuvette of {value}, or set its unit to give that",
        at_zero="its unit was set to zero",
    )
    site: SiteName = LEFT_VENTRICLE
    ml_per_v: PositiveFloat
    parallel_ml: NonNegativeFloat = 0.0
    """What the wall and the tissue around it add to the blood's volume."""

    def nominal(self, unit: str) -> Calibration:
        require_unit(unit, ("V",), "A volume catheter")
        return Calibration(self.ml_per_v, -self.ml_per_v * self.offset_v, "nominal scale")

    def channels(self, name: str, unit: str) -> list[ChannelSpec]:
        scale = self.calibrated(unit)
        # After the calibration, since a cuvette has no wall that conducts.
        if self.parallel_ml:
            note = f"{scale.note}; less a parallel volume of {self.parallel_ml:g} ml"
            scale = Calibration(scale.gain, scale.offset - self.parallel_ml, note)
        return [ChannelSpec(name, "ml", "volume", self.site, scale, self.delay_s)]

    def check_simulated(self) -> None:
        require_site(self.site, VOLUME_SITES, "volume")

    def sources(self, name: str, unit: str, scene: Scene, rate_hz: float) -> list[SignalSource]:
        def catheter(times_s: Floats) -> Floats:
            return scene.subject.volume_ml(self.site, times_s) + self.parallel_ml

        return [self.output(name, scene, catheter)]
