"""The `[devices.NAME]` table of a rig for `driver = "keysight-34465a"`."""

from typing import Self

from pydantic import Field, model_validator

from hemobench.core.errors import InputError, suggest
from hemobench.instruments.driver import DeviceSettings

INPUT = "dcv"
RANGES_V = (0.1, 1.0, 10.0, 100.0, 1000.0)
OVER_RANGE = 1.2
TWIN_SERIAL = "SIMULATED"


class KeysightSettings(DeviceSettings):
    resource: str = ""
    """The VISA resource, such as "TCPIP0::192.0.2.7::5025::SOCKET"."""
    visa_library: str = "@py"
    """PyVISA's back end: "@py", or "@ivi" for an installed VISA library."""
    rate_hz: float = Field(1000.0, ge=1, le=25000)
    range_v: float = 0.1
    aperture_s: float | None = Field(None, ge=20e-6, le=1)
    """How long each reading integrates. Half the time between readings, unless given."""
    timeout_s: float = Field(2.0, ge=0.05, le=60)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.resource and not self.simulated:
            raise ValueError("'resource' is missing. Give \"TCPIP0::ADDRESS::5025::SOCKET\".")
        if self.range_v not in RANGES_V:
            raise ValueError(f"'range_v' cannot be {self.range_v:g}. Use 0.1, 1, 10, 100 or 1000.")
        return self

    def input_unit(self, name: str) -> str:
        if name.casefold() != INPUT:
            raise InputError(f"The meter has no input '{name}'. {suggest(name, [INPUT])}")
        return "V"

    def address(self) -> str:
        return self.resource
