"""Reading one device, and bringing it back after a fault."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hemobench.acquisition.storage.entries import DeviceSetup, Lost, Note, Reconnected, Samples
from hemobench.core.clock import Clock
from hemobench.core.errors import DeviceError, HemobenchError
from hemobench.core.recording import Event
from hemobench.instruments.bench import BenchDevice
from hemobench.instruments.driver import Block, StreamInfo

# A wireless link can stall for a second or two and then catch up.
SILENCE_LIMIT_S = 3.0
_RETRY_INTERVAL_S = 1.0
_HALT_S = 0.5
_ARRIVALS_KEPT = 100
# Without a crystal, older arrivals would say more about the error in the rate than the link.
_ROUGH_ARRIVALS_KEPT = 3
_MAX_COEFFICIENTS = 4


@dataclass(frozen=True)
class DeviceHealth:
    name: str
    simulated: bool
    connected: bool
    silent_s: float
    """Time since its last samples arrived."""
    gap_count: int
    last_fault: str
    clipped: tuple[str, ...]
    """Channels that touched the end of their input's range in the last samples."""


class DeviceReader:
    """Calls one driver, and passes on what it gives and what goes wrong with it."""

    def __init__(
        self,
        position: int,
        device: BenchDevice,
        clock: Clock,
        on_samples: Callable[[Samples], None],
        on_note: Callable[[Note], None],
    ) -> None:
        self.position = position
        self.device = device
        self.next_poll_s = 0.0
        self.connected = True
        """False from a fault until samples arrive again."""
        self.sample_count = 0
        self._started = False
        self._clock = clock
        self._on_samples = on_samples
        self._on_note = on_note
        self._connection = 0
        self._next_index = 0
        self._heard_s = self._expected_since_s = clock.now_s()
        self._lateness_s: deque[float] = deque(maxlen=_ARRIVALS_KEPT)
        self._last_block: Block | None = None
        self._gap_count = 0
        self._pending_loss = ""
        self.last_fault = ""

    def open(self) -> None:
        device = self.device
        self.setup = DeviceSetup(device.name, device.channels, self._open_stream(), device.delay_s)
        if not self.setup.stream.has_crystal:
            self._lateness_s = deque(maxlen=_ROUGH_ARRIVALS_KEPT)

    @property
    def is_undeclared_twin(self) -> bool:
        """The rig calls it real, and it has said that it is not."""
        return self.setup.stream.simulated and not self.device.simulated

    def close(self) -> None:
        # A driver must not raise here. One that does must not take the others down.
        with suppress(Exception):
            self.device.driver.close()

    def start(self) -> None:
        self.device.driver.start()
        self._started = True
        self._next_index = 0
        self.next_poll_s = self._expected_since_s = self._clock.now_s()

    def poll(self) -> None:
        """Read, or try to reconnect. Nothing that one device does may stop the others."""
        try:
            if self._started:
                self._read()
            else:
                self._reconnect()
        except Exception as error:
            self._lose(str(error) if isinstance(error, HemobenchError) else repr(error))
        interval_s = self.device.driver.poll_interval_s if self._started else _RETRY_INTERVAL_S
        self.next_poll_s = self._clock.now_s() + interval_s

    def health(self) -> DeviceHealth:
        block, clipped = self._last_block, []
        if block is not None and self.connected:
            wiring = zip(self.device.channels, self.setup.stream.inputs, block.counts, strict=True)
            for channel, wired, counts in wiring:
                low, high = wired.count_range
                if channel.role != "sync" and (counts.min() <= low or counts.max() >= high):
                    clipped.append(channel.name)
        return DeviceHealth(
            self.device.name,
            self.device.simulated or self.is_undeclared_twin,
            self.connected,
            self._clock.now_s() - self._heard_s,
            self._gap_count,
            self.last_fault,
            tuple(clipped),
        )

    def _open_stream(self) -> StreamInfo:
        stream = self.device.driver.open()
        if not all(2 <= len(wired.coefficients) <= _MAX_COEFFICIENTS for wired in stream.inputs):
            raise DeviceError(f"The driver of '{self.device.name}' must scale by 2 to 4 terms.")
        return replace(stream, identity={str(k): str(v) for k, v in stream.identity.items()})

    def _read(self) -> None:
        # Time for which this program was halted does not count as silence from the device.
        self._expected_since_s += max(0.0, self._clock.now_s() - self.next_poll_s - _HALT_S)
        silent_s = self._clock.now_s() - self._expected_since_s
        before = self.sample_count
        for block in self.device.driver.read():
            self._accept(block)
        if self.sample_count == before and silent_s > SILENCE_LIMIT_S + self._sample_period_s:
            raise DeviceError(f"It sent nothing for {SILENCE_LIMIT_S:g} s.")

    @property
    def _sample_period_s(self) -> float:
        return 1 / self.setup.stream.rate_hz

    def _accept(self, block: Block) -> None:
        rows, count = block.counts.shape
        if block.caution:
            self._heed(block.caution)
        if not count:
            self._pending_loss = self._pending_loss or block.loss
            return
        # A copy, because the block waits in queues while a driver may fill its buffer again.
        counts = np.array(block.counts, self.setup.stream.dtype, order="C")
        is_changed = counts.dtype != block.counts.dtype and (counts != block.counts).any()
        if is_changed or rows != len(self.device.channels) or block.first_index < self._next_index:
            raise DeviceError("Its driver gave samples that do not fit the stream.")
        loss = self._pending_loss or block.loss
        if not self.connected:
            self.connected = True
            self._announce("reconnected", "reconnected")
        elif block.first_index > self._next_index or block.index_step:
            loss = loss or "samples were skipped"
            self._gap_count += 1
            self.last_fault = loss
        if block.index_step or not self._next_index:
            self._lateness_s.clear()
        self._last_block = block = replace(block, counts=counts, loss=loss)
        self._pending_loss = ""
        self._next_index = block.first_index + count
        self._heard_s = self._expected_since_s = self._clock.now_s()
        self.sample_count += count
        self._lateness_s.append(block.host_time_s - (self._next_index - 1) * self._sample_period_s)
        offset_s = min(self._lateness_s) - self.setup.link_delay_s
        start_s = offset_s + block.first_index * self._sample_period_s
        self._on_samples(Samples(self.position, self._connection, block, start_s))

    def _heed(self, caution: str) -> None:
        """Announce a device's caution, and add it to the identity that later recordings store."""
        self._announce(f"warns: {caution}", "warning")
        stream = self.setup.stream
        cautions = f"{stream.identity.get('caution', '')} {caution}".strip()
        stream = replace(stream, identity={**stream.identity, "caution": cautions})
        self.setup = replace(self.setup, stream=stream)

    def _lose(self, cause: str) -> None:
        self._started = False
        if self.connected:
            self.connected = False
            self._pending_loss = self.last_fault = cause
            self._gap_count += 1
            self._on_note(Lost(self._clock.now_s(), self.position, cause))
            self._announce(f"lost: {cause}", "lost")
        self.close()

    def _reconnect(self) -> None:
        stream = self._open_stream()
        if _shape(stream) != _shape(self.setup.stream):
            raise DeviceError("It came back with another sample rate or other inputs.")
        if stream.simulated and not self.setup.stream.simulated:
            raise DeviceError("A simulated device has taken its place.")
        self.start()
        self._connection += 1
        self.setup = replace(self.setup, stream=stream)
        self._on_note(Reconnected(self.position, self._connection, stream))

    def _announce(self, text: str, state: str) -> None:
        data = {"kind": "device", "device": self.device.name, "state": state}
        self._on_note(Event(self._clock.now_s(), f"{self.device.name} {text}", data))


def _shape(stream: StreamInfo) -> object:
    return stream.rate_hz, stream.dtype, [(wired.unit, wired.delay_s) for wired in stream.inputs]
