"""A sound card's inputs. Samples are counted, because PortAudio's time stamps may be wrong."""

import re
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hemobench.core.clock import Clock
from hemobench.core.errors import DeviceError
from hemobench.instruments.driver import Block, InputInfo, StreamInfo
from hemobench.instruments.soundcard.backend import open_stream
from hemobench.instruments.soundcard.portaudio import close_input, load_sounddevice
from hemobench.instruments.soundcard.settings import SoundCardSettings

_BUFFER_S = 30.0
_CONVERTER_DELAY_S = 0.01


class SoundCardDriver:
    poll_interval_s = 0.1

    def __init__(self, settings: SoundCardSettings, inputs: Sequence[str], clock: Clock) -> None:
        self._settings = settings
        self._inputs = list(inputs)
        self._columns = [settings.column(name) for name in inputs]
        self._clock = clock
        self._stream: Any = None
        self._card: str | None = None
        self._queue: deque[Block] = deque()
        self._index = self._queued = self._handed_over = 0
        self._loss, self._index_step = "", 0

    def open(self) -> StreamInfo:
        self.close()
        settings = self._settings
        dtype = "int16" if settings.bits == 16 else "int32"
        self._stream, identity = open_stream(
            settings.device,
            max(self._columns) + 1,
            settings.rate_hz,
            again=self._card is not None,
            dtype=dtype,
            latency="high",
            dither_off=True,
            callback=self._on_samples,
        )
        self._keep_to_one_card(identity["model"])
        full = -int(np.iinfo(dtype).min)
        limits = (-full, full - full // 2 ** (settings.bits - 1))
        inputs = tuple(InputInfo(name, "FS", (0.0, 1 / full), limits) for name in self._inputs)
        link_s = float(self._stream.latency) + _CONVERTER_DELAY_S
        return StreamInfo(float(self._stream.samplerate), dtype, inputs, link_s, identity)

    def start(self) -> None:
        self._queue.clear()
        self._index = self._queued = self._handed_over = 0
        self._loss, self._index_step = "", 0
        try:
            self._stream.start()
        except load_sounddevice().PortAudioError as error:
            raise DeviceError(
                f"The sound card does not start: {error}. Check its cable."
            ) from error

    def read(self) -> list[Block]:
        is_active = self._stream.active
        runs: list[list[Block]] = []
        for _ in range(len(self._queue)):
            block = self._queue.popleft()
            self._handed_over += block.counts.shape[1]
            if block.loss or not runs:
                runs.append([])
            runs[-1].append(block)
        if not runs and not is_active:
            raise DeviceError(
                f"The sound card ({self._settings.address()}) is unplugged or has stopped. "
                "Check its cable."
            )
        return [
            replace(
                run[0],
                counts=np.concatenate([block.counts for block in run], axis=1),
                host_time_s=run[-1].host_time_s,
            )
            for run in runs
        ]

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            close_input(stream)

    def _keep_to_one_card(self, name: str) -> None:
        """Once a card is unplugged, the default input or its number is another's."""
        # ALSA puts the card's number in its name.
        card = re.sub(r" \(hw:\d+,\d+\)$", "", name)
        if self._card not in (None, card) and not isinstance(self._settings.device, str):
            self.close()
            raise DeviceError(
                f"The sound card {self._card} is gone, and {card} has taken its place. "
                "Plug it in again."
            )
        self._card = card

    def _on_samples(self, samples: NDArray[Any], count: int, _: Any, status: Any) -> None:
        """Runs on PortAudio's thread, which alone writes the counts that it shares with `read`."""
        now_s = self._clock.now_s()
        if status.input_overflow:
            # PortAudio says that samples were lost, but not how many.
            self._loss, self._index_step = "the sound card overflowed", 1
            self._index += 1
        if self._queued - self._handed_over > _BUFFER_S * self._settings.rate_hz:
            self._loss = self._loss or "the computer's buffer overflowed"
        else:
            counts = samples.T[self._columns]
            self._queue.append(Block(counts, self._index, now_s, self._loss, self._index_step))
            self._queued += count
            self._loss, self._index_step = "", 0
        self._index += count
