"""The inputs that one task converts, and the ways in which their samples are read."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx.constants import ReadRelativeTo
from nidaqmx.stream_readers import AnalogMultiChannelReader, AnalogUnscaledReader

from hemobench.core.arrays import Floats, Integers
from hemobench.instruments.nidaq.session import if_supported


class Group:
    """`rows` are those of the stream that its `channels` fill."""

    def __init__(self, task: Any) -> None:
        self.task = task
        self.rows: list[int] = []
        self.channels: list[Any] = []
        self._word = "int16"
        self._reader = AnalogUnscaledReader(task.in_stream)
        self._reader.verify_array_shape = False
        self._is_rewound = False

    def find_word_size(self) -> None:
        bits = max(channel.ai_raw_samp_size for channel in self.channels)
        self._word = "int16" if bits <= 16 else "int32"

    def read_words(self, count: int, timeout_s: float) -> Integers:
        words = np.empty((len(self.rows), count), self._word)
        getattr(self._reader, f"read_{self._word}")(words, count, timeout_s)
        return words

    @contextmanager
    def rewound(self) -> Iterator[None]:
        """Makes every read begin at the first sample, if the card can. The task must be idle."""
        self._is_rewound = bool(if_supported(lambda: self._read_from(ReadRelativeTo.FIRST_SAMPLE)))
        yield
        # After an error, the driver throws the whole task away.
        if self._is_rewound:
            self._read_from(ReadRelativeTo.CURRENT_READ_POSITION)

    def _read_from(self, position: ReadRelativeTo) -> bool:
        self.task.in_stream.relative_to = position
        return True

    def read_both_ways(self, count: int, timeout_s: float) -> tuple[Integers, Floats] | None:
        """The same samples, raw and as NI-DAQmx scales them. None if they cannot be had twice."""
        if not self._is_rewound:
            return None
        words = self.read_words(count, timeout_s)
        with suppress(nidaqmx.errors.DaqError):
            values = np.empty(words.shape)
            reader = AnalogMultiChannelReader(self.task.in_stream)
            reader.read_many_sample(values, count, timeout_s)
            if np.array_equal(words, self.read_words(count, timeout_s)):
                return words, values
        return None


def start_together(groups: Sequence[Group]) -> None:
    """Followers must be waiting before the first card gives its trigger."""
    for group in reversed(groups):
        group.task.start()
