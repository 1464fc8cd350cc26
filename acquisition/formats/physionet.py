"""WFDB records, of one segment or of many."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import wfdb

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import Piece, held, join_blocks
from hemobench.acquisition.formats.faults import cut_short, reading
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.marks import SIMULATED, further_records
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.recording import Event, Recording
from hemobench.core.signal import LazySamples
from hemobench.core.text import detect_encoding

_BYTES_PER_SAMPLE = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4}
_BYTES_PER_SAMPLE_PACKED = {"212": 3 / 2, "310": 4 / 3, "311": 4 / 3}


def read(path: Path, hints: Hints) -> Recording:
    header = _header(path)
    warnings: list[str] = []
    if isinstance(header, wfdb.MultiRecord):
        limits.check_limit(header.n_seg, limits.MAX_BLOCKS, "segments")
        blocks, frame = [], 0
        for name, length in zip(header.seg_name, header.seg_len, strict=True):
            if name != "~" and length:
                part = path.with_name(f"{name}.hea")
                blocks.append(_pieces(part, _header(part), frame / header.fs, warnings))
            frame += length
    else:
        blocks = [_pieces(path, header, 0.0, warnings)]
    for name in further_records("\n".join(header.comments)):
        if (part := path.with_name(f"{name}.hea")).is_file():
            blocks.append(_pieces(part, _header(part), 0.0, warnings))
        else:
            warnings.append(f"The channels in {part.name} are missing. Put it beside {path.name}.")
    channels, gaps = join_blocks(blocks)
    return Recording(
        channels,
        tuple(_events(header.comments)),
        gaps,
        started_at=header.base_datetime,
        simulated=SIMULATED in header.comments,
        format="WFDB",
        metadata={"comments": header.comments} if header.comments else {},
        warnings=warnings,
    )


def _events(comments: list[str]) -> Iterator[Event]:
    """Our own exports keep their events among the header's comments."""
    for comment in comments:
        if match := re.fullmatch(r"Event at (-?\d+\.\d+) s: ?(.*)", comment):
            yield Event(float(match[1]), match[2].encode().decode("unicode_escape", "replace"))


def _record_name(path: Path) -> str:
    # An absolute path, because wfdb would fetch a name that looks like an address.
    return str(path.absolute().with_suffix(""))


def _header(path: Path) -> Any:
    limits.check_limit(path.stat().st_size, limits.MAX_HEADER_BYTES, "bytes of header")
    header = wfdb.rdheader(_record_name(path))
    limits.check_limit(header.n_sig, limits.MAX_CHANNELS, "channels")
    return header


def _pieces(path: Path, header: Any, start_s: float, warnings: list[str]) -> list[Piece]:
    if isinstance(header, wfdb.MultiRecord):
        raise InputError(f"The segment {path.name} has segments of its own, which WFDB forbids.")
    if len(header.file_name or ()) != header.n_sig:
        raise InputError("The header is cut short or damaged. Copy it again.")
    frames = _frames_on_disk(path, header)
    units = _units(path, header)
    if header.sig_len and frames < header.sig_len:
        warnings.append(cut_short(frames / header.fs, header.sig_len / header.fs))
    # wfdb cannot seek without a stated length, or among samples that are stored as differences.
    can_seek = bool(header.sig_len) and "8" not in (header.fmt or ())
    whole = None if can_seek or not frames else _read_whole(path, header, frames)
    return [
        Piece(
            header.sig_name[k] or "",
            units[k],
            header.fs * per_frame,
            start_s,
            LazySamples(frames * per_frame, partial(_read_samples, path, k, per_frame))
            if whole is None
            else held(whole[k]),
        )
        for k, per_frame in enumerate(header.samps_per_frame or ())
    ]


def _units(path: Path, header: Any) -> list[str]:
    """wfdb drops what is not ASCII, which would turn microvolts into volts."""
    content = path.read_bytes()
    lines = content.decode(detect_encoding(content), "replace").splitlines()
    fields = [line.split() for line in lines if line.strip() and not line.lstrip().startswith("#")]
    written = ["".join(line[2:3]).partition("/")[2] for line in fields[1:]] + [""] * header.n_sig
    return [
        unit if text.isascii() else text
        for unit, text in zip(header.units or (), written, strict=False)
    ]


def _frames_on_disk(path: Path, header: Any) -> int:
    counts = [header.sig_len] if header.sig_len else []
    for name in dict.fromkeys(header.file_name or ()):
        members = [k for k, other in enumerate(header.file_name) if other == name]
        size = path.with_name(name).stat().st_size - (header.byte_offset[members[0]] or 0)
        width = (_BYTES_PER_SAMPLE | _BYTES_PER_SAMPLE_PACKED).get(header.fmt[members[0]])
        if width:
            samples = int(max(size, 0) / width + 1e-6)
            counts.append(samples // sum(header.samps_per_frame[k] for k in members))
    return int(min(counts, default=0))


def _read_whole(path: Path, header: Any, frames: int) -> Any:
    stop = frames if header.sig_len else None
    return wfdb.rdrecord(_record_name(path), sampto=stop, smooth_frames=False).e_p_signal


def _read_samples(path: Path, channel: int, per_frame: int, first: int, stop: int) -> Floats:
    with reading(path):
        record = wfdb.rdrecord(
            _record_name(path),
            sampfrom=first // per_frame,
            sampto=-(-stop // per_frame),
            channels=[channel],
            smooth_frames=False,
        )
    samples: Floats = record.e_p_signal[0][first % per_frame :][: stop - first]
    return samples
