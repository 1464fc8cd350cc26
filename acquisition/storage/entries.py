"""What a run puts in its journal. Times are on the bench's clock."""

import json
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from datetime import datetime
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from pydantic import BaseModel, TypeAdapter

from hemobench.core.recording import Event
from hemobench.core.species import Species
from hemobench.instruments.bench import Calibration, ChannelSpec, ProbeSpec
from hemobench.instruments.driver import Block, StreamInfo


@dataclass(frozen=True)
class DeviceSetup:
    name: str
    channels: tuple[ChannelSpec, ...]
    stream: StreamInfo
    delay_s: float | None = None

    @property
    def link_delay_s(self) -> float:
        """The measured delay, or else the middle of what it can be."""
        return self.stream.max_link_delay_s / 2 if self.delay_s is None else self.delay_s

    @property
    def bytes_per_s(self) -> float:
        return self.stream.rate_hz * len(self.channels) * np.dtype(self.stream.dtype).itemsize


@dataclass(frozen=True)
class Setup:
    """The first entry: the bench as it stands when recording begins, at `origin_s`."""

    devices: tuple[DeviceSetup, ...]
    probes: tuple[ProbeSpec, ...]
    species: Species
    subject: Mapping[str, Any]
    simulated: bool
    started_at: datetime
    origin_s: float
    metadata: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Calibrated:
    time_s: float
    channel: str
    calibration: Calibration


@dataclass(frozen=True)
class Lost:
    time_s: float
    device: int
    cause: str


@dataclass(frozen=True)
class Reconnected:
    device: int
    connection: int
    stream: StreamInfo


@dataclass(frozen=True)
class SubjectChanged:
    subject: Mapping[str, Any]


@dataclass(frozen=True)
class Ended:
    time_s: float
    completion: str


@dataclass(frozen=True)
class Samples:
    device: int
    connection: int
    block: Block
    likely_start_s: float
    """When its first sample was taken, as far as could be told at once. It is not stored."""


Note: TypeAlias = Event | Calibrated | Lost | Reconnected | SubjectChanged | Ended

# These numbers are stored, so they never change.
SAMPLES_KIND = 0
SETUP_KIND = 1
ENDED_KIND = 7
_KINDS: dict[int, type] = {
    SETUP_KIND: Setup,
    2: Event,
    3: Calibrated,
    4: Lost,
    5: Reconnected,
    6: SubjectChanged,
    ENDED_KIND: Ended,
}
# Device, then a row of `READING`, then the length of the text that says why samples were lost.
SAMPLES_HEADER = struct.Struct("<HIqIdII")


def encode(entry: Setup | Note | Samples) -> tuple[int, list[bytes | memoryview]]:
    """An entry's kind, and the parts of its payload."""
    if not isinstance(entry, Samples):
        kind = next(kind for kind, shape in _KINDS.items() if isinstance(entry, shape))
        return kind, [json.dumps(entry, default=plain, skipkeys=True).encode()]
    block = entry.block
    loss = block.loss.encode("utf-8", "backslashreplace")
    header = SAMPLES_HEADER.pack(
        entry.device,
        entry.connection,
        block.first_index,
        block.counts.shape[1],
        block.host_time_s,
        block.index_step,
        len(loss),
    )
    counts = np.ascontiguousarray(block.counts, block.counts.dtype.newbyteorder("<"))
    return SAMPLES_KIND, [header, loss, counts.reshape(-1).view(np.uint8).data]


def decode(kind: int, payload: bytes) -> Any:
    """Any entry but samples."""
    return _adapter(kind).validate_python(json.loads(payload))


@cache
def _adapter(kind: int) -> TypeAdapter[Any]:
    return TypeAdapter(_KINDS[kind])


def plain(value: Any) -> Any:
    """A step toward JSON's types. Nothing that a caller puts in an event may stop a recording."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, BaseModel):
        return value.model_dump()
    if is_dataclass(value):
        return {item.name: getattr(value, item.name) for item in fields(value)}
    return dict(value) if isinstance(value, Mapping) else str(value)
