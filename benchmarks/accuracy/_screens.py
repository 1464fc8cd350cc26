"""The real scanner screens with their references, and Doppler sound made from them."""

import json
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage, signal

from hemobench.core.arrays import Floats
from hemobench.core.probe import Probe, shift_hz_per_m_s
from hemobench.core.signal import Signal

_RANGE_DB = 40
_LIT = 40


@dataclass(frozen=True)
class ReferenceScreen:
    path: Path
    expected: dict[str, Any]
    axes: dict[str, float]

    def time_s(self, column_px: float) -> float:
        return (column_px - self.axes["left_px"]) * self.axes["s_per_px"]


def screens(data: Path, pattern: str) -> list[ReferenceScreen]:
    folder = data / "screens"
    expected = json.loads((folder / "expected.json").read_text("utf-8"))
    found = []
    for file in sorted(folder.glob(f"{pattern}.axes.toml")):
        name = file.name.removesuffix(".axes.toml")
        found.append(
            ReferenceScreen(folder / name, expected[name], tomllib.loads(file.read_text("utf-8")))
        )
    return found


def as_envelope(screen: ReferenceScreen) -> Signal:
    """A crude trace of an aortic screen: how far under the baseline the smoothed greys stay lit."""
    axes = screen.axes
    # These rows hold the baseline and the wall filter's dark band.
    first_px = round(axes["baseline_px"]) + 9
    greys = _greys(screen)[first_px : axes["bottom_px"]]
    is_lit = ndimage.gaussian_filter(greys, 2) > _LIT
    is_lit[-1] = False
    rows_px = np.argmin(is_lit, axis=0) + first_px - axes["baseline_px"]
    return Signal(rows_px * axes["m_s_per_px"], 1 / axes["s_per_px"], unit="m/s")


def _greys(screen: ReferenceScreen) -> Floats:
    with Image.open(screen.path) as image:
        greys = np.asarray(image.convert("L"), float)
    return greys[:, screen.axes["left_px"] : screen.axes["right_px"] + 1]


def as_sound(
    screen: ReferenceScreen,
    seed: int = 0,
    carrier_hz: float = 2e6,
    rate_hz: float = 24000.0,
    frame_s: float = 0.008,
    toward_m_s: float = 0.7,
) -> Probe:
    """I and Q whose spectrum follows the greys of an aortic screen, text and all.

    The product's picture reader is not used. Above the baseline, only `toward_m_s` is taken, which
    on every screen stays under the ECG's usual level.
    """
    axes, greys = screen.axes, _greys(screen)
    size = 2 * round(frame_s * rate_hz / 2)
    transform = signal.ShortTimeFFT.from_window("hann", rate_hz, size, size * 3 // 4)
    transform.fft_mode = "centered"
    count = round(greys.shape[1] * axes["s_per_px"] * rate_hz)
    m_s = transform.f / shift_hz_per_m_s(carrier_hz, 0)
    rows = np.rint(axes["baseline_px"] - m_s / axes["m_s_per_px"]).astype(int)
    columns = np.rint(transform.t(count) / axes["s_per_px"]).astype(int)
    shown = greys[rows.clip(0, len(greys) - 1)][:, columns.clip(0, greys.shape[1] - 1)]
    shown[(m_s > toward_m_s) | (rows < 0) | (rows > axes["bottom_px"])] = 0
    white = np.random.default_rng(seed).normal(size=(count, 2)).view(complex)[:, 0]
    shaped = transform.stft(white) * 10 ** (_RANGE_DB * (shown / 255 - 1) / 20)
    sound = transform.istft(shaped, k1=count)
    channels = Signal(sound.real, rate_hz, name="i"), Signal(sound.imag, rate_hz, name="q")
    return Probe("iq", channels, carrier_hz=carrier_hz, angle_deg=0)
