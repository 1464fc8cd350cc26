"""The screens of a bench, and which one is in control."""

import threading
import time
from collections.abc import Callable

from hemobench.core.errors import InputError


class Screens:
    """A screen is in control only while its operator can see it.

    One that falls silent for `patience_s` loses control, and has it back on being seen again,
    unless another has taken it. A screen that came to watch never gets control unasked.
    """

    def __init__(self, patience_s: float, on_loss: Callable[[], None]) -> None:
        self.patience_s = patience_s
        self.has_had_one = False
        self._on_loss = on_loss
        self._seen_at: dict[str, float] = {}
        self._chosen = ""
        self._is_present = False
        self._lock = threading.RLock()

    def __len__(self) -> int:
        return len(self._seen_at)

    @property
    def controller(self) -> str:
        return self._chosen if self._is_present else ""

    def join(self, screen: str) -> None:
        with self._lock:
            self.check()
            self._seen_at[screen], self.has_had_one = time.monotonic(), True
            if not self.controller:
                self.give_control(screen)

    def leave(self, screen: str) -> None:
        with self._lock:
            self._seen_at.pop(screen, None)
            self.check()

    def see(self, screen: str, unseen_s: float = 0.0) -> None:
        with self._lock:
            # A silence that has just ended counts too.
            self.check()
            if screen in self._seen_at:
                self._seen_at[screen] = max(self._seen_at[screen], time.monotonic() - unseen_s)
                self.check()

    def give_control(self, screen: str) -> None:
        with self._lock:
            if screen not in self._seen_at:
                raise InputError("This screen is no longer attached. Quit, and attach again.")
            self.see(screen)
            self._chosen = screen
            self.check()

    def require_control(self, screen: str) -> None:
        self.see(screen)
        if not screen or screen != self.controller:
            raise InputError("This screen only watches. Press C to take control.")

    def check(self) -> None:
        with self._lock:
            seen_at, was_present = self._seen_at.get(self._chosen), self._is_present
            self._is_present = seen_at is not None and time.monotonic() - seen_at < self.patience_s
            if was_present and not self._is_present:
                self._on_loss()
