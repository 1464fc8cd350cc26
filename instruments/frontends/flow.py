"""The meter of a flow probe, transit-time or electromagnetic: `[flow.NAME]` in a rig."""

from typing import ClassVar

from pydantic import PositiveFloat

from hemobench.core.arrays import Floats
from hemobench.instruments.bench import Calibration, ChannelSpec
from hemobench.instruments.driver import SignalSource
from hemobench.instruments.frontends.frontend import Scene, SiteName, require_unit
from hemobench.instruments.frontends.transducer import Handling, Meter, require_site
from hemobench.instruments.subject import FLOW_PROBE_SITES


class FlowMeter(Meter):
    handling: ClassVar[Handling] = Handling(
        to_zero="Stop the flow through {name}, or set its meter to zero",
        to_apply="Pass a steady {value} through {name}, or set its meter to give that",
        at_zero="the flow had stopped",
    )
    site: SiteName
    ml_min_per_v: PositiveFloat
    inverted: bool = False

    def nominal(self, unit: str) -> Calibration:
        require_unit(unit, ("V",), "A flow meter")
        return Calibration(self.ml_min_per_v, -self.ml_min_per_v * self.offset_v, "nominal scale")

    def channels(self, name: str, unit: str) -> list[ChannelSpec]:
        scale = self.calibrated(unit)
        # After the calibration, since a meter's test signal does not turn with its probe.
        if self.inverted:
            scale = Calibration(-scale.gain, -scale.offset, f"{scale.note}; inverted")
        return [ChannelSpec(name, "ml/min", "flow", self.site, scale, self.delay_s)]

    def check_simulated(self) -> None:
        require_site(self.site, FLOW_PROBE_SITES, "flow probe")

    def sources(self, name: str, unit: str, scene: Scene, rate_hz: float) -> list[SignalSource]:
        def probe(times_s: Floats) -> Floats:
            flow_ml_min = scene.subject.flow_ml_min(self.site, times_s)
            return -flow_ml_min if self.inverted else flow_ml_min

        return [self.output(name, scene, probe)]
