"""The outcome of one check."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

SIMULATED_PREFIX = "Simulated: "
"""Starts the description of a device that is not real."""


@dataclass(frozen=True)
class Finding:
    """`part` is a device, a channel, a probe or the disk. Only "failed" fails the rig."""

    part: str
    check: str
    status: Literal["ok", "warning", "failed"]
    detail: str
    remedy: str = ""
    figures: Mapping[str, float | None] = field(default_factory=dict)


def judge(
    is_sound: bool, part: str, check: str, detail: str, remedy: str, **figures: float | None
) -> Finding:
    if is_sound:
        return Finding(part, check, "ok", detail, figures=figures)
    return Finding(part, check, "failed", detail, remedy, figures)
