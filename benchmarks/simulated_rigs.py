"""How many simulated seconds one CPU second buys on each shipped rig.

python benchmarks/simulated_rigs.py
"""

import time
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from hemobench.acquisition.engine import Engine
from hemobench.cli.printing import print_table
from hemobench.core.clock import VirtualClock
from hemobench.core.settings import shipped
from hemobench.instruments.rig import Rig, load_rig, open_bench
from hemobench.instruments.rig.opening import make_scene, wire

# Every driver's interval between reads is a multiple of this, or shorter.
STEP_S = 0.05
WARM_UP_STEPS = 40
STEPS = 600


def times_real_time(step: Callable[[float], None]) -> float:
    for number in range(WARM_UP_STEPS):
        step(number * STEP_S)
    started_s = time.process_time()
    for number in range(WARM_UP_STEPS, WARM_UP_STEPS + STEPS):
        step(number * STEP_S)
    return STEPS * STEP_S / (time.process_time() - started_s)


def signals_alone(rig: Rig) -> float:
    scene = make_scene(rig, seed=0)
    wired = [(device.settings.rate_hz, wire(device, scene)) for device in rig.devices]

    def step(start_s: float) -> None:
        for rate_hz, sources in wired:
            times_s = start_s + np.arange(0, STEP_S, 1 / rate_hz)
            for source in sources.values():
                source(times_s)

    return times_real_time(step)


def through_drivers(rig: Rig) -> float:
    clock = VirtualClock()
    with ExitStack() as stack:
        drivers = [d.driver for d in stack.enter_context(open_bench(rig, clock)).bench.devices]
        for driver in drivers:
            stack.callback(driver.close)
            driver.open()
            driver.start()

        def step(start_s: float) -> None:
            clock.sleep(STEP_S)
            for driver in drivers:
                if round(start_s / STEP_S) % max(1, round(driver.poll_interval_s / STEP_S)) == 0:
                    driver.read()

        return times_real_time(step)


def at_full_speed(rig: Rig) -> float:
    with open_bench(rig, VirtualClock()) as opened, Engine(opened.bench) as engine:
        engine.wait(WARM_UP_STEPS * STEP_S)
        started_s = time.process_time()
        engine.wait(STEPS * STEP_S)
        return STEPS * STEP_S / (time.process_time() - started_s)


if __name__ == "__main__":
    rigs = [rig for rig in map(load_rig, shipped("rigs")) if rig.simulated]
    ways = (signals_alone, through_drivers, at_full_speed)
    rows = [(rig.name, *(round(way(rig)) for way in ways)) for rig in rigs]
    print_table(("Rig", "Signals alone", "Through twins and drivers", "With --speed max"), rows)
