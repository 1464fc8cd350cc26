"""MATLAB files: LabChart's export, or any other vectors, matrices and structures."""

from dataclasses import replace
from pathlib import Path

from hemobench.acquisition.format_table import OURS
from hemobench.acquisition.formats.faults import start_of
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.matlab import beats, level5, signals
from hemobench.acquisition.formats.matlab.arrays import Matrix
from hemobench.acquisition.formats.spool import Spool
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording

# Since version 7.3, the header is followed by an HDF5 file.
_HDF5_AT = 512


def read(path: Path, hints: Hints) -> Recording:
    from hemobench.acquisition.formats import labchart_mat

    start = start_of(path, _HDF5_AT + 8)
    if start.startswith(b"MATLAB") and OURS.starts(start[_HDF5_AT:]):
        from hemobench.acquisition.formats.matlab import hdf5

        variables, close = hdf5.read_variables(path)
    elif start.startswith(b"MATLAB") or b"\0" in start[:20]:
        spool = Spool()
        variables, close = level5.read_variables(path, spool), spool.close
    else:
        raise InputError(
            "It is not in MATLAB's binary format. Save it with '-v7', or if it is a table of "
            "text, give it the ending .txt."
        )
    try:
        matrices = {name: v for name, v in variables.items() if isinstance(v, Matrix)}
        if labchart_mat.is_export(matrices):
            return replace(labchart_mat.read(matrices), close=close)
        if hints.intervals is not None:
            return replace(beats.read(variables, path, hints), close=close)
        return replace(signals.read(variables, hints), close=close)
    except BaseException:
        close()
        raise
