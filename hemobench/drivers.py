"""What a driver in another package, and its twin, are written with."""

from hemobench.core.clock import Clock
from hemobench.instruments.driver import (
    Block,
    DeviceKind,
    DeviceSettings,
    Driver,
    Fault,
    InputInfo,
    StreamInfo,
    TwinSettings,
    TwinWorld,
)
from hemobench.instruments.pump.kind import (
    Pump,
    PumpKind,
    PumpProgram,
    PumpReading,
    PumpSettings,
    PumpTwin,
)
from hemobench.instruments.transport.device import ByteDevice
from hemobench.instruments.transport.faults import FaultSchedule
from hemobench.instruments.transport.serial_port import PORT_ERRORS, serve_serial
from hemobench.instruments.transport.tcp import serve_tcp

__all__ = [
    "PORT_ERRORS",
    "Block",
    "ByteDevice",
    "Clock",
    "DeviceKind",
    "DeviceSettings",
    "Driver",
    "Fault",
    "FaultSchedule",
    "InputInfo",
    "Pump",
    "PumpKind",
    "PumpProgram",
    "PumpReading",
    "PumpSettings",
    "PumpTwin",
    "StreamInfo",
    "TwinSettings",
    "TwinWorld",
    "serve_serial",
    "serve_tcp",
]
