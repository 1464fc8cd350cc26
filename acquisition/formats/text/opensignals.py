"""OpenSignals text, from BITalino and biosignalsplux. Values stay in the converter's counts."""

import json
import re
from contextlib import suppress
from datetime import datetime
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import join_blocks, unique_names
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.text.channels import column_pieces
from hemobench.acquisition.formats.text.lines import TextFile
from hemobench.acquisition.formats.text.rows import RowFormat, Rows
from hemobench.acquisition.formats.text.times import Run, Timing, chosen_rate_hz, even_timing
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording
from hemobench.core.signal import LazySamples

_COUNTER = "nSeq"
_ROWS_AT_ONCE = 2**16


def read(file: TextFile, hints: Hints) -> Recording:
    devices = _devices(file)
    columns = [(device, str(name)) for device in devices for name in device["column"]]
    row_format = RowFormat(" ", hints.decimal_mark, file.warnings)
    rows = Rows(row_format, len(columns))
    for lines in file.batches():
        rows.add(lines[sum(text.startswith("#") for text in lines.texts[:10]) :])
    if not rows.count:
        raise InputError("It has a header but no samples. Export it again.")
    pieces, ecgs = [], []
    timing = None
    for k, name in enumerate(unique_names([name for _, name in columns])):
        device, label = columns[k]
        rate_hz = chosen_rate_hz(float(device["sampling rate"]), hints.rate_hz, file.warnings)
        if label == _COUNTER:
            timing = _timing(rows.columns[k].samples, device, rate_hz, file.warnings)
            continue
        unit = "" if device.get("convertedValues") else "counts"
        found = column_pieces(
            rows, k, name, unit, timing or even_timing(rate_hz, rows.count), file.warnings
        )
        pieces += [[piece] for piece in found]
        sensors = dict(zip(device.get("label", ()), device.get("sensor", ()), strict=False))
        ecgs += [name] * str(sensors.get(label)).startswith("ECG")
    channels, gaps = join_blocks(pieces)
    for channel in channels:
        channel.role = "ecg" if channel.name in ecgs else ""
    return Recording(
        channels,
        gaps=gaps,
        started_at=_started_at(devices[0]),
        format="OpenSignals text",
        metadata={"comments": devices[0]["comments"]} if devices[0].get("comments") else {},
        warnings=file.warnings,
        close=row_format.spool.close,
    )


def _devices(file: TextFile) -> list[dict[str, Any]]:
    """What the header says of each device, in the order of their columns."""
    text = next((t.lstrip("# ") for t in file.head().texts[:10] if re.match(r"# *\{", t)), "")
    brackets = re.findall(r"[][{}]", re.sub(r'"(?:[^"\\]|\\.)*+"?', "", text))
    depths = accumulate(1 if bracket in "[{" else -1 for bracket in brackets)
    limits.check_limit(max(depths, default=0), limits.MAX_NESTING, "levels of nesting")
    try:
        devices = sorted(json.loads(text).values(), key=lambda device: device.get("position", 0))
        is_whole = all(device["column"] and device["sampling rate"] > 0 for device in devices)
    except (ValueError, TypeError, KeyError, AttributeError):
        devices, is_whole = [], False
    if not (devices and is_whole):
        raise InputError("Its OpenSignals header is damaged or cut short. Export it again.")
    return devices


def _timing(
    counter: LazySamples, device: dict[str, Any], rate_hz: float, warnings: list[str]
) -> Timing:
    """A jump in the device's counter shows that samples were lost on the radio link."""
    modulus = 16 if str(device.get("device")).startswith("bitalino") else 2**16
    firsts, lost = [0], [0]
    for offset in range(0, counter.count, _ROWS_AT_ONCE):
        values = counter.read(offset, min(offset + _ROWS_AT_ONCE + 1, counter.count))
        skipped = np.nan_to_num(np.round(np.diff(values) - 1) % modulus)
        for k in np.flatnonzero(skipped):
            firsts.append(offset + int(k) + 1)
            lost.append(lost[-1] + int(skipped[k]))
        limits.check_limit(len(firsts), limits.MAX_BLOCKS, "gaps or more")
    if len(firsts) > 1:
        warnings.append(
            f"At least {lost[-1]} samples were lost. The counter starts again every {modulus} "
            "samples, so a gap may be longer than shown by a multiple of that."
        )
    spans = zip(pairwise([*firsts, counter.count]), lost, strict=True)
    return Timing(rate_hz, [Run(first, stop, (first + n) / rate_hz) for (first, stop), n in spans])


def _started_at(device: dict[str, Any]) -> datetime | None:
    """To the second: some versions write milliseconds without their leading zeros."""
    with suppress(ValueError, KeyError, AttributeError):
        time = device["time"].partition(".")[0]
        return datetime.strptime(f"{device['date']} {time}", "%Y-%m-%d %H:%M:%S")
    return None
