"""What a rig asks of an instrument that is wired to a device's inputs."""

import zlib
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated

import numpy as np
from pydantic import Field, StringConstraints

from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.settings import Settings
from hemobench.instruments.bench import ChannelSpec
from hemobench.instruments.driver import SignalSource
from hemobench.instruments.subject import Subject

SiteName = Annotated[str, StringConstraints(strip_whitespace=True, to_lower=True)]

_NOISE_LENGTH = 1 << 17


@dataclass(frozen=True)
class Scene:
    """What the twins of all instruments share. `sites` and `applied` are filled by them."""

    subject: Subject
    seed: int
    sites: dict[str, Callable[[str, float], None]] = field(default_factory=dict)
    """By probe: puts it on a site from a time on."""
    applied: dict[str, Callable[[float | None, float], None]] = field(default_factory=dict)
    """By transducer: holds it at a value from a time on, or gives it back to the subject."""

    def seed_of(self, name: str) -> list[int]:
        return [self.seed, zlib.crc32(name.encode())]

    def noise(self, name: str, rate_hz: float) -> SignalSource:
        """Noise of about unit RMS, with `rate_hz` independent values a second."""
        offset = np.random.default_rng(self.seed_of(name)).uniform(0, _NOISE_LENGTH)
        values, slopes = _noise_loop()

        def source(times_s: Floats) -> Floats:
            steps = times_s * rate_hz + offset
            whole = np.floor(steps)
            index = whole.astype(np.intp) & (_NOISE_LENGTH - 1)
            return np.asarray(values[index] + slopes[index] * (steps - whole))

        return source


@cache
def _noise_loop() -> tuple[Floats, Floats]:
    # Joining the values with straight lines leaves two thirds of their power.
    values = np.random.default_rng(0).standard_normal(_NOISE_LENGTH) * np.sqrt(1.5)
    return values, np.roll(values, -1) - values


class FrontEnd(Settings):
    """The keys that every instrument has. Its methods raise `InputError` for a mistake."""

    device: str
    delay_s: float = Field(0.0, ge=0, le=5)
    rate_hz: float | None = Field(None, ge=1)
    """Its own rate, below the device's. Under 1 Hz, a guard's window might hold no sample."""

    @property
    @abstractmethod
    def wired_inputs(self) -> tuple[str, ...]: ...

    @abstractmethod
    def channels(self, name: str, unit: str) -> Sequence[ChannelSpec]:
        """One for each wired input, given the unit in which the inputs measure."""

    @abstractmethod
    def sources(self, name: str, unit: str, scene: Scene, rate_hz: float) -> Sequence[SignalSource]:
        """What the twin puts on each wired input, before `delay_s`. The device has `rate_hz`."""

    def check_own_rate(self) -> None:
        """Refuse a `rate_hz` if the signal cannot be filtered without harm."""

    def check_simulated(self) -> None:
        """Refuse what the simulated subject cannot give."""

    def check_real(self) -> None:
        """Refuse what holds for the twin alone."""


class OneInput(FrontEnd):
    input: str

    @property
    def wired_inputs(self) -> tuple[str, ...]:
        return (self.input,)


def require_unit(unit: str, allowed: Sequence[str], what: str) -> None:
    if unit not in allowed:
        kinds = {"FS": "a sound input, which passes no steady level", "V/V": "a bridge input"}
        kind = kinds.get(unit, f"an input in {unit}" if unit else "a digital input")
        raise InputError(f"{what} cannot be wired to {kind}. Choose a voltage input.")
