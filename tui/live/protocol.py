"""Choosing, starting and steering a protocol from the bench's screen."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from rich.text import Text

from hemobench.acquisition.protocol import Plan, Protocol, Runner, Status, load_protocol
from hemobench.acquisition.protocol.earlier import EarlierRun
from hemobench.acquisition.storage.disk import format_duration
from hemobench.core.errors import InputError
from hemobench.core.settings import read_toml, shipped
from hemobench.tui.background import Background, explained
from hemobench.tui.dialogs import Choice, literal
from hemobench.tui.lines import BADGE
from hemobench.tui.live.conductor import outcome_text
from hemobench.tui.live.session import Session
from hemobench.tui.viewer import Viewer

_WARNING = "bold #ffd700"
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
            now = literal(f"{prompt.text} Then press Enter.", _WARNING)
        if status.alarms:
            head += literal(" Press k to confirm.", _WARNING)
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

    def answer(self) -> None:
        if (status := self.status) and (prompt := status.prompt):
            label = prompt.hint or "Answer" if prompt.takes_value else "Done? Add any remark"
            self._screen.entry.ask(label, prompt.answer)

    def propose(self, protocol: Protocol) -> None:
        """Shows the doses first. The first choice does nothing, so a stray Enter gives no drug."""
        session, conductor = self._session, self._conductor
        premises = conductor.premises
        choices: dict[str, Runner | None] = {"Not now": None}
        # It is open meanwhile, so that a key that was meant for something else cannot answer it.
        dialog = Choice(protocol.name, "Looking for earlier runs on this subject…", choices)

        def prepare() -> tuple[str | Text, dict[str, Runner | None]]:
            try:
                runner, uncounted = conductor.prepare(protocol, session.rig, session.folder)
            except Exception as error:
                return literal(explained(error), _WARNING), choices
            is_again = uncounted or runner.plan.after
            label = "Dose again: start it, and record" if is_again else "Start it, and record"
            return _summary(runner.plan, uncounted), choices | {label: runner}

        def start(runner: Runner | None) -> None:
            if runner is None or conductor.premises != premises:
                raise InputError("Nothing was started: the subject or its doses have changed.")
            if session.engine.recorder is None:
                session.start_recording(runner)
            conductor.start(runner)

        self._screen.open(dialog, start)
        self.planner.start(prepare, lambda offer: dialog.offer(*offer))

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


def _summary(plan: Plan, uncounted: list[EarlierRun]) -> Text:
    """What matters most comes first, because a small window shows only the start."""
    length = " to ".join(dict.fromkeys(map(format_duration, (plan.shortest_s, plan.longest_s))))
    weight = f", for {plan.weight_kg:g} kg" if plan.weight_kg else ""
    doses = [
        f"{dose.drug}: {dose.dose:.4g} {dose.dose_unit} in {dose.volume_ml:.3g} ml"
        + (f" of {dose.concentration}" if dose.concentration else "")
        + f"; limit {dose.max_total:g} {dose.dose_unit}"
        + f", of which {dose.earlier_dose:.4g} is used" * bool(dose.earlier_dose)
        for dose in plan.doses
    ]
    again = " DOSED BEFORE. This run counts its doses from 0. "
    if plan.after:
        again = (
            f" DOSED BEFORE. {'Not all of it' if uncounted else 'That'} counts against the limits. "
        )
    lines = [
        *[Text(again, f"{BADGE} #ffd700")] * bool(uncounted or plan.after),
        *map(literal, [f"{len(plan.steps)} step(s) in {length}{weight}.", *doses]),
        *(literal(f"Not counted: {run}", _WARNING) for run in uncounted),
        *(literal(f"Counted against the limits: {run}", _WARNING) for run in plan.after),
        *(literal(warning, _WARNING) for warning in plan.warnings),
        *(literal(f"Guard: {guard}") for guard in plan.guards),
    ]
    return Text("\n").join(lines)
