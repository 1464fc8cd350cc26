"""Finding a study's recordings, and the files that belong to each."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from hemobench.acquisition.edits import EDITS_SUFFIX
from hemobench.acquisition.format_table import FORMATS, START_BYTES, Format, header_of, named_format
from hemobench.acquisition.formats.faults import start_of
from hemobench.acquisition.formats.pictures import AXES_SUFFIX, axes_beside
from hemobench.acquisition.storage.names import journal_of, recording_of
from hemobench.core.errors import InputError

CACHE_MARK = "CACHEDIR.TAG"
_SOUGHT_ENDINGS = {
    ending for each in FORMATS if each.is_sought for ending in (*each.endings, *each.signal_endings)
}
# The first headings of a batch's tables, and of `--csv` in `analyse` and `dose-response`.
_OUR_TABLES = re.compile(
    rb'(\xef\xbb\xbf)?"?'
    rb"(file\W+subject\W.*\banalysis|accepted\W+reason|subject\W.*\bbaseline\W.*\bcovers"
    rb"|group\W+subject\W+n_counts)\b"
)
_HEADINGS_BYTES = 1 << 14
# The reasons to pass a file over, each with a place for the files' names.
_HIDDEN = "hidden file(s) or folder(s): {}."
_STRAY = "file(s) of edits or axes whose recording is not in this batch: {}."
_UNMATCHED = "file(s) that --match leaves out: {}."
_OURS = "table(s) of results: {}."
_OTHER_ENDING = "file(s) without a recording's ending: {}. To try one, name it or give --match."
_UNSCALED = (
    "picture(s) without a scale: {}. To measure them, give --axes, or --tick-m-s and --tick-s."
)


def find_recordings(
    paths: Iterable[Path],
    match: Sequence[str],
    ignored: Iterable[Path],
    warnings: list[str],
    *,
    has_scale: bool = False,
    unmatched: list[str] | None = None,
) -> list[Path]:
    """Files that are named are always taken. Folders are searched to any depth, in name order.

    A folder may hold plots and photographs, so its pictures count only if they have a scale: their
    own, or one that is given for all, which `has_scale` says. `warnings` gets the name of every
    file that is neither taken nor read with one that is. Those that `match` leaves out are no
    surprise, and go to `unmatched` instead.
    """
    used = {path.resolve() for path in ignored}
    found: dict[Path, Path] = {}
    passed_over: dict[Path, str] = {}
    for path in paths:
        if path.is_dir():
            reasons = _in_folder(path, match, warnings, has_scale=has_scale)
            own = {file: reason for file, reason in reasons if file.resolve() not in used}
            files = [file for file, reason in own.items() if not reason]
            passed_over |= {file: reason for file, reason in own.items() if reason}
            if not files:
                remedy = "Check --match." if match else "For other endings, give --match '*.END'."
                warnings.append(f"There is no recording in {path}. {remedy}")
        else:
            files = [main_file(path)]
            if not (files[0].exists() or journal_of(files[0]).exists()):
                raise InputError(f"{path} does not exist. Check the name and the folder.")
        for file in files:
            first = found.setdefault(file.resolve(), file)
            if first.absolute() != file.absolute():
                warnings.append(f"Passed over {file}, which is {first} by another name.")
    parts = {part.resolve() for file in found.values() for part in companions(file)}
    read = {part.resolve() for file in found.values() for part in belonging_to(file)}
    names: dict[str, list[str]] = {}
    for file, reason in passed_over.items():
        if file.resolve() not in read:
            names.setdefault(reason, []).append(file.as_posix())
    if unmatched is not None:
        unmatched += names.pop(_UNMATCHED, [])
    warnings += [
        f"Passed over {len(own)} {why.format(', '.join(own))}" for why, own in names.items()
    ]
    return [file for resolved, file in found.items() if resolved not in parts]


def is_recording_in(table: Path, paths: Iterable[Path]) -> bool:
    """Whether writing a table under this name would destroy one of a batch's inputs."""
    inside = any(table.resolve().is_relative_to(path.resolve()) for path in paths)
    return inside and table.is_file() and not _is_our_table(table)


def main_file(path: Path) -> Path:
    """A WFDB record goes by its header, and a journal by its recording."""
    return header_of(path) or recording_of(path)


def belonging_to(path: Path) -> list[Path]:
    """Every file whose content or absence can change what is read from this one."""
    path = main_file(path)
    return [path, Path(f"{path}{EDITS_SUFFIX}"), journal_of(path), *companions(path)]


def _in_folder(
    top: Path, match: Sequence[str], warnings: list[str], *, has_scale: bool
) -> Iterator[tuple[Path, str]]:
    """Each file with the reason to pass it over, which is empty for a recording."""

    def warn(error: OSError) -> None:
        warnings.append(f"Cannot look into {error.filename}: {error.strerror}.")

    seen: set[Path] = set()
    for name, folders, files in os.walk(top, onerror=warn, followlinks=True):
        folder = Path(name)
        if folder.resolve() in seen or CACHE_MARK in files:
            folders.clear()
            continue
        seen.add(folder.resolve())
        hidden = [each for each in (*folders, *files) if not _is_visible(each)]
        yield from ((folder / each, _HIDDEN) for each in sorted(hidden, key=_natural))
        folders[:] = sorted(filter(_is_visible, folders), key=_natural)
        for file in sorted(filter(_is_visible, files), key=_natural):
            if reason := _reason_against(folder / file, top, match, has_scale=has_scale):
                yield folder / file, reason
            else:
                yield main_file(recording_of(folder / file)), ""


def _reason_against(file: Path, top: Path, match: Sequence[str], *, has_scale: bool) -> str:
    path = recording_of(file)
    if file.name.endswith((EDITS_SUFFIX, AXES_SUFFIX)):
        return _STRAY
    if match and not any(_matches(path.relative_to(top), pattern) for pattern in match):
        return _UNMATCHED
    if _is_our_table(path):
        return _OURS
    if match or path.name != file.name:
        return ""
    if not (path.suffix.lower() in _SOUGHT_ENDINGS or _is_picture(path)):
        return _OTHER_ENDING
    return _UNSCALED if not has_scale and _lacks_scale(path) else ""


def _format_of(path: Path) -> Format | None:
    # An export's index, DICOMDIR, is DICOM too.
    start = b"" if path.name.upper() == "DICOMDIR" else start_of(path, START_BYTES)
    by_start = (each for each in FORMATS if each.may_lack_ending and each.starts(start))
    return next(by_start, None) or named_format(path)


def companions(path: Path) -> list[Path]:
    found = _format_of(path)
    return found.companions_of(path) if found else []


def _is_picture(path: Path) -> bool:
    found = _format_of(path)
    return found is not None and found.is_picture


def _lacks_scale(path: Path) -> bool:
    named = named_format(path)
    return named is not None and named.needs_scale and not axes_beside(path).exists()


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
    return bool(_OUR_TABLES.match(start_of(path, _HEADINGS_BYTES)))
