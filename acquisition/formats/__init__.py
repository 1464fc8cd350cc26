"""Opening any readable file. Each format's library is imported only when it is needed."""

import math
from dataclasses import replace
from pathlib import Path

from hemobench.acquisition import storage
from hemobench.acquisition.edits import with_saved_edits
from hemobench.acquisition.format_table import (
    NWB,
    OURS,
    READ,
    START_BYTES,
    WFDB_ANNOTATIONS,
    binary_format,
    header_of,
    named_format,
    names_text,
    text_format,
)
from hemobench.acquisition.formats.faults import check_file, reading
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.marks import UNCHECKED
from hemobench.acquisition.formats.workbooks import table_file
from hemobench.acquisition.storage.damage import UNCHECKED_CHANNELS, doubts
from hemobench.analysis import derived
from hemobench.core.derived import DEFINITIONS
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording

__all__ = ["open_recording"]


def open_recording(
    path: str | Path,
    *,
    rate_hz: float | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    axes: str | Path | None = None,
    tick_m_s: float | None = None,
    tick_s: float | None = None,
    edits: bool = True,
    intervals: str | int | None = None,
    sheet: str | int | None = None,
    variable: str | None = None,
) -> Recording:
    """Open a recording of ours or another system's file. Samples are read on demand.

    A recording of ours that is still being made or sealed is read as far as it has come, with a
    warning that says so.

    The five keywords from `rate_hz` to `encoding` settle what a text file may leave open. By
    default each is found from the file, and an `InputError` names the one that is needed.

    A scanner's picture takes its scale from `axes`, or from `tick_m_s` and `tick_s`, or from
    PICTURE.axes.toml beside it. A DICOM file states its own.

    Args:
        path: The file.
        rate_hz: The sample rate.
        time_column: The column that holds the time: a name, or a number from 1.
        time_unit: That column's unit: "s", "ms", "us", "ns", "min", "h" or "d".
        decimal: The decimal mark: "point" or "comma".
        encoding: The code page, such as "cp1250".
        axes: A TOML file with the picture's scale.
        tick_m_s: The smallest step between the picture's velocity ticks.
        tick_s: The smallest step between its time ticks.
        edits: Edits made in replay come with the recording, and analyses apply them, unless this is
            False.
        intervals: For a table with a row for each heartbeat: the column of the intervals, in
            seconds or milliseconds. Each channel then has one sample for each beat.
        sheet: A workbook's sheet: a name, or a number from 1.
        variable: A MATLAB file's variable, such as "rat.abp", or several with commas between.

    Returns:
        The recording. Use it in a `with` block, or `close` it, to release the file.

    Example:
        import hemobench as hb
        with hb.open_recording("dog.h5") as recording:
            print(recording.duration_s, [channel.name for channel in recording.channels])
    """
    axes_path = None if axes is None else Path(axes)
    hints = Hints(rate_hz, time_column, time_unit, decimal, encoding, axes_path, tick_m_s, tick_s)
    hints = replace(hints, sheet=None if sheet is None else str(sheet), variable=variable)
    if intervals is not None:
        hints = replace(hints, intervals=str(intervals).strip(), rate_hz=None)
    recording = _open(Path(path), hints)
    recording = with_saved_edits(recording) if edits else recording
    return derived.with_rigs_channels(recording) if DEFINITIONS in recording.metadata else recording


def _open(path: Path, hints: Hints) -> Recording:
    with reading(path):
        is_ours = storage.is_ours(path)
    # NWB is HDF5 too.
    if is_ours and not NWB.is_named(path):
        return OURS.read(path)
    path = header_of(path) or path
    with reading(path):
        check_file(path)
        recording = _read(path, hints)
        try:
            return _checked(recording, path, hints)
        except InputError:
            recording.close()
            raise


def _read(path: Path, hints: Hints) -> Recording:
    with path.open("rb") as file:
        start = file.read(START_BYTES)
    if binary := binary_format(path, start):
        return binary.read(path, hints)
    with table_file(path, hints) as (text, hints):
        if text.is_text and hints.intervals is not None:
            from hemobench.acquisition.formats.text import beat_table

            return beat_table.read(text, hints)
        if text.is_text:
            return text_format(text.start).read(text, hints)
    named = named_format(path)
    if named and named.remedy:
        raise InputError(f"Its format is not known. {named.remedy}")
    # An annotator may have any name, and gives it to its file as the ending.
    if path.with_suffix(".hea").is_file():
        return WFDB_ANNOTATIONS.read(path, hints)
    raise InputError(f"Its format is not known. hemobench reads {names_text(READ)}.")


def _checked(recording: Recording, path: Path, hints: Hints) -> Recording:
    channels = tuple(channel for channel in recording.channels if len(channel))
    if not channels:
        raise InputError("It holds no samples. If it is cut short, copy or export it again.")
    times_s = [c.end_s for c in channels] + [event.time_s for event in recording.events]
    if not all(map(math.isfinite, times_s)):
        raise InputError("Its times are damaged. Copy or export it again.")
    if hints.rate_hz and not any(abs(c.rate_hz / hints.rate_hz - 1) < 1e-3 for c in channels):
        recording.warnings.append("The file states its own sample rate, so --rate-hz was not used.")
    if any(UNCHECKED in event.text for event in recording.events):
        names = [channel.name for channel in channels]
        recording = replace(recording, metadata={**recording.metadata, UNCHECKED_CHANNELS: names})
        recording.warnings.extend(doubts(names, recording.metadata))
    recording.warnings[:] = dict.fromkeys(recording.warnings)
    events = tuple(sorted(recording.events, key=lambda event: event.time_s))
    return replace(recording, channels=channels, events=events, path=path)
