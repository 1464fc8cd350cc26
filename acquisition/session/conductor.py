"""A protocol on a thread of its own, so that its guards and its pump never wait for the screen."""

import threading
from dataclasses import replace
from pathlib import Path

from hemobench.acquisition.engine import Engine
from hemobench.acquisition.protocol import Controls, Outcome, Protocol, Runner, Status
from hemobench.acquisition.protocol.earlier_counting import History
from hemobench.acquisition.protocol.earlier_run import id_of
from hemobench.acquisition.protocol.ledger import Ledger
from hemobench.core.errors import InputError, explained
from hemobench.core.recording import Event
from hemobench.instruments.rig import OpenBench, Rig

_DOSED_BY = "id", "weight_kg"
_UNATTENDED = "No screen is in control"


class Conductor:
    """The runner's operator. The desk reads `runner.status`, so no status need be passed on."""

    def __init__(self, opened: OpenBench, engine: Engine) -> None:
        self.runner: Runner | None = None
        self.outcomes: list[str] = []
        """Each outcome in words, with its recording."""
        self.latest: tuple[str, Outcome] | None = None
        """The last outcome, until another protocol or recording starts."""
        self.protocols: list[Protocol] = []
        """All that have been started, in order."""
        self.ledger = Ledger()
        self._opened = opened
        self._engine = engine
        self._thread: threading.Thread | None = None
        self._was_unattended = self._is_pausing = False

    @property
    def is_running(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    @property
    def running(self) -> Runner | None:
        return self.runner if self.is_running else None

    @property
    def premises(self) -> tuple[object, ...]:
        """What a prepared runner's doses rest on."""
        subject = map(self._engine.subject.get, _DOSED_BY)
        return *subject, self._engine.recorder, self.runner, len(self.outcomes)

    def look_back(self, protocol: Protocol, folder: Path) -> History:
        """For the subject that the operator has typed. It reads files, which may take long."""
        recorder = self._engine.recorder
        return History(protocol, self.rig(), folder=folder, recorder=recorder, ledger=self.ledger)

    def prepare(self, protocol: Protocol, history: History, from_step: str | None) -> Runner:
        opened = replace(self._opened, rig=self.rig())
        return Runner(protocol, opened, self._engine, self, history, from_step)

    def note_subject(self) -> None:
        """Tell the ledger of an id that is corrected while a recording is under way."""
        if (recorder := self._engine.recorder) and (subject_id := id_of(self._engine.subject)):
            self.ledger.rename_subject(recorder.started_at.timestamp(), subject_id)

    def start(self, runner: Runner) -> None:
        if self.is_running:
            raise InputError("A protocol is running already.")

        recorder, self.latest = self._engine.recorder, None
        where = f"{recorder.path.name}: " if recorder else ""

        def run() -> None:
            try:
                outcome = runner.run()
            except Exception as error:
                outcome = Outcome("failed", explained(error), {})
            self.latest = runner.protocol.name, outcome
            self.outcomes.append(where + outcome_text(*self.latest))

        self.protocols.append(runner.protocol)
        self.runner, thread = runner, threading.Thread(target=run, name="protocol")
        thread.start()
        self._thread = thread

    def end(self, cause: str) -> None:
        """Returns once the pump has been stopped."""
        if self.runner and self._thread:
            self.runner.controls.abort(cause)
            self._thread.join()

    def pause_unattended(self) -> None:
        """Only an operator's key resumes it."""
        if runner := self.running:
            self._is_pausing = True
            runner.controls.pause()

    def alarms(self) -> list[str]:
        if not (runner := self.running):
            latest = self.latest
            return [outcome_text(*latest)] if latest and latest[1].state == "failed" else []
        paused = "The protocol was paused, because no screen was in control. h resumes it."
        return [*runner.status.alarms, *([paused] if self._was_unattended else [])]

    def show(self, status: Status, controls: Controls) -> None:
        if status.state in ("running", "asking"):
            self._was_unattended = False

    def tell(self, event: Event) -> None:
        if event.data.get("action") == "pause" and self._is_pausing:
            self._was_unattended = True
            self._engine.add_event(_UNATTENDED, {"kind": "control", "action": "unattended"})
        if event.data.get("kind") in ("control", "protocol"):
            self._is_pausing = False

    def rig(self) -> Rig:
        """With the id and the weight that the operator has typed."""
        details = {key: self._engine.subject.get(key) for key in _DOSED_BY}
        return self._opened.rig.with_subject(details)


def outcome_text(name: str, outcome: Outcome) -> str:
    given = ", ".join(f"{dose} of {drug}" for drug, dose in outcome.given.items())
    return f"Protocol {name} {outcome}." + (f" Given, at most: {given}." if given else "")
