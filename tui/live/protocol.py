"""Choosing, starting and steering a protocol from the bench's screen."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from rich.text import Text

from hemobench.acquisition.protocol.operator import InfusionStatus
from hemobench.acquisition.session.attached import Attached
from hemobench.acquisition.session.commands import Steer
from hemobench.acquisition.session.state import Offer, ProtocolState
from hemobench.core.errors import InputError
from hemobench.core.settings import locate, read_toml, shipped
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
    def __init__(self, screen: Viewer, session: Attached) -> None:
        self._screen, self._session, self._commands = screen, session, session.commands
        self.planner = Background(screen.info.warn)
        self._shown_alarms: tuple[str, ...] = ()

    @property
    def status(self) -> ProtocolState | None:
        """Of the protocol that is running."""
        return None if self._session.is_gone else self._session.state.protocol

    @property
    def maintenance(self) -> list[InfusionStatus]:
        status = self.status
        return [each for each in status.infusions if each.maintenance] if status else []

    def possible(self) -> dict[str, bool]:
        """Which of the screen's actions make sense now."""
        status = self.status
        state = status.state if status else ""
        return {
            "protocol": True,
            "maintenance": bool(self.maintenance),
            "answer": bool(status and status.prompt),
            "confirm": state == "alarm",
            "pause": state in ("running", "asking"),
            "resume": state == "paused",
        }

    @property
    def is_dosing(self) -> bool:
        status = self.status
        return bool(status and status.has_drugs)

    def lines(self) -> Text:
        status = self.status
        self._shown_alarms = status.alarms if status else ()
        if not (status and status.state in _STATES):
            return literal(self._session.state.latest_outcome)
        word, colour = _STATES[status.state]
        head = Text(word, f"{BADGE} {colour}")
        where = literal(f" {status.stage or status.name}: ", "bold")
        detail = f" ({status.detail})" if status.detail else ""
        now = literal(f"{status.step}{detail}")
        if prompt := status.prompt:
            how = "Type it, then Enter." if prompt.takes_number else "Then press Enter."
            now = literal(f"{prompt.text} {how}", WARNING)
        if status.stopped_ladder:
            now = literal("The ladder was stopped. Press h to go on with it, or leave it.", WARNING)
        if status.alarms:
            head += literal(" Press k to confirm.", WARNING)
        later = [
            f"Pump {'RUNNING' if each.flowing else 'stopped'}: {_progress(each)}"
            for each in status.infusions
            if not each.maintenance
        ]
        later += [f"Next: {status.next_step}"] if status.next_step else []
        # These come first, since a small window shows only the start.
        is_stale = bool(self._session.link_fault)
        kept = [_maintenance_line(each, is_stale=is_stale) for each in self.maintenance]
        return Text.assemble(*kept, head, where, now, "\n", literal("   ".join(later)))

    def maintenance_menu(self) -> None:
        choices: dict[str, Callable[[], None]] = {"Change nothing": lambda: None}
        for each in self.maintenance:
            if each.flowing:
                choices[f"Stop {each.drug}"] = partial(self._commands.stop_maintenance, each.drug)
            else:
                start = partial(self._commands.start_maintenance, each.drug)
                choices[f"Start {each.drug} again, at {each.rate}"] = start
        question = "The steps and the test drugs go on either way."
        self._screen.open(Choice("Maintenance", question, choices), lambda act: act())

    def menu(self) -> None:
        if not (status := self.status):
            self._choose()
            return
        stops = "maintenance stops too" if self.maintenance else "the pump stops"
        choices: dict[str, Callable[[], None]] = {
            "Go on": lambda: None,
            "Skip this step": partial(self._commands.skip, status.step),
            f"Abort the protocol: {stops}, and recording goes on": self._steer("abort"),
        }
        self._screen.open(Choice(status.name, status.step, choices), lambda act: act())

    def answer(self, typed: str = "") -> None:
        if (status := self.status) and (prompt := status.prompt):
            label = prompt.hint or "Answer" if prompt.takes_value else "Done? Add any remark"
            self._screen.entry.ask(label, partial(self._commands.answer, prompt.number), typed)

    def begins_answer(self, character: str) -> bool:
        """Whether this starts a number that the prompt awaits. A minus also slows the sweep."""
        status = self.status
        prompt = status.prompt if status else None
        if not (prompt and prompt.takes_value and self._session.is_in_control):
            return False
        return character != "-" or prompt.takes_negative

    def confirm(self) -> None:
        self._commands.confirm(self._shown_alarms)

    def resume(self) -> None:
        if not (status := self.status):
            return
        if not (rates := status.stopped_ladder):
            self._commands.steer("resume")
            return
        choices: dict[str, Callable[[], None]] = {
            "Stay paused": lambda: None,
            "Leave the ladder, and resume with the next step": self._steer("resume"),
            "Go on with the ladder": self._steer("resume_ladder"),
        }
        question = f"The ladder was stopped. Left of it: {rates}."
        self._screen.open(Choice(status.name, question, choices), lambda act: act())

    def propose(self, title: str, lay_out: Callable[[str | None], Offer]) -> None:
        Proposal(self._screen, self._session, self.planner, title, lay_out).show()

    def propose_file(self, name: str) -> None:
        # The recorder may have been started in another folder.
        path = locate("protocols", name.strip()).absolute()
        self.propose(path.stem, partial(self._commands.offer_protocol, path))

    def _steer(self, action: Steer) -> Callable[[], None]:
        return partial(self._commands.steer, action)

    def _choose(self) -> None:
        def chosen(name: str) -> None:
            if name:
                self.propose_file(name)
            else:
                self._screen.entry.ask("Protocol file", self.propose_file)

        names = []
        for path in sorted(Path.cwd().glob("*.toml")):
            with suppress(InputError):
                names += [path.name] * ("steps" in read_toml(path)[1])
        choices = {name: name for name in (*names, *shipped("protocols"))} | {"Another file": ""}
        self._screen.open(Choice("Protocol", "", choices), chosen)


def _progress(each: InfusionStatus) -> str:
    return f"{each.drug} {each.rate}, {each.delivered_ml:.3g} of {each.commanded_ml:.3g} ml"


def _maintenance_line(each: InfusionStatus, *, is_stale: bool) -> Text:
    word, verb = ("RUNNING", "stops") if each.flowing else ("STOPPED", "starts")
    if each.flowing and is_stale:
        # A recorder that hangs keeps no pump going.
        word = "MAY HAVE STOPPED"
    colour = _STATES["running" if word == "RUNNING" else "alarm"][1]
    badge = Text(f" MAINTENANCE {word} ", f"{BADGE} {colour}")
    return Text.assemble(badge, literal(f" {_progress(each)}. M {verb} it."), "\n")
