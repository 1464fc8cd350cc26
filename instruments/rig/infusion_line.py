"""A pump of the rig, and for a twin the line from its syringe to the simulated subject."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from hemobench.core.arrays import Floats
from hemobench.core.clock import Clock
from hemobench.instruments.driver import SignalSource, TwinWorld
from hemobench.instruments.pump.kind import PumpTwin
from hemobench.instruments.rig.loading import Rig, RigPump
from hemobench.instruments.subject import DRUGS, Subject
from hemobench.instruments.transport.serial_port import serve_serial


class InfusionLine:
    """`pump` has the settings with which it, or its twin, is reached."""

    def __init__(self, pump: RigPump, subject: Subject | None) -> None:
        self.pump = pump
        self.twin: PumpTwin | None = None
        self._subject = subject
        self._drug = ""
        self._ug_kg_per_ml = 0.0

    def load(self, drug: str, ug_kg_per_ml: float) -> None:
        """Say what a twin's syringe holds. A drug that the subject does not know has no effect."""
        self._drug, self._ug_kg_per_ml = drug.casefold(), ug_kg_per_ml

    def carry(self, flow_ml_min: float, at_s: float) -> None:
        if self._subject and self._drug in DRUGS:
            self._subject.infuse(self._drug, flow_ml_min * self._ug_kg_per_ml, at_s)

    def feeding(self, source: SignalSource) -> SignalSource:
        """The same signal, for which the twin runs on even while nobody talks to it."""

        def fed(times_s: Floats) -> Floats:
            if self.twin:
                self.twin.advance()
            return source(times_s)

        return fed


@contextmanager
def serve_line(
    rig: Rig, pump: RigPump, clock: Clock, subject: Subject | None, external: bool
) -> Iterator[InfusionLine]:
    if not pump.settings.simulated:
        yield InfusionLine(pump, None)
        return
    line = InfusionLine(pump, subject)
    faults = [fault for fault in rig.tables.faults if fault.device == pump.name]
    line.twin = pump.kind.make_twin(pump.settings, clock, faults, line.carry)
    with serve_serial(line.twin, TwinWorld(clock, {}, faults, external=external)) as port:
        line.pump = replace(pump, settings=pump.settings.model_copy(update={"port": port}))
        yield line
