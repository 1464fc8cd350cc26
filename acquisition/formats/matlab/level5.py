"""MATLAB files of levels 4 and 5, which is what `save` writes up to `-v7`.

This reader is ours because scipy's loads an array whole, and can crash on a damaged file.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import cut, held
from hemobench.acquisition.formats.matlab.arrays import (
    DAMAGED,
    MANY_DIMENSIONS,
    OBJECT,
    SPARSE,
    Budget,
    Matrix,
    Value,
    rows_of,
)
from hemobench.acquisition.formats.records import file_bytes, inflated, typed
from hemobench.acquisition.formats.spool import Spool
from hemobench.core.errors import InputError
from hemobench.core.signal import LazySamples

_LEVEL_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_LEVEL_5_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_LEVEL_5_TYPES |= {12: "i8", 13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_LEVEL_5_HEADER_BYTES = 128
_MATRIX, _COMPRESSED, _UTF_8 = 14, 15, 16
_CELL, _STRUCTURE, _TEXT, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_NUMBERS, _INTEGERS = range(6, 16), range(8, 16)
_IS_COMPLEX = 0x800
_MAX_NAME_BYTES = 256
# Enough packed bytes to unpack an element's tag from.
_TAG_PACKED_BYTES = 1024
# A value this small is read in one go, and not field by field.
_SMALL_BYTES = 2**12
_EMPTY = Matrix(0, held(np.empty(0)))


def read_variables(path: Path, spool: Spool) -> dict[str, Value]:
    whole = file_bytes(path, 0, path.stat().st_size)
    start = whole.read(0, min(whole.count, _LEVEL_5_HEADER_BYTES)).tobytes()
    order = "<" if start.endswith(b"IM") else ">"
    is_level_5 = start.startswith(b"MATLAB")
    found = (
        _Level5(order, Budget(whole.count)).read(whole, spool) if is_level_5 else _level_4(whole)
    )
    variables = dict(islice(found, limits.MAX_BLOCKS))
    if next(found, None):
        raise InputError(f"It has more variables than the limit of {limits.MAX_BLOCKS}.")
    return variables


def _part(raw: LazySamples, first: int, size: int) -> LazySamples:
    if first + size > raw.count:
        raise InputError(DAMAGED)
    return cut(raw, first, first + size)


def _bytes(raw: LazySamples, first: int, size: int) -> bytes:
    return _part(raw, first, size).read(0, size).tobytes() if size else b""


def _level_4(whole: LazySamples) -> Iterator[tuple[str, Value]]:
    """What LabChart writes: each matrix under a header of five numbers and a name."""
    at = 0
    while at < whole.count:
        header = _bytes(whole, at, 20)
        order = "<" if int.from_bytes(header[:4], "little") < 1000 else ">"
        kind, rows, columns, is_complex, name_bytes = struct.unpack(f"{order}5I", header)
        if (
            kind >= 2000
            or kind % 1000 >= 60
            or is_complex > 1
            or not 0 < name_bytes <= _MAX_NAME_BYTES
        ):
            raise InputError(DAMAGED)
        name = _bytes(whole, at + 20, name_bytes).rstrip(b"\0").decode("latin-1")
        dtype = np.dtype(order + _LEVEL_4_TYPES[kind // 10 % 10])
        at, size = at + 20 + name_bytes, rows * columns * dtype.itemsize
        parts: list[Value] = [
            Matrix(rows, typed(_part(whole, at + k * size, size), dtype), is_text=kind % 10 == 1)
            for k in range(1 + is_complex)
        ]
        at += size * len(parts)
        value = {"real": parts[0], "imag": parts[1]} if is_complex else parts[0]
        yield name, SPARSE if kind % 10 == 2 else value


def _elements(raw: LazySamples, at: int, order: str) -> Iterator[tuple[int, LazySamples]]:
    """The type and the bytes of each element of a level 5 file. A small one shares its tag."""
    while at < raw.count:
        kind, size = struct.unpack(f"{order}2I", _bytes(raw, at, 8))
        if kind >> 16:
            yield kind & 0xFFFF, _part(raw, at + 4, min(kind >> 16, 4))
            at += 8
        elif not kind:
            raise InputError(DAMAGED)
        else:
            yield kind, _part(raw, at + 8, size)
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


class _Level5:
    def __init__(self, order: str, budget: Budget) -> None:
        self._order = order
        self._budget = budget

    def read(self, whole: LazySamples, spool: Spool) -> Iterator[tuple[str, Value]]:
        for kind, raw in _elements(whole, _LEVEL_5_HEADER_BYTES, self._order):
            if kind == _COMPRESSED:
                unpacked = inflated(raw, spool, self._stated_bytes(raw))
                kind, raw = next(_elements(unpacked, 0, self._order), (0, raw))
            name, value = self._value(kind, raw, 1)
            # The one without a name holds the insides of objects.
            if name:
                yield name, value

    def _stated_bytes(self, packed: LazySamples) -> int:
        try:
            start = _bytes(packed, 0, min(packed.count, _TAG_PACKED_BYTES))
            _, size = struct.unpack(f"{self._order}2I", zlib.decompressobj().decompress(start, 8))
        except (zlib.error, struct.error):
            raise InputError(DAMAGED) from None
        self._budget.unpack(size)
        return int(8 + size + -size % 8)

    def _value(self, kind: int, raw: LazySamples, depth: int) -> tuple[str, Value]:
        self._budget.visit(depth)
        if kind != _MATRIX:
            raise InputError(DAMAGED)
        if not raw.count:
            return "", _EMPTY
        if raw.count <= _SMALL_BYTES:
            raw = held(raw.read(0, raw.count))
        parts = _elements(raw, 0, self._order)
        flags = self._integers(_next(parts)[1], "u4")[0]
        if (array_class := flags & 0xFF) == _OPAQUE:
            return _name(_next(parts)[1]), OBJECT
        shape, name = self._integers(_next(parts)[1], "u4"), _name(_next(parts)[1])
        if array_class == _CELL:
            cells = range(math.prod(shape))
            return name, [self._value(*_next(parts), depth + 1)[1] for _ in cells]
        if array_class == _STRUCTURE:
            return name, self._structure(parts, math.prod(shape), depth)
        if array_class != _TEXT and array_class not in _NUMBERS:
            return name, SPARSE if array_class == _SPARSE else OBJECT
        real = self._matrix(*_next(parts), shape, array_class)
        if flags & _IS_COMPLEX:
            return name, {"real": real, "imag": self._matrix(*_next(parts), shape, array_class)}
        return name, real

    def _integers(self, raw: LazySamples, dtype: str) -> list[int]:
        if not 4 <= raw.count <= _MAX_NAME_BYTES:
            raise InputError(DAMAGED)
        numbers = typed(raw, np.dtype(self._order + dtype))
        return [int(number) for number in numbers.read(0, numbers.count)]

    def _structure(self, parts: Iterator[tuple[int, LazySamples]], count: int, depth: int) -> Value:
        width, names = self._integers(_next(parts)[1], "u4")[0], _next(parts)[1]
        if not names.count:
            return {}
        if not width or names.count > limits.MAX_HEADER_BYTES:
            raise InputError(DAMAGED)
        names = held(names.read(0, names.count))
        fields = [_name(_part(names, at, width)) for at in range(0, names.count, width)]
        each: list[Value] = [
            {field: self._value(*_next(parts), depth + 1)[1] for field in fields}
            for _ in range(count)
        ]
        return each[0] if count == 1 else each

    def _matrix(self, kind: int, raw: LazySamples, shape: list[int], array_class: int) -> Value:
        if kind not in _LEVEL_5_TYPES:
            raise InputError(DAMAGED)
        if kind == _UTF_8:
            limits.check_limit(raw.count, limits.MAX_HEADER_BYTES, "bytes of text")
            text = _bytes(raw, 0, raw.count).decode("utf-8", "replace")
            values = held(np.frombuffer(text.encode("utf-32-le"), "<u4"))
        else:
            values = typed(raw, np.dtype(self._order + _LEVEL_5_TYPES[kind]))
        if values.count != math.prod(shape):
            # Writers differ in how they count a character outside ASCII.
            if array_class == _TEXT and shape[0] == 1:
                return Matrix(1, values, is_text=True)
            raise InputError(DAMAGED)
        if (rows := rows_of(shape)) is None:
            return MANY_DIMENSIONS
        return Matrix(rows, values, array_class == _TEXT, array_class in _INTEGERS)


def _next(parts: Iterator[tuple[int, LazySamples]]) -> tuple[int, LazySamples]:
    if (part := next(parts, None)) is None:
        raise InputError(DAMAGED)
    return part


def _name(raw: LazySamples) -> str:
    if raw.count > _MAX_NAME_BYTES:
        raise InputError(DAMAGED)
    return _bytes(raw, 0, raw.count).partition(b"\0")[0].decode("latin-1")
