"""What the engine relies on, checked for every driver.

With HEMOBENCH_RIG set to a rig, the tests of the first half also run on each of its devices.
"""

import os
import threading
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest

from hemobench.core.clock import SystemClock, VirtualClock
from hemobench.core.errors import DeviceError, InputError
from hemobench.instruments.rig import load_rig, open_bench
from hemobench.instruments.rig.drivers import find_driver
from support.devices import fault, indices_of, poll, tone, twinned, values_of

BOARD = {
    "rate_hz": 1000,
    "range": (-32768, 32767),
    "volts_per_count": 1e-4,
    "twin": {"boot_s": 0.1},
}
# Driver, inputs, amplitude and further keys.
TWINS = {
    "nidaq": ("nidaq", ["ai1", "ai0"], 1.0, {"rate_hz": 3000, "range_v": 2}),
    "nidaq cards": (
        "nidaq",
        ["ai0", "Dev2/ai0", "ai1"],
        1.0,
        {"rate_hz": 3000, "range_v": 2, "twin": {"model": "PCIe-6363"}},
    ),
    "bitalino": ("bitalino", ["A3", "A2"], 1.0, {}),
    "keysight": ("keysight-34465a", ["dcv"], 0.05, {"timeout_s": 0.5}),
    "soundcard": ("soundcard", ["right", "left"], 0.5, {"rate_hz": 8000}),
    "bare lines": ("serial-lines", ["b", "a"], 1.0, BOARD | {"columns": ("a", "b")}),
    "counted lines": (
        "serial-lines",
        ["a"],
        1.0,
        BOARD
        | {"columns": ("n", "a", "s"), "counter_column": "n", "wraps_at": 256, "sum_column": "s"},
    ),
    "clocked lines": (
        "serial-lines",
        ["a"],
        1.0,
        BOARD | {"columns": ("a", "t"), "clock_column": "t"},
    ),
}
OWN_RIG = load_rig(os.environ["HEMOBENCH_RIG"]) if os.environ.get("HEMOBENCH_RIG") else None
OWN_DEVICES = {f"own-{d.name}": d for d in OWN_RIG.devices} if OWN_RIG else {}


def sources_for(case):
    _, inputs, amplitude, _ = TWINS[case]
    return {name: tone(7.3 + 2 * n, amplitude) for n, name in enumerate(inputs)}


def make(case, **more):
    name, _, _, keys = TWINS[case]
    return twinned(name, sources_for(case), **keys | more)


@pytest.fixture(autouse=True)
def no_thread_is_left():
    before = set(threading.enumerate())
    yield
    assert set(threading.enumerate()) <= before


@pytest.fixture(params=[*TWINS, *OWN_DEVICES])
def device(request):
    """A driver that is not yet open, its clock and its inputs."""
    if request.param in TWINS:
        with make(request.param) as (driver, clock):
            yield driver, clock, TWINS[request.param][1]
    else:
        own, clock = OWN_DEVICES[request.param], SystemClock()
        with open_bench(OWN_RIG, clock) as opened:
            driver = next(d.driver for d in opened.bench.devices if d.name == own.name)
            with closing(driver):
                yield driver, clock, list(own.inputs)


def test_it_describes_its_inputs_in_the_order_asked(device):
    driver, _, inputs = device
    info = driver.open()
    assert [each.name for each in info.inputs] == inputs
    assert info.rate_hz > 0
    assert 0 < info.max_link_delay_s < 1
    assert info.identity["model"]
    assert info.simulated or not isinstance(device[1], VirtualClock)
    assert all(isinstance(value, str) for value in info.identity.values())
    for each in info.inputs:
        assert each.unit in ("V", "V/V", "FS")
        assert 2 <= len(each.coefficients) <= 4
        assert each.count_range[0] < each.count_range[1]


def test_it_streams_without_a_break_at_its_stated_rate(device):
    driver, clock, inputs = device
    info = driver.open()
    before_s = clock.now_s()
    driver.start()
    started_s = clock.now_s()
    blocks = poll(driver, clock, 3)
    indices = indices_of(blocks)
    assert (np.diff(indices) == 1).all()
    assert not any(block.loss for block in blocks)
    assert len(indices) / info.rate_hz == pytest.approx(clock.now_s() - started_s, abs=0.3)
    assert all(a.host_time_s <= b.host_time_s for a, b in pairwise(blocks))
    for block in blocks:
        assert block.counts.dtype == info.dtype
        assert block.counts.shape[0] == len(inputs)
        last_s = (block.first_index + block.counts.shape[1] - 1) / info.rate_hz
        assert (
            before_s + last_s * (0.999 if info.has_crystal else 0.98)
            <= block.host_time_s
            <= clock.now_s()
        )
        for row, each in zip(block.counts, info.inputs, strict=True):
            assert each.count_range[0] <= row.min() <= row.max() <= each.count_range[1]


def test_reading_does_not_wait_for_samples(device):
    driver, clock, _ = device
    driver.open()
    driver.start()
    before_s = clock.now_s()
    for _ in range(10):
        driver.read()
    assert clock.now_s() - before_s < 5 * driver.poll_interval_s


def test_it_closes_in_any_state_and_opens_again_as_it_was(device):
    driver, clock, _ = device
    driver.close()
    first = driver.open()
    driver.close()
    for _ in range(2):
        assert driver.open() == first
        driver.start()
        assert poll(driver, clock, 0.6)[0].first_index < 16
        driver.close()
        driver.close()


def worst_error(case, blocks, info, started_s, ppm=0):
    """Of the amplitude. A slip of one sample makes it 0.7 % at 8 kHz, and 4.6 % at 1 kHz."""
    ticks_s = started_s + indices_of(blocks) / (info.rate_hz * (1 + ppm * 1e-6))
    sources = sources_for(case)
    expected = [sources[each.name](ticks_s - each.delay_s) for each in info.inputs]
    return np.abs(values_of(blocks, info) - expected).max() / TWINS[case][2]


def first_tick_s(case, blocks, info, started_s):
    """A board prints whether or not it is read, so its ticks do not begin with `start`."""
    if info.has_crystal:
        return started_s
    ticks_s = started_s + np.arange(-5e-3, 5e-3, 1e-5)
    return min(ticks_s, key=lambda tick_s: worst_error(case, blocks[:3], info, tick_s))


@pytest.mark.parametrize("case", TWINS)
def test_samples_equal_the_input_at_the_ticks_of_a_fast_clock(case):
    with make(case, twin=TWINS[case][3].get("twin", {}) | {"clock_error_ppm": 200}) as (
        driver,
        clock,
    ):
        info = driver.open()
        driver.start()
        started_s = clock.now_s()
        blocks = poll(driver, clock, 5)
    started_s = first_tick_s(case, blocks, info, started_s)
    assert worst_error(case, blocks, info, started_s, ppm=200) < 0.002
    assert worst_error(case, blocks, info, started_s) > 0.03


@pytest.mark.parametrize("case", TWINS)
def test_a_seed_gives_the_same_samples_however_often_it_is_read(case):
    runs = []
    for interval_s in (0.04, 0.125):
        with make(case, seed=5) as (driver, clock):
            info = driver.open()
            driver.start()
            runs.append(values_of(poll(driver, clock, 1, interval_s), info)[:, :900])
    np.testing.assert_array_equal(*runs)


@pytest.mark.parametrize("case", TWINS)
def test_an_unknown_input_is_a_mistake_in_the_rig(case):
    kind = find_driver(TWINS[case][0])
    with pytest.raises(InputError, match="nonesuch"):
        kind.input_unit(kind.settings(driver="", simulated=True, **TWINS[case][3]), "nonesuch")


def record_through_faults(driver, clock, duration_s):
    """Reconnects as the engine does. Gives each connection's start and blocks, and the errors."""
    connections, errors = [], []
    while clock.now_s() < duration_s:
        try:
            info = driver.open()
            driver.start()
            connections.append((clock.now_s(), []))
            while clock.now_s() < duration_s:
                connections[-1][1].extend(poll(driver, clock, driver.poll_interval_s))
        except DeviceError as error:
            errors.append(str(error))
            driver.close()
            clock.sleep(0.6)
    return info, [(started_s, blocks) for started_s, blocks in connections if blocks], errors


@pytest.mark.parametrize("kind", ["overflow", "stall", "unplug", "corrupt"])
@pytest.mark.parametrize("case", TWINS)
def test_a_fault_is_declared_shifts_no_sample_and_passes(case, kind):
    with make(case, faults=[fault(kind, 2.03, 1.1)]) as (driver, clock):
        info, connections, errors = record_through_faults(driver, clock, 6)
    assert errors or any(block.loss for _, blocks in connections for block in blocks)
    assert connections[-1][1][-1].host_time_s > 5.7
    for opened_s, blocks in connections:
        started_s = first_tick_s(case, blocks, info, opened_s)
        for before, block in pairwise(blocks):
            jump = block.first_index - before.first_index - before.counts.shape[1]
            assert jump >= 0 if block.loss else jump == 0
        unsure = [n for n, block in enumerate(blocks) if block.index_step]
        for first, stop in pairwise([0, *unsure, len(blocks)]):
            # A stretch may start late by whole steps, but must then be right throughout.
            stretch, step = blocks[first:stop], blocks[first].index_step
            late_s = stretch[-1].host_time_s - started_s - indices_of(stretch)[-1] / info.rate_hz
            latest = round(late_s * info.rate_hz) + 1
            shifts = range(latest // step * step, -1, -step) if step else [0]
            assert any(
                worst_error(case, stretch, info, started_s + shift / info.rate_hz) < 0.002
                for shift in shifts
            )
