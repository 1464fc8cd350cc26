"""What the engine asks of a driver, and what a rig asks of a kind of device."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, Protocol, Self, TypeAlias, TypeVar

from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, model_validator

from hemobench.core.arrays import Floats
from hemobench.core.clock import Clock
from hemobench.core.settings import Settings

SIMULATED = {"simulated": "yes"}
"""Joins the identity of a device that says that it is not real, whatever the rig calls it."""


@dataclass(frozen=True)
class InputInfo:
    """One input of an opened device."""

    name: str
    unit: str
    """What the input measures: "V", "V/V" for a bridge, or "FS" for a fraction of full scale."""
    coefficients: tuple[float, ...]
    """A value in `unit` is c0 + c1 count + c2 count² + c3 count³."""
    count_range: tuple[float, float]
    """The counts at which the input clips."""
    delay_s: float = 0.0
    """A sample shows the input as it was this long before its tick of the sample clock. A
    converter's filter makes it positive; a late turn on a multiplexer makes it negative."""


@dataclass(frozen=True)
class StreamInfo:
    """What an opened device will deliver, as read back from it."""

    rate_hz: float
    dtype: str
    inputs: tuple[InputInfo, ...]
    max_link_delay_s: float
    """A bound on the part of the delay from sample to host that is always there. Arrival times
    cannot reveal it, so it enters the timing uncertainty."""
    identity: Mapping[str, str] = field(default_factory=dict)
    """Model, serial number, firmware and library versions, for the record."""
    has_crystal: bool = True
    """False if `rate_hz` is only roughly kept, as by a sketch's loop. The recording then takes
    the rate and the times from the samples' arrivals."""

    @property
    def simulated(self) -> bool:
        """Whether the device itself says so."""
        return SIMULATED.items() <= self.identity.items()


@dataclass(frozen=True)
class Block:
    """Samples that follow one another without a break."""

    counts: NDArray[Any]
    """Raw values, one row for each input."""
    first_index: int
    """The device's own count of samples since `start`, lost ones included."""
    host_time_s: float
    """The clock at a moment when the last sample had surely been taken: the earlier the better."""
    loss: str = ""
    """Why samples are, or may be, missing just before this block."""
    index_step: int = 0
    """After a loss: 0 if `first_index` is exact; n if it is right only up to a multiple of n, as
    with a counter that wraps; 1 if it is only a guess."""
    caution: str = ""
    """A warning that the device has given since it was opened. It becomes an event."""


class Driver(Protocol):
    """A source of samples. One thread at a time calls it, and no call waits without a time-out.

    A fault that opening the device again might mend is a `DeviceError`; a mistake in the rig is
    an `InputError`. After a `DeviceError` the engine calls `close`, `open` and `start` anew.
    """

    poll_interval_s: float

    def open(self) -> StreamInfo: ...

    def start(self) -> None: ...

    def read(self) -> list[Block]:
        """Whatever has arrived, which may be nothing. Never waits for samples."""

    def close(self) -> None:
        """Stop and release the device. Safe in any state, and never raises."""


class TwinSettings(Settings):
    """The `twin.KEY` keys that every device has. A driver never reads them."""

    clock_error_ppm: float = Field(0.0, gt=-1e6, lt=1e6)
    """How fast the twin's clock runs."""


class DeviceSettings(Settings):
    """The keys that every `[devices.NAME]` table of a rig has."""

    driver: str
    simulated: bool = False
    delay_s: float | None = None
    """The link's constant delay, if it has been measured."""
    delay_from_twin: bool = False
    twin: TwinSettings = TwinSettings()

    @model_validator(mode="after")
    def _a_twins_delay_stays_with_the_twin(self) -> Self:
        if self.delay_from_twin and not self.simulated:
            raise ValueError(
                "delay_s was measured on a twin, and the device is now real. Delete delay_s and "
                "delay_from_twin, and measure again with `hemobench calibrate delay`."
            )
        return self


class Fault(Settings):
    """Something that goes wrong with a twin at a set time on the bench's clock."""

    device: str
    kind: Literal["overflow", "stall", "unplug", "corrupt", "reset"]
    at_s: NonNegativeFloat
    duration_s: NonNegativeFloat = 1.0


SignalSource: TypeAlias = Callable[[Floats], Floats]
"""What is wired to a twin's input: its value, in the input's unit, at rising times on the clock."""


@dataclass(frozen=True)
class TwinWorld:
    """All that a twin is handed."""

    clock: Clock
    sources: Mapping[str, SignalSource]
    faults: Sequence[Fault] = ()
    seed: int = 0
    external: bool = False
    """Serve on a loopback socket or pseudo-terminal that another program can open."""


DeviceSettingsT = TypeVar("DeviceSettingsT", bound=DeviceSettings)


@dataclass(frozen=True)
class DeviceKind(Generic[DeviceSettingsT]):
    """A driver with its settings and its twin, as named by `driver` in a rig."""

    settings: type[DeviceSettingsT]
    input_unit: Callable[[DeviceSettingsT, str], str]
    """The unit of a named input. Raises `InputError` if the device has no such input."""
    make_driver: Callable[[DeviceSettingsT, Sequence[str], Clock], Driver]
    """A driver for the named inputs, in that order. Touches no device."""
    serve_twin: Callable[[DeviceSettingsT, TwinWorld], AbstractContextManager[DeviceSettingsT]]
    """Runs a twin, and gives the settings with which the same driver reaches it."""
    address: Callable[[DeviceSettingsT], str]
    """Where the device is, in words that another program could use."""
