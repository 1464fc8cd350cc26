"""Gives each of a board's lines its index, and finds where lines were lost."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from hemobench.instruments.arrival_rate import rate_by_arrivals
from hemobench.instruments.driver import Block
from hemobench.instruments.serial_lines.lines import Flaw, Line
from hemobench.instruments.serial_lines.settings import SerialLinesSettings

_LOST = "lines were lost"
_LATE = "lines were lost or held up, or the board paused"
_SLOWED = "the board slowed down"
# Well above the 16 ms for which a USB adapter holds bytes back, with a poll's wait on top.
_LATE_S = 0.1
_LONGEST_DOUBT_S = 0.5
# So short that an error in the rate cannot pass for lateness.
_LAGS_KEPT_S = 1.0
# A clock that takes this long to wrap shows every loss: the engine gives a device up sooner.
_TELLING_TURN_S = 10.0
# A clock's ticks to a line are known to some parts in a thousand, so they count only so far.
_MOST_CLOCKED_STEPS = 100
# Fewer late blocks than this, or lines at under half their first rate, may be pauses in a row.
_FEWEST_PACED_BLOCKS, _SLOWEST_PACE = 5, 0.5
# Half a second of arrivals tells a rate to a few percent.
_SLOWED_TO = 0.93


@dataclass(frozen=True)
class _Arrival:
    line: Line
    taken_by_s: float


class Numbering:
    """Lost bytes can join two lines into one that looks whole, or cut one short.

    So a line is believed only once the lines on both sides of it have followed in step. `step` is
    what the counter or the clock gains from one line to the next.
    """

    def __init__(self, settings: SerialLinesSettings, rate_hz: float, step: float) -> None:
        self._settings, self._rate_hz, self._step = settings, rate_hz, step
        self._first_hz = rate_hz
        self._late_s = _LATE_S + 0.5 / rate_hz
        self._turn_s = settings.wraps_at / step / rate_hz if settings.stamp_column else 0.0
        self._last: _Arrival | None = None
        self._is_last_in_step = False
        self._believed: Line | None = None
        self._index = 0
        self._loss = ""
        self._lags_s: deque[tuple[float, float]] = deque()
        self._held: list[Block] = []

    def blocks(self, lines: list[Line | Flaw], now_s: float) -> list[Block]:
        runs: list[tuple[Block, list[tuple[float, ...]]]] = []
        for number, line in enumerate(lines, 1):
            taken_by_s = now_s - (len(lines) - number) / self._rate_hz
            if (believed := self._take(line, taken_by_s)) is None:
                continue
            if self._loss or not runs:
                loss, step = self._skip_to(believed)
                # The line that confirmed the last one was taken a period after it.
                empty = Block(np.empty(0), self._index, now_s - 1 / self._rate_hz, loss, step)
                runs.append((empty, []))
            runs[-1][1].append(believed.line.values)
            self._believed, self._index = believed.line, self._index + 1
        blocks = [replace(block, counts=np.array(values).T) for block, values in runs]
        return self._released(blocks) if blocks else []

    def _take(self, line: Line | Flaw, taken_by_s: float) -> _Arrival | None:
        """Gives the line before this one, if that can now be believed."""
        last, was_in_step = self._last, self._is_last_in_step
        if isinstance(line, Flaw):
            # Whether a message took a sample's place is for the counter or the clock to say.
            if not (line.is_message and self._settings.stamp_column):
                self._last, self._loss = None, self._loss or line.cause
            return None
        self._last = _Arrival(line, taken_by_s)
        self._is_last_in_step = last is not None and self._follows(last.line, line)
        if last is not None and not self._is_last_in_step:
            self._loss = self._loss or self._cause(last.line, line)
        return last if was_in_step and self._is_last_in_step else None

    def _gain(self, before: Line, line: Line) -> float:
        return ((line.stamp or 0) - (before.stamp or 0)) % self._settings.wraps_at

    def _follows(self, before: Line, line: Line) -> bool:
        # A clock's reading may be out by a tick, which is much where a line takes only a few.
        slack = max(self._step / 2, 1)
        return line.stamp is None or abs(self._gain(before, line) - self._step) < slack

    def _cause(self, before: Line, line: Line) -> str:
        if (line.stamp or 0) < (before.stamp or 0):
            return (
                f"{_LOST}, or '{self._settings.stamp_column}' went back from {before.stamp:.0f} "
                "since the board was reset or wraps_at is wrong"
            )
        return f"{_LOST}, or the board paused" if self._settings.clock_column else _LOST

    def _skip_to(self, arrival: _Arrival) -> tuple[str, int]:
        """Gives the loss before this line, and how sure its index then is.

        The board's count of lost lines holds if their arrival agrees: it may have been reset.
        """
        loss, self._loss = self._loss, ""
        if not loss or self._believed is None:
            return "", 0
        steps = round(self._gain(self._believed, arrival.line) / self._step)
        is_countable = self._settings.counter_column or steps <= _MOST_CLOCKED_STEPS
        if steps > 1 and is_countable and self._lags_s:
            lag_s = arrival.taken_by_s - (self._index + steps - 1) / self._rate_hz
            if abs(lag_s - self._usual_lag_s) < min(self._late_s, self._turn_s / 2):
                self._index += steps - 1
                return loss, 0
        self._lags_s.clear()
        return loss, 1

    @property
    def _usual_lag_s(self) -> float:
        return min(lag_s for _, lag_s in self._lags_s)

    def _released(self, blocks: list[Block]) -> list[Block]:
        """Only lateness shows a pause of the board, or a loss of whole lines or of whole turns.

        Late lines are held until the link catches up. If it does not, a gap lies somewhere among
        them, and they are given up.
        """
        time_s = blocks[-1].host_time_s
        lag_s = time_s - (self._index - 1) / self._rate_hz
        self._held += blocks
        is_clocked = self._settings.clock_column and self._turn_s > _TELLING_TURN_S
        if self._lags_s and not is_clocked:
            if lag_s - self._usual_lag_s > self._late_s:
                if time_s - self._held[0].host_time_s < _LONGEST_DOUBT_S:
                    return []
                loss = _SLOWED if self._follow_pace() else _LATE
                self._held = [replace(blocks[-1], loss=loss, index_step=1)]
                self._lags_s.clear()
                lag_s = time_s - (self._index - 1) / self._rate_hz
        elif len(self._held) > len(blocks):
            # A later loss has ended the doubt without settling it.
            after = max(n for n, block in enumerate(self._held) if block.index_step)
            self._held = self._held[after:]
        self._lags_s.append((time_s, lag_s))
        while self._lags_s[0][0] < time_s - _LAGS_KEPT_S:
            self._lags_s.popleft()
        released, self._held = self._held, []
        return released

    def _follow_pace(self) -> bool:
        """Takes the held lines' rate if the board has slowed, or it would be late for ever."""
        if len(self._held) < _FEWEST_PACED_BLOCKS or any(b.index_step for b in self._held):
            return False
        stops = [block.first_index + block.counts.shape[1] for block in self._held]
        rate_hz = rate_by_arrivals([(stops, [block.host_time_s for block in self._held])]) or 0.0
        if has_slowed := _SLOWEST_PACE * self._first_hz <= rate_hz <= _SLOWED_TO * self._rate_hz:
            self._rate_hz = rate_hz
        return has_slowed
