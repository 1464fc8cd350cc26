"""Measuring a rig's link delay, and putting it into the rig."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hemobench.acquisition.doctor.link_delay import LinkDelay, measure_link_delay
from hemobench.acquisition.engine.pace import quickest_clock
from hemobench.core.errors import InputError
from hemobench.instruments.rig import Rig, load_rig, open_bench

_SHORTEST_S, _LONGEST_S = 10, 600


@dataclass(frozen=True)
class DelayCalibration(LinkDelay):
    """The constant delay of `device`'s link, measured against the device `reference`."""

    def applied_to(self, rig: Rig) -> Rig:
        table = ["devices", self.device]
        rig = rig.edited([*table, "delay_s"], round(self.delay_s, 5))
        is_real = self.device in rig.real_devices
        return rig if is_real else rig.edited([*table, "delay_from_twin"], True)


def calibrate_delay(
    rig: str | Path | Rig, channels: Sequence[str] | None = None, duration_s: float = 60.0
) -> DelayCalibration:
    """Measure the constant delay of one device's link against another device.

    Args:
        rig: A rig, the name of a shipped one, or a TOML file.
        channels: Two that carry one signal. Default: those of the sync pulse.
        duration_s: How long to listen, from 10 to 600 s.

    Returns:
        The device and its delay in seconds. `applied_to(rig)` gives a rig that allows for it.

    Example:
        from hemobench.rigs import calibrate_delay
        print(calibrate_delay("sim-dog-split", duration_s=10).delay_s)
    """
    rig = load_rig(rig)
    names = channels or [channel.name for channel in rig.channels if channel.role == "sync"]
    if len(names) != 2:
        raise InputError("Name two channels that carry one signal, as in --channels ecg_daq,ecg.")
    if not _SHORTEST_S <= duration_s <= _LONGEST_S:
        raise InputError(f"--duration must be {_SHORTEST_S} to {_LONGEST_S} s, not {duration_s:g}.")
    with open_bench(rig, quickest_clock(rig)) as opened:
        found = measure_link_delay(opened.bench, (names[0], names[1]), duration_s)
    return DelayCalibration(**vars(found))
