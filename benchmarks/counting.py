"""A ready-made source whose every sample can be checked, for testing the recorder alone."""

from string import ascii_lowercase

import numpy as np

from hemobench.core.clock import SystemClock
from hemobench.core.species import load_species
from hemobench.instruments.bench import Bench, BenchDevice, ChannelSpec
from hemobench.instruments.driver import Block, InputInfo, StreamInfo

# A prime, so that no shift by a block or a page gives the same samples again.
PERIOD = 65521
BUFFER_S = 4.0


def counts_at(indices, rows):
    """What the source gives at each index of its own count."""
    values = (np.asarray(indices) + 1000 * np.arange(rows)[:, None]) * 7919 % PERIOD
    return (values - PERIOD // 2).astype("<i2")


class CountingDriver:
    poll_interval_s = 0.05

    def __init__(self, clock, rate_hz=10_000.0, rows=3):
        self.clock, self.rate_hz, self.rows = clock, rate_hz, rows
        self.delivered = 0
        turns = 2 + int(BUFFER_S * rate_hz / PERIOD)
        self._table = np.tile(counts_at(np.arange(PERIOD), rows), turns)

    def open(self):
        wired = [InputInfo(f"in{r}", "V", (0.0, 1.0), (-32768, 32767)) for r in range(self.rows)]
        return StreamInfo(self.rate_hz, "int16", tuple(wired), max_link_delay_s=0.0)

    def start(self):
        self.started_s, self.delivered = self.clock.now_s(), 0

    def read(self):
        now_s = self.clock.now_s()
        due = int((now_s - self.started_s) * self.rate_hz) + 1
        # Like a card, it holds only so much. What is not fetched in time is lost.
        self.delivered = max(self.delivered, due - round(BUFFER_S * self.rate_hz))
        count, at = due - self.delivered, self.delivered % PERIOD
        block = Block(self._table[:, at : at + count], self.delivered, now_s)
        self.delivered += count
        return [block]

    def close(self):
        pass


def bench_of(*drivers, probes=()):
    """Devices `a`, `b`, ... with channels `a0`, `a1`, ..."""
    devices = [
        BenchDevice(name, driver, tuple(ChannelSpec(f"{name}{r}", "V") for r in range(driver.rows)))
        for name, driver in zip(ascii_lowercase, drivers, strict=False)
    ]
    return Bench("counting", "", drivers[0].clock, load_species("dog"), tuple(devices), probes)


def real_time_bench(**driver_settings):
    return bench_of(CountingDriver(SystemClock(), **driver_settings))


def false_sample_count(path):
    """How many stored samples differ from what the source gave at their time."""
    import h5py

    with h5py.File(path) as file:
        device = file["devices/a"]
        counts, clock, readings = (device[n][()] for n in ("counts", "clock", "clock_readings"))
        if not counts.shape[1]:
            return 0
        times_s = np.interp(np.arange(counts.shape[1]), clock["sample"], clock["time_s"])
        since_first = np.round((times_s - times_s[0]) * device.attrs["rate_hz"]).astype(np.int64)
    return int((counts != counts_at(readings["first_index"][0] + since_first, len(counts))).sum())
