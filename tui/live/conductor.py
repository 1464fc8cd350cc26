"""A protocol on a thread of its own, so that its guards and its pump never wait for the screen."""

import threading
from dataclasses import replace
from pathlib import Path

from hemobench.acquisition.engine import Engine
from hemobench.acquisition.protocol import Controls, Outcome, Protocol, Runner, Status
from hemobench.acquisition.protocol.earlier import (
    EarlierRun,
    dosing_same_id,
    each_once,
    left_unfinished,
)
from hemobench.acquisition.protocol.earlier_files import SAME_SESSION_S, recent_runs
from hemobench.core.errors import InputError
from hemobench.core.recording import Event
from hemobench.instruments.rig import OpenBench, Rig
from hemobench.tui.background import explained

_DOSED_BY = "id", "weight_kg"


class Conductor:
    """The runner's operator. The screen reads `runner.status`, so nothing need be passed on."""

    def __init__(self, opened: OpenBench, engine: Engine) -> None:
        self.runner: Runner | None = None
        self.outcomes: list[tuple[str, Outcome]] = []
        self._runs: list[tuple[float, EarlierRun]] = []
        self._opened = opened
        self._engine = engine
        self._thread: threading.Thread | None = None

    @property
    def is_running(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    @property
    def premises(self) -> tuple[object, ...]:
        """What a prepared runner's doses rest on."""
        return *map(self._engine.subject.get, _DOSED_BY), self.runner, len(self.outcomes)

    def prepare(
        self, protocol: Protocol, rig: Rig, folder: Path
    ) -> tuple[Runner, list[EarlierRun]]:
        """For the subject that the operator has typed, after the runs on it that `run` would count.

        Also gives the runs whose doses it does not count. It reads files, which may take long.
        """
        rig = rig.with_subject({key: self._engine.subject.get(key) for key in _DOSED_BY})
        opened = replace(self._opened, rig=rig)
        if not protocol.drugs:
            return Runner(protocol, opened, self._engine, self), []
        since_s = self._engine.clock.now_s() - SAME_SESSION_S
        own, stored = [run for _, run in self._runs], recent_runs(folder, rig)
        lately = [run for ended_s, run in self._runs if ended_s > since_s]
        lately += recent_runs(folder, rig, SAME_SESSION_S)
        earlier = [*left_unfinished([*own, *stored], protocol, rig), *dosing_same_id(lately, rig)]
        counted = {run.id for run in each_once(earlier)}
        # An id may have been typed only after a run, so only another id rules one out.
        own = [run for run in own if not run.subject_id or run.is_on_subject_of(rig)]
        runs = each_once([*own, *(run for run in stored if run.is_on_subject_of(rig))])
        runner = Runner(protocol, opened, self._engine, self, earlier)
        return runner, [run for run in runs if run.doses and run.id not in counted]

    def start(self, runner: Runner) -> None:
        if self.is_running:
            raise InputError("A protocol is running already.")

        def run() -> None:
            try:
                outcome = runner.run()
            except Exception as error:
                outcome = Outcome("failed", explained(error), {})
            self._runs.append((self._engine.clock.now_s(), runner.account))
            self.outcomes.append((runner.protocol.name, outcome))

        self.runner, self._thread = runner, threading.Thread(target=run, name="protocol")
        self._thread.start()

    def end(self, cause: str) -> None:
        """Returns once the pump has been stopped."""
        if self.runner and self._thread:
            self.runner.controls.abort(cause)
            self._thread.join()

    def show(self, status: Status, controls: Controls) -> None:
        pass

    def tell(self, event: Event) -> None:
        pass


def outcome_text(name: str, outcome: Outcome) -> str:
    given = ", ".join(f"{dose} of {drug}" for drug, dose in outcome.given.items())
    return f"Protocol {name} {outcome}." + (f" Given, at most: {given}." if given else "")
