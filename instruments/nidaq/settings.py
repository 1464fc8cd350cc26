"""The `[devices.NAME]` table of a rig for `driver = "nidaq"`."""

import re
from typing import Literal, Self, TypeAlias

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from hemobench.core.errors import InputError
from hemobench.core.settings import Settings
from hemobench.instruments.driver import DeviceSettings, TwinSettings

Terminal: TypeAlias = Literal["default", "differential", "rse", "nrse", "pseudo-differential"]
TwinModel: TypeAlias = Literal[
    "USB-6001", "USB-6009", "USB-6211", "USB-6212", "USB-6363", "PCIe-6363", "NI 9215", "NI 9237"
]

TWIN_SERIAL = 0x51D0
"""Tells our twin from NI's own simulated devices, which have no serial number."""

_CARD = r"[\w-]+"


class InputSettings(Settings):
    """One input that differs from the rest."""

    range_v: PositiveFloat | None = None
    terminal: Terminal | None = None
    bridge: bool = False
    """A full bridge that the card excites, read in V/V."""
    excitation_v: PositiveFloat = 2.5
    resistance_ohm: PositiveFloat = 350.0
    range_mv_per_v: PositiveFloat = 25.0


class NiTwinSettings(TwinSettings):
    model: TwinModel = "USB-6363"
    cards: dict[str, TwinModel] = Field(default_factory=dict)
    """The models of simulated cards other than `device`, by name."""
    loopback: dict[str, str] = Field(default_factory=dict)
    """The output that each of these inputs is wired to."""


class NiSettings(DeviceSettings):
    device: str = Field("Dev1", pattern=f"^{_CARD}$")
    """The card's name in NI MAX. Inputs on other cards carry their own, as in "Dev2/ai0"."""
    rate_hz: float = Field(20000.0, ge=1, le=1e7)
    range_v: PositiveFloat = 10.0
    terminal: Terminal = "default"
    inputs: dict[str, InputSettings] = Field(default_factory=dict)
    buffer_s: float = Field(10.0, gt=0, le=600)
    skew_s: NonNegativeFloat | None = None
    """The time from one input's conversion to the next, in place of what the card reports."""
    clock_terminal: str | None = Field(None, pattern=r"^\w+$")
    """The terminal, such as "PFI0", at which a wire takes the sample clock from card to card."""
    trigger_terminal: str | None = Field(None, pattern=r"^\w+$")
    """Likewise for the start trigger."""
    server: str | None = None
    """`host:port` of an NI gRPC Device Server, if the cards are not on this computer."""
    twin: NiTwinSettings = NiTwinSettings()

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        try:
            for name, output in self.twin.loopback.items():
                self.physical(name)
                self.physical(output, "ao")
            for name in self.inputs:
                self.physical(name)
        except InputError as error:
            raise ValueError(str(error)) from error
        return self

    def physical(self, name: str, kind: str = "ai") -> str:
        """NI's name for an input or output: "Dev1/ai0" for "ai0"."""
        match = re.fullmatch(rf"(?:/?({_CARD})/)?{kind}([0-9]+)", name, re.IGNORECASE)
        if match is None:
            what = "input" if kind == "ai" else "output"
            raise InputError(
                f"'{name}' is not an analogue {what} of an NI card. "
                f"Write '{kind}0', or 'Dev2/{kind}0' for another card."
            )
        return f"{match[1] or self.device}/{kind}{int(match[2])}"

    def of_input(self, name: str) -> InputSettings:
        wanted = self.physical(name).casefold()
        own = (s for key, s in self.inputs.items() if self.physical(key).casefold() == wanted)
        return next(own, InputSettings())

    def input_unit(self, name: str) -> str:
        return "V/V" if self.of_input(name).bridge else "V"

    def address(self) -> str:
        return f"{self.device} on the gRPC server {self.server}" if self.server else self.device
