"""The table of a Harvard Apparatus or KD Scientific pump in a rig."""

from typing import Literal

from pydantic import Field, StrictBool

from hemobench.core.settings import Settings
from hemobench.instruments.pump.kind import PumpSettings


class Switches(Settings):
    """What the manuals leave open. Only the twin reads these."""

    new_target: Literal["taken", "refused", "ignored", "deferred"] = "taken"
    """While it runs. One that is deferred reads back, but holds only from the next start."""
    start_after_target: Literal["nothing", "repeats", "recounts", "endless"] = "repeats"
    """With its total at or past the target. To recount is to repeat, with the total cleared."""
    nvram: Literal["none", "off", "always"] = "none"
    """The word that stops it writing each setting to its memory, if there is one."""
    power_cut: Literal["forgets", "remembers", "resumes"] = "forgets"
    """It comes back with the settings in its memory, with the latest, or running on the former."""
    quick_start: StrictBool = True
    """Whether it knows `load qs i`."""
    echo: StrictBool = False


class HarvardSettings(PumpSettings):
    driver: Literal["harvard"] = "harvard"
    baud: Literal[9600, 19200, 38400, 57600, 115200] = 115200
    address: int = Field(0, ge=0, le=99, strict=True)
    twin: Switches = Switches()
