"""`analyse timing` on half an hour of I/Q with an ECG, beside SciPy's spectrogram alone."""

import json
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from benchmarks.speed import SpeedRow, peer, run_python, side_by_side, time_row

_RATE_HZ = 20_000
_MINUTES = 30
_FEWEST_BEATS_A_MINUTE = 80


def rows(data: Path | None) -> Iterator[SpeedRow]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "outflow.wav"
        sound = write_outflow(path)
        options = ("--iq", "1,2", "--ecg", "3", "--species", "dog", "--json")
        command = partial(run_python, "-m", "hemobench", "analyse", "timing", path, *options)
        beats = json.loads(command())["beats"]
        if sum(b["accepted"] and b["pep_s"] > 0 for b in beats) < _FEWEST_BEATS_A_MINUTE * _MINUTES:
            raise RuntimeError("The command did not measure most beats.")
        ours_s, theirs_s = side_by_side(command, partial(spectrogram, sound), rounds=3)
    work = f"`analyse timing --json` on {_MINUTES} minutes of 20 kHz I/Q with ECG, whole command"
    beside = f"the spectrogram of {peer('scipy', 'SciPy')} alone, in process, single precision"
    yield time_row(work, ours_s, beside, theirs_s, at_most=3)


def write_outflow(path: Path) -> np.ndarray:
    """Repeats a minute of a simulated dog in a 16-bit file, and returns its complex sound."""
    subject = ("--species", "dog", "--site", "pulmonary", "--ecg", "--duration", 60)
    run_python("-m", "hemobench", "simulate", "--out", path, "--rate-hz", _RATE_HZ, *subject)
    minute, _ = soundfile.read(path, dtype="float32")
    with soundfile.SoundFile(path, "w", _RATE_HZ, 3, "PCM_16") as file:
        for _ in range(_MINUTES):
            file.write(minute)
    return np.tile(minute[:, 0] + 1j * minute[:, 1], _MINUTES)


def spectrogram(sound: np.ndarray) -> None:
    """A minute at a time and without detrending, which is SciPy at its quickest."""
    for minute in np.split(sound, _MINUTES):
        signal.spectrogram(
            minute, _RATE_HZ, "hann", 200, 160, 256, detrend=False, return_onesided=False
        )
