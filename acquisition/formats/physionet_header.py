"""A WFDB header. Its record line is read here, since many programs write it loosely."""

import re
from contextlib import suppress
from datetime import datetime, time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import wfdb

from hemobench.acquisition.formats import limits
from hemobench.core.errors import InputError

_RECORD_LINE = re.compile(rb"(?m)^(?:\xef\xbb\xbf)?[ \t]*([^#\s\xef][^\r\n]*)")
_FIELDS = re.compile(
    r"[^\s/]+(?P<segments>/\d{1,9})?\s+(?P<signals>\d{1,9})"
    r"(?:\s+(?P<rate>[\d.]+(?:[eE][-+]?\d+)?)(?:[/(]\S*)?"
    r"(?:\s+(?P<length>\d{1,18})(?:\.0*)?(?P<start>\s.*)?)?)?\s*"
)
_DEFAULT_RATE_HZ = 250


def read_header(path: Path) -> tuple[Any, datetime | None]:
    """wfdb's record, whose `sig_len` is None where it is not stated, and the time of its start."""
    limits.check_limit(path.stat().st_size, limits.MAX_HEADER_BYTES, "bytes of header")
    content = path.read_bytes()
    line = _RECORD_LINE.search(content)
    fields = _FIELDS.fullmatch(line[1][:1000].decode("latin-1")) if line else None
    rate_hz = 0.0
    with suppress(ValueError):
        rate_hz = float(fields["rate"] or _DEFAULT_RATE_HZ) if fields else 0.0
    if not (line and fields and 1e-9 < rate_hz < 1e9):
        raise InputError(
            f"The first line of {path.name} must give the record's name, its number of signals "
            "and their rate, as in 'rat7 2 1000'. Correct it, or copy the file again."
        )
    limits.check_limit(int(fields["signals"]), limits.MAX_CHANNELS, "channels")
    plain = f"record{fields['segments'] or ''} {fields['signals']}".encode()
    with TemporaryDirectory() as folder:
        mended = content[: line.start()] + plain + content[line.end() :]
        Path(folder, "record.hea").write_bytes(mended)
        header = wfdb.rdheader(str(Path(folder, "record")))
    header.fs, header.sig_len = rate_hz, int(fields["length"] or 0) or None
    return header, _started_at(fields["start"] or "")


def _started_at(text: str) -> datetime | None:
    """WFDB has the time and then day/month/year. An ISO date is understood too, on either side."""
    clock = re.search(r"(?:(?:(\d\d?):)?(\d\d?):)(\d\d?)(?:\.(\d{1,6}))?", text)
    iso = re.search(r"(\d{4})[-/](\d\d?)[-/](\d\d?)", text)
    own = re.search(r"(\d\d?)/(\d\d?)/(\d{4})", text)
    if not clock or not (day := iso.groups() if iso else own and own.groups()[::-1]):
        return None
    hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
    with suppress(ValueError):
        moment = time(hour, minute, second, int((clock[4] or "").ljust(6, "0")))
        return datetime.combine(datetime(int(day[0]), int(day[1]), int(day[2])), moment)
    return None
