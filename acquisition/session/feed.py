"""Samples and notes on their way to a screen, encoded as they are for the journal."""

import struct
from collections.abc import Iterable, Iterator

import numpy as np

from hemobench.acquisition.session.link import packed, unpacked
from hemobench.acquisition.session.state import News
from hemobench.acquisition.storage.entries import (
    SAMPLES_HEADER,
    SAMPLES_KIND,
    Note,
    Samples,
    Setup,
    decode,
    encode,
)
from hemobench.instruments.driver import Block

# An entry's kind, and its length.
_HEAD = struct.Struct("<BI")


def pack(news: News, entries: Iterable[Samples | Note]) -> bytes:
    head = packed(news)
    pieces: list[bytes | memoryview] = [_HEAD.pack(0, len(head)), head]
    for kind, parts in map(encode, entries):
        pieces += [_HEAD.pack(kind, sum(map(len, parts))), *parts]
    return b"".join(pieces)


def unpack(content: bytes, setup: Setup) -> tuple[News, list[Samples | Note]]:
    (_, head), *rest = _split(content)
    entries = [
        _samples(payload, setup) if kind == SAMPLES_KIND else decode(kind, payload)
        for kind, payload in rest
    ]
    return unpacked(News, head), entries


def _split(content: bytes) -> Iterator[tuple[int, bytes]]:
    position = 0
    while position < len(content):
        kind, length = _HEAD.unpack_from(content, position)
        position += _HEAD.size + length
        yield kind, content[position - length : position]


def _samples(payload: bytes, setup: Setup) -> Samples:
    header = SAMPLES_HEADER.unpack_from(payload)
    device, connection, first_index, count, host_time_s, index_step, loss_length = header
    counts_at = SAMPLES_HEADER.size + loss_length
    dtype = np.dtype(setup.devices[device].stream.dtype).newbyteorder("<")
    block = Block(
        counts=np.frombuffer(payload, dtype, offset=counts_at).reshape(-1, count),
        first_index=first_index,
        host_time_s=host_time_s,
        loss=payload[SAMPLES_HEADER.size : counts_at].decode(),
        index_step=index_step,
    )
    return Samples(device, connection, block, host_time_s)
