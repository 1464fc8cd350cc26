"""Every file format, once. Opening, `batch`, `convert`, replay and storage all ask this table.

It names its readers and writers without importing them, so that `--help` can use it too.
"""

import pkgutil
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from hemobench.core.recording import Recording

START_BYTES = 256
"""Enough of a file to recognise any format by."""
_START_CHARACTERS = 1000


@dataclass(frozen=True)
class Format:
    """Its functions are given as "module:function", within `hemobench.acquisition`."""

    name: str
    endings: tuple[str, ...] = ()
    """The usual one comes first."""
    first_bytes: bytes = b""
    """A pattern for the start of a file, which gives the format whatever the file's ending."""
    first_text: str = ""
    """The same for a text format, whose endings decide nothing."""
    reader: str = ""
    writer: str = ""
    companions: str = ""
    """Gives the other files that are read with a file."""
    signal_endings: tuple[str, ...] = ()
    """Of the files that hold the samples, if the format's own file is only a header."""
    remedy: str = ""
    """What to do with a file that has no reader."""
    is_text: bool = False
    is_picture: bool = False
    needs_scale: bool = False
    may_lack_ending: bool = False
    """Whether a folder is searched for it by first bytes too."""
    is_sought: bool = True
    """Whether `batch` takes it from a folder."""

    def is_named(self, path: Path) -> bool:
        return path.suffix.lower() in self.endings

    def starts(self, start: bytes) -> bool:
        return bool(self.first_bytes and re.match(self.first_bytes, start, re.DOTALL))

    def header_in(self, text: str) -> re.Match[str] | None:
        return re.search(self.first_text, text[:_START_CHARACTERS]) if self.first_text else None

    def read(self, *arguments: Any) -> "Recording":
        """Takes the path, or a text format's `TextFile`, and for other systems' files `Hints`."""
        return cast("Recording", _function(self.reader)(*arguments))

    def write(self, recording: "Recording", path: Path, *, force: bool) -> list[str]:
        """Returns a warning for each thing that was lost."""
        return _function(self.writer)(recording, path, force=force) or []

    def companions_of(self, path: Path) -> list[Path]:
        return _function(self.companions)(path) if self.companions else []


def _picture(name: str, endings: tuple[str, ...], first_bytes: bytes, **traits: Any) -> Format:
    return Format(
        name,
        endings,
        first_bytes,
        reader="formats.pictures.screen:read",
        companions="formats.pictures:companions",
        is_picture=True,
        **traits,
    )


def _text(name: str, endings: tuple[str, ...], reader: str, **traits: Any) -> Format:
    return Format(name, endings, reader=f"formats.text.{reader}:read", is_text=True, **traits)


_READ_SOUND = "formats.audio:read"
_READ_EDF, _WRITE_EDF = "formats.edf:read", "formats.export.edf:write_edf"
_WRITE_TABLE = "formats.export.table:write_table"
# The names of the patient and the recording, and then the date.
_EDF_FIELDS = rb".{160}\d\d\D\d\d\D"

OURS = Format(
    "HDF5",
    (".h5", ".hdf5"),
    rb"\x89HDF\r\n\x1a\n",
    reader="storage:read_recording",
    writer="storage:write_recording",
)
DICOM = _picture("DICOM", (".dcm", ".dicom"), rb".{128}DICM", may_lack_ending=True)
WAV = Format(
    "WAV",
    (".wav",),
    rb"(RIFF|RIFX|RF64)....WAVE|riff\.\x91",
    reader=_READ_SOUND,
    writer="formats.export.audio:write_wav",
)
ACQKNOWLEDGE_TEXT = _text(
    "AcqKnowledge text",
    (".txt",),
    "acqknowledge",
    first_text=r"(?m)^(?=\S*[1-9])(\d{1,9}(?:[.,]\d{1,20})?) msec/sample\s+(\d{1,4}) channels?",
)
_CSV = _text("CSV", (".csv",), "table", writer=_WRITE_TABLE)

# Where a file's ending and its first bytes disagree, the earlier format is taken.
FORMATS = (
    OURS,
    DICOM,
    _picture("PNG", (".png",), rb"\x89PNG\r\n", needs_scale=True),
    _picture("JPEG", (".jpg", ".jpeg"), rb"\xff\xd8\xff", needs_scale=True),
    _picture("TIFF", (".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]", needs_scale=True),
    _picture("BMP", (".bmp",), rb"BM.{4}\0{4}", needs_scale=True),
    WAV,
    Format("FLAC", (".flac",), rb"fLaC", reader=_READ_SOUND),
    Format("MP3", (".mp3",), rb"ID3[\x03\x04]", reader=_READ_SOUND),
    Format("Ogg", (".ogg",), rb"OggS", reader=_READ_SOUND),
    Format("AIFF", (), rb"FORM....AIF", reader=_READ_SOUND),
    Format(
        "WFDB",
        (".hea",),
        reader="formats.physionet:read",
        writer="formats.export.physionet:write_wfdb",
        companions="formats.physionet_parts:parts_of",
        signal_endings=(".dat", ".mat"),
    ),
    Format("EDF", (".edf",), rb"0 {7}" + _EDF_FIELDS, reader=_READ_EDF, writer=_WRITE_EDF),
    Format("BDF", (".bdf",), rb"\xffBIOSEMI" + _EDF_FIELDS, reader=_READ_EDF, writer=_WRITE_EDF),
    Format("TDMS", (".tdms",), rb"TDSm", reader="formats.tdms:read"),
    Format("BIOPAC ACQ", (".acq",), reader="formats.biopac:read"),
    Format("LabChart MATLAB", (".mat",), reader="formats.labchart_mat:read"),
    _text(
        "LabChart text",
        (".txt",),
        "labchart",
        first_text=r"\A\W*(Interval|ExcelDateTime|ChannelTitle)=",
    ),
    _text("LabVIEW LVM", (".lvm",), "lvm", first_text=r"\A\W*LabVIEW Measurement"),
    _text("OpenSignals text", (".txt",), "opensignals", first_text=r"\A\W*OpenSignals Text File"),
    ACQKNOWLEDGE_TEXT,
    _CSV,
    _text("TSV", (".tsv",), "table", writer=_WRITE_TABLE),
    # These are sought, because their owner must hear that they were not measured.
    Format(
        "LabChart's own",
        (".adicht", ".adidat"),
        remedy="Export it from LabChart as text or MATLAB.",
    ),
    Format(
        "Spreadsheet",
        (".xlsx", ".xls", ".xlsm", ".ods", ".numbers"),
        remedy="Save the sheet as CSV.",
        is_sought=False,
    ),
    Format("Archive", (".zip", ".gz", ".7z"), remedy="Unpack it first.", is_sought=False),
    Format(
        "TDMS index", (".tdms_index",), remedy="Open the .tdms file beside it.", is_sought=False
    ),
    Format(
        "WFDB annotations", (".atr", ".qrs"), remedy="Open the record's .hea file.", is_sought=False
    ),
)
READ = tuple(each for each in FORMATS if each.reader)
WRITTEN = tuple(each for each in FORMATS if each.writer)
FIGURE_ENDINGS = (".png", ".pdf", ".svg")
"""What `--plot` and the screens save a figure as."""


def named_format(path: Path) -> Format | None:
    """By the ending alone."""
    return next((each for each in FORMATS if each.is_named(path)), None)


def binary_format(path: Path, start: bytes) -> Format | None:
    """Another system's format that is not text, by the ending or the first `START_BYTES`."""
    binary = (each for each in READ if not each.is_text and each is not OURS)
    return next((each for each in binary if each.is_named(path) or each.starts(start)), None)


def text_format(text: str) -> Format:
    """By a file's first lines. Any other text is read as a table."""
    return next((each for each in FORMATS if each.header_in(text)), _CSV)


def header_of(path: Path) -> Path | None:
    """A record with a header also goes by its bare name, and by that of its signal file."""
    for each in FORMATS:
        if not each.signal_endings:
            continue
        if not path.exists():
            header = Path(f"{path}{each.endings[0]}")
        elif path.suffix.lower() in each.signal_endings:
            header = path.with_suffix(each.endings[0])
        else:
            continue
        if header.is_file():
            return header
    return None


def names_text(formats: Iterable[Format]) -> str:
    """As in "WAV, WFDB or EDF"."""
    return _one_of([each.name for each in formats])


def endings_text(formats: Iterable[Format]) -> str:
    """As in ".wav, .hea (WFDB) or .edf"."""
    texts = []
    for each in formats:
        ending = each.endings[0]
        texts.append(ending if ending == f".{each.name.lower()}" else f"{ending} ({each.name})")
    return _one_of(texts)


def _one_of(texts: Sequence[str]) -> str:
    return f"{', '.join(texts[:-1])} or {texts[-1]}"


def _function(reference: str) -> Any:
    return pkgutil.resolve_name(f"hemobench.acquisition.{reference}")
