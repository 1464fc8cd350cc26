"""`hemobench twins`."""

import math
import signal
from contextlib import suppress
from typing import Annotated, Any

import typer

from hemobench.cli.options import Json, RigName, Seed
from hemobench.cli.printing import print_json, print_status, print_table
from hemobench.core.errors import InputError


def command(
    rig: RigName,
    duration: Annotated[
        float | None, typer.Option(help="Seconds to serve for. Default: until Ctrl-C.")
    ] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Serve a rig's simulated devices to other programs on this computer."""
    from hemobench.core.clock import SystemClock
    from hemobench.instruments.rig import load_rig, open_bench

    if duration is not None and not duration > 0:
        raise InputError(f"--duration must be above 0 s, not {duration:g}.")
    loaded = load_rig(rig)
    if not loaded.simulated:
        raise InputError(f"{loaded.path} has no twin. Set simulated = true for a device.")
    clock = SystemClock()
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with (
            suppress(KeyboardInterrupt),
            open_bench(loaded, clock, seed=seed, external=True) as served,
        ):
            twins = [
                {
                    "device": device.name,
                    "driver": device.settings.driver,
                    "address": device.kind.address(served.settings[device.name]),
                    "inputs": dict(
                        zip(device.inputs, (c.name for c in device.channels), strict=True)
                    ),
                }
                for device in loaded.devices
                if device.settings.simulated
            ]
            twins += [
                {"device": name, "driver": pump.driver, "address": pump.port, "inputs": {}}
                for name, line in served.lines.items()
                if (pump := line.pump.settings).simulated
            ]
            _show(twins, as_json)
            print_status("Serving. Press Ctrl-C to stop.")
            end_s = clock.now_s() + (duration or math.inf)
            while (left_s := end_s - clock.now_s()) > 0:
                clock.sleep(min(left_s, 1))
    finally:
        signal.signal(signal.SIGTERM, previous)


def _show(twins: list[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        print_json({"twins": twins})
        return
    rows = [
        (t["device"], t["driver"], t["address"], ", ".join(map(" ".join, t["inputs"].items())))
        for t in twins
    ]
    print_table(("Device", "Driver", "Address", "Inputs"), rows)
