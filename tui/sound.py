"""Doppler sound through the speakers, for aiming a probe."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from hemobench.analysis.doppler import complex_sound
from hemobench.core.arrays import Floats
from hemobench.core.probe import Probe
from hemobench.instruments.soundcard.portaudio import Output

RATE_HZ = 48000

_BLOCK = 2400
_BLOCK_S = _BLOCK / RATE_HZ
_MARGIN_S = 0.02
# Sound is kept between these two distances behind the newest sample.
_USUAL_LAG_S, _MOST_LAG_S = 0.15, 0.5
_LOUDEST = 0.5
_FADE_PER_BLOCK = 0.998

Heard: TypeAlias = tuple[Probe, float, float] | None
"""A probe, the time up to which it may be played, and the wall filter in hertz."""


def stereo(probe: Probe, start_s: float, wall_hz: float) -> Floats:
    """One block: flow toward the probe on the left, and away on the right. A gap is silent."""
    part = probe.between(start_s - _MARGIN_S, start_s + _BLOCK_S + _MARGIN_S)
    leader = part.channels[0]
    if len(leader) < 2 or leader.timebase.breaks:
        return np.zeros((_BLOCK, 2))
    spectrum = np.fft.fft(np.nan_to_num(complex_sound(part, wall_hz)))
    count, half = len(spectrum), (len(spectrum) + 1) // 2
    toward, away = spectrum[:half], np.conj(np.roll(spectrum[::-1], 1))[:half]
    # Oversampled, so that straight lines between samples add nothing that can be heard.
    fine = max(4 * count, round(2 * count * RATE_HZ / leader.rate_hz))
    audible = round(0.45 * RATE_HZ * count / leader.rate_hz)
    sides = np.array([toward, toward if probe.format == "audio" else away])[:, :audible]
    waves = np.fft.irfft(sides, fine) * fine / count
    places = leader.timebase.index_at(start_s + np.arange(_BLOCK) / RATE_HZ) * fine / count
    return np.column_stack([np.interp(places, np.arange(fine), wave, 0, 0) for wave in waves])


class Speaker:
    """Plays from the moment that it is made. `fault` says why it has stopped by itself."""

    def __init__(self, hear: Callable[[], Heard]) -> None:
        self._stream = Output(RATE_HZ)
        self.fault = ""
        self._hear = hear
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="speaker", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(1.0)

    def _run(self) -> None:
        try:
            self._play()
        except Exception as error:
            self.fault = f"The sound has stopped: {error}"
        with suppress(Exception):
            self._stream.close()

    def _play(self) -> None:
        at_s, peak = -np.inf, 1e-12
        while not self._closing.is_set():
            if heard := self._hear():
                probe, newest_s, wall_hz = heard
                if not 0 <= newest_s - at_s <= _MOST_LAG_S:
                    at_s = newest_s - _USUAL_LAG_S
            if not heard or at_s + _BLOCK_S + _MARGIN_S > newest_s:
                self._closing.wait(_BLOCK_S / 3)
                continue
            block = stereo(probe, at_s, wall_hz)
            # The gain recovers slowly, so that a probe that slips off still sounds fainter.
            peak = max(peak * _FADE_PER_BLOCK, float(np.abs(block).max()))
            self._stream.write((block * _LOUDEST / peak).astype(np.float32))
            at_s += _BLOCK_S
