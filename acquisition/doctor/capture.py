"""A few seconds from each device, in memory. Unlike the engine, it stops at a fault."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hemobench.core.arrays import Floats
from hemobench.core.clock import Clock
from hemobench.core.errors import DeviceError, HemobenchError
from hemobench.instruments.arrival_rate import rate_by_arrivals
from hemobench.instruments.driver import Block, Driver, StreamInfo

_SILENCE_S = 1.5


@dataclass(frozen=True)
class Capture:
    info: StreamInfo
    blocks: list[Block] = field(default_factory=list)

    @property
    def losses(self) -> list[str]:
        return [block.loss for block in self.blocks if block.loss]

    @cached_property
    def unbroken(self) -> list[Block]:
        """The longest run of blocks without a loss."""
        runs: list[list[Block]] = [[]]
        for block in self.blocks:
            if block.loss:
                runs.append([])
            runs[-1].append(block)
        return max(runs, key=lambda run: sum(block.counts.shape[1] for block in run))

    @cached_property
    def seen_rate_hz(self) -> float:
        """By the computer's clock. 0 if too little came to tell."""
        indices = [block.first_index + block.counts.shape[1] for block in self.unbroken]
        return rate_by_arrivals([(indices, [block.host_time_s for block in self.unbroken])]) or 0.0

    @property
    def rate_hz(self) -> float:
        """As a recording would have it."""
        return (
            self.info.rate_hz if self.info.has_crystal else self.seen_rate_hz or self.info.rate_hz
        )

    def counts(self, row: int) -> Floats:
        return np.concatenate([block.counts[row] for block in self.unbroken], dtype=float)

    def values(self, row: int) -> Floats:
        """In the input's unit."""
        return np.asarray(np.polyval(self.info.inputs[row].coefficients[::-1], self.counts(row)))


def capture_all(
    drivers: Sequence[Driver], clock: Clock, duration_s: float
) -> list[Capture | HemobenchError]:
    """Runs the devices together, as a recording would. One's fault does not stop the others."""
    outcomes: dict[int, Capture | HemobenchError] = {}

    def running() -> list[tuple[int, Capture]]:
        return [(n, each) for n, each in outcomes.items() if isinstance(each, Capture)]

    @contextmanager
    def noting(number: int) -> Iterator[None]:
        try:
            yield
        except HemobenchError as error:
            outcomes[number] = error

    with ExitStack() as opened:
        for number, driver in enumerate(drivers):
            opened.callback(driver.close)
            with noting(number):
                outcomes[number] = Capture(driver.open())
        for number, _ in running():
            with noting(number):
                drivers[number].start()
        end_s = clock.now_s() + duration_s
        while running() and clock.now_s() < end_s:
            clock.sleep(min(driver.poll_interval_s for driver in drivers))
            for number, capture in running():
                with noting(number):
                    capture.blocks.extend(drivers[number].read())
    for number, capture in running():
        heard_by_s = end_s - _SILENCE_S - 2 / capture.info.rate_hz
        if not capture.blocks or capture.blocks[-1].host_time_s < heard_by_s:
            outcomes[number] = DeviceError(
                "The device opened, but its samples do not come. "
                "Check its cable and power, and any wire for its clock or trigger."
            )
    return list(outcomes.values())


def capture_whole(driver: Driver, clock: Clock, duration_s: float) -> Capture:
    """From one device, with any fault or loss raised."""
    (capture,) = capture_all([driver], clock, duration_s)
    if isinstance(capture, HemobenchError):
        raise capture
    if capture.losses:
        raise DeviceError(f"Samples were lost: {capture.losses[0]}. Try again.")
    return capture
