"""A recorder as a screen sees it: a copy of its recent samples, its state, and its commands."""

import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self, cast

from hemobench.acquisition.engine.history import RecentSamples
from hemobench.acquisition.session import feed
from hemobench.acquisition.session.cards import Card
from hemobench.acquisition.session.commands import Commands
from hemobench.acquisition.session.link import Caller, RecorderGoneError
from hemobench.acquisition.session.state import BenchState, Greeting
from hemobench.acquisition.storage.entries import Samples
from hemobench.acquisition.storage.names import journal_of
from hemobench.core.clock import SystemClock
from hemobench.core.errors import HemobenchError, explained
from hemobench.core.recording import Recording

# Without samples, the state is still sent this often.
_NEWS_S = 0.1
# A racing twin or a dozen devices must not keep the screen from drawing.
_LEAST_NEWS_S = 0.005
# Longer than the recorder itself waits for a disk.
_PATIENCE_S = 30.0
_SILENT_S = 2.0
# A driver that hangs is given ten seconds to close.
_EXIT_S = 15.0


class Attached:
    """Reading it never waits for the recorder. Times are on the bench's clock."""

    def __init__(self, card: Card) -> None:
        self.name = secrets.token_hex(8)
        self.pid = card.pid
        self.is_gone = False
        """The recorder's process has ended."""
        self.seen_at = time.monotonic()
        """When the operator could last see the screen. If this stands still, control is lost."""
        self.commands = cast(Commands, _Proxy(self._command))
        # A call that is given up closes its connection, so the screen's place has one of its own.
        self._seat = Caller(card, self.name)
        # No other call uses this one, so the stop key never waits for one.
        self._stop_key = Caller(card, self.name)
        self._caller = Caller(card, self.name)
        greeting: Greeting = self._seat.call(Commands.attach, patience_s=_PATIENCE_S)
        self.setup, self.sensors = greeting.setup, greeting.sensors
        self.species = self.setup.species
        self.state: BenchState = self._caller.call(Commands.state, patience_s=_PATIENCE_S)
        self._history = RecentSamples(self.setup, greeting.history_s)
        self._history.derived_reach_s = greeting.derived_reach_s
        zero_s = greeting.clock_zero_s
        self._clock = None if zero_s is None else SystemClock(zero_s)
        self._had: list[int] = []
        self._heard_at, self._fault = time.monotonic(), ""
        self._taking, self._fetching = threading.Lock(), threading.Lock()
        self._closing = threading.Event()
        self.catch_up()

    def __enter__(self) -> Self:
        """Within the block, a thread keeps it up to date."""
        threading.Thread(target=self._follow, name="feed", daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        # Its devices must be free by the time that the user starts another bench.
        if self.detach():
            self._seat.wait_for_exit(_EXIT_S)
        self.close()

    @property
    def now_s(self) -> float:
        return self._clock.now_s() if self._clock else self.state.now_s

    @property
    def is_virtual(self) -> bool:
        return self._clock is None

    @property
    def is_in_control(self) -> bool:
        return self.state.controller == self.name and not self.is_gone

    @property
    def history_s(self) -> float:
        return self._history.length_s

    @property
    def link_fault(self) -> str:
        """Why what it holds may be out of date."""
        if self.is_gone:
            return "THE RECORDER HAS ENDED. Nothing is being recorded."
        if (silent_s := time.monotonic() - self._heard_at) > _SILENT_S and not self.is_virtual:
            return f"The recorder has not answered for {silent_s:.0f} s. {self._fault}".strip()
        return ""

    def recent(self, seconds: float) -> Recording:
        """The last `seconds`, as `Engine.recent` gives them."""
        return self._history.since(self.now_s - seconds)

    def stop_infusion(self) -> None:
        try:
            self._stop_key.call(Commands.stop_infusion, patience_s=_SILENT_S)
        except HemobenchError as error:
            raise HemobenchError(f"CHECK THAT THE PUMP HAS STOPPED. {error}") from error

    def catch_up(self, wait_s: float = 0.0) -> None:
        with self._fetching:
            while self._fetch(wait_s):
                pass

    def detach(self) -> bool:
        """Gives whether the recorder now ends, for want of anything to do."""
        self._closing.set()
        try:
            self._take(self._caller.call(Commands.state, patience_s=_SILENT_S))
            return bool(self._seat.call(Commands.leave, patience_s=_SILENT_S))
        except HemobenchError:
            return False

    def close(self) -> None:
        for caller in (self._seat, self._stop_key, self._caller):
            caller.close()

    def _follow(self) -> None:
        while not (self._closing.wait(_LEAST_NEWS_S) or self.is_gone):
            try:
                self.catch_up(_NEWS_S)
            except RecorderGoneError:
                self._take_missed_end()
                self.is_gone = not self._closing.is_set()
            except Exception as error:
                self._fault = explained(error)
                self._closing.wait(_NEWS_S)

    def _take_missed_end(self) -> None:
        """A screen that was suspended during `hemobench stop` must not report a death."""
        paths = self.state.unsealed
        if paths and all(map(_is_sealed, paths)):
            said = [*self.state.outcomes, *(f"The bench has ended, and sealed {p}." for p in paths)]
            self.state = replace(
                self.state, recording=None, sealing=[], protocol=None, outcomes=said, has_ended=True
            )

    def _fetch(self, wait_s: float) -> bool:
        unseen_s = time.monotonic() - self.seen_at
        content = self._caller.call(Commands.news, self._had, unseen_s, wait_s, patience_s=None)
        news, entries = feed.unpack(content, self.setup)
        for entry in entries:
            if isinstance(entry, Samples):
                self._history.add_samples(entry)
            else:
                self._history.add_note(entry)
        self._had, self._heard_at, self._fault = news.had, time.monotonic(), ""
        self._take(news.state)
        return news.has_more

    def _command(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """The next key must meet the state that this one has brought about."""
        result = self._caller.call(method, *arguments, patience_s=self._patience_s(method))
        with suppress(HemobenchError):
            self._take(self._caller.call(Commands.state, patience_s=_SILENT_S))
        return result

    def _patience_s(self, method: Callable[..., Any]) -> float | None:
        # An offer reads earlier recordings, for as long as that takes.
        if method.__name__.startswith("offer_"):
            return None
        # The screen stands still meanwhile, and must go on saying that the recorder is silent.
        return _SILENT_S if self.link_fault else _PATIENCE_S

    def _take(self, state: BenchState) -> None:
        with self._taking:
            if state.number > self.state.number:
                self.state = state


def _is_sealed(path: Path) -> bool:
    with suppress(OSError):
        return path.is_file() and not journal_of(path).exists()
    return False


class _Proxy:
    def __init__(self, call: Callable[..., Any]) -> None:
        self._call = call

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return partial(self._call, getattr(Commands, name))
