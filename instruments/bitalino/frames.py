"""The frames of BITalino firmware 5.

Read as one little-endian integer, a frame holds from its top bit down: a counter (4 bits), a CRC
(4), I1, I2, O1, O2, and then the enabled channels. Nothing marks where a frame starts.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hemobench.core.arrays import Booleans, Integers

COUNTER_STEPS = 16
FRAMES_TO_LOCK = 6
_HEADER_BITS = 12
_SEARCH_BYTES = 256


def channel_bits(channels: int) -> list[int]:
    return [10, 10, 10, 10, 6, 6][:channels]


def frame_size(channels: int) -> int:
    return -(-(_HEADER_BITS + sum(channel_bits(channels))) // 8)


def _remainder(polynomial: int) -> int:
    """Modulo x⁴ + x + 1."""
    while polynomial >= 16:
        polynomial ^= 0b10011 << (polynomial.bit_length() - 5)
    return polynomial


# The remainder is linear, so each byte adds its own share, given its distance from the end.
_SHARES = np.array(
    [[_remainder(byte << 8 * n) for byte in range(256)] for n in range(15)], np.uint8
)


def _remainders(messages: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Zero for a sound message. For one whose last four bits are zero, its CRC."""
    # Powers of x repeat after 15, and so do the shares.
    from_end = np.arange(messages.shape[1])[::-1] % len(_SHARES)
    return np.asarray(np.bitwise_xor.reduce(_SHARES[from_end, messages], axis=1))


def seal(messages: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Puts each row's CRC into its last four bits, which must be zero."""
    messages[:, -1] |= _remainders(messages)
    return messages


def encode(counters: Integers, digital: Integers, analogue: Integers) -> NDArray[np.uint8]:
    """A frame in each row. `analogue` has a row for each channel."""
    size = frame_size(len(analogue))
    shift = 8 * size - _HEADER_BITS
    words = ((counters % COUNTER_STEPS) << 8 | digital).astype("<u8") << shift
    for values, bits in zip(analogue, channel_bits(len(analogue)), strict=True):
        shift -= bits
        words |= values.astype("<u8") << shift
    return seal(words.view(np.uint8).reshape(-1, 8)[:, :size].copy())


def decode(frames: NDArray[np.uint8], channels: int) -> NDArray[np.int16]:
    """Rows: I1, I2, and then the enabled channels."""
    padded = np.zeros((len(frames), 8), np.uint8)
    padded[:, 8 - frames.shape[1] :] = frames
    bits = np.array([1, 1, *channel_bits(channels)], np.uint64)
    ends = np.array([9, 10, *(_HEADER_BITS + np.cumsum(bits[2:]))], np.uint64)
    words = padded.view("<u8").T
    return np.asarray((words >> (64 - ends)[:, None]) & ((1 << bits) - 1)[:, None], np.int16)


@dataclass(frozen=True)
class FrameRun:
    """Frames that follow one another."""

    values: NDArray[np.int16]
    first_counter: int
    skipped_bytes: int
    """How many bytes were thrown away just before them."""


class FrameParser:
    """Gives the same frames however the bytes are split.

    A 4-bit CRC passes one wrong frame in 16, and passes misaligned frames of a flat signal without
    end. So the counter must also step by one, and a frame counts only between two that pass too.
    """

    def __init__(self, channels: int) -> None:
        self._channels = channels
        self._size = frame_size(channels)
        self._pending = b""
        self._locked = False
        self._skipped = 0

    def feed(self, data: bytes) -> list[FrameRun]:
        stream = np.frombuffer(self._pending + data, np.uint8)
        runs = []
        while True:
            if not self._locked:
                if len(stream) < FRAMES_TO_LOCK * self._size:
                    break
                skip = self._search(stream[:_SEARCH_BYTES])
                # The first frame of a lock may have stray bytes in it, unless it opens the stream.
                if self._locked and (skip or self._skipped):
                    skip += self._size
                stream, self._skipped = stream[skip:], self._skipped + skip
                continue
            frames = stream[: len(stream) - len(stream) % self._size].reshape(-1, self._size)
            confirmed = self._follows(frames[:-1], frames[1:])
            self._locked = bool(confirmed.all())
            count = len(confirmed) if self._locked else int(confirmed.argmin())
            if count:
                values = decode(frames[:count], self._channels)
                runs.append(FrameRun(values, int(frames[0, -1] >> 4), self._skipped))
                stream, self._skipped = stream[count * self._size :], 0
            if self._locked:
                break
        self._pending = stream.tobytes()
        return runs

    def _search(self, stream: NDArray[np.uint8]) -> int:
        """How many bytes cannot start a run. Locks if the next one does."""
        frames = sliding_window_view(stream, self._size)
        pairs = self._follows(frames[: -self._size], frames[self._size :])
        pairs &= _remainders(frames[: -self._size]) == 0
        span = (FRAMES_TO_LOCK - 2) * self._size + 1
        starts = np.asarray(sliding_window_view(pairs, span)[:, :: self._size].all(axis=1))
        self._locked = bool(starts.any())
        return int(starts.argmax()) if self._locked else len(starts)

    @staticmethod
    def _follows(before: NDArray[np.uint8], after: NDArray[np.uint8]) -> Booleans:
        steps = ((after[:, -1] >> 4) - (before[:, -1] >> 4)) % COUNTER_STEPS
        return np.asarray((steps == 1) & (_remainders(after) == 0))
