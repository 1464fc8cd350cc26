"""Watching the subject, and the signals that it is watched by."""

from hemobench.acquisition.engine import Engine
from hemobench.acquisition.protocol.definition import Guard
from hemobench.acquisition.protocol.measurements import Measurements, Values
from hemobench.core.quantity import NUMBER, Unit

_INTERVAL_S = 1.0
_IDLE_INTERVAL_S = 2.0
_STALE_S = 2.0


def amount(value: float, unit: Unit) -> str:
    """As people read it, with digits enough to tell it from a limit."""
    return f"{NUMBER.digits(value * unit.factor)} {unit.symbol}".rstrip()


def breach_of(value: float, low: float | None, high: float | None, unit: Unit) -> str:
    """Empty for a value within its limits."""
    if low is not None and not value >= low:
        return f"below its limit of {amount(low, unit)}"
    if high is not None and not value <= high:
        return f"above its limit of {amount(high, unit)}"
    return ""


class Guards:
    """`faults` says what is wrong now, under a key that stays the same while it lasts."""

    def __init__(self, guards: list[Guard], measurements: Measurements, engine: Engine) -> None:
        self.faults: dict[str, str] = {}
        self.steering: str | None = None
        """A measurement that a titration steers by. It is guarded against being lost."""
        self._guards = guards
        self._unready = guards
        self._measurements = measurements
        self._engine = engine
        self._started_s = engine.clock.now_s()
        self._judged_s = self._started_s + measurements.window_s - _INTERVAL_S
        self._outside_since_s: dict[int, float] = {}
        self._value_faults: dict[str, str] = {}

    @property
    def ready(self) -> bool:
        """False until there has been enough signal to judge by."""
        return not self._unready

    def ready_for(self, drug: str) -> bool:
        """A guard that spares a maintenance drug does not keep it waiting."""
        return not any(guard.stops(drug) for guard in self._unready)

    def check(self, *, infusing: bool) -> None:
        now_s = self._engine.clock.now_s()
        lost = {
            f"device {device.name}": (
                f"The signals of {device.name} are stale: none for {device.silent_s:.1f} s."
                if device.connected
                else f"The signals of {device.name} are lost: {device.last_fault}"
            )
            for device in self._engine.health()
            if not device.connected or device.silent_s > _STALE_S
        }
        if now_s - self._judged_s >= (_INTERVAL_S if infusing else _IDLE_INTERVAL_S) - 1e-6:
            self._judged_s = now_s
            self._value_faults = self._judge(now_s)
            self._unready = [g for g in self._guards if not self.has_had_signal(g.watch, now_s)]
        self.faults = lost | self._value_faults

    def faults_for(self, drug: str) -> list[str]:
        """Those of a maintenance drug's guards. A lost device may have blinded any of them."""
        own = {n: guard for n, guard in enumerate(self._guards) if guard.stops(drug)}
        keys = {key for n, guard in own.items() for key in (f"guard {n}", f"lost {guard.watch}")}
        return [
            fault
            for key, fault in self.faults.items()
            if key in keys or (own and key.startswith("device "))
        ]

    def has_had_signal(self, name: str, now_s: float) -> bool:
        """False early in a run, for a value that rests on more than a few beats."""
        waited_s = max(now_s - self._started_s, self._measurements.window_s)
        return self._measurements.settling_s(name) <= waited_s

    def _judge(self, now_s: float) -> dict[str, str]:
        names = [guard.watch for guard in self._guards]
        if self.steering:
            names.append(self.steering)
        # A slow value keeps no other guard waiting.
        names = [name for name in names if self.has_had_signal(name, now_s)]
        values = Values()
        for span_s in dict.fromkeys(map(self._measurements.span_s, names)):
            alike = [name for name in names if self._measurements.span_s(name) == span_s]
            values |= self._measurements.take(self._engine.recent(span_s), alike)
        faults = {
            f"lost {name}": f"{name} cannot be measured: {self._measurements.why_missing(name)}"
            for name, value in values.items()
            if value is None
        }
        for number, guard in enumerate(self._guards):
            if (value := values.get(guard.watch)) is None:
                continue
            unit = self._measurements.unit_of(guard.watch)
            if not (breach := breach_of(value, guard.min, guard.max, unit)):
                self._outside_since_s.pop(number, None)
                continue
            if now_s - self._outside_since_s.setdefault(number, now_s) >= guard.over:
                faults[f"guard {number}"] = f"{guard.watch} is {amount(value, unit)}, {breach}."
        return faults
