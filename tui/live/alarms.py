"""The operator's alarms on the readings. They sound and are recorded, and never stop a pump."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from hemobench.acquisition.protocol.cautions import misread_limits
from hemobench.acquisition.protocol.guards import amount, breach_of
from hemobench.acquisition.session.state import OpenAlarm
from hemobench.core.recording import Event
from hemobench.instruments.rig.view import Limits
from hemobench.tui.live.monitor import Monitor
from hemobench.tui.readings.window import window_s

# A value that hovers at its limit makes one alarm, and not one with each round.
_CALM_S = 5.0
_RING_S = 10.0
# The first round that has a whole span of signal is done within this time.
_FIRST_ROUND_S = 5.0


class _Fault(NamedTuple):
    """Its cause in a word, and in a sentence for now and one for later. Empty if all is well."""

    cause: str = ""
    text: str = ""
    past: str = ""
    severity: float = 0.0
    """It ranks those of one cause."""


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
    is_inherited: bool = False
    """Another screen raised it, and this one has not seen its fault."""
    worst: dict[str, _Fault] = field(default_factory=dict)
    """Of each cause."""

    @property
    def past(self) -> str:
        return " ".join(fault.past for fault in self.worst.values())


class Alarms:
    """An alarm rings until it is confirmed, and is shown until it is over as well."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._first_s = math.inf
        self._wrong_since_s: dict[str, float] = {}
        self._wanted_since_s: dict[str, float] = {}
        self._standing: dict[str, _Alarm] = {}
        self._missed: dict[str, _Alarm] = {}
        self._rung_s = -math.inf

    @property
    def names(self) -> set[str]:
        return set(self._standing)

    @property
    def is_ringing(self) -> bool:
        return bool(self._missed) or not all(a.is_confirmed for a in self._standing.values())

    @property
    def lines(self) -> list[str]:
        lines = [
            f"Just now: {each.past or each.text}" if each.is_calm else each.text
            for each in self._standing.values()
        ]
        lines += [f"Earlier: {each.past}" for each in self._missed.values()]
        return [*lines[:-1], f"{lines[-1]} (k confirms)"] if self.is_ringing else lines

    def confirm(self) -> None:
        self._missed.clear()
        for alarm in self._standing.values():
            alarm.is_confirmed = True

    def begin_recording(self) -> None:
        """It must hold the alarms that it begins with. What is past may be another animal's."""
        self._missed.clear()
        for alarm in self._standing.values():
            alarm.recorded.clear()
            alarm.worst.clear()

    def take_over(self, left: Mapping[str, OpenAlarm], origin_s: float, now_s: float) -> None:
        """Goes on with those that the last screen in control has `left` open."""
        for alarm in self._standing.values():
            alarm.recorded.clear()
        for name, each in left.items():
            inherited = _Alarm(each.cause, each.raised_s, now_s, is_inherited=True)
            alarm = self._standing.setdefault(name, inherited)
            alarm.raised_s = each.raised_s
            alarm.cause = alarm.cause or each.state
            alarm.causes.setdefault(each.state, now_s)
            if each.recorded_s >= origin_s:
                alarm.recorded.add(each.state)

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
        fault, alarm = self._fault(name, limits, now_s, judged_s), self._standing.get(name)
        if fault is None:
            self._wrong_since_s.pop(name, None)
            return
        cause, text = fault.cause, fault.text
        if alarm:
            alarm.is_calm = not cause
        if not cause:
            self._wrong_since_s.pop(name, None)
            if alarm and now_s - alarm.last_s >= _CALM_S:
                if alarm.worst and not alarm.is_confirmed:
                    self._missed[name] = alarm
                yield self._end(name, "is over", now_s)
            return
        since_s = self._wrong_since_s.setdefault(name, now_s)
        if not alarm and cause != "setting" and now_s - since_s < limits.over_s:
            return
        alarm = self._standing.setdefault(name, _Alarm(text, now_s, now_s))
        alarm.text, alarm.last_s, alarm.is_inherited = text, now_s, False
        if missed := self._missed.pop(name, None):
            # A slight relapse must not hide a deep fall that nobody has seen.
            alarm.worst = missed.worst
        alarm.worst[cause] = max(fault, alarm.worst.get(cause, fault), key=lambda f: f.severity)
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
        alarm = self._standing.pop(name)
        lasted = f"{now_s - alarm.raised_s:.0f} s"
        if alarm.is_inherited:
            lasted = f"at most {lasted}; no screen saw it end"
        text = f"The alarm on {name} {how}, after {lasted}"
        return Event(now_s, text, {"kind": "alarm-end", "watch": name})

    def _fault(self, name: str, limits: Limits, now_s: float, judged_s: float) -> _Fault | None:
        """None while it is too early to tell."""
        monitor = self._monitor
        if not (monitor.names and (reading := monitor.named.get(name))):
            is_due = now_s - self._wanted_since_s[name] > _FIRST_ROUND_S + window_s(monitor.species)
            lost = _Fault("lost", f"{name} is not being measured.", f"{name} was not measured.")
            return lost if is_due else None
        if not reading.names and monitor.names.is_misnamed(name):
            text = f"The alarm on '{name}' watches nothing. {reading.doubt}"
            return _Fault("setting", text, f"The alarm on '{name}' watched nothing.")
        for misread in misread_limits(name, [limits.min, limits.max], monitor.names.unit_of(name)):
            text = f"The alarm's limit of {misread}"
            return _Fault("setting", text, f"The alarm on '{name}' had an unlikely limit.")
        if not reading.values or judged_s > reading.fresh_until_s:
            begun_s = min(monitor.started_s, self._first_s)
            if judged_s - begun_s < monitor.span_s(name) + 1:
                return None
            why = reading.doubt or f"Its last value is {now_s - reading.time_s:.0f} s old."
            text = f"{reading.title} cannot be measured. {why}"
            return _Fault("lost", text, f"{reading.title} could not be measured.")
        value, unit = reading.values[0], reading.unit
        if breach := breach_of(value, limits.min, limits.max, unit):
            doubt = " (in doubt)" if reading.doubt else ""
            cause, said = breach.split()[0], f"{amount(value, unit)}{doubt}, {breach}."
            went, severity = ("fell", -value) if cause == "below" else ("rose", value)
            title = reading.title
            return _Fault(cause, f"{title} is {said}", f"{title} {went} to {said}", severity)
        return _Fault()
