"""What the dosing code asks of a pump, and what a rig asks of a kind of pump."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, Self, TypeAlias, TypeVar

from pydantic import Field, model_validator

from hemobench.core.clock import Clock
from hemobench.core.errors import InputError
from hemobench.core.settings import Settings
from hemobench.instruments.driver import Fault
from hemobench.instruments.transport.device import ByteDevice

PUMP_FAULTS = ("unplug", "corrupt", "stall", "reset")

OnFlow: TypeAlias = Callable[[float, float], None]
"""Hears each change of a twin's flow, in ml/min, with its time."""


class PumpSettings(Settings):
    """The keys that every pump's table has."""

    driver: str
    simulated: bool = False
    port: str = ""
    watchdog_s: int = Field(4, ge=2, le=5, strict=True)
    """A pump that is no longer read gives at most this many seconds of its dose."""
    syringe_diameter_mm: float = Field(ge=0.1, le=50, strict=True)
    """The bore. Every volume goes with its square."""
    syringe_ml: float = Field(gt=0, le=200, strict=True)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.port and not self.simulated:
            raise ValueError("'port' is missing. Give the serial port, such as \"COM4\".")
        stroke_mm = self.syringe_ml * 1273.24 / self.syringe_diameter_mm**2
        if not 20 <= stroke_mm <= 160:
            raise ValueError(
                f"a syringe of {self.syringe_ml:g} ml with a bore of {self.syringe_diameter_mm:g} "
                f"mm would be {stroke_mm:.0f} mm long. Check both numbers."
            )
        return self


class PumpProgram(Protocol):
    """One run to a volume, as the pump's digits hold it: never more, and at most 1 % less."""

    @property
    def rate_ml_min(self) -> float: ...

    @property
    def volume_ml(self) -> float: ...


@dataclass(frozen=True)
class PumpReading:
    """What the pump says of the run that was prepared last."""

    state: str
    """One of infusing, stopped, paused and purging, or other words for a pump that may move."""
    infused_ml: float
    """It never falls, although the pump's own total may roll over or be cleared."""
    resolution_ml: float
    """The most by which `infused_ml` is rounded down."""
    alarms: frozenset[str]
    """All that have come since the run was prepared."""
    trusted: bool
    """False if the pump has, or may have, lost its count."""
    caution: str = ""
    """Something that the operator should know, and that is no reason to stop."""

    @property
    def at_rest(self) -> bool:
        return self.state in ("stopped", "paused")


class Pump(Protocol):
    """One thread at a time calls it, and no call waits without a time-out. It only infuses.

    A run is prepared, started once, and never resumed: what is left of a dose is a new run.
    A pump that does not answer, or does not obey, is a `DeviceError`.
    """

    @property
    def settings(self) -> PumpSettings: ...

    @property
    def rate_range_ml_min(self) -> tuple[float, float]:
        """With the rig's syringe."""

    def plan(self, rate_ml_min: float, volume_ml: float, top_rate_ml_min: float) -> PumpProgram:
        """A run whose rate may later rise to the top. Touches no device; may raise `InputError`."""

    def identify(self) -> dict[str, str]:
        """Its `firmware` and its `state`. Moves nothing, and stops nothing."""

    def is_twin(self) -> bool:
        """Whether a pump that the rig calls real says that it is simulated."""

    def open(self) -> dict[str, str]:
        """Stop the pump and make it safe. Gives what `identify` found before that."""

    def prepare(self, program: Any) -> None:
        """Set what `plan` gave, read all of it back, and count from 0."""

    def start(self) -> None:
        """Send the start once, whatever comes back. `read` tells what came of it."""

    def read(self) -> PumpReading:
        """Also keeps a run going, for another `watchdog_s` at most."""

    def change_rate(self, rate_ml_min: float) -> PumpProgram:
        """The run keeps its volume."""

    def stop(self) -> PumpReading:
        """Returns once the pump says that it has stopped, and raises if it does not."""

    def disarm(self) -> None:
        """Cut the target of a pump at rest, so that its start key cannot give the dose again."""

    def close(self) -> None:
        """Stop a pump that was opened, and release the port. Never raises."""


class PumpTwin(ByteDevice, Protocol):
    """A simulated pump behind a serial port. Any thread may call it."""

    @property
    def delivered_ml(self) -> float:
        """What has really left the syringe."""

    @property
    def stopped_s(self) -> float | None:
        """When the plunger last stopped, or None while it moves."""

    def advance(self) -> None:
        """Catch up with the clock."""

    def suffer(self, mishap: str) -> None:
        """A "stall" or a "reset", now."""

    def press_start_stop(self) -> None:
        """The key on the pump itself."""


PumpSettingsT = TypeVar("PumpSettingsT", bound=PumpSettings)


@dataclass(frozen=True)
class PumpKind(Generic[PumpSettingsT]):
    """A pump's driver with its settings and its twin, as named by `driver` in a rig."""

    settings: type[PumpSettingsT]
    make_pump: Callable[[PumpSettingsT, Clock], Pump]
    """Touches no device."""
    make_twin: Callable[[PumpSettingsT, Clock, Sequence[Fault], OnFlow], PumpTwin]
    cautions: Callable[[PumpSettingsT], Sequence[str]] = lambda settings: ()
    """Sentences for the dry run, on where it is less safe than a pump with a watchdog."""


def check_rates(
    diameter_mm: float, range_ml_min: tuple[float, float], lowest: float, top: float
) -> None:
    slowest, fastest = range_ml_min
    if not slowest <= lowest <= top <= fastest:
        slow = lowest < slowest
        remedy = "a narrower syringe or a weaker" if slow else "a wider syringe or a stronger"
        raise InputError(
            f"The pump cannot give {lowest if slow else top:.4g} ml/min: with a bore of "
            f"{diameter_mm:g} mm it runs from {slowest:.3g} to {fastest:.3g} ml/min. "
            f"Use {remedy} solution."
        )
