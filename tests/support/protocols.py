"""Protocols run on a small simulated rig, by an operator who follows a script."""

import time
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from hemobench.acquisition.engine import Engine
from hemobench.acquisition.protocol import Runner
from hemobench.acquisition.protocol.earlier_counting import History
from hemobench.core.clock import VirtualClock
from hemobench.instruments.rig import load_rig, open_bench
from hemobench.protocols import Drug, Protocol
from support.pump import Line, joined
from support.recordings import sealing_in_process

# A dog of 10 kg. With 0.1 mg/ml, 1 ug/kg is 0.1 ml.
RIG = """
species = "dog"
subject.weight_kg = 10
devices.board = { driver = "bitalino", simulated = true, rate_hz = 100 }
pressure.abp = { device = "board", input = "A1", mmhg_per_v = 150 }
pump = { simulated = true, syringe_diameter_mm = 14.43, syringe_ml = 10 }
"""
DRUG = "phenylephrine"


def small_rig(folder, more=""):
    path = Path(folder) / "small.toml"
    path.write_text(RIG + more, encoding="utf-8")
    return load_rig(path)


def protocol_of(steps, *guards, max_total="20 ug/kg"):
    drug = Drug(concentration="0.1 mg/ml", max_rate="12 ug/kg/min", max_total=max_total)
    return Protocol(drugs={DRUG: drug}, guards=list(guards), steps=steps)


@dataclass
class Scripted:
    """Does each action once the clock has passed its time. Answers while it has answers."""

    actions: list
    answers: list
    session: "Session" = None
    events: list = field(default_factory=list)
    statuses: list = field(default_factory=list)
    each_turn: object = None

    def show(self, status, controls):
        now_s = self.session.clock.now_s()
        self.statuses.append((now_s, status))
        assert len(self.statuses) < 10_000, "the protocol does not end"
        while self.actions and self.actions[0][0] <= now_s:
            action = self.actions.pop(0)[1]
            getattr(controls, action)() if isinstance(action, str) else action(self.session)
        if self.each_turn:
            self.each_turn(status, controls)
        if status.prompt and (self.answers or not status.prompt.takes_value):
            status.prompt.answer(self.answers.pop(0) if status.prompt.takes_value else "")

    def tell(self, event):
        self.events.append(event)


class Session:
    def __init__(self, protocol, opened, engine, operator, path, after=(), from_step=None):
        self.opened, self.engine, self.operator, self.path = opened, engine, operator, path
        self.clock = engine.clock
        self.twins = {name: line.twin for name, line in opened.lines.items() if line.twin}
        self.lines = {name: Line(twin) for name, twin in self.twins.items()}
        self.twin, self.line = self.twins.get("pump"), self.lines.get("pump")
        self.history = History(protocol, opened.rig, after=after, folder=path.parent)
        self.runner = Runner(protocol, opened, engine, operator, self.history, from_step)
        operator.session = self

    def events(self, kind, **wanted):
        wanted["kind"] = kind
        return [e for e in self.operator.events if wanted.items() <= e.data.items()]

    def status_at(self, time_s):
        return next(status for at_s, status in self.operator.statuses if at_s >= time_s)

    @property
    def doses(self):
        return [event.data for event in self.events("infusion", state="end")]


@contextmanager
def session(
    protocol, actions=(), *, answers=(), more="", rig=None, seed=0, clock=None, out=None, **going_on
):
    operator = Scripted(list(actions), list(answers))
    with (
        TemporaryDirectory() as folder,
        sealing_in_process(),
        open_bench(rig or small_rig(folder, more), clock or VirtualClock(), seed=seed) as opened,
        Engine(opened.bench) as engine,
    ):
        running = Session(
            protocol, opened, engine, operator, out or Path(folder) / "run.h5", **going_on
        )
        running.runner.start_recording(running.path)
        yield running


def run(protocol, actions=(), **keys):
    with session(protocol, actions, **keys) as running:
        running.outcome = running.runner.run()
    return running


def hours_later(hours):
    now = time.time
    return patch.object(time, "time", lambda: now() + hours * 3600)


class RealPump:
    """A rig that calls its pump real. One twin stands in for that through any number of runs."""

    def __init__(self, folder, pump):
        self.folder, self.twin, self.line, self.clock = folder, pump.twin, pump.line, pump.clock
        rig = small_rig(folder).edited(["pump", "port"], pump.pump.settings.port)
        rig = rig.edited(["pump", "driver"], pump.pump.settings.driver)
        self.rig = rig.edited(["pump", "simulated"], False)

    def session(self, protocol, name, actions=(), subject=None, **keys):
        out = self.folder / name
        out.parent.mkdir(exist_ok=True)
        actions = [(self.clock.now_s() + at_s, action) for at_s, action in actions]
        rig = self.rig.with_subject(subject)
        return session(protocol, actions, rig=rig, clock=self.clock, out=out, **keys)

    def run(self, *arguments, **keys):
        with self.session(*arguments, **keys) as running:
            running.outcome = running.runner.run()
        return running


@contextmanager
def real_pump(folder, **keys):
    with joined(**keys) as pump:
        yield RealPump(Path(folder), pump)
