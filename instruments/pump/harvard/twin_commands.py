"""What the twin does with each command, and which it refuses."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from hemobench.instruments.pump.harvard.amounts import (
    FASTEST_MM_MIN,
    MINUTES_PER_UNIT,
    ML_PER_UNIT,
    SHOWN_DIGITS,
    ml_per_mm,
    volume_text,
)
from hemobench.instruments.pump.harvard.settings import Switches
from hemobench.instruments.pump.kind import OnFlow

_SLOWEST_MM_MIN = 0.153e-3
_NUMBER = r"(\d+\.?\d*(?:e-?\d+)?|\.\d+)"


class _RefusedError(Exception):
    """Holds the two lines of the refusal."""


@dataclass(frozen=True)
class _Setup:
    diameter_mm: float = 14.427
    syringe_ml: float = 10.0
    force_percent: float = 50.0
    rate_ml_min: float = 1.0
    target_ml: float | None = None
    target_s: float | None = None
    polled: bool = False


class Machine:
    """The pump's settings and its plunger."""

    def __init__(self, switches: Switches, now_s: float, on_flow: OnFlow) -> None:
        self.setup = _Setup()
        self.prompt = ":"
        self.delivered_ml = 0.0
        self.stopped_s = now_s
        self.memory_writes = 0
        self._switches = switches
        self._now_s = now_s
        self._on_flow = on_flow
        self._stored = self.setup
        self._stores = True
        self._total_ml = self._left_ml = 0.0
        self._handlers: dict[str, Callable[[str], str | None]] = {
            "ver": lambda _: "11 ELITE I/W Single 3.0.4",
            # No real pump has this command, so it tells a run on a twin from one on an animal.
            "twin": lambda _: "yes",
            "poll": lambda word: self._change(polled=_word(word, "on", "off") == "on"),
            "nvram": self._nvram,
            "load": self._load,
            "diameter": self._diameter,
            "svolume": self._syringe,
            "force": self._force,
            "irate": self._rate,
            "tvolume": self._target,
            "ctvolume": lambda _: self._aim(None),
            "ttime": self._target_time,
            "cttime": lambda _: self._change(target_s=None),
            "irun": lambda _: self.run(),
            "stp": lambda _: self.halt(),
            "stop": lambda _: self.halt(),
            "ivolume": lambda _: _shown(self._total_ml),
            "civolume": self._clear,
            "cvolume": self._clear,
        }

    @property
    def is_running(self) -> bool:
        return self.prompt == ">"

    def carry_out(self, command: str) -> list[str]:
        """The lines of the reply."""
        word, _, arguments = command.strip().lower().partition(" ")
        for name, handler in self._handlers.items():
            if word in (name, name[:4]):
                try:
                    text = handler(arguments.strip())
                except _RefusedError as refusal:
                    return [refusal.args[0], f"   {refusal.args[1]}"]
                return [text] if text else []
        return ["Command error:", "   Unknown command"] if word else []

    def advance(self, to_s: float) -> None:
        if self.is_running and to_s > self._now_s:
            rate_ml_s = self.setup.rate_ml_min / 60
            moved_ml = min(self._left_ml, rate_ml_s * (to_s - self._now_s))
            self._left_ml -= moved_ml
            self._total_ml += moved_ml
            self.delivered_ml += moved_ml
            if self._left_ml <= 0:
                self._now_s += moved_ml / rate_ml_s
                self.halt("T*")
        self._now_s = max(self._now_s, to_s)

    def run(self) -> None:
        if self.is_running:
            return
        setup, again = self.setup, self._switches.start_after_target
        self._left_ml = math.inf if setup.target_ml is None else setup.target_ml - self._total_ml
        if setup.target_ml is not None and self._left_ml <= setup.target_ml * 1e-9:
            if again == "nothing":
                self.prompt = "T*"
                return
            self._left_ml = math.inf if again == "endless" else setup.target_ml
            self._total_ml *= again != "recounts"
        if setup.target_s is not None:
            self._left_ml = setup.target_s * setup.rate_ml_min / 60
        self.prompt = ">"
        self._on_flow(setup.rate_ml_min, self._now_s)

    def halt(self, prompt: str = ":") -> None:
        if self.is_running:
            self.stopped_s = self._now_s
            self._on_flow(0.0, self._now_s)
        self.prompt = prompt

    def lose_power(self) -> None:
        resumes = self.is_running and self._switches.power_cut == "resumes"
        self.halt()
        self._total_ml, self._stores = 0.0, True
        if self._switches.power_cut != "remembers":
            self.setup = replace(self._stored, polled=False)
        if resumes:
            self.run()

    def _change(self, **changes: float | None) -> None:
        self.setup = replace(self.setup, **changes)  # type: ignore[arg-type]
        if self._stores:
            self._stored = self.setup
            self.memory_writes += 1

    def _nvram(self, word: str) -> None:
        _word(word, *{"none", "off"} & {self._switches.nvram})
        self._stores = False

    def _load(self, method: str) -> None:
        self._need_rest()
        _word(method, *["qs i"] * self._switches.quick_start)

    def _diameter(self, text: str) -> str | None:
        if not text:
            return f"{self.setup.diameter_mm:.4f} mm"
        self._need_rest()
        self._change(diameter_mm=_number(text.removesuffix("mm").strip(), 0.1, 50))
        return None

    def _syringe(self, text: str) -> str | None:
        if not text:
            return _shown(self.setup.syringe_ml)
        self._need_rest()
        self._change(syringe_ml=_amount(text, 5e-4, 1000))
        return None

    def _force(self, text: str) -> str | None:
        if not text:
            return f"{self.setup.force_percent:.0f}%"
        self._change(force_percent=_number(text, 1, 100))
        return None

    def _rate(self, text: str) -> str | None:
        per_mm = ml_per_mm(self.setup.diameter_mm)
        slowest, fastest = per_mm * _SLOWEST_MM_MIN, per_mm * FASTEST_MM_MIN
        if text in ("", "lim"):
            rates = (slowest, fastest) if text else (self.setup.rate_ml_min,)
            return " to ".join(f"{_shown(rate)}/min" for rate in rates)
        volume, _, per = text.partition("/")
        minutes = next((m for u, m in MINUTES_PER_UNIT.items() if per in (u, u[0])), math.nan)
        self._change(rate_ml_min=_amount(volume, slowest * minutes, fastest * minutes) / minutes)
        if self.is_running:
            self._on_flow(self.setup.rate_ml_min, self._now_s)
        return None

    def _target(self, text: str) -> str | None:
        if not text:
            target_ml = self.setup.target_ml
            return "Target volume not set" if target_ml is None else _shown(target_ml)
        self._aim(_amount(text, 1e-9, self.setup.syringe_ml))
        return None

    def _aim(self, target_ml: float | None) -> None:
        way = self._switches.new_target if self.is_running else "deferred"
        if way == "refused":
            self._need_rest()
        if way != "ignored":
            self._change(target_ml=target_ml)
        if way == "taken":
            self._left_ml = math.inf if target_ml is None else max(target_ml - self._total_ml, 0)

    def _target_time(self, text: str) -> str | None:
        if not text:
            target_s = self.setup.target_s
            return "Target time not set" if target_s is None else f"{target_s:g} seconds"
        self._change(target_s=_number(text, 1, 360_000))
        return None

    def _clear(self, _: str) -> None:
        self._need_rest()
        self._total_ml = 0.0

    def _need_rest(self) -> None:
        if self.is_running:
            raise _RefusedError("Command error:", "Not applicable while running")


def _shown(volume_ml: float) -> str:
    return volume_text(volume_ml, SHOWN_DIGITS)


def _amount(text: str, lowest_ml: float, highest_ml: float) -> float:
    number, _, unit = text.partition(" ")
    size_ml = next((ml for u, ml in ML_PER_UNIT.items() if unit in (u, u[0])), math.nan)
    return _number(number, lowest_ml / size_ml, highest_ml / size_ml) * size_ml


def _number(text: str, lowest: float, highest: float) -> float:
    if not (re.fullmatch(_NUMBER, text) and lowest <= float(text) <= highest):
        raise _RefusedError(f"Argument error: {text}", "Out of range")
    return float(text)


def _word(text: str, *allowed: str) -> str:
    if text not in allowed:
        raise _RefusedError(f"Argument error: {text}", "Unknown argument")
    return text
