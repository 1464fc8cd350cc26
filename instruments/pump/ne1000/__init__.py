"""The New Era NE-1000 syringe pump: its driver and its twin."""

from hemobench.instruments.pump.kind import PumpKind
from hemobench.instruments.pump.ne1000.driver import Ne1000
from hemobench.instruments.pump.ne1000.settings import Ne1000Settings
from hemobench.instruments.pump.ne1000.twin import Ne1000Twin

KIND = PumpKind(
    Ne1000Settings,
    Ne1000,
    lambda settings, clock, faults, on_flow: Ne1000Twin(
        clock, address=settings.address, faults=faults, on_flow=on_flow
    ),
)
