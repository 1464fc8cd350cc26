"""The operator's alarms on the readings. They sound and are recorded, and never stop a pump."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from hemobench.acquisition.protocol.cautions import misread_limits
from hemobench.acquisition.protocol.guards import amount, breach_of
from hemobench.core.recording import Event
from hemobench.instruments.rig.view import Limits
from hemobench.tui.live.monitor import Monitor
from hemobench.tui.readings.window import window_s

# A value that hovers at its limit makes one alarm, and not one with each round.
_CALM_S = 5.0
_RING_S = 10.0
# The first round that has a whole span of signal is done within this time.
_FIRST_ROUND_S = 5.0


@dataclass
class _Alarm:
    text: str
    raised_s: float
    last_s: float
    cause: str = ""
    causes: dict[str, float] = field(default_factory=dict)
    """When each was last seen. One that comes back after another is news again."""
    recorded: set[str] = field(default_factory=set)
    is_confirmed: bool = False
    is_calm: bool = False


class Alarms:
    """An alarm rings until it is confirmed, and is shown until it is over as well."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._first_s = math.inf
        self._wrong_since_s: dict[str, float] = {}
        self._wanted_since_s: dict[str, float] = {}
        self._standing: dict[str, _Alarm] = {}
        self._missed: dict[str, str] = {}
        self._rung_s = -math.inf

    @property
    def names(self) -> set[str]:
        return set(self._standing)

    @property
    def is_ringing(self) -> bool:
        return bool(self._missed) or not all(a.is_confirmed for a in self._standing.values())

    @property
    def lines(self) -> list[str]:
        lines = ["Just now: " * each.is_calm + each.text for each in self._standing.values()]
        lines += [f"Earlier: {text}" for text in self._missed.values()]
        return [*lines[:-1], f"{lines[-1]} (k confirms)"] if self.is_ringing else lines

    def confirm(self) -> None:
        self._missed.clear()
        for alarm in self._standing.values():
            alarm.is_confirmed = True

    def record_again(self) -> None:
        """For a new recording, which must hold the alarms that it begins with."""
        for alarm in self._standing.values():
            alarm.recorded.clear()

    def rings(self, now_s: float) -> bool:
        """Whether the bell is due."""
        is_due = self.is_ringing and now_s - self._rung_s >= _RING_S
        if is_due:
            self._rung_s = now_s
        return is_due

    def judge(self, limits: Mapping[str, Limits], now_s: float, judged_s: float) -> list[Event]:
        """What has begun or ended since it was last asked."""
        self._first_s = min(self._first_s, now_s)
        self._wanted_since_s = {name: self._wanted_since_s.get(name, now_s) for name in limits}
        self._wrong_since_s = {n: at_s for n, at_s in self._wrong_since_s.items() if n in limits}
        events = [
            self._end(name, "is switched off", now_s) for name in self.names if name not in limits
        ]
        for name, own in limits.items():
            events += self._judge(name, own, now_s, judged_s)
        return events

    def _judge(self, name: str, limits: Limits, now_s: float, judged_s: float) -> Iterator[Event]:
        cause, text = self._fault(name, limits, now_s, judged_s)
        alarm = self._standing.get(name)
        if alarm:
            alarm.is_calm = not cause
        if not cause:
            self._wrong_since_s.pop(name, None)
            if alarm and now_s - alarm.last_s >= _CALM_S:
                if not alarm.is_confirmed:
                    self._missed[name] = alarm.text
                yield self._end(name, "is over", now_s)
            return
        since_s = self._wrong_since_s.setdefault(name, now_s)
        if not alarm and cause != "setting" and now_s - since_s < limits.over_s:
            return
        alarm = self._standing.setdefault(name, _Alarm(text, now_s, now_s))
        alarm.text, alarm.last_s = text, now_s
        self._missed.pop(name, None)
        alarm.causes = {
            each: at_s
            for each, at_s in alarm.causes.items()
            if each == alarm.cause or now_s - at_s < _CALM_S
        }
        if cause not in alarm.causes:
            alarm.recorded.discard(cause)
            alarm.is_confirmed, self._rung_s = False, -math.inf
        alarm.cause, alarm.causes[cause] = cause, now_s
        if cause not in alarm.recorded:
            alarm.recorded.add(cause)
            data = {"kind": "alarm", "cause": text, "watch": name, "state": cause}
            yield Event(now_s, f"Alarm: {text}", data)

    def _end(self, name: str, how: str, now_s: float) -> Event:
        lasted_s = now_s - self._standing.pop(name).raised_s
        text = f"The alarm on {name} {how}, after {lasted_s:.0f} s"
        return Event(now_s, text, {"kind": "alarm-end", "watch": name})

    def _fault(self, name: str, limits: Limits, now_s: float, judged_s: float) -> tuple[str, str]:
        """Its cause in a word, and in a sentence. Both are empty if nothing is wrong."""
        monitor = self._monitor
        if not (monitor.names and (reading := monitor.named.get(name))):
            is_due = now_s - self._wanted_since_s[name] > _FIRST_ROUND_S + window_s(monitor.species)
            return ("lost", f"{name} is not being measured.") if is_due else ("", "")
        if not reading.names and monitor.names.is_misnamed(name):
            return "setting", f"The alarm on '{name}' watches nothing. {reading.doubt}"
        for misread in misread_limits(name, [limits.min, limits.max], monitor.names.unit_of(name)):
            return "setting", f"The alarm's limit of {misread}"
        if not reading.values or judged_s > reading.fresh_until_s:
            begun_s = min(monitor.started_s, self._first_s)
            if judged_s - begun_s < monitor.span_s(name) + 1:
                return "", ""
            why = reading.doubt or f"Its last value is {now_s - reading.time_s:.0f} s old."
            return "lost", f"{reading.title} cannot be measured. {why}"
        value, unit = reading.values[0], reading.unit
        if breach := breach_of(value, limits.min, limits.max, unit):
            doubt = " (in doubt)" if reading.doubt else ""
            return breach.split()[0], f"{reading.title} is {amount(value, unit)}{doubt}, {breach}."
        return "", ""
