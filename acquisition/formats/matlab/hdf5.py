"""MATLAB files of version 7.3, which are HDF5 with every array's dimensions reversed."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import held
from hemobench.acquisition.formats.faults import reading
from hemobench.acquisition.formats.matlab.arrays import (
    MANY_DIMENSIONS,
    OBJECT,
    SPARSE,
    Budget,
    Matrix,
    Unread,
    Value,
)
from hemobench.core.errors import InputError
from hemobench.core.signal import LazySamples

_ELSEWHERE = Unread("a link to another file")


def read_variables(path: Path) -> tuple[dict[str, Value], Callable[[], None]]:
    """Also gives the function that closes the file."""
    file = h5py.File(path, "r", locking=False)
    try:
        return _Reader(file, path).fields(file, 0), file.close
    except BaseException:
        file.close()
        raise


class _Reader:
    def __init__(self, file: h5py.File, path: Path) -> None:
        self._file = file
        self._path = path
        self._budget = Budget(path.stat().st_size)

    def fields(self, group: h5py.Group, depth: int) -> dict[str, Value]:
        return {
            name: self._value(group[name], depth + 1)
            if isinstance(group.get(name, getlink=True), h5py.HardLink)
            else _ELSEWHERE
            for name in group
            if not name.startswith("#")
        }

    def _value(self, item: Any, depth: int) -> Value:
        self._budget.visit(depth)
        if "MATLAB_object_decode" in item.attrs or _class_of(item) == "function_handle":
            return OBJECT
        if isinstance(item, h5py.Group):
            return SPARSE if "MATLAB_sparse" in item.attrs else self._structure(item, depth)
        if item.external or item.is_virtual:
            return _ELSEWHERE
        if item.attrs.get("MATLAB_empty") or not item.size:
            return Matrix(0, held(np.empty(0)), is_text=_class_of(item) == "char")
        self._budget.unpack(item.nbytes)
        chunk_bytes = math.prod(item.chunks or ()) * item.dtype.itemsize
        limits.check_limit(chunk_bytes, limits.MAX_HELD_BYTES, "bytes in one packed piece")
        if h5py.check_ref_dtype(item.dtype):
            limits.check_limit(item.size, limits.MAX_BLOCKS, "cells in one array")
            return [self._value(self._file[each], depth + 1) for each in np.ravel(item[()])]
        if item.dtype.names == ("real", "imag"):
            return {part: self._matrix(item, part) for part in item.dtype.names}
        return self._matrix(item, None) if item.dtype.kind in "biuf" else OBJECT

    def _structure(self, group: h5py.Group, depth: int) -> Value:
        """An array of structures is stored as a list for each field, which has no class."""
        fields = self.fields(group, depth)
        lists = {
            name: value
            for name, value in fields.items()
            if isinstance(value, list) and not _class_of(group[name])
        }
        if not lists or len(lists) < len(fields):
            return fields
        return [dict(zip(lists, each, strict=True)) for each in zip(*lists.values(), strict=True)]

    def _matrix(self, item: h5py.Dataset, part: str | None) -> Value:
        axes = [k for k, length in enumerate(item.shape) if length > 1 or item.ndim == 2]
        if len(axes) > 2:
            return MANY_DIMENSIONS
        if item.chunks and item.id.get_num_chunks() < _chunk_count(item):
            # HDF5 would give zeros for them.
            raise InputError(f"Parts of '{item.name}' were never written. Save it again.")
        rows = item.shape[axes[-1]] if axes else 1
        source = item.fields(part) if part else item

        def block(columns: slice, within: slice) -> NDArray[Any]:
            slices = dict(zip(axes[::-1], (within, columns), strict=False))
            return np.ravel(source[tuple(slices.get(k, 0) for k in range(item.ndim))])

        def read(first: int, stop: int) -> NDArray[Any]:
            low, high = first // rows, -(-stop // rows)
            within = slice(first - low * rows, stop - low * rows)
            with reading(self._path):
                if high - low == 1:
                    return block(slice(low, high), within)
                return block(slice(low, high), slice(None))[within]

        is_text = _class_of(item) == "char"
        return Matrix(rows, LazySamples(item.size, read), is_text, item.dtype.kind in "iu")


def _chunk_count(item: h5py.Dataset) -> int:
    pairs = zip(item.shape, item.chunks, strict=True)
    return int(math.prod(-(-length // chunk) for length, chunk in pairs))


def _class_of(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)
