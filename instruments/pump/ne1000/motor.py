"""The twin's moving part: a stored program that pushes a plunger as time passes."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from hemobench.instruments.pump.ne1000.program import ML_MIN_PER_UNIT

PHASE_COUNT = 41


@dataclass
class Phase:
    function: str = "STP"
    rate: float = 0.0
    rate_unit: str = "MH"
    volume_ml: float = 0.0
    """0 means no limit."""
    direction: str = "INF"


class Motor:
    """`on_flow` hears each change of the flow toward the subject, in ml/min, with its time."""

    def __init__(self, now_s: float, on_flow: Callable[[float, float], None]) -> None:
        self.phases = [Phase("RAT"), *(Phase() for _ in range(PHASE_COUNT - 1))]
        self.selected = 0
        self.running = False
        self.paused = False
        self.totals_ml = {"INF": 0.0, "WDR": 0.0}
        self.delivered_ml = 0.0
        """The truth, which no command and no reset clears."""
        self.stopped_s = now_s
        self._now_s = now_s
        self._phase_ml = 0.0
        self._flow_ml_min = 0.0
        self._on_flow = on_flow

    @property
    def phase(self) -> Phase:
        return self.phases[self.selected]

    @property
    def status(self) -> str:
        return self.phase.direction[0] if self.running else "P" if self.paused else "S"

    def run(self) -> None:
        resumes, self.running, self.paused = self.paused or self.running, True, False
        if not resumes:
            self._enter(0)
        self.announce_flow()

    def halt(self, *, pause: bool = False) -> None:
        if self.running:
            self.stopped_s = self._now_s
        self.paused, self.running = pause and self.running, False
        self.announce_flow()

    def advance(self, to_s: float) -> None:
        while self.running and self._now_s < to_s:
            phase, rate_ml_s = self.phase, self._rate_ml_min / 60
            left_ml = phase.volume_ml - self._phase_ml if phase.volume_ml else math.inf
            possible_ml = rate_ml_s * (to_s - self._now_s)
            moved_ml = min(left_ml, possible_ml)
            self._phase_ml += moved_ml
            self.totals_ml[phase.direction] += moved_ml
            if phase.direction == "INF":
                self.delivered_ml += moved_ml
            if possible_ml < left_ml:
                break
            self._now_s += moved_ml / rate_ml_s
            self._enter(self.selected + 1)
        self._now_s = max(self._now_s, to_s)

    def announce_flow(self) -> None:
        flow_ml_min = self._rate_ml_min if self.status == "I" else 0.0
        if flow_ml_min != self._flow_ml_min:
            self._flow_ml_min = flow_ml_min
            self._on_flow(flow_ml_min, self._now_s)

    @property
    def _rate_ml_min(self) -> float:
        return self.phase.rate * ML_MIN_PER_UNIT[self.phase.rate_unit]

    def _enter(self, number: int) -> None:
        self._phase_ml = 0.0
        if number < PHASE_COUNT and self.phases[number].function == "RAT":
            self.selected = number
            self.announce_flow()
        else:
            self.halt()
            self.selected = 0
