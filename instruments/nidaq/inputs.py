"""Adding an input to a task, and reading back how the card will convert it."""

from collections.abc import Mapping
from typing import Any

from nidaqmx.constants import DigitalWidthUnits, TerminalConfiguration

from hemobench.core.errors import InputError
from hemobench.instruments.nidaq.session import if_supported
from hemobench.instruments.nidaq.settings import NiSettings

# A converter with this many bits is of the delta-sigma kind, which filters.
_DELTA_SIGMA_BITS = 24
_TERMINALS = {
    "default": TerminalConfiguration.DEFAULT,
    "differential": TerminalConfiguration.DIFF,
    "rse": TerminalConfiguration.RSE,
    "nrse": TerminalConfiguration.NRSE,
    "pseudo-differential": TerminalConfiguration.PSEUDO_DIFF,
}


def add_input(task: Any, settings: NiSettings, name: str) -> Any:
    own = settings.of_input(name)
    if own.bridge:
        limit = own.range_mv_per_v / 1000
        return task.ai_channels.add_ai_bridge_chan(
            settings.physical(name),
            min_val=-limit,
            max_val=limit,
            voltage_excit_val=own.excitation_v,
            nominal_bridge_resistance=own.resistance_ohm,
        )
    limit = own.range_v or settings.range_v
    return task.ai_channels.add_ai_voltage_chan(
        settings.physical(name),
        terminal_config=_TERMINALS[own.terminal or settings.terminal],
        min_val=-limit,
        max_val=limit,
    )


def terminal_of(channel: Any) -> str | None:
    """The mode that the card chose, in the rig's word for it."""
    mode = if_supported(lambda: channel.ai_term_cfg)
    return next((word for word, each in _TERMINALS.items() if each == mode), None)


def check_legs(device: Any, settings: NiSettings, terminals: Mapping[str, str | None]) -> None:
    """Refuses an input that a differential one has taken up. `terminals` are of one card."""
    if "differential" not in terminals.values() or len(set(terminals.values())) == 1:
        return
    used = {settings.physical(name).casefold(): name for name in terminals}
    for positive, negative in if_supported(lambda: _pairs(device)) or ():
        if positive in used and negative in used and terminals[used[positive]] == "differential":
            raise InputError(
                f"'{used[negative]}' is the negative leg of '{used[positive]}', which the card "
                "reads as differential, so one signal would be taken from the other. Move one "
                'to another input, or wire both to ground and set terminal = "rse".'
            )


def _pairs(device: Any) -> list[tuple[str, str]]:
    """The inputs that cannot be differential are, in order, the other legs of those that can."""
    positives: list[str] = []
    negatives: list[str] = []
    for channel in device.ai_physical_chans:
        side = positives if TerminalConfiguration.DIFF in channel.ai_term_cfgs else negatives
        side.append(channel.name.casefold())
    return list(zip(positives, negatives, strict=False))


def filter_delay_s(channel: Any, model: str, rate_hz: float) -> float | None:
    """None for a converter that probably has a filter, whose delay is not known."""
    if delay := if_supported(lambda: channel.ai_filter_delay):
        unit = if_supported(lambda: channel.ai_filter_delay_units)
        if unit == DigitalWidthUnits.SAMPLE_CLOCK_PERIODS:
            return float(delay / rate_hz)
        if unit == DigitalWidthUnits.SECONDS:
            return float(delay)
    if "9237" in model:
        # From NI's "Calculate the Input Delay on NI-9237".
        return (40 + 5 / 512) / rate_hz + 4.5e-6
    return None if delay or channel.ai_resolution >= _DELTA_SIGMA_BITS else 0.0
