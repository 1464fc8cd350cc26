"""A Pump 11 Elite, PHD Ultra or Legato, after published descriptions of their commands.

They have no watchdog. So the target in the pump is never more than `watchdog_s` of flow ahead of
its total, and each reading moves it on. A pump that takes no new target while it runs is given its
dose in legs instead. Each leg starts from rest, with a cleared total and a target that was read
back, so nothing depends on what a start does after a target or after a stop.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

from hemobench.core.clock import Clock
from hemobench.core.errors import DeviceError, HemobenchError, InputError
from hemobench.instruments.pump.harvard.amounts import (
    FASTEST_MM_MIN,
    RATE,
    SHOWN_DIGITS,
    VOLUME,
    amount_in,
    is_same,
    ml_per_mm,
    rounded_down,
    volume_text,
)
from hemobench.instruments.pump.harvard.link import VERSION, Link, RefusedError
from hemobench.instruments.pump.harvard.settings import HarvardSettings
from hemobench.instruments.pump.kind import PumpReading, check_rates
from hemobench.instruments.transport.serial_port import may_be_twin

# The pumps go 60 times slower, but 2 s of flow must be several of the motor's steps of 0.08 um.
_SLOWEST_MM_MIN = 0.01
# The first of these that the pump takes is what it holds between doses.
_SMALLEST_TARGETS_ML = (1e-6, 1e-5, 1e-4, 1e-3)
# A run that is this near its volume gets no further leg.
_WHOLE = 0.999
# The share by which a total that the pump shows may be rounded down.
_ROUNDING = 10.0 ** (1 - SHOWN_DIGITS)
_READINGS = 5
# A leg that is stopped this soon may not have moved a step. It counts by its time instead.
_JUST_STARTED_S = 0.25
_STATES = {">": "infusing", "<": "withdrawing"}
_ALARMS = {"*": "stall", ">*": "limit switch", "<*": "limit switch"}
_AT_TARGET = "T*"
_TARGET = f"{VOLUME}|Target volume not set"
_IN_LEGS = (
    "The pump takes no new target while it runs, so it is stopped and started every few seconds. "
    "Each dose is right, but takes longer than planned, at a lower mean rate."
)


@dataclass(frozen=True)
class Program:
    rate_ml_min: float
    volume_ml: float


@dataclass
class _Count:
    """What has flowed since a run was prepared, through each clearing of the pump's own total."""

    shown_ml: float = 0.0
    carried_ml: float = 0.0
    is_clearing: bool = False
    trusted: bool = True
    alarms: set[str] = field(default_factory=set)

    @property
    def infused_ml(self) -> float:
        return self.carried_ml + self.shown_ml

    def follow(self, shown_ml: float) -> None:
        if shown_ml < self.shown_ml:
            self.carried_ml += self.shown_ml
            if not self.is_clearing:
                self.lose("a total that fell")
        self.shown_ml, self.is_clearing = shown_ml, False

    def lose(self, cause: str) -> None:
        self.trusted = False
        self.alarms.add(cause)


class Harvard:
    def __init__(self, settings: HarvardSettings, clock: Clock) -> None:
        self.settings = settings
        self._clock = clock
        self._link = Link(settings, clock)
        self._bore_mm = round(settings.syringe_diameter_mm, 4)
        self._program = Program(0.0, 0.0)
        self._count = _Count()
        # What the pump should hold. There are two until a new one has been read back.
        self._targets_ml: list[float] = []
        self._fed_s = self._leg_started_s = -math.inf
        self._takes_targets = True
        self._is_open = self._armed = self._feeding = self._is_leg_started = False
        self._holds_dose = False

    @property
    def rate_range_ml_min(self) -> tuple[float, float]:
        per_mm = ml_per_mm(self.settings.syringe_diameter_mm)
        return per_mm * _SLOWEST_MM_MIN, per_mm * FASTEST_MM_MIN

    def plan(self, rate_ml_min: float, volume_ml: float, top_rate_ml_min: float) -> Program:
        top = max(rate_ml_min, top_rate_ml_min)
        check_rates(self.settings.syringe_diameter_mm, self.rate_range_ml_min, rate_ml_min, top)
        if not _SMALLEST_TARGETS_ML[0] <= volume_ml < math.inf:
            raise InputError(f"The pump cannot give {volume_ml:g} ml. Change the solution.")
        return Program(rounded_down(rate_ml_min), rounded_down(volume_ml))

    def identify(self) -> dict[str, str]:
        reply = self._link.ask("ver", VERSION)
        return {"firmware": reply.text, "state": _STATES.get(reply.prompt, "stopped")}

    def is_twin(self) -> bool:
        """A real pump has no such command, so it is asked only where a twin could be served."""
        with suppress(RefusedError):
            return may_be_twin(self.settings.port) and bool(self._link.ask("twin", "yes"))
        return False

    def open(self) -> dict[str, str]:
        identity = self.identify()
        self._secure()
        return identity

    def prepare(self, program: Program) -> None:
        self._secure()
        # A time that was left in it would end the run, or take the place of its volume.
        self._link.ask("cttime")
        self._link.ask("ttime", "Target time not set")
        self._count.is_clearing = True
        self._link.ask(f"diameter {self._bore_mm:.4f}")
        # A target may be refused for being larger than the syringe that the pump knows of.
        self._link.ask(f"svolume {volume_text(self.settings.syringe_ml)}")
        self._program = program
        self._set_rate()
        self._count.is_clearing = True
        self._set_leg(program.volume_ml)
        self._count, self._armed = _Count(), True

    def start(self) -> None:
        if not self._armed:
            raise HemobenchError("The pump is started only once for each run that is prepared.")
        self._armed = False
        # The disk has been waited for since it was prepared, and its keys were live meanwhile.
        self._check_target()
        if self._count.trusted:
            self._start_leg()

    def read(self) -> PumpReading:
        prompt = self._look()
        if self._feeding:
            if self._clock.now_s() - self._fed_s >= self.settings.watchdog_s:
                self._count.alarms.add(f"no reading for {self.settings.watchdog_s} s")
            self._feeding = prompt in (">", _AT_TARGET) and not self._count.alarms
        if self._feeding:
            prompt = self._feed(prompt)
        return self._reading(prompt)

    def change_rate(self, rate_ml_min: float) -> Program:
        """In a new leg, since the target that it holds would last too long at a lower rate."""
        program = self.plan(rate_ml_min, self._program.volume_ml, 0.0)
        is_running = self.read().state == "infusing" and self._feeding
        self._program = replace(self._program, rate_ml_min=program.rate_ml_min)
        if is_running:
            self._next_leg(sets_rate=True)
        return self._program

    def stop(self) -> PumpReading:
        self._armed = False
        return self._reading(self._halt())

    def disarm(self) -> None:
        # A total that is left in it could be cleared unseen, by a start on its keys.
        if not (self._holds_dose or self._count.shown_ml):
            return
        self._targets_ml = []
        for target_ml in _SMALLEST_TARGETS_ML:
            try:
                self._set_target(target_ml)
                break
            except RefusedError:
                if target_ml == _SMALLEST_TARGETS_ML[-1]:
                    raise
        # With a total that is past the target, a start might find no end.
        self._clear_total()
        self._holds_dose = False

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            with suppress(HemobenchError):
                self.stop()
                self.disarm()
        self._link.close()

    def _secure(self) -> None:
        self._is_open = self._holds_dose = True
        self.stop()
        with suppress(RefusedError):
            self._link.ask("load qs i")
        # This target is then the one in its memory, with which it comes back from a power cut.
        self.disarm()
        for word in ("none", "off"):
            with suppress(RefusedError):
                self._link.ask(f"nvram {word}")
                return
        raise DeviceError(
            "The pump takes neither 'nvram none' nor 'nvram off', so its moving target would wear "
            "out its memory. Ask its maker for newer firmware."
        )

    def _feed(self, prompt: str) -> str:
        """Keep the run going, and give the prompt that the pump then shows."""
        count, program, held_ml = self._count, self._program, self._targets_ml[-1]
        if prompt == _AT_TARGET:
            if count.infused_ml >= program.volume_ml * _WHOLE:
                self._feeding = False
                return prompt
            # If it stopped short of the target that it shows, it kept to an earlier one.
            self._takes_targets &= count.shown_ml >= held_ml * _WHOLE
            return self._next_leg()
        left_ml = program.volume_ml - count.carried_ml * (1 + _ROUNDING)
        target_ml = rounded_down(min(count.shown_ml + self._lead_ml, left_ml))
        if target_ml > held_ml:
            if self._takes_targets:
                self._raise_target(target_ml)
            if not self._takes_targets and held_ml - count.shown_ml <= self._lead_ml / 2:
                return self._next_leg()
        self._fed_s = self._clock.now_s()
        return prompt

    @property
    def _lead_ml(self) -> float:
        return self._program.rate_ml_min * self.settings.watchdog_s / 60

    def _raise_target(self, target_ml: float) -> None:
        self._targets_ml.append(target_ml)
        with suppress(RefusedError):
            self._link.ask(f"tvolume {volume_text(target_ml)}")
        self._check_target()
        self._takes_targets = self._targets_ml in ([target_ml], [])

    def _next_leg(self, *, sets_rate: bool = False) -> str:
        prompt, count = self._halt(), self._count
        if count.alarms or not count.trusted:
            return prompt
        left_ml = self._program.volume_ml - count.infused_ml * (1 + _ROUNDING)
        if left_ml < self._program.volume_ml * (1 - _WHOLE):
            return prompt
        if sets_rate:
            self._set_rate()
        self._set_leg(left_ml)
        if count.alarms:
            return prompt
        self._start_leg()
        # The next reading tells whether it started.
        return ">"

    def _set_leg(self, left_ml: float) -> None:
        self._targets_ml, self._holds_dose = [], True
        self._clear_total()
        target_ml = rounded_down(min(self._lead_ml, left_ml))
        self._set_target(target_ml)
        # These come last, since a power cut after them shows in the target.
        self._expect("diameter", self._bore_mm, r"\d+\.?\d* mm", "mm")
        self._expect("irate", self._program.rate_ml_min, RATE, "ml/min")
        self._targets_ml = [target_ml]

    def _start_leg(self) -> None:
        self._feeding = self._is_leg_started = True
        self._fed_s = self._leg_started_s = self._clock.now_s()
        self._link.send_once("irun")

    def _halt(self) -> str:
        self._feeding = False
        for _ in range(3):
            self._link.interrupt("stp")
            with suppress(RefusedError):
                self._link.ask("stp")
            if (prompt := self._look()) not in _STATES:
                return prompt
        raise DeviceError("The pump does not stop. Switch it off.")

    def _look(self) -> str:
        """Bring the count up to date, and give the prompt."""
        prompt, count = self._read_total(), self._count
        if prompt in _ALARMS and self._is_leg_started:
            count.alarms.add(_ALARMS[prompt])
        if self._targets_ml:
            self._check_target()
        if self._is_leg_started and prompt not in _STATES:
            self._is_leg_started = False
            # No power cut is reported, and one would have left a total of 0.
            if not count.shown_ml:
                ran_s = self._clock.now_s() - self._leg_started_s
                count.trusted &= ran_s < _JUST_STARTED_S
                count.carried_ml += count.trusted * ran_s * self._program.rate_ml_min / 60
        return prompt

    def _read_total(self) -> str:
        """A digit may be damaged, so a total is believed only if the next reading bears it out."""
        first = self._link.ask("ivolume", VOLUME)
        for attempt in range(_READINGS):
            second = self._link.ask("ivolume", VOLUME)
            first_ml, second_ml = (amount_in(each.text) or 0.0 for each in (first, second))
            least_ml = self._count.shown_ml if attempt < _READINGS - 1 else 0.0
            is_rising = first.prompt in _STATES and least_ml <= first_ml <= second_ml
            if first.prompt == second.prompt and (first_ml == second_ml or is_rising):
                self._count.follow(first_ml)
                return first.prompt
            first = second
        raise DeviceError("The pump's readings of its total disagree. Check the cable.")

    def _check_target(self) -> None:
        """Another target means a power cut, a hand on its keys, or a damaged command."""
        for _ in range(3):
            held_ml = amount_in(self._link.ask("tvolume", _TARGET).text)
            if known := [each for each in self._targets_ml if is_same(held_ml, each)]:
                self._targets_ml = known[-1:]
                return
        self._targets_ml, self._feeding = [], False
        self._count.lose("a target that it was not given")
        self._halt()

    def _clear_total(self) -> None:
        self._count.is_clearing = True
        self._link.ask("civolume")
        if self._read_total() in _STATES or self._count.shown_ml:
            raise DeviceError("The pump did not clear its total.")

    def _set_rate(self) -> None:
        self._link.ask(f"irate {volume_text(self._program.rate_ml_min)}/min")

    def _set_target(self, target_ml: float) -> None:
        self._link.ask(f"tvolume {volume_text(target_ml)}")
        self._expect("tvolume", target_ml, _TARGET, "ml")

    def _expect(self, name: str, value: float, pattern: str, unit: str) -> None:
        # A second reading tells a damaged reply from a damaged command.
        for _ in range(2):
            held = self._link.ask(name, pattern).text
            if is_same(amount_in(held), value):
                return
        raise DeviceError(f"The pump was given {name} {value:g} {unit}, but holds {held}.")

    def _reading(self, prompt: str) -> PumpReading:
        count = self._count
        return PumpReading(
            _STATES.get(prompt, "stopped"),
            count.infused_ml,
            count.infused_ml * _ROUNDING,
            frozenset(count.alarms),
            count.trusted,
            "" if self._takes_targets else _IN_LEGS,
        )
