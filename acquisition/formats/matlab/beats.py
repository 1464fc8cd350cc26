"""Vectors with a value for each heartbeat, such as RR intervals, read as a table of beats."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.matlab.arrays import Value
from hemobench.acquisition.formats.matlab.variables import arrays_in, called, listed
from hemobench.acquisition.formats.text import beat_table
from hemobench.acquisition.formats.text.lines import TextFile
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording


def read(variables: Mapping[str, Value], path: Path, hints: Hints) -> Recording:
    """The vector that `--intervals` names, with the others of its length in its structure."""
    arrays, unread = arrays_in(variables)
    vectors, wanted = [array for array in arrays if array.width == 1], str(hints.intervals)
    named = vectors if wanted.isdecimal() else called(wanted, vectors, unread)
    if not named or len({(array.length, id(array.scopes[0])) for array in named}) > 1:
        raise InputError(f"Give --intervals one vector's name. It has: {listed(named) or 'none'}.")
    first = named[0]
    alike = [v for v in vectors if v.length == first.length and v.scopes[0] is first.scopes[0]]
    limits.check_limit(first.length * len(alike), limits.MAX_CELLS, "values of beats")
    table = np.column_stack([vector.samples().read(0, vector.length) for vector in alike])
    # As they are written, these are the names by which the channels are asked for afterwards.
    is_short = not wanted.isdecimal() and wanted.casefold() == first.field.casefold()
    heading = "\t".join(vector.field if is_short else vector.path for vector in alike)
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        text = Path(folder, path.name)
        np.savetxt(text, table, "%.17g", "\t", header=heading, comments="", encoding="utf-8")
        recording = beat_table.read(TextFile(text, "utf-8"), replace(hints, decimal="point"))
    return replace(recording, format="MATLAB")
