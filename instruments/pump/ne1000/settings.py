"""The table of an NE-1000 in a rig."""

from typing import Literal

from pydantic import Field

from hemobench.instruments.pump.kind import PumpSettings


class Ne1000Settings(PumpSettings):
    driver: Literal["ne1000"] = "ne1000"
    baud: Literal[9600, 19200] = 19200
    address: int = Field(0, ge=0, le=99, strict=True)
