"""Gives each frame its index, from a counter that wraps after 16 frames."""

from collections import deque
from dataclasses import replace

from hemobench.instruments.bitalino.frames import COUNTER_STEPS, FrameRun
from hemobench.instruments.driver import Block

_SILENCE_S = 0.2
_LONGEST_DOUBT_S = 1.0
_LAGS_KEPT = 200
_LOST = "the link lost frames"


class Numbering:
    """When the link stalls, the board drops frames while its counter runs on.

    One stall in 16 thus leaves no trace in the counter. So frames that follow a silence are held
    until the counter jumps, or until they arrive as promptly as before. If neither happens, the
    gap lies somewhere among them, and they are given up.
    """

    def __init__(self, rate_hz: float, frame_size: int) -> None:
        self._rate_hz = rate_hz
        self._frame_size = frame_size
        self._index = 0
        self._arrived_s: float | None = None
        self._lags_s: deque[float] = deque(maxlen=_LAGS_KEPT)
        self._held: list[Block] = []
        self._doubt_since_s: float | None = None
        self._usual_lag_s = 0.0

    def blocks(self, runs: list[FrameRun], now_s: float) -> list[Block]:
        if not runs:
            # A silence counts only when a read finds nothing. A long time between reads is not one.
            if self._arrived_s is not None and now_s - self._arrived_s > _SILENCE_S:
                self._doubt(now_s)
            return []
        blocks = [self._number(run, now_s) for run in runs]
        lag_s, self._arrived_s = now_s - self._index / self._rate_hz, now_s
        if any(block.index_step for block in blocks):
            self._lags_s.clear()
            self._doubt_since_s = None
        elif self._doubt_since_s is None and lag_s - min(self._lags_s, default=lag_s) > _SILENCE_S:
            self._doubt(now_s)
        self._lags_s.append(lag_s)
        self._held += blocks
        if self._doubt_since_s is not None:
            late_frames = (lag_s - self._usual_lag_s) * self._rate_hz
            if late_frames > 0.75 * COUNTER_STEPS:
                if now_s - self._doubt_since_s < _LONGEST_DOUBT_S:
                    return []
                self._held = [replace(blocks[-1], loss=_LOST, index_step=COUNTER_STEPS)]
                self._lags_s = deque([lag_s], maxlen=_LAGS_KEPT)
        released, self._held, self._doubt_since_s = self._held, [], None
        return released

    def _doubt(self, now_s: float) -> None:
        self._doubt_since_s = now_s
        if not self._held:
            self._usual_lag_s = min(self._lags_s)

    def _number(self, run: FrameRun, now_s: float) -> Block:
        """After a loss of unknown length, the index is the lowest that fits the counter."""
        missing = (run.first_counter - self._index) % COUNTER_STEPS
        loss, step = "", 0
        if run.skipped_bytes and self._arrived_s is not None:
            spoiled = max(round(run.skipped_bytes / self._frame_size), 1)
            half = COUNTER_STEPS // 2
            missing += COUNTER_STEPS * max((spoiled - missing + half) // COUNTER_STEPS, 0)
            # A bare jump of the counter costs just the frame on either side of it.
            if missing == spoiled > 2 and self._doubt_since_s is None:
                loss = "the link corrupted frames"
            else:
                loss, step = _LOST, COUNTER_STEPS
        first_index = self._index + missing
        self._index = first_index + run.values.shape[1]
        # The frame that confirmed the last one was taken a period after it.
        return Block(run.values, first_index, now_s - 1 / self._rate_hz, loss, step)
