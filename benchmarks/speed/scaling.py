"""Every analysis and conversion, as a whole command, on a recording and on one ten times as long.

The recordings repeat half a minute of a simulated rig. Peak memory needs Linux or macOS.
"""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.speed import NotMeasuredError, SpeedRow, run_python
from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.formats.export import export_recording
from hemobench.core.arrays import Floats
from hemobench.core.recording import Recording
from hemobench.core.signal import LazySamples, Signal

_LONGER = 10
_MOST_TIME, _MOST_MEMORY = 11, 1.3
_REPEATED_S = 30
_SOUND_MINUTES, _SLOW_MINUTES = 3, 12
_SLOW_RATE_HZ = 1000
# The kinds of analysis that each rig is given to. `time-frequency` takes a span of limited length.
_ANALYSES = {
    "sim-dog": ("timing --site aortic", "pap", "time-frequency --site aortic --start 1 --end 2"),
    "sim-carotid": ("doppler", "dual-beam", "cerebral"),
    "sim-fetal": ("fhr", "placental", "poles --site umbilical", "fractal --site umbilical"),
}
_SLOW_ANALYSES = ("ecg", "pressure --pressure abp")
_FORMATS = (".edf", ".bdf", ".wav", ".hea", ".csv")
# A child's peak memory starts at its parent's, so the command is started by a small process.
_LAUNCHER = """
import resource, subprocess, sys, time
start_s = time.perf_counter()
subprocess.run([sys.executable, "-m", "hemobench", *sys.argv[1:]], stdout=subprocess.DEVNULL,
               check=True)
print(time.perf_counter() - start_s, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def rows(data: Path | None) -> Iterator[SpeedRow]:
    if sys.platform == "win32":
        raise NotMeasuredError("it needs Linux or macOS")
    for rig, analyses in _ANALYSES.items():
        with tempfile.TemporaryDirectory() as folder:
            paths = _recordings(Path(folder), rig, _SOUND_MINUTES)
            yield from _analysis_rows(analyses, paths, _SOUND_MINUTES)
    with tempfile.TemporaryDirectory() as folder:
        paths = _recordings(Path(folder), "sim-dog", _SLOW_MINUTES, slow=True)
        yield from _analysis_rows(_SLOW_ANALYSES, paths, _SLOW_MINUTES)
        yield from _conversion_rows(paths)


def _analysis_rows(analyses: Sequence[str], paths: list[Path], minutes: int) -> Iterator[SpeedRow]:
    for analysis in analyses:
        kind, *options = analysis.split()
        commands = [("analyse", kind, path, *options, "--json") for path in paths]
        yield from _compared(f"`analyse {kind} --json`", commands, minutes)


def _conversion_rows(paths: list[Path]) -> Iterator[SpeedRow]:
    for suffix in _FORMATS:
        there = [("convert", path, path.with_suffix(suffix)) for path in paths]
        yield from _compared(f"`convert` .h5 to {suffix}", there, _SLOW_MINUTES)
        back = [
            ("convert", p.with_suffix(suffix), p.with_name("back.h5"), "--force") for p in paths
        ]
        yield from _compared(f"`convert` {suffix} to .h5", back, _SLOW_MINUTES)


def _compared(work: str, commands: Sequence[Sequence[object]], minutes: int) -> Iterator[SpeedRow]:
    short, long = (run_python("-c", _LAUNCHER, *command).split() for command in commands)
    mb_per_unit = 1e-6 if sys.platform == "darwin" else 1024e-6
    for column, (what, form, factor, at_most) in enumerate(
        [("time", "{:.3g} s", 1, _MOST_TIME), ("memory", "{:.0f} MB", mb_per_unit, _MOST_MEMORY)]
    ):
        ours, theirs = float(long[column]) * factor, float(short[column]) * factor
        yield SpeedRow(
            f"{work} on {_LONGER * minutes} minutes: {what}",
            form.format(ours),
            f"itself on {minutes} minutes",
            form.format(theirs),
            ours / theirs,
            f"at most {at_most:g}",
            ours / theirs <= at_most,
        )


def _recordings(folder: Path, rig: str, minutes: int, *, slow: bool = False) -> list[Path]:
    """The short file and the long one. A `slow` one has the ECG and the pressures, at 1 kHz."""
    source, paths = folder / "source.h5", [folder / "short.h5", folder / "long.h5"]
    options = ("--out", source, "--duration", _REPEATED_S, "--speed", "max", "--json")
    run_python("-m", "hemobench", "record", rig, *options)
    with open_recording(source) as recording:
        for path, length in zip(paths, (minutes, _LONGER * minutes), strict=True):
            export_recording(_repeated(recording, 60 * length, slow), path)
    return paths


def _repeated(recording: Recording, duration_s: float, slow: bool) -> Recording:
    channels = {}
    for channel in recording.channels:
        if slow and channel.role == "doppler":
            continue
        step = round(channel.rate_hz / _SLOW_RATE_HZ) if slow else 1
        rate_hz, samples = channel.rate_hz / step, channel.read(dtype=np.float32)[::step]
        channels[channel.name] = Signal(
            LazySamples(round(duration_s * rate_hz), partial(_wrapped, samples)),
            rate_hz,
            start_s=0.0 if slow else channel.start_s,
            name=channel.name,
            unit=channel.unit,
            role=channel.role,
            site=channel.site,
        )
    probes = tuple(
        replace(probe, channels=tuple(channels[channel.name] for channel in probe.channels))
        for probe in (() if slow else recording.probes)
    )
    return Recording(tuple(channels.values()), probes=probes, species=recording.species)


def _wrapped(samples: Floats, first: int, stop: int) -> Floats:
    return samples[np.arange(first, stop) % len(samples)]
