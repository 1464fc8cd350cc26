"""The files of a WFDB record, found without loading wfdb."""

import re
from pathlib import Path

from hemobench.acquisition.format_table import WFDB_ANNOTATIONS
from hemobench.acquisition.formats.faults import start_of
from hemobench.acquisition.formats.marks import further_records

_HEADER_BYTES = 1 << 20


def parts_of(path: Path, *, is_segment: bool = False) -> list[Path]:
    """The signal files and segments that a WFDB header names, even if damaged, and annotations."""
    lines = start_of(path, _HEADER_BYTES).decode("utf-8-sig", "replace").splitlines()
    words = [line.split()[0] for line in lines if line.strip() and not line.strip().startswith("#")]
    names = [name for name in dict.fromkeys(words[1:]) if re.fullmatch(r"[-\w.]{1,200}", name)]
    if names and "/" in words[0] and not is_segment:
        headers = [path.parent / f"{name}.hea" for name in names]
        parts = [*headers, *(p for header in headers for p in parts_of(header, is_segment=True))]
    else:
        parts = [path.parent / name for name in names]
    for name in [] if is_segment else further_records("\n".join(lines)):
        header = path.with_name(f"{name}.hea")
        parts += [header, *parts_of(header, is_segment=True)]
    notes = [] if is_segment else [path.with_suffix(end) for end in WFDB_ANNOTATIONS.endings]
    parts += filter(Path.is_file, notes)
    return [part for part in parts if part != path]
