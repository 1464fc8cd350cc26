"""Choosing, starting and steering a protocol from the bench's screen."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from rich.text import Text

from hemobench.acquisition.protocol import Protocol, Runner, Status, load_protocol
from hemobench.acquisition.session.conductor import outcome_text
from hemobench.acquisition.session.session import Session
from hemobench.core.errors import InputError
from hemobench.core.settings import read_toml, shipped
from hemobench.tui.background import Background
from hemobench.tui.dialogs import Choice, literal
from hemobench.tui.lines import BADGE
from hemobench.tui.live.proposal import WARNING, Proposal
from hemobench.tui.viewer import Viewer

_STATES = {
    "running": (" RUNNING ", "#5fd7af"),
    "asking": (" YOUR TURN ", "#ffd700"),
    "paused": (" PAUSED ", "#ffd700"),
    "alarm": (" ALARM ", "#d70000 on #ffffff"),
}


class Steering:
    def __init__(self, screen: Viewer, session: Session) -> None:
        self._screen, self._session = screen, session
        self._conductor = session.conductor
        self.planner = Background(screen.info.warn)

    @property
    def runner(self) -> Runner | None:
        """The protocol that is running."""
        return self._conductor.runner if self._conductor.is_running else None

    @property
    def status(self) -> Status | None:
        runner = self.runner
        return runner.status if runner else None

    def possible(self) -> dict[str, bool]:
        """Which of the screen's actions make sense now."""
        status, runner = self.status, self.runner
        state = status.state if status else ""
        return {
            "answer": bool(status and status.prompt),
            "confirm": state == "alarm",
            "pause": state in ("running", "asking"),
            "resume": state == "paused",
            "stop_infusion": bool(runner and runner.protocol.drugs),
        }

    def alarms(self) -> list[str]:
        if status := self.status:
            return [*status.alarms]
        last = self._conductor.outcomes[-1:]
        return [outcome_text(name, outcome) for name, outcome in last if outcome.state == "failed"]

    def lines(self) -> Text:
        status, runner = self.status, self.runner
        if not (status and runner and status.state in _STATES):
            return literal(" ".join(outcome_text(*each) for each in self._conductor.outcomes[-1:]))
        word, colour = _STATES[status.state]
        head = Text(word, f"{BADGE} {colour}")
        where = literal(f" {status.stage or runner.protocol.name}: ", "bold")
        detail = f" ({status.detail})" if status.detail else ""
        now = literal(f"{status.step}{detail}")
        if prompt := status.prompt:
            how = "Type it, then Enter." if prompt.question.takes_number else "Then press Enter."
            now = literal(f"{prompt.text} {how}", WARNING)
        if status.stopped_ladder:
            now = literal("The ladder was stopped. Press h to go on with it, or leave it.", WARNING)
        if status.alarms:
            head += literal(" Press k to confirm.", WARNING)
        later = [f"Next: {status.next_step}"] if status.next_step else []
        if infusion := status.infusion:
            later.insert(
                0,
                f"Pump {'RUNNING' if infusion.flowing else 'stopped'}: {infusion.drug} "
                f"{infusion.rate}, {infusion.delivered_ml:.3g} of {infusion.commanded_ml:.3g} ml",
            )
        return Text.assemble(head, where, now, "\n", literal("   ".join(later)))

    def menu(self) -> None:
        if not (runner := self.runner):
            self._choose()
            return
        choices: dict[str, Callable[[], None]] = {
            "Go on": lambda: None,
            "Skip this step": lambda: self._skip(runner, step),
            "Abort the protocol: the pump stops, and recording goes on": runner.controls.abort,
        }
        step = runner.status.step
        self._screen.open(Choice(runner.protocol.name, step, choices), lambda act: act())

    def answer(self, typed: str = "") -> None:
        if (status := self.status) and (prompt := status.prompt):
            label = prompt.hint or "Answer" if prompt.takes_value else "Done? Add any remark"
            self._screen.entry.ask(label, prompt.answer, typed)

    def begins_answer(self, character: str) -> bool:
        """Whether this starts a number that the prompt awaits. A minus also slows the sweep."""
        prompt = self.status.prompt if self.status else None
        if not (prompt and prompt.takes_value):
            return False
        ask = prompt.question
        return character != "-" or (ask.takes_number and (ask.min is None or ask.min < 0))

    def resume(self) -> None:
        if not (runner := self.runner):
            return
        if not (rates := runner.status.stopped_ladder):
            runner.controls.resume()
            return
        choices: dict[str, Callable[[], None]] = {
            "Stay paused": lambda: None,
            "Leave the ladder, and resume with the next step": runner.controls.resume,
            "Go on with the ladder": runner.controls.resume_ladder,
        }
        question = f"The ladder was stopped. Left of it: {rates}."
        self._screen.open(Choice(runner.protocol.name, question, choices), lambda act: act())

    def propose(self, protocol: Protocol) -> None:
        Proposal(self._screen, self._session, self.planner, protocol).show()

    def _skip(self, runner: Runner, step: str) -> None:
        if runner.status.step != step:
            raise InputError("That step had ended already, so nothing was skipped.")
        runner.controls.skip()

    def _choose(self) -> None:
        def load(name: str) -> None:
            self.propose(load_protocol(name.strip()))

        def chosen(name: str) -> None:
            if name:
                load(name)
            else:
                self._screen.entry.ask("Protocol file", load)

        names = []
        for path in sorted(Path.cwd().glob("*.toml")):
            with suppress(InputError):
                names += [path.name] * ("steps" in read_toml(path)[1])
        choices = {name: name for name in (*names, *shipped("protocols"))} | {"Another file": ""}
        self._screen.open(Choice("Protocol", "", choices), chosen)
