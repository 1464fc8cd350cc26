"""Checks on a device's stream, and on the disk that will take it."""

import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hemobench.acquisition.doctor.capture import Capture
from hemobench.acquisition.doctor.findings import SIMULATED_PREFIX, Finding, judge
from hemobench.acquisition.storage.system import sync_file
from hemobench.instruments.rig.loading import RigDevice

# A few seconds of arrival times can reveal a wrong rate, but not an oscillator's error.
_RATE_TOLERANCE = 0.03
_COERCION_TOLERANCE = 0.01
# The journal and the HDF5 file are both on the disk until the recording is sealed.
_COPIES = 2
_MIN_HOURS, _AMPLE_HOURS = 1, 8
_TRIAL_BYTES = 4 << 20


def check_device(device: RigDevice, capture: Capture) -> Iterator[Finding]:
    identity = dict(capture.info.identity)
    cautions = [identity.pop("caution", ""), *(block.caution for block in capture.blocks)]
    identity.pop("simulated", None)
    words = [identity.pop("model", "It answers"), *map(" ".join, identity.items())]
    prefix = SIMULATED_PREFIX * (device.settings.simulated or capture.info.simulated)
    yield Finding(device.name, "device", "ok", prefix + ", ".join(words))
    for caution in filter(None, cautions):
        detail, _, remedy = caution.partition(". ")
        yield Finding(device.name, "device", "warning", f"{detail}.", remedy)
    if losses := capture.losses:
        yield Finding(
            device.name,
            "losses",
            "failed",
            f"Samples were lost {len(losses)} time(s): {'; '.join(dict.fromkeys(losses))}.",
            "Check the cable, or bring a wireless device nearer. Close other programs.",
        )
    else:
        yield _check_rate(device, capture)


def _check_rate(device: RigDevice, capture: Capture) -> Finding:
    rate_hz, seen_hz = capture.info.rate_hz, capture.seen_rate_hz
    asked_hz = getattr(device.settings, "rate_hz", rate_hz)
    if seen_hz and not capture.info.has_crystal:
        detail = f"{seen_hz:.4g} Hz as measured, {seen_hz / asked_hz - 1:+z.1%} from its rate_hz"
        return Finding(device.name, "rate", "ok", detail, figures={"rate_hz": seen_hz})
    detail = f"{rate_hz:.7g} Hz"
    if abs(seen_hz / rate_hz - 1) > _RATE_TOLERANCE:
        return Finding(
            device.name,
            "rate",
            "failed",
            f"It states {detail}, but delivers {seen_hz:.0f} Hz.",
            "Set rate_hz to a rate that the device has, and check any wire for its clock.",
        )
    if abs(rate_hz / asked_hz - 1) > _COERCION_TOLERANCE:
        detail += f", the nearest that it has to {asked_hz:g} Hz"
    return Finding(device.name, "rate", "ok", detail, figures={"rate_hz": rate_hz})


def bytes_per_s(capture: Capture) -> float:
    info = capture.info
    return info.rate_hz * len(info.inputs) * np.dtype(info.dtype).itemsize


def _write_bytes_per_s(folder: Path) -> float:
    # On Windows, tempfile tries name after name for hours in a folder that it may not write in.
    path = folder / f"doctor-{os.urandom(8).hex()}.part"
    try:
        with path.open("xb") as file:
            trial, before_s = os.urandom(_TRIAL_BYTES), time.perf_counter()
            file.write(trial)
            file.flush()
            sync_file(file)
            return _TRIAL_BYTES / (time.perf_counter() - before_s)
    finally:
        path.unlink(missing_ok=True)


def check_disk(folder: Path, stream_bytes_per_s: float) -> Iterator[Finding]:
    elsewhere = "Record to another folder, on a local disk, and name it with --folder."
    try:
        free_bytes = shutil.disk_usage(folder).free
        speed = _write_bytes_per_s(folder)
    except OSError as error:
        detail = f"Cannot write in {folder}: {error.strerror}."
        yield Finding("disk", "space", "failed", detail, elsewhere)
        return
    needed = _COPIES * stream_bytes_per_s
    if not needed:
        yield Finding("disk", "space", "ok", f"{free_bytes / 1e9:.1f} GB free")
        return
    hours = free_bytes / needed / 3600
    yield Finding(
        "disk",
        "space",
        "failed" if hours < _MIN_HOURS else "warning" if hours < _AMPLE_HOURS else "ok",
        f"{free_bytes / 1e9:.1f} GB free, enough for {hours:.1f} hours",
        f"Free some space. {elsewhere}" if hours < _AMPLE_HOURS else "",
        {"room_s": 3600 * hours},
    )
    detail = f"{speed / 1e6:.3g} MB/s, and the rig needs {needed / 1e6:.2g}"
    yield judge(speed > 2 * needed, "disk", "speed", detail, elsewhere)
