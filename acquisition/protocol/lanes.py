"""Calls to the pumps, arranged so that one which is silent holds up no other.

In real time each pump has a thread, on which its calls take their turns. A stop can be put there
from any thread. Only the control loop has a pump read, so a loop that hangs still stops them all.
"""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import TypeVar

from hemobench.core.clock import Clock, VirtualClock
from hemobench.core.errors import DeviceError
from hemobench.instruments.pump.kind import Pump, PumpProgram, PumpReading

LISTENING_S = 0.02
# A little over the loop's own interval, so that this comes into play only when the loop is late.
_FEED_AFTER_S = 0.6

ResultT = TypeVar("ResultT")


class Lanes:
    """`listen` is called while a pump keeps the loop waiting."""

    def __init__(self, clock: Clock, listen: Callable[[], None] = lambda: None) -> None:
        self.clock = clock
        self.listen = listen
        self.all: list[Lane] = []

    def add(self, pump: Pump) -> "Lane":
        self.all.append(Lane(pump, self))
        return self.all[-1]


class Lane:
    """`is_cut` from a call of `cut` until the next run is prepared."""

    def __init__(self, pump: Pump, lanes: Lanes) -> None:
        self.pump = pump
        self.is_cut = False
        self._lanes = lanes
        # Only one thread may move a virtual clock.
        is_virtual = isinstance(lanes.clock, VirtualClock)
        self._thread = None if is_virtual else ThreadPoolExecutor(1, "pump")
        self._is_started = self._may_feed = False
        self._fed_s = 0.0
        self._feeding: Future[None] | None = None

    def call(self, work: Callable[[], ResultT]) -> ResultT:
        """From the control loop, which keeps the other pumps going while it waits."""
        self._feed_others()
        if self._thread is None:
            return work()
        future = self._thread.submit(work)
        while wait([future], LISTENING_S).not_done:
            self._feed_others()
            self._lanes.listen()
        return future.result()

    def prepare(self, program: PumpProgram) -> None:
        self.is_cut = False
        self.call(lambda: self.pump.prepare(program))

    def start(self) -> None:
        def start() -> None:
            if not self.is_cut:
                self._is_started = self._may_feed = True
                self._fed_s = self._lanes.clock.now_s()
                self.pump.start()

        self.call(start)

    def read(self) -> PumpReading:
        return self.call(self._read)

    def stop(self) -> PumpReading:
        return self.call(self._stop)

    def cut(self) -> None:
        """Stop a run, or call off its start, without waiting. `stop` then tells what it gave."""

        def stop() -> None:
            if self._is_started:
                self._stop()

        was_cut, self.is_cut = self.is_cut, True
        if self._thread and not was_cut:
            # It has been closed, if it refuses.
            with suppress(RuntimeError):
                self._thread.submit(stop)

    def close(self) -> None:
        try:
            self.call(self.pump.close)
        finally:
            if self._thread:
                self._thread.shutdown()

    def _read(self) -> PumpReading:
        # A pump that fails to answer is fed no more.
        may_feed, self._may_feed = self._may_feed, False
        self._fed_s = self._lanes.clock.now_s()
        reading = self.pump.read()
        self._may_feed = may_feed and not (reading.at_rest or reading.alarms)
        return reading

    def _stop(self) -> PumpReading:
        self._may_feed = False
        reading = self.pump.stop()
        self._is_started = False
        return reading

    def _feed_others(self) -> None:
        for lane in self._lanes.all:
            if lane is not self:
                lane._feed()

    def _feed(self) -> None:
        """Nothing is lost with the reading, since the next one has its total and its alarms."""

        def read() -> None:
            if self._may_feed and not self.is_cut:
                with suppress(DeviceError):
                    self._read()

        if not self._may_feed or self._lanes.clock.now_s() - self._fed_s < _FEED_AFTER_S:
            return
        if self._thread is None:
            read()
        elif self._feeding is None or self._feeding.done():
            self._feeding = self._thread.submit(read)
