"""The `[devices.NAME]` table of a rig for `driver = "bitalino"`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from hemobench.core.errors import InputError, suggest
from hemobench.instruments.driver import DeviceSettings, TwinSettings

ANALOGUE = ("A1", "A2", "A3", "A4", "A5", "A6")
DIGITAL = ("I1", "I2")
SUPPLY_V = 3.3
TWIN_SUFFIX = "-simulated"
"""Ends the twin's version. The maker's client reads only the number before it."""


class BitalinoTwinSettings(TwinSettings):
    link_delay_s: float = Field(0.02, ge=0, le=1)
    burst_s: float = Field(0.03, ge=0.001, le=1)
    """The mean time from one burst of frames to the next."""


class BitalinoSettings(DeviceSettings):
    """An analogue input reads volts from mid-supply, so the ECG sensor is just a gain of 1100."""

    port: str = ""
    """The serial port, such as "COM5" or "/dev/rfcomm0", or a pyserial URL."""
    rate_hz: Literal[100, 1000] = 1000
    twin: BitalinoTwinSettings = BitalinoTwinSettings()

    @model_validator(mode="after")
    def _needs_port(self) -> Self:
        if not self.port and not self.simulated:
            raise ValueError("'port' is missing. Give the serial port, such as \"COM5\".")
        return self

    def input_unit(self, name: str) -> str:
        if name.upper() not in ANALOGUE + DIGITAL:
            raise InputError(
                f"A BITalino has no input '{name}'. {suggest(name, ANALOGUE + DIGITAL)}"
            )
        return "V"

    def address(self) -> str:
        return self.port
