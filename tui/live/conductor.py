"""A protocol on a thread of its own, so that its guards and its pump never wait for the screen."""

import threading
from dataclasses import replace
from pathlib import Path

from hemobench.acquisition.engine import Engine
from hemobench.acquisition.protocol import Controls, Outcome, Protocol, Runner, Status
from hemobench.acquisition.protocol.earlier import EarlierRun, left_unfinished
from hemobench.acquisition.protocol.earlier_files import recent_runs
from hemobench.core.errors import InputError
from hemobench.core.recording import Event
from hemobench.instruments.rig import OpenBench, Rig
from hemobench.tui.background import explained


class Conductor:
    """The runner's operator. The screen reads `runner.status`, so nothing need be passed on."""

    def __init__(self, opened: OpenBench, engine: Engine) -> None:
        self.runner: Runner | None = None
        self.outcomes: list[tuple[str, Outcome]] = []
        self._runs: list[EarlierRun] = []
        self._opened = opened
        self._engine = engine
        self._thread: threading.Thread | None = None

    @property
    def is_running(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def prepare(self, protocol: Protocol, rig: Rig, folder: Path) -> Runner:
        """For the subject that the operator has typed, after any run on it that ended early."""
        rig = rig.with_subject({key: self._engine.subject.get(key) for key in ("id", "weight_kg")})
        runs = [*self._runs, *recent_runs(folder, rig)] if protocol.drugs else []
        earlier = left_unfinished(runs, protocol, rig)
        return Runner(protocol, replace(self._opened, rig=rig), self._engine, self, earlier)

    def start(self, runner: Runner) -> None:
        if self.is_running:
            raise InputError("A protocol is running already.")

        def run() -> None:
            try:
                outcome = runner.run()
            except Exception as error:
                outcome = Outcome("failed", explained(error), {})
            self._runs.append(runner.account)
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
