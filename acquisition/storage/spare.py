"""The spare copies of a file's description, which can be found and read without HDF5.

One lies before the samples, so that it survives a cut, and one behind them, for damage to the
start. Each also says where the counts lie, and holds their checksums.
"""

import json
import math
import struct
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from zlib_ng import zlib_ng

from hemobench.acquisition.storage.description import Description, checksums_shape
from hemobench.acquisition.storage.entries import plain
from hemobench.acquisition.storage.raw_file import RawFile

# A ninth name at the root would make HDF5 move its list of names to the end of the file.
GROUP = "spare"
FIRST, LAST = f"{GROUP}/first", f"{GROUP}/last"
# Before the last copy, so that no one page of a disk holds a part of both.
DISTANCE_BYTES = 4096

_MARKER = b"\x89HEMOBENCH-SPARE1"
# The length of the packed description, and its CRC.
_HEADER = struct.Struct("<QI")
_OFFSET = struct.Struct("<Q")
_CRC = struct.Struct("<I")


def pack_description(description: Description) -> bytes:
    packed = zlib_ng.compress(json.dumps(description, default=plain).encode())
    return _MARKER + _HEADER.pack(len(packed), zlib_ng.crc32(packed)) + packed


def pack_places(devices: Iterable[tuple[int, NDArray[Any]]]) -> bytes:
    """Takes the offset of each device's counts, and their checksums. It follows the description."""
    places = b"".join(_OFFSET.pack(offset) + checksums.tobytes() for offset, checksums in devices)
    return places + _CRC.pack(zlib_ng.crc32(places))


def places_bytes(description: Description) -> int:
    counts = [math.prod(checksums_shape(device)) for device in description["devices"].values()]
    return sum(_OFFSET.size + count * _CRC.size for count in counts) + _CRC.size


def read_spare(raw: RawFile) -> Description | None:
    """The best copy. If its places are whole, each device also has `place` and `checksums`."""
    best = None
    for marked in raw.find(_MARKER):
        start = marked + len(_MARKER) + _HEADER.size
        length, crc = _HEADER.unpack(raw.read(start - _HEADER.size, _HEADER.size))
        if not 0 < length <= raw.size_bytes - start:
            continue
        if zlib_ng.crc32(packed := raw.read(start, length)) == crc:
            best = json.loads(zlib_ng.decompress(packed))
            if _add_places(best, raw.read(start + length, places_bytes(best))):
                break
    return best


def _add_places(description: Description, data: bytearray) -> bool:
    if data[-_CRC.size :] != _CRC.pack(zlib_ng.crc32(data[: -_CRC.size])):
        return False
    position = 0
    for device in description["devices"].values():
        shape = checksums_shape(device)
        (device["place"],) = _OFFSET.unpack_from(data, position)
        checksums = np.frombuffer(data, "<u4", math.prod(shape), position + _OFFSET.size)
        device["checksums"] = checksums.reshape(shape)
        position += _OFFSET.size + checksums.nbytes
    return True
