"""Finding a study's recordings, and the files that belong to each."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

from hemobench.acquisition.edits import EDITS_SUFFIX
from hemobench.acquisition.formats.marks import further_records
from hemobench.acquisition.formats.pictures import (
    AXES_SUFFIX,
    DICOM_START_BYTES,
    IMAGE_SUFFIXES,
    PICTURE_SUFFIXES,
    axes_beside,
    is_dicom,
)
from hemobench.acquisition.storage.names import journal_of, recording_of
from hemobench.core.errors import InputError

CACHE_MARK = "CACHEDIR.TAG"
# LabChart's own files cannot be read, but their owner must hear that they were not measured.
_SUFFIXES = re.compile(
    r"(?i)\.(h5|hdf5|wav|flac|mp3|ogg|hea|dat|edf|bdf|tdms|acq|mat|lvm|csv|tsv|txt|adicht|adidat)"
)
_HEADER_BYTES = 1 << 20
# The first headings of a batch's tables and of `analyse --csv`.
_OUR_TABLES = re.compile(rb'(\xef\xbb\xbf)?"?(file\W+subject\W.*\banalysis|accepted\W+reason)\b')
_HEADINGS_BYTES = 1 << 14


def find_recordings(
    paths: Iterable[Path],
    match: Sequence[str],
    ignored: Iterable[Path],
    warnings: list[str],
    *,
    has_scale: bool = False,
) -> list[Path]:
    """Files that are named are always taken. Folders are searched to any depth, in name order.

    A folder may hold plots and photographs, so its pictures count only if they have a scale: their
    own, or one that is given for all, which `has_scale` says.
    """
    passed_over = {path.resolve() for path in ignored}
    found: dict[Path, Path] = {}
    for path in paths:
        if path.is_dir():
            files = [f for f in _in_folder(path, match, warnings) if f.resolve() not in passed_over]
            unscaled = [] if match or has_scale else list(filter(_lacks_scale, files))
            left_out = set(unscaled)
            files = [file for file in files if file not in left_out]
            if unscaled and (not files or any(map(_is_picture, files))):
                warnings.append(
                    f"Passed over {len(unscaled)} picture(s) without a scale, such as "
                    f"{unscaled[0]}. Give --axes, or --tick-m-s and --tick-s."
                )
            elif not files:
                remedy = "Check --match." if match else "For other endings, give --match '*.END'."
                warnings.append(f"There is no recording in {path}. {remedy}")
        else:
            files = [main_file(path)]
            if not (files[0].exists() or journal_of(files[0]).exists()):
                raise InputError(f"{path} does not exist. Check the name and the folder.")
        for file in files:
            found.setdefault(file.resolve(), file)
    parts = {part.resolve() for file in found.values() for part in _parts(file)}
    return [file for resolved, file in found.items() if resolved not in parts]


def is_recording_in(table: Path, paths: Iterable[Path]) -> bool:
    """Whether writing a table under this name would destroy one of a batch's inputs."""
    inside = any(table.resolve().is_relative_to(path.resolve()) for path in paths)
    return inside and table.is_file() and not _is_our_table(table)


def main_file(path: Path) -> Path:
    """A WFDB record goes by its header, and a journal by its recording."""
    is_data = path.suffix.lower() in (".dat", ".mat") and path.exists()
    header = path.with_suffix(".hea") if is_data else Path(f"{path}.hea")
    return header if (is_data or not path.exists()) and header.is_file() else recording_of(path)


def belonging_to(path: Path) -> list[Path]:
    """Every file whose content or absence can change what is read from this one."""
    path = main_file(path)
    beside = [Path(f"{path}{EDITS_SUFFIX}"), journal_of(path)]
    return [path, *beside, *([axes_beside(path)] if _is_picture(path) else []), *_parts(path)]


def _in_folder(top: Path, match: Sequence[str], warnings: list[str]) -> Iterator[Path]:
    def warn(error: OSError) -> None:
        warnings.append(f"Cannot look into {error.filename}: {error.strerror}.")

    seen: set[Path] = set()
    for name, folders, files in os.walk(top, onerror=warn, followlinks=True):
        folder = Path(name)
        if folder.resolve() in seen or CACHE_MARK in files:
            folders.clear()
            continue
        seen.add(folder.resolve())
        folders[:] = sorted(filter(_is_visible, folders), key=_natural)
        for file in sorted(filter(_is_visible, files), key=_natural):
            path = recording_of(folder / file)
            if match:
                wanted = any(_matches(path.relative_to(top), pattern) for pattern in match)
            else:
                wanted = bool(_SUFFIXES.fullmatch(path.suffix)) or path.name != file
                wanted = wanted or _is_picture(path)
            if (
                wanted
                and not file.endswith((EDITS_SUFFIX, AXES_SUFFIX))
                and not _is_our_table(path)
            ):
                yield main_file(path)


def _is_picture(path: Path) -> bool:
    return path.suffix.lower() in PICTURE_SUFFIXES or _is_dicom_picture(path)


def _is_dicom_picture(path: Path) -> bool:
    """An export's index, DICOMDIR, is DICOM too."""
    return path.name.upper() != "DICOMDIR" and is_dicom(_start_of(path, DICOM_START_BYTES))


def _lacks_scale(path: Path) -> bool:
    is_image = path.suffix.lower() in IMAGE_SUFFIXES
    return is_image and not axes_beside(path).exists()


def _is_visible(name: str) -> bool:
    return not name.startswith((".", "~$", "__MACOSX"))


def _natural(name: str) -> tuple[list[str], str]:
    """Puts dog2 before dog10."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [part.zfill(20) if part.isdigit() else part for part in parts], name


def _matches(path: Path, pattern: str) -> bool:
    pattern = pattern.casefold().replace("\\", "/")
    return any(fnmatchcase(name.casefold(), pattern) for name in (path.name, path.as_posix()))


def _is_our_table(path: Path) -> bool:
    if path.suffix.lower() != ".csv":
        return False
    # A report's tables lie beside its page, as dog-stages.csv does beside dog.html.
    page = path.with_name(f"{path.stem.rpartition('-')[0]}.html")
    if page.is_file():
        from hemobench.report.writing import table_paths

        if path in table_paths(page).values():
            return True
    return bool(_OUR_TABLES.match(_start_of(path, _HEADINGS_BYTES)))


def _start_of(path: Path, size: int) -> bytes:
    """Empty for a file that cannot be read, which is reported when its turn comes."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(size)
    return b""


def _parts(path: Path, *, is_segment: bool = False) -> list[Path]:
    """The signal files and segments that a WFDB header names, even if it is damaged."""
    if path.suffix.lower() != ".hea":
        return []
    lines = _start_of(path, _HEADER_BYTES).decode("utf-8-sig", "replace").splitlines()
    words = [line.split()[0] for line in lines if line.strip() and not line.strip().startswith("#")]
    names = [name for name in dict.fromkeys(words[1:]) if re.fullmatch(r"[-\w.]{1,200}", name)]
    if names and "/" in words[0] and not is_segment:
        headers = [path.parent / f"{name}.hea" for name in names]
        parts = [*headers, *(p for header in headers for p in _parts(header, is_segment=True))]
    else:
        parts = [path.parent / name for name in names]
    for name in [] if is_segment else further_records("\n".join(lines)):
        header = path.with_name(f"{name}.hea")
        parts += [header, *_parts(header, is_segment=True)]
    return [part for part in parts if part != path]
