"""The names and building blocks of the HDF5 format, which docs/format.md specifies."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray
from zlib_ng import zlib_ng

from hemobench.acquisition.storage.entries import plain

FORMAT = "hemobench"
FORMAT_VERSION = 1

DOCUMENTS = ("subject", "species", "probes", "metadata")
DEVICE_ATTRIBUTES = ("rate_hz", "timing_uncertainty_s", "timing_method", "clock_name", "identity")
TEXT = "text"
EVENTS = {"time_s": "<f8", "text": TEXT, "data": TEXT}
GAPS = {"start_s": "<f8", "end_s": "<f8", "cause": TEXT, "channels": TEXT}
CHANNELS = {
    "number": "<u4",
    "name": TEXT,
    "unit": TEXT,
    "role": TEXT,
    "site": TEXT,
    "input": TEXT,
    "input_unit": TEXT,
    "delay_s": "<f8",
}
SCALING = {
    "row": "<u4",
    "first_sample": "<i8",
    "c0": "<f8",
    "c1": "<f8",
    "c2": "<f8",
    "c3": "<f8",
    "gain": "<f8",
    "offset": "<f8",
    "note": TEXT,
}
CLOCK = {"sample": "<f8", "time_s": "<f8", "after_gap": "u1"}


def to_json(value: Any) -> str:
    """JSON that any parser reads, so with null for NaN."""
    loose = json.dumps(value, default=plain, skipkeys=True)
    return json.dumps(json.loads(loose, parse_constant=lambda _: None), ensure_ascii=False)


def _encode(text: str) -> bytes:
    return text.encode("utf-8", "backslashreplace")


def text_array(text: str) -> NDArray[Any]:
    """Text has a fixed length everywhere: HDF5 keeps no checksum on its heap of strings."""
    encoded = _encode(text)
    return np.array(encoded, h5py.string_dtype("utf-8", max(1, len(encoded))))


def table_array(columns: Mapping[str, str], rows: Sequence[Mapping[str, Any]]) -> NDArray[Any]:
    cells = [
        tuple(_encode(row[name]) if kind == TEXT else row[name] for name, kind in columns.items())
        for row in rows
    ]
    dtype = [
        (name, h5py.string_dtype("utf-8", max([1, *(len(row[column]) for row in cells)])))
        if kind == TEXT
        else (name, kind)
        for column, (name, kind) in enumerate(columns.items())
    ]
    return np.array(cells, dtype)


def table_rows(table: NDArray[Any]) -> list[dict[str, Any]]:
    names = table.dtype.names or ()
    return [
        {
            name: cell.decode("utf-8", "replace") if isinstance(cell, bytes) else cell
            for name, cell in zip(names, row, strict=True)
        }
        for row in table.tolist()
    ]


def checksum(array: NDArray[Any]) -> int:
    return zlib_ng.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
