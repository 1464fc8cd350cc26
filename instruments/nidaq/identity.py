"""What the record says of the cards."""

from collections.abc import Mapping, Sequence
from typing import Any

import nidaqmx

from hemobench.instruments.driver import SIMULATED
from hemobench.instruments.nidaq.settings import TWIN_SERIAL


def identify(
    system: Any,
    devices: Mapping[str, Any],
    terminals: Mapping[str, str | None],
    cautions: Sequence[str],
) -> dict[str, str]:
    serials = {card: device.serial_num for card, device in devices.items()}
    simulated = [card for card, device in devices.items() if device.is_simulated]
    test_sines = [
        f"{card} is one of NI's simulated devices, and gives only a test sine. "
        "Set `device` to a real card."
        for card in simulated
        if serials[card] != TWIN_SERIAL
    ]
    identity = {
        "model": ", ".join(device.product_type for device in devices.values()),
        "serial": ", ".join(f"{serial:08X}" for serial in serials.values()),
        "driver": "NI-DAQmx " + ".".join(map(str, system.driver_version)),
        "library": f"nidaqmx {nidaqmx.__version__}",
        "terminals": ", ".join(f"{name} {mode}" for name, mode in terminals.items() if mode),
        "caution": " ".join([*test_sines, *cautions]),
    }
    return {key: text for key, text in identity.items() if text} | (SIMULATED if simulated else {})
