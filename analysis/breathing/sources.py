"""What a channel is, to the analysis of breathing. It imports nothing heavy."""

from typing import TYPE_CHECKING

from hemobench.core.errors import InputError, suggest

if TYPE_CHECKING:
    from hemobench.core.signal import Signal

SOURCES = "breathing", "pressure", "ecg"


def check_source(source: str | None) -> None:
    if source is not None and source not in SOURCES:
        raise InputError(f"--source cannot be '{source}'. {suggest(source, SOURCES)}")


def evident_source(signal: "Signal") -> str | None:
    """By its role, unit or name. A blood flow or a volume swings as a pressure does."""
    from hemobench.analysis.recognition import is_named_breathing, is_named_pulse, recognised
    from hemobench.core.recording import Recording

    role = recognised(Recording((signal,))).channels[0].role
    if role in SOURCES:
        return role
    if is_named_breathing(signal):
        return "breathing"
    return "pressure" if role in ("flow", "volume") or is_named_pulse(signal) else None
