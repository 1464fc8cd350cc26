"""The ways in which a recording, a screen or the recorder ends."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from hemobench.acquisition.session.attached import Attached
from hemobench.acquisition.storage.names import as_typed, journal_of, quoted
from hemobench.tui.background import Background
from hemobench.tui.dialogs import Choice
from hemobench.tui.viewer import Viewer

_Choices = dict[str, Callable[[], None]]


def unfinished(session: Attached) -> list[Path]:
    """What a recorder that died has left unsealed."""
    return [path for path in session.state.unsealed if journal_of(path).exists()]


class Ending:
    """The screen calls `advance` for every frame."""

    def __init__(self, screen: Viewer, session: Attached) -> None:
        self._screen, self._session = screen, session
        self.stopper = Background(screen.info.warn)
        self.wants_recovery = False
        self._is_asking = self._is_leaving = self._has_mourned = False

    def advance(self) -> None:
        state = self._session.state
        if state.has_ended or (self._is_leaving and not state.sealing):
            self._screen.app.exit()
        elif self._session.is_gone and not self._has_mourned:
            self._has_mourned = True
            self._screen.hold()
            self._offer_recovery()

    def stop_recording(self) -> None:
        self._ask("Recording", {"Stop recording": partial(self._stop, lambda: None)})

    def leave(self) -> None:
        session = self._session
        if session.link_fault or not session.is_in_control or self._is_leaving:
            self._screen.app.exit()
        elif not session.state.recording:
            self._leave_when_sealed()
        else:
            stop = partial(self._stop, self._leave_when_sealed)
            ways: _Choices = {
                "Stop recording and quit": stop,
                "Leave it running, and quit": self._leave_running,
            }
            leaving = " If you leave it running, `hemobench attach` comes back to it"
            paused = ", and the protocol is paused until then" if session.state.protocol else ""
            unwatched = " No alarm on a reading sounds meanwhile." * bool(session.state.view.alarms)
            self._ask("Quit", ways, f"{leaving}{paused}.{unwatched}")

    def _ask(self, title: str, ways: _Choices, remark: str = "") -> None:
        def answered(act: Callable[[], None] | None) -> None:
            self._is_asking = False
            if act:
                self._screen.attempt(act)

        if self._is_asking:
            return
        # The numbers never change, but Enter alone ends no protocol.
        question, choices = "The bench is recording.", {"Go on recording": lambda: None} | ways
        if protocol := self._session.state.protocol:
            question += " Stopping aborts the protocol, and stops the pump."
            if kept := protocol.maintained_drugs:
                question += f" It also stops the maintenance with {kept}, which otherwise runs on."
        self._is_asking = True
        dialog = Choice(title, question + remark, choices, usual=0 if protocol else 1)
        self._screen.app.push_screen(dialog, answered)

    def _stop(self, then: Callable[[], None]) -> None:
        self.stopper.start(self._session.commands.end_recording, lambda _: then())

    def _leave_running(self) -> None:
        """Control is given up first, since closing the screen waits for its work."""
        self._session.detach()
        self._screen.app.exit()

    def _leave_when_sealed(self) -> None:
        self._is_leaving = True
        if self._session.state.sealing:
            self._screen.info.warn("The bench will close once the recording is sealed.")
        self.advance()

    def _offer_recovery(self) -> None:
        def recover() -> None:
            self.wants_recovery = True
            self._screen.app.exit()

        question = "The recorder has ended unexpectedly, and nothing is being recorded."
        if (protocol := self._session.state.protocol) and protocol.has_drugs:
            question += " The protocol has ended. CHECK THAT THE PUMP HAS STOPPED."
            if kept := protocol.maintained_drugs:
                question += f" THE MAINTENANCE HAS STOPPED TOO: the subject gets no {kept}."
        # A key that was on its way to something else must not close this.
        choices: _Choices = {"Stay, and look at the last samples": lambda: None}
        if paths := unfinished(self._session):
            commands = " and ".join(
                f"`hemobench recover {quoted(as_typed(path))}`" for path in paths
            )
            question += f" What was recorded is on the disk, and {commands} rebuilds it."
            choices["Quit, and recover it now"] = recover
        choices["Quit"] = self._screen.app.exit
        self._screen.open(Choice("Recorder lost", question, choices), lambda act: act())
