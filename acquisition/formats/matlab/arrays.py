"""What a MATLAB file holds, whichever version saved it."""

import sys
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import cut
from hemobench.core.signal import LazySamples

DAMAGED = "It is damaged or cut short. Copy or export it again."
_VALUES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Matrix:
    """`values` runs down one column after another, as MATLAB stores them."""

    rows: int
    values: LazySamples
    is_text: bool = False
    is_integer: bool = False

    @property
    def columns(self) -> int:
        return self.values.count // self.rows if self.rows else 0

    def whole(self) -> NDArray[Any]:
        limits.check_limit(self.values.count, limits.MAX_CELLS, "entries in one header variable")
        if not self.values.count:
            return np.empty((0, 0))
        return self.values.read(0, self.values.count).reshape((self.rows, -1), order="F")

    def texts(self) -> list[str]:
        codes = np.clip(np.nan_to_num(self.whole().astype(float)), 0, sys.maxunicode).astype("<u4")
        return [row.tobytes().decode("utf-32-le", "replace").strip(" \0") for row in codes]

    def row(self, index: int) -> LazySamples:
        step = self.rows
        at_once = max(1, _VALUES_AT_ONCE // step)

        def read(first: int, stop: int) -> NDArray[Any]:
            parts = (
                self.values.read(at * step, min(at + at_once, stop) * step)[index::step].copy()
                for at in range(first, stop, at_once)
            )
            return np.concatenate([*parts] or [np.empty(0)])

        return LazySamples(self.columns, read)

    def column(self, index: int) -> LazySamples:
        return cut(self.values, index * self.rows, (index + 1) * self.rows)


@dataclass(frozen=True)
class Unread:
    """A value that holds no plain samples. `what` is as in "a sparse matrix"."""

    what: str


Value: TypeAlias = "Matrix | Unread | dict[str, Value] | list[Value]"
"""A structure is a dict. A cell array is a list, and so is an array of structures."""

OBJECT = Unread("an object, such as a table")
SPARSE = Unread("a sparse matrix")
MANY_DIMENSIONS = Unread("an array of three or more dimensions")


class Budget:
    """Counts what a file makes us visit and unpack, since a few bytes can stand for very much."""

    def __init__(self, file_bytes: int) -> None:
        self._file_bytes = file_bytes
        self._values = self._bytes = 0

    def visit(self, depth: int) -> None:
        self._values += 1
        limits.check_limit(depth, limits.MAX_NESTING, "levels of nesting or more")
        limits.check_limit(self._values, limits.MAX_BLOCKS, "variables, fields and cells or more")

    def unpack(self, size_bytes: int) -> None:
        self._bytes += size_bytes
        limits.check_unpacked(self._bytes, self._file_bytes)


def rows_of(shape: list[int]) -> int | None:
    """Dimensions of length 1 do not count. None if more than two others remain."""
    if len(shape) == 2 or 0 in shape:
        return shape[0]
    longer = [length for length in shape if length > 1]
    return None if len(longer) > 2 else [*longer, 1][0]
