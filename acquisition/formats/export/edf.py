"""EDF+ and its 24-bit form BDF+, written a batch of records at a time."""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from pathlib import Path

import numpy as np

from hemobench.acquisition.formats.edf import SIGNAL_FIELDS
from hemobench.acquisition.formats.export import grid
from hemobench.acquisition.formats.export.levels import ON_LEVEL, Levels, Quantiser, survey
from hemobench.acquisition.formats.marks import LOWEST_IS_MISSING, PADDING, SIMULATED
from hemobench.core.errors import InputError
from hemobench.core.output import new_file
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal

_NUMBER_WIDTH = 8
_MAX_RECORD_SAMPLES = 3_000_000
_MAX_RECORDS = 99_999_999
_LONGEST_RECORD_S = 60
_SHORTEST_RECORD_S = 0.01
_MAX_DURATIONS_TO_TRY = 200_000
_MAX_LEVELS_TO_TRY = 200
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_SPELLED = str.maketrans({"μ": "u", "°": "deg", "ß": "ss", "Ω": "Ohm", "·": "."})


def write_edf(recording: Recording, path: Path, force: bool) -> list[str]:
    kind, sample_bytes = ("BDF", 3) if path.suffix.lower() == ".bdf" else ("EDF", 2)
    channels = recording.channels
    origin_s = grid.origin_of(recording)
    record_s = _record_duration_s(channels, origin_s)
    per_record = [round(channel.rate_hz * float(record_s)) for channel in channels]
    tracks = grid.lay_out(channels, origin_s, [count / float(record_s) for count in per_record])
    records = grid.frames_for(tracks, per_record)
    warnings = grid.timing_warnings(tracks, origin_s)
    surveys = [survey(channel) for channel in channels]
    signals: list[dict[str, str]] = []
    quantisers = []
    for channel, levels, count in zip(channels, surveys, per_record, strict=True):
        is_incomplete = levels.has_invalid or len(channel) < records * count
        fields, quantiser = _scale(channel, levels, 8 * sample_bytes, is_incomplete)
        taken = {f"{kind} Annotations", *(signal["label"] for signal in signals)}
        fields |= {"samples per record": str(count)} | _names(channel, taken, warnings)
        signals.append(fields)
        quantisers.append(quantiser)

    start = _start(recording, origin_s)
    lead_s = Decimal(start.microsecond if start else 0) / 10**6
    notes = _annotations(recording, tracks, origin_s, record_s, records, lead_s)
    longest_stamp = len(f"+{lead_s + records * record_s:.7f}") + 3
    note_samples = math.ceil(
        (longest_stamp + max(map(len, notes.values()), default=0)) / sample_bytes
    )
    signals.append(_annotation_signal(kind, note_samples, 8 * sample_bytes))
    with new_file(path, force=force) as partial, partial.open("wb") as file:
        file.write(_header(kind, start, records, record_s, signals, recording.simulated))
        for first, batch in grid.frame_batches(tracks, per_record):
            count = len(batch[0])
            digital = np.hstack([q(values) for q, values in zip(quantisers, batch, strict=True)])
            packed = digital.view(np.uint8).reshape(count, -1, 4)[:, :, :sample_bytes]
            for record, samples in enumerate(packed.reshape(count, -1), start=first):
                stamp = f"+{lead_s + record * record_s:f}\x14\x14\0".encode()
                text = (stamp + notes.get(record, b"")).ljust(note_samples * sample_bytes, b"\0")
                file.write(samples.tobytes() + text)

    remedy = ".h5 and .csv keep every digit" + (", and .bdf keeps more." if kind == "EDF" else ".")
    warnings += [warning for quantiser in quantisers for warning in quantiser.warnings(remedy)]
    if names := grid.incomplete(tracks, per_record, [levels.has_invalid for levels in surveys]):
        warnings.append(
            f"{kind} cannot leave a sample out. Gaps, invalid samples and the rest of the last "
            f"record hold the lowest value in {names}. hemobench reads that as missing, but other "
            "programs do not; annotations that start with BAD mark the gaps and the end."
        )
    return warnings


def _record_duration_s(channels: Sequence[Signal], origin_s: float) -> Decimal:
    """A duration that the header can state, and that holds whole samples of every channel.

    Best is one that keeps the rates, then one that needs no padding, then one near 1 s.
    """
    rates_hz = {channel.rate_hz for channel in channels}
    total_hz = sum(channel.rate_hz for channel in channels)
    tracks = grid.lay_out(channels, origin_s, [channel.rate_hz for channel in channels])
    ends = {(track.rate_hz, track.length) for track in tracks}
    length_s = max(length / rate_hz for rate_hz, length in ends)
    most = min(_LONGEST_RECORD_S * min(rates_hz), _MAX_DURATIONS_TO_TRY)
    exact_s = np.arange(1, max(1, math.floor(most)) + 1) / min(rates_hz)
    scale = 10.0 ** (_NUMBER_WIDTH - 2 - np.floor(np.log10(np.maximum(exact_s, 1))))
    options_s = np.round(exact_s * scale) / scale
    options_s = options_s[
        (options_s >= max(min(_SHORTEST_RECORD_S, length_s / 2), length_s / _MAX_RECORDS, 1e-6))
        & (options_s * total_hz <= _MAX_RECORD_SAMPLES)
        & (options_s < 1e6)
    ]
    if not len(options_s):
        raise InputError("These rates do not fit in one EDF record. Choose fewer --channels.")
    slip = np.zeros(len(options_s))
    records = np.zeros(len(options_s))
    for rate_hz, length in ends:
        counts = np.round(options_s * rate_hz)
        slip = np.maximum(slip, np.abs(counts / (options_s * rate_hz) - 1) * length)
        records = np.maximum(records, np.ceil(length / counts))
    padding_s = np.round(records * options_s - length_s, 5)
    order = np.lexsort(
        (
            np.abs(np.log(options_s)),
            np.maximum(padding_s, 0),
            np.where(slip < 1e-6, 0, np.maximum(slip, grid.NEGLIGIBLE_SAMPLES)),
        )
    )
    return Decimal(f"{options_s[order[0]]:.7g}")


def _scale(
    channel: Signal, levels: Levels, bits: int, is_incomplete: bool
) -> tuple[dict[str, str], Quantiser]:
    """The source's own levels if they fit, and otherwise the finest steps that span the range."""
    lowest, spare = -(2 ** (bits - 1)), int(is_incomplete)
    span = (levels.high - levels.low) or abs(levels.high) or 1.0
    step = levels.step or span
    high = levels.low + span
    room = min((2**bits - 1 - round(span / step) - spare) // 2, _MAX_LEVELS_TO_TRY)
    is_stepped = levels.step is not None or levels.high == levels.low
    tolerance = ON_LEVEL * min(step, span / 1000) / 2
    below = _writable_level(levels.low - spare * step, -step, room, tolerance)
    above = _writable_level(high, step, room, tolerance)
    if is_stepped and below and above:
        ends, count = [below, above], round((float(above) - float(below)) / step)
    else:
        ends, count = [_bounds(levels.low)[0], _bounds(high)[1]], 2**bits - 1
        ends[0] = _bounds(levels.low - spare * 2 * (float(ends[1]) - float(ends[0])) / count)[0]
    step = (float(ends[1]) - float(ends[0])) / count
    fields = {
        "transducer": LOWEST_IS_MISSING * is_incomplete,
        "physical minimum": ends[0],
        "physical maximum": ends[1],
        "digital minimum": str(lowest),
        "digital maximum": str(lowest + count),
    }
    return fields, Quantiser(channel, levels, float(ends[0]) - lowest * step, step, lowest)


def _writable_level(level: float, step: float, room: int, tolerance: float) -> str | None:
    """The first level from here outward that a field of the header can state."""
    for value in (level + k * step for k in range(room + 1)):
        for text in _bounds(value if abs(value) > tolerance else 0.0):
            if abs(float(text) - value) < tolerance:
                return text
    return None


def _bounds(value: float) -> tuple[str, str]:
    """The nearest numbers below and above that fit in a field of the header."""
    exact = Decimal(f"{value:.15g}")

    def bound(rounding: str) -> str:
        for digits in range(_NUMBER_WIDTH, 0, -1):
            unit = Decimal(1).scaleb(exact.adjusted() - digits + 1)
            rounded = exact.quantize(unit, rounding).normalize()
            for text in (f"{rounded:f}", f"{rounded:E}"):
                if len(text) <= _NUMBER_WIDTH:
                    return text
        raise InputError(f"EDF cannot hold a value of {value:g}. Write .h5 or .csv.")

    return bound(ROUND_FLOOR), bound(ROUND_CEILING)


def plain_ascii(text: str) -> str:
    """The nearest that a header without other characters can come."""
    letters = unicodedata.normalize("NFKD", text).translate(_SPELLED)
    kept = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return "".join(letter if " " <= letter <= "~" else "?" for letter in kept)


def _names(channel: Signal, taken: set[str], warnings: list[str]) -> dict[str, str]:
    fields = {}
    for field, text in (("label", channel.name), ("unit", channel.unit)):
        fields[field] = plain_ascii(text)[: SIGNAL_FIELDS[field]].strip()
        if field == "label" and fields[field] in taken:
            fields[field] = f"{fields[field][:11]}~{len(taken)}"
        if fields[field] != text:
            warnings.append(f"The {field} '{text}' became '{fields[field]}', to fit the header.")
    return fields


def _start(recording: Recording, origin_s: float) -> datetime | None:
    start = recording.started_at and recording.started_at + timedelta(seconds=origin_s)
    return start if start and 1985 <= start.year <= 2084 else None


def _annotations(
    recording: Recording,
    tracks: Sequence[grid.Track],
    origin_s: float,
    record_s: Decimal,
    records: int,
    lead_s: Decimal,
) -> dict[int, bytes]:
    """The annotations of each record. Viewers such as MNE pass over those that start with BAD."""
    spans = [(e.time_s, e.data.get("duration_s"), e.text) for e in recording.events]
    for gap in recording.gaps:
        where = f" in {', '.join(gap.channels)}" * bool(gap.channels)
        spans.append((gap.start_s, gap.end_s - gap.start_s, f"BAD gap{where}: {gap.cause}"))
    end_s = max(track.length / track.rate_hz for track in tracks)
    if (padding_s := records * float(record_s) - end_s) > 1e-7:
        spans.append((origin_s + end_s, padding_s, PADDING))
    notes: dict[int, bytes] = defaultdict(bytes)
    for time_s, duration_s, text in spans:
        record = min(max(math.floor((time_s - origin_s) / float(record_s)), 0), records - 1)
        has_duration = isinstance(duration_s, int | float) and 0 <= duration_s < math.inf
        duration = f"\x15{duration_s:.7f}" if has_duration else ""
        words = "".join(letter if letter >= " " else " " for letter in text)
        note = f"{time_s - origin_s + float(lead_s):+.7f}{duration}\x14{words}\x14\0"
        notes[record] += note.encode("utf-8", "replace")
    return notes


def _annotation_signal(kind: str, samples: int, bits: int) -> dict[str, str]:
    return {
        "label": f"{kind} Annotations",
        "physical minimum": "-1",
        "physical maximum": "1",
        "digital minimum": str(-(2 ** (bits - 1))),
        "digital maximum": str(2 ** (bits - 1) - 1),
        "samples per record": str(samples),
    }


def _header(
    kind: str,
    start: datetime | None,
    records: int,
    record_s: Decimal,
    signals: list[dict[str, str]],
    simulated: bool,
) -> bytes:
    date = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}" if start else "X"
    fields = [
        ("\xffBIOSEMI" if kind == "BDF" else "0", 8),
        ("X X X X", 80),
        (f"Startdate {date} X X hemobench" + f" {SIMULATED}" * simulated, 80),
        (f"{start or datetime(1985, 1, 1):%d.%m.%y%H.%M.%S}", 16),
        (str(256 * (len(signals) + 1)), 8),
        (f"{kind}+C", 44),
        (str(records), 8),
        (f"{record_s:f}", 8),
        (str(len(signals)), 4),
    ]
    fields += [(s.get(name, ""), width) for name, width in SIGNAL_FIELDS.items() for s in signals]
    return "".join(text.ljust(width) for text, width in fields).encode("latin-1")
