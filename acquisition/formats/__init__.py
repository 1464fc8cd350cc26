"""Opening any readable file. Each format's library is imported only when it is needed."""

import math
import re
from dataclasses import replace
from pathlib import Path

from hemobench.acquisition import storage
from hemobench.acquisition.edits import with_saved_edits
from hemobench.acquisition.formats.faults import check_file, reading
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.marks import UNCHECKED
from hemobench.acquisition.formats.pictures import is_picture
from hemobench.acquisition.storage.damage import UNCHECKED_CHANNELS, doubts
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording

__all__ = ["open_recording"]

_SOUND_START = re.compile(
    rb"(?s)(RIFF|RIFX|RF64)....WAVE|riff\.\x91|FORM....AIF|fLaC|OggS|ID3[\3\4]"
)
_SOUND_SUFFIXES = (".wav", ".flac", ".mp3", ".ogg")
_READABLE = (
    "hemobench reads its own recordings, WAV, FLAC, EDF, BDF, WFDB, TDMS, LVM, ACQ, LabChart text "
    "and MATLAB exports, OpenSignals text, CSV, TSV, and scanner pictures as PNG, JPEG, TIFF, "
    "BMP or DICOM."
)
_REMEDIES = {
    (".adicht", ".adidat"): "Export it from LabChart as text or MATLAB.",
    (".xlsx", ".xls", ".xlsm", ".ods", ".numbers"): "Save the sheet as CSV.",
    (".zip", ".gz", ".7z"): "Unpack it first.",
    (".tdms_index",): "Open the .tdms file beside it.",
    (".atr", ".qrs"): "Open the record's .hea file.",
}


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
) -> Recording:
    """Open a recording of ours or another system's file. Samples are read on demand.

    The five keywords from `rate_hz` to `encoding` settle what a text file may leave open. By
    default each is found from the file, and an `InputError` names the one that is needed.

    A scanner's picture takes its scale from `axes`, or from `tick_m_s` and `tick_s`, or from
    PICTURE.axes.toml beside it. A DICOM file states its own.

    Args:
        path: The file.
        rate_hz: The sample rate.
        time_column: The column that holds the time: a name, or a number from 1.
        time_unit: That column's unit: "s", "ms", "us", "ns", "min" or "h".
        decimal: The decimal mark: "point" or "comma".
        encoding: The code page, such as "cp1250".
        axes: A TOML file with the picture's scale.
        tick_m_s: The smallest step between the picture's velocity ticks.
        tick_s: The smallest step between its time ticks.
        edits: Edits made in replay come with the recording, and analyses apply them, unless this is
            False.

    Returns:
        The recording. Use it in a `with` block, or `close` it, to release the file.

    Example:
        import hemobench as hb
        with hb.open_recording("dog.h5") as recording:
            print(recording.duration_s, [channel.name for channel in recording.channels])
    """
    axes_path = None if axes is None else Path(axes)
    hints = Hints(rate_hz, time_column, time_unit, decimal, encoding, axes_path, tick_m_s, tick_s)
    recording = _open(Path(path), hints)
    return with_saved_edits(recording) if edits else recording


def _open(path: Path, hints: Hints) -> Recording:
    with reading(path):
        is_ours = storage.is_ours(path)
    if is_ours:
        return storage.read_recording(path)
    path = _wfdb_header(path) or path
    with reading(path):
        check_file(path)
        recording = _read(path, hints)
        try:
            return _checked(recording, path, hints)
        except InputError:
            recording.close()
            raise


def _wfdb_header(path: Path) -> Path | None:
    """A WFDB record also goes by its bare name, and by that of its signal file."""
    if not path.exists():
        header = Path(f"{path}.hea")
    elif path.suffix.lower() in (".dat", ".mat"):
        header = path.with_suffix(".hea")
    else:
        return None
    return header if header.is_file() else None


def _read(path: Path, hints: Hints) -> Recording:
    with path.open("rb") as file:
        start = file.read(256)
    suffix = path.suffix.lower()
    if is_picture(path, start):
        from hemobench.acquisition.formats.pictures import screen

        return screen.read(path, hints)
    if _SOUND_START.match(start) or suffix in _SOUND_SUFFIXES:
        from hemobench.acquisition.formats import audio

        return audio.read(path)
    if suffix == ".hea":
        from hemobench.acquisition.formats import physionet

        return physionet.read(path)
    if re.match(rb"(?s)(0 {7}|\xffBIOSEMI).{160}\d\d\D\d\d\D", start) or suffix in (".edf", ".bdf"):
        from hemobench.acquisition.formats import edf

        return edf.read(path)
    if start.startswith(b"TDSm") or suffix == ".tdms":
        from hemobench.acquisition.formats import tdms

        return tdms.read(path, hints)
    if suffix == ".acq":
        from hemobench.acquisition.formats import biopac

        return biopac.read(path)
    if suffix == ".mat":
        from hemobench.acquisition.formats import labchart_mat

        return labchart_mat.read(path)
    return _read_text(path, hints)


def _read_text(path: Path, hints: Hints) -> Recording:
    from hemobench.acquisition.formats.text import (
        acqknowledge,
        labchart,
        lines,
        lvm,
        opensignals,
        table,
    )

    file = lines.TextFile(path, hints.encoding)
    if not file.is_text:
        remedies = [text for ends, text in _REMEDIES.items() if path.suffix.lower() in ends]
        raise InputError(f"Its format is not known. {remedies[0] if remedies else _READABLE}")
    if re.match(r"\W*(Interval|ExcelDateTime|ChannelTitle)=", file.start):
        return labchart.read(file, hints)
    if re.match(r"\W*LabVIEW Measurement", file.start):
        return lvm.read(file, hints)
    if re.match(r"\W*OpenSignals Text File", file.start):
        return opensignals.read(file, hints)
    if header := acqknowledge.HEADER.search(file.start[:1000]):
        return acqknowledge.read(file, hints, header)
    return table.read(file, hints)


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
