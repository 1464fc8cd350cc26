"""The `[devices.NAME]` table of a rig for `driver = "serial-lines"`."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from hemobench.core.errors import InputError, suggest
from hemobench.instruments.driver import DeviceSettings, TwinSettings

TICK_S = {"us": 1e-6, "ms": 1e-3}
SUM_WRAPS_AT = 1 << 16
"""As an `int` does on the smallest boards. A wider sum agrees with it."""
TWIN_COMMENT = b"# simulated"


class SerialLinesTwinSettings(TwinSettings):
    boot_s: float = Field(1.5, ge=0, le=5)
    """How long the board is silent after the reset that opening its port causes."""
    labels: bool = False
    """Print each number as `name:number`."""


class SerialLinesSettings(DeviceSettings):
    port: str = ""
    baud: PositiveInt = 115200
    rate_hz: float = Field(ge=1, le=20000)
    """What the board is meant to print. The recording takes the rate at which the lines come."""
    columns: tuple[str, ...] = Field(min_length=1, max_length=64)
    range: tuple[float, float]
    """The lowest and the highest number that an input can give."""
    volts_per_count: PositiveFloat = 1.0
    counter_column: str | None = None
    clock_column: str | None = None
    clock_unit: Literal["us", "ms"] = "us"
    wraps_at: int = Field(1 << 32, ge=16, le=1 << 53)
    sum_column: str | None = None
    twin: SerialLinesTwinSettings = SerialLinesTwinSettings()

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if not self.port and not self.simulated:
            raise ValueError("'port' is missing. Give the serial port, such as \"COM5\".")
        if len({name.casefold() for name in self.columns}) < len(self.columns):
            raise ValueError("two columns have the same name. Rename one.")
        if self.range[0] >= self.range[1]:
            raise ValueError("range gives the lowest number first, as in [0, 1023].")
        if self.counter_column and self.clock_column:
            raise ValueError("give counter_column or clock_column, not both.")
        for name in self._bookkeeping:
            if self.place_of(name) is None:
                raise ValueError(f"there is no column '{name}'. {suggest(name, self.columns)}")
        if len(set(map(self.place_of, self._bookkeeping))) < len(self._bookkeeping):
            raise ValueError("sum_column must be a column of its own.")
        if self.clock_column and TICK_S[self.clock_unit] * self.rate_hz > 1:
            raise ValueError("a clock in ms cannot tell such fast lines apart. Print micros().")
        return self

    @property
    def stamp_column(self) -> str | None:
        """The column that tells one line from the next."""
        return self.counter_column or self.clock_column

    @property
    def _bookkeeping(self) -> list[str]:
        return [name for name in (self.stamp_column, self.sum_column) if name]

    def place_of(self, name: str | None) -> int | None:
        names = [each.casefold() for each in self.columns]
        return names.index(name.casefold()) if name and name.casefold() in names else None

    def input_unit(self, name: str) -> str:
        taken = set(map(self.place_of, self._bookkeeping))
        inputs = [each for place, each in enumerate(self.columns) if place not in taken]
        if self.place_of(name) in (None, *taken):
            raise InputError(f"The board has no input '{name}'. {suggest(name, inputs)}")
        return "V"

    def address(self) -> str:
        return self.port
