"""WFDB records, of one segment or of many."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import wfdb
from wfdb.io._signal import _rd_segment

from hemobench.acquisition.format_table import WFDB_ANNOTATIONS
from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import Piece, held, join_blocks
from hemobench.acquisition.formats.faults import cut_short, reading
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.marks import SIMULATED, further_records
from hemobench.acquisition.formats.physionet_annotations import read_annotations
from hemobench.acquisition.formats.physionet_header import read_header
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.recording import Event, Recording
from hemobench.core.signal import LazySamples
from hemobench.core.text import detect_encoding

_BYTES_PER_SAMPLE = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4}
_BYTES_PER_SAMPLE_PACKED = {"212": 3 / 2, "310": 4 / 3, "311": 4 / 3}


def read(path: Path, hints: Hints) -> Recording:
    """With the annotations of the usual annotators, if they lie beside it."""
    recording, rate_hz = _read_record(path)
    events = list(recording.events)
    for file in filter(Path.is_file, map(path.with_suffix, WFDB_ANNOTATIONS.endings)):
        try:
            with reading(file):
                events += read_annotations(file, rate_hz)
        except InputError as error:
            recording.warnings.append(f"Left out the annotations. {error}")
    return replace(recording, events=tuple(events))


def read_annotated(path: Path, hints: Hints) -> Recording:
    """The record that a file of annotations belongs to, with that file's alone."""
    if not (header := path.with_suffix(".hea")).is_file():
        raise InputError(f"It holds a record's annotations. Put {header.name} beside it.")
    recording, rate_hz = _read_record(header)
    return replace(recording, events=(*recording.events, *read_annotations(path, rate_hz)))


def _read_record(path: Path) -> tuple[Recording, float]:
    """With its rate of frames."""
    header, started_at = read_header(path)
    warnings: list[str] = []
    if isinstance(header, wfdb.MultiRecord):
        limits.check_limit(header.n_seg, limits.MAX_BLOCKS, "segments")
        blocks, frame = [], 0
        for name, length in zip(header.seg_name, header.seg_len, strict=True):
            if name != "~" and length:
                part = path.with_name(f"{name}.hea")
                blocks.append(_pieces(part, read_header(part)[0], frame / header.fs, warnings))
            frame += length
    else:
        blocks = [_pieces(path, header, 0.0, warnings)]
    for name in further_records("\n".join(header.comments)):
        if (part := path.with_name(f"{name}.hea")).is_file():
            blocks.append(_pieces(part, read_header(part)[0], 0.0, warnings))
        else:
            warnings.append(f"The channels in {part.name} are missing. Put it beside {path.name}.")
    channels, gaps = join_blocks(blocks)
    return Recording(
        channels,
        tuple(_events(header.comments)),
        gaps,
        started_at=started_at,
        simulated=SIMULATED in header.comments,
        format="WFDB",
        metadata={"comments": header.comments} if header.comments else {},
        warnings=warnings,
    ), header.fs


def _events(comments: list[str]) -> Iterator[Event]:
    """Our own exports keep their events among the header's comments."""
    for comment in comments:
        if match := re.fullmatch(r"Event at (-?\d+\.\d+) s: ?(.*)", comment):
            yield Event(float(match[1]), match[2].encode().decode("unicode_escape", "replace"))


def _pieces(path: Path, header: Any, start_s: float, warnings: list[str]) -> list[Piece]:
    if isinstance(header, wfdb.MultiRecord):
        raise InputError(f"The segment {path.name} has segments of its own, which WFDB forbids.")
    if len(header.file_name or ()) != header.n_sig:
        raise InputError("The header is cut short or damaged. Copy it again.")
    frames = _frames_on_disk(path, header)
    units = _units(path, header)
    if header.sig_len and frames < header.sig_len:
        warnings.append(cut_short(frames / header.fs, header.sig_len / header.fs))
    return [
        Piece(
            header.sig_name[k] or "",
            units[k],
            header.fs * per_frame,
            start_s,
            _samples(path, header, frames, k),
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


def _read_frames(
    path: Path, header: Any, frames: int, channel: int, first: int, stop: int
) -> Floats:
    """What `wfdb.rdrecord` does, which would parse the header again and refuse a loose one."""
    counts = _rd_segment(
        file_name=header.file_name,
        # Absolute, because wfdb would fetch a name that looks like an address.
        dir_name=str(path.absolute().parent),
        pn_dir=None,
        fmt=header.fmt,
        n_sig=header.n_sig,
        sig_len=frames,
        byte_offset=header.byte_offset,
        samps_per_frame=header.samps_per_frame,
        skew=header.skew,
        init_value=header.init_value,
        sampfrom=first,
        sampto=stop,
        channels=[channel],
        ignore_skew=False,
    )
    own = {name: [getattr(header, name)[channel]] for name in ("fmt", "adc_gain", "baseline")}
    samples: Floats = wfdb.Record(e_d_signal=counts, n_sig=1, **own).dac(expanded=True)[0]
    return samples


def _samples(path: Path, header: Any, frames: int, channel: int) -> LazySamples:
    per_frame = header.samps_per_frame[channel]
    read_frames = partial(_read_frames, path, header, frames, channel)
    # One cannot seek among samples that are stored as differences.
    if header.fmt[channel] == "8" and frames:
        return held(read_frames(0, frames))

    def read(first: int, stop: int) -> Floats:
        with reading(path):
            samples = read_frames(first // per_frame, -(-stop // per_frame))
        return samples[first % per_frame :][: stop - first]

    return LazySamples(frames * per_frame, read)
