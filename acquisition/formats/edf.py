"""EDF, EDF+ and BDF (Kemp and Olivan 2003), with or without pauses between records.

This reader is ours because edfio loads a BDF file whole and does not place EDF+D records in time.
"""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import Piece, join_blocks
from hemobench.acquisition.formats.faults import cut_short
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.marks import LOWEST_IS_MISSING, PADDING, SIMULATED
from hemobench.acquisition.formats.records import Records
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.recording import Event, Recording
from hemobench.core.signal import LazySamples

# The widths of each signal's fields, which the header lists field by field.
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filter": 80,
    "samples per record": 8,
    "reserved": 32,
}
_ANNOTATION = re.compile(rb"([-+]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")
_STAMP = re.compile(rb"([-+]\d+\.?\d*)(?:\x15(\d+\.?\d*))?")
# Nobody types a note such as "+1.140000".
_PRINTED_STAMP = re.compile(rb"[-+]\d+\.\d{6,}")


def read(path: Path, hints: Hints) -> Recording:
    with path.open("rb") as file:
        head = file.read(256)
        signals = _signal_headers(file, head)
        offset = file.tell()
    sample_bytes = 3 if head[0] == 0xFF else 2
    spans, size = [], 0
    for signal in signals:
        count = _count(signal["samples per record"], "number of samples per record")
        spans.append(slice(size, size := size + count * sample_bytes))
    found = (path.stat().st_size - offset) // size if size else 0
    record_s = _number(_text(head[244:252]), "record duration")
    claimed = _number(_text(head[236:244]), "number of records")
    warnings = [cut_short(found * record_s, claimed * record_s)] if found < claimed else []
    if 0 < claimed < found:
        warnings.append(f"Its header counts {claimed:.0f} records, but all {found} were read.")
    if not found:
        raise InputError("It is cut short, and holds no whole record. Copy or export it again.")
    if record_s <= 0:
        raise InputError("It holds only annotations. Open the file that has the signals.")
    records = Records(path, offset, size, found)
    is_notes = [signal["label"] in ("EDF Annotations", "BDF Annotations") for signal in signals]
    note_spans = [span for span, notes in zip(spans, is_notes, strict=True) if notes]
    onsets_s, events = _annotations(records, note_spans)
    origin_s = onsets_s[0] if onsets_s else 0.0
    # Some recorders call a file continuous although they paused it.
    has_jumps = len(onsets_s) == found and (np.diff(onsets_s) > 1.5 * record_s).any()
    is_interrupted = head[192:197] in (b"EDF+D", b"BDF+D") or has_jumps
    runs = _runs(onsets_s, found, record_s) if is_interrupted else [(0, found, 0.0)]
    ordinary = [
        (signal, span, _scale(signal, warnings))
        for signal, span, notes in zip(signals, spans, is_notes, strict=True)
        if not notes and span.stop > span.start
    ]
    channels, gaps = join_blocks(
        [_piece(records, sample_bytes, *signal, run, record_s) for signal in ordinary]
        for run in runs
    )
    end_s = next((e.time_s - origin_s - 1e-7 for e in events if e.text == PADDING), None)
    return Recording(
        tuple(channel.between(None, end_s) for channel in channels),
        tuple(
            replace(e, time_s=round(e.time_s - origin_s, 9)) for e in events if e.text != PADDING
        ),
        gaps,
        started_at=_started_at(head, origin_s),
        simulated=SIMULATED in _text(head[88:168]).split(),
        format=("BDF" if sample_bytes == 3 else "EDF") + "+" * bool(note_spans),
        metadata={"patient": _text(head[8:88]), "recording": _text(head[88:168])},
        warnings=warnings,
    )


def _text(field: bytes) -> str:
    """The standard asks for ASCII, but the micro sign is met in both UTF-8 and Latin-1."""
    try:
        return field.decode("utf-8").strip(" \0")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \0")


def _number(text: str, what: str) -> float:
    with suppress(ValueError):
        if abs(value := float(text.replace(",", "."))) < 1e30:
            return value if abs(value) > 1e-30 else 0.0
    raise InputError(f"Its header is damaged: the {what} reads {text!r}. Copy or export it again.")


def _count(text: str, what: str) -> int:
    if not text.lstrip("+").isdecimal():
        raise InputError(f"Its header is damaged: the {what} reads {text!r}. Export it again.")
    return int(text)


def _signal_headers(file: BinaryIO, head: bytes) -> list[dict[str, str]]:
    count = _count(_text(head[252:]), "number of signals") if len(head) == 256 else 0
    limits.check_limit(count, limits.MAX_CHANNELS, "channels")
    fields = {
        name: [_text(file.read(width)) for _ in range(count)]
        for name, width in SIGNAL_FIELDS.items()
    }
    if not count or file.tell() < 256 * (count + 1):
        raise InputError("It is cut short within its header. Copy or export it again.")
    if _count(_text(head[184:192]), "size of the header") != file.tell():
        raise InputError("Its header is damaged: its size does not fit its number of signals.")
    return [{name: values[k] for name, values in fields.items()} for k in range(count)]


def _annotations(records: Records, spans: list[slice]) -> tuple[list[float], list[Event]]:
    """The start of each record, and the events."""
    onsets_s, events = [], []
    for span in spans:
        width = span.stop - span.start
        for batch in records.read(span, 0, records.count) if width else ():
            for at in range(0, len(batch), width):
                lists = list(_ANNOTATION.finditer(batch, at, at + width))
                if lists and span is spans[0]:
                    onsets_s.append(float(lists[0][1][:40]))
                events += _events(lists)
            limits.check_limit(len(events), limits.MAX_EVENTS, "annotations or more")
    return onsets_s, events


def _events(lists: list[re.Match[bytes]]) -> list[Event]:
    """Those of one record.

    Some recorders leave out the zero byte that ends a list, so that the next list's time stands
    among the texts. A program that saves such a file again gives that time a list of its own.
    """
    events = []
    stamp = lists[0] if lists else None
    for k, each in enumerate(lists):
        if not (k and _is_lone_stamp(lists[k - 1], each)):
            stamp = each
        texts = each[3].removesuffix(b"\x14").split(b"\x14")
        keeps_time = not texts[0]
        for at, text in enumerate(texts):
            has_text = at + 1 < len(texts)
            is_printed = _PRINTED_STAMP.fullmatch(text) and (has_text or k + 1 < len(lists))
            could_be = is_printed or (has_text and (b"\x15" in text or (keeps_time and at % 2)))
            if could_be and (run_on := _STAMP.fullmatch(text)):
                stamp = run_on
            elif text and stamp:
                data = {"duration_s": float(stamp[2][:40])} if stamp[2] else {}
                events.append(Event(float(stamp[1][:40]), _text(text), data))
    return events


def _is_lone_stamp(before: re.Match[bytes], after: re.Match[bytes]) -> bool:
    """Whether one list holds nothing but the true time of the next."""
    return before[1] == after[1] and bool(_PRINTED_STAMP.fullmatch(before[3].strip(b"\x14")))


def _runs(onsets_s: list[float], count: int, record_s: float) -> list[tuple[int, int, float]]:
    """The first record, the stop and the start time of each unbroken run."""
    pauses_s = np.diff(onsets_s) - record_s
    if len(onsets_s) != count or (pauses_s < -0.01 * record_s).any():
        raise InputError("The times of its records are missing or overlap. Export it again.")
    firsts = [0, *(np.flatnonzero(pauses_s > 1e-7) + 1).tolist()]
    limits.check_limit(len(firsts), limits.MAX_BLOCKS, "pauses")
    stops = [*firsts[1:], count]
    return [(a, b, onsets_s[a] - onsets_s[0]) for a, b in zip(firsts, stops, strict=True)]


def _scale(signal: dict[str, str], warnings: list[str]) -> tuple[float, float, float] | None:
    """The lowest digital value, its physical value, and the physical size of a step."""
    ends = []
    for field in ("physical minimum", "physical maximum", "digital minimum", "digital maximum"):
        try:
            ends.append(_number(signal[field], field))
        except InputError:
            warnings.append(
                f"Channel '{signal['label']}' stays in counts, because its {field} reads "
                f"{signal[field]!r}."
            )
            return None
    low, high, digital_low, digital_high = ends
    if low == high or digital_low == digital_high:
        warnings.append(f"Channel '{signal['label']}' has no calibration, and stays in counts.")
        return None
    return digital_low, low, (high - low) / (digital_high - digital_low)


def _piece(
    records: Records,
    sample_bytes: int,
    signal: dict[str, str],
    span: slice,
    scale: tuple[float, float, float] | None,
    run: tuple[int, int, float],
    record_s: float,
) -> Piece:
    first_record, stop_record, start_s = run
    per_record = (span.stop - span.start) // sample_bytes
    digital_low, low, step = scale or (0.0, 0.0, 1.0)

    def read_samples(first: int, stop: int) -> Floats:
        skipped = first_record * per_record
        raw = records.samples(span, sample_bytes, skipped + first, skipped + stop)
        above_low = _digital(raw, sample_bytes) - digital_low
        if signal["transducer"] == LOWEST_IS_MISSING:
            above_low[above_low == 0] = np.nan
        samples: Floats = above_low * step + low
        return samples

    return Piece(
        signal["label"],
        signal["unit"] if scale else "counts",
        float(f"{per_record / record_s:.13g}"),
        start_s,
        LazySamples((stop_record - first_record) * per_record, read_samples),
        "recording paused",
    )


def _digital(raw: bytes, sample_bytes: int) -> Floats:
    if sample_bytes == 2:
        return np.frombuffer(raw, "<i2").astype(float)
    widened = np.zeros((len(raw) // 3, 4), np.uint8)
    widened[:, 1:] = np.frombuffer(raw, np.uint8).reshape(-1, 3)
    return np.asarray(widened.view("<i4")[:, 0] >> 8, dtype=float)


def _started_at(head: bytes, origin_s: float) -> datetime | None:
    if head[88:100] == b"Startdate X ":
        return None
    with suppress(ValueError, OverflowError):
        day, month, year, *time = map(
            int, re.findall(rb"\d+", head[168:176] + b" " + head[176:184])
        )
        hour, minute, second = time
        start = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
        return start + timedelta(seconds=origin_s)
    return None
