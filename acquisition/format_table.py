"""Every file format, once. Opening, `batch`, `convert`, replay and storage all ask this table.

It names its readers and writers without importing them, so that `--help` can use it too.
"""

import importlib
import pkgutil
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from hemobench.core.errors import InputError

if TYPE_CHECKING:
    from hemobench.core.recording import Recording

START_BYTES = 256
"""Enough of a file to recognise any format by."""
_START_CHARACTERS = 1000


@dataclass(frozen=True)
class Extra:
    """A library that is not installed by default. `advice` follows the way to install it."""

    name: str
    library: str
    advice: str = ""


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
    extra: Extra | None = None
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

    def check_extra(self) -> None:
        if self.extra is None:
            return
        try:
            importlib.import_module(self.extra.library)
        except ImportError as error:
            raise InputError(
                f"{self.name} files need the library {self.extra.library}. Install it with "
                f'`pip install "hemobench[{self.extra.name}]"`. {self.extra.advice}'.strip()
            ) from error

    def read(self, *arguments: Any) -> "Recording":
        """Takes the path, or a text format's `TextFile`, and for other systems' files `Hints`."""
        self.check_extra()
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


EXPORT_FROM_LABCHART = "Export it from LabChart as text or MATLAB."
_NEO = Extra("formats", "neo")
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
# Its sheet is read as text. In a folder it more often holds a study's details or results.
WORKBOOK = _text("Excel workbook", (".xlsx", ".xlsm", ".xls", ".ods"), "table", is_sought=False)
WFDB_ANNOTATIONS = Format(
    "WFDB annotations", (".atr", ".qrs"), reader="formats.physionet:read_annotated", is_sought=False
)
NWB = Format(
    "NWB",
    (".nwb",),
    writer="formats.export.nwb:write_nwb",
    remedy="hemobench only writes NWB. Open the file that it was made from.",
    extra=Extra("nwb", "pynwb"),
    is_sought=False,
)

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
    Format("MATLAB", (".mat",), rb"MATLAB [57]\.\d MAT-file", reader="formats.matlab:read"),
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
    WORKBOOK,
    Format(
        "LabChart's own",
        (".adicht", ".adidat"),
        reader="formats.adicht:read",
        extra=Extra(
            "labchart", "adichtion", f"It is GPL. Or do without it. {EXPORT_FROM_LABCHART}"
        ),
    ),
    Format("WinDaq", (".wdq", ".wdh"), reader="formats.windaq:read"),
    Format("Spike2", (".smr",), rb"..\(C\) CED 87", reader="formats.spike2:read", extra=_NEO),
    Format("Axon ABF", (".abf",), rb"ABF2\0|ABF .{5}\0", reader="formats.axon:read", extra=_NEO),
    WFDB_ANNOTATIONS,
    NWB,
    # This is sought, because its owner must hear that it was not measured.
    Format("Spike2's 64-bit", (".smrx",), remedy="Export it from Spike2 as .smr or MATLAB."),
    Format(
        "Other spreadsheets",
        (".xlsb", ".numbers"),
        remedy="Save it as .xlsx or CSV.",
        is_sought=False,
    ),
    Format("Archive", (".zip", ".gz", ".7z"), remedy="Unpack it first.", is_sought=False),
    Format(
        "TDMS index", (".tdms_index",), remedy="Open the .tdms file beside it.", is_sought=False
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
        may_stand_alone = path.exists() and named_format(path)
        if header.is_file() and (not may_stand_alone or _names(header, path)):
            return header
    return None


def _names(header: Path, path: Path) -> bool:
    """A MATLAB file may lie beside a record of the same name that was converted from it."""
    with suppress(OSError), header.open("rb") as file:
        return path.name.casefold() in file.read(2**20).decode("utf-8", "replace").casefold()
    return True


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
