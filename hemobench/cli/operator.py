"""The operator of `hemobench run`: events and prompts on standard error, and typed commands."""

import shutil
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

from hemobench.acquisition.protocol import Controls, Prompt, Status, Unattended
from hemobench.acquisition.record import LiveRecording
from hemobench.cli.keyboard import ESCAPE, ReadKeys, is_keyboard, piped_keys, terminal_keys
from hemobench.cli.printing import printable
from hemobench.cli.recording import announce_start
from hemobench.core.errors import InputError
from hemobench.core.recording import Event

_COMMANDS: dict[str, Callable[[Controls], None]] = {
    "stop": Controls.stop_infusion,
    "pause": Controls.pause,
    "resume": Controls.resume,
    "confirm": Controls.confirm,
    "skip": Controls.skip,
    "abort": Controls.abort,
}
_HELP = f"Commands, each followed by Enter: {', '.join(_COMMANDS)}."
_ADVICE = {
    "alarm": "The protocol is held. See to the subject, then type confirm, or abort.",
    "paused": "The protocol is paused. Type resume, skip or abort.",
}
_ENDINGS = ("complete", "aborted", "failed")
_REDRAW_INTERVAL_S = 0.1
_MAX_WAITING_ANSWERS = 1000


class ConsoleOperator:
    """At a keyboard a line answers only the prompt on the screen. Piped lines wait their turn."""

    def __init__(self, keys: ReadKeys, *, keyboard: bool, yes: bool, racing: bool) -> None:
        self._keys: ReadKeys | None = keys
        self._keyboard = keyboard
        self._unattended = Unattended() if yes else None
        self._racing = racing
        self._on_terminal = sys.stderr.isatty()
        self._origin_s = 0.0
        self._typed = ""
        self._answers: deque[str] = deque()
        self._shown = Status()
        self._drawn_s = 0.0
        self._width = 0
        # A terminal can stop taking text, as on Windows while some of it is selected.
        self._writer = ThreadPoolExecutor(1, "standard error")
        self._writing: Future[None] | None = None

    def start(self, recording: LiveRecording) -> None:
        self._origin_s = recording.origin_s
        announce_start(recording)
        if self._keyboard:
            self._say(f"Esc stops every test drug. {_HELP}")

    def tell(self, event: Event) -> None:
        kind = event.data["kind"]
        # The stage and the note say as much as their steps, and an answer repeats its question.
        if kind != "step" or event.data["step"] not in ("stage", "note", "ask"):
            minutes, seconds = divmod(int(event.time_s - self._origin_s), 60)
            text = f"Stage: {event.text}" if kind == "stage" else event.text
            self._say(f"{minutes:3}:{seconds:02}  {text}", bell=kind == "alarm")

    def show(self, status: Status, controls: Controls) -> None:
        self._listen(controls)
        if self._keys and (advice := _advice(status)) and advice != _advice(self._shown):
            self._say(advice)
        if self._unattended and status.state != "paused":
            self._unattended.show(status, controls)
        else:
            self._announce(status)
            self._attend(status, controls)
        self._tell_of_maintenance(status)
        self._shown = status
        if status.state in _ENDINGS:
            self.close()
        else:
            self._draw(status)

    def close(self) -> None:
        """Waits until all is written, and leaves the terminal to whatever prints next."""
        self._clear()
        self._writer.shutdown()

    def _clear(self) -> None:
        if self._width:
            self._write(f"\r{'':{self._width}}\r")
            self._width = 0

    def _announce(self, status: Status) -> None:
        if (prompt := status.prompt) and prompt is not self._shown.prompt:
            # Keys that were pressed before the question appeared are no answer to it.
            if self._keyboard:
                self._answers.clear()
            how = (prompt.hint or "type it") if prompt.takes_value else "press Enter when done"
            self._say(f">>> {prompt.text} ({how})", bell=True)

    def _tell_of_maintenance(self, status: Status) -> None:
        """At each change of it and of the protocol's state, also where no line can be redrawn."""
        now = _maintenance_of(status)
        is_newly_held = status.state in _ADVICE and status.state != self._shown.state
        if is_newly_held or now != _maintenance_of(self._shown):
            for drug, is_flowing in now.items():
                state, verb = ("is RUNNING", "stop") if is_flowing else ("is STOPPED", "start")
                self._say(f"Maintenance with {drug} {state}. To {verb} it, type {verb} {drug}.")

    def _attend(self, status: Status, controls: Controls) -> None:
        if status.prompt and self._answers:
            self._answer(status.prompt, self._answers.popleft())
        elif status.state in ("asking", "alarm", "paused") and controls.commands.empty():
            if self._keys is None:
                controls.abort("the end of input, with nobody left to answer")
            elif self._racing:
                # A simulation without a speed limit would fill the disk while it waits.
                time.sleep(_REDRAW_INTERVAL_S)

    def _answer(self, prompt: Prompt, text: str) -> None:
        try:
            prompt.answer(text)
        except InputError as error:
            self._say(f"{error} Try again.")

    def _listen(self, controls: Controls) -> None:
        if self._keys is None or len(self._answers) >= _MAX_WAITING_ANSWERS:
            return
        if (keys := self._keys()) is None:
            self._keys = None
        for key in keys or "":
            if key == ESCAPE:
                controls.stop_infusion()
            elif key in "\r\n":
                line, self._typed = self._typed.strip(), ""
                self._enter(line, controls)
            elif key in "\b\x7f":
                self._typed = self._typed[:-1]
            elif key.isprintable():
                self._typed += key

    def _enter(self, line: str, controls: Controls) -> None:
        word, shown = line.casefold(), self._shown
        verb, _, drug = " ".join(word.split()).partition(" ")
        kept = [name.casefold() for name in _maintenance_of(shown)]
        is_for_maintenance = bool(kept and drug) and verb in ("stop", "start")
        if is_for_maintenance and drug in (*kept, "maintenance"):
            switch = controls.stop_maintenance if verb == "stop" else controls.start_maintenance
            switch("" if drug == "maintenance" else drug)
        elif verb == "stop" and drug in [each.drug.casefold() for each in shown.infusions]:
            controls.stop_infusion()
        elif (is_for_maintenance or (self._keyboard and verb == "stop")) and len(drug.split()) == 1:
            # A slip must not be taken for the answer to a question.
            named = f" For maintenance, type {verb} and one of: {', '.join(kept)}." * bool(kept)
            self._say(f"Nothing was done. Esc, or stop alone, stops every test drug.{named}")
        elif word in ("resume", "ladder") and shown.alarms and controls.commands.empty():
            self._say(_ADVICE["alarm"])
        elif word == "ladder" and shown.stopped_ladder:
            controls.resume_ladder()
        elif command := _COMMANDS.get(word):
            command(controls)
        elif self._keyboard and shown.prompt and shown.state != "asking":
            self._say(f"'{line}' was not taken as the answer. {_advice(shown)} Then answer again.")
        elif self._keyboard and not shown.prompt:
            self._say(_HELP)
        else:
            self._answers.append(line)

    def _draw(self, status: Status) -> None:
        if not self._on_terminal or time.monotonic() < self._drawn_s + _REDRAW_INTERVAL_S:
            return
        if self._writing and not self._writing.done():
            return
        self._drawn_s = time.monotonic()
        parts = [status.state, status.stage, status.detail]
        # The line is cut at its start, so maintenance comes last.
        for infusion in reversed(status.infusions):
            flow = infusion.rate if infusion.flowing else "stopped"
            volumes = f"{infusion.delivered_ml:.3g} of {infusion.commanded_ml:.3g} ml"
            if infusion.maintenance:
                parts.append(f"{infusion.drug} {'RUNNING' if infusion.flowing else 'STOPPED'}")
            else:
                parts.append(f"{infusion.drug} {flow}, {volumes}")
        line = printable(f"[{' | '.join(filter(None, parts))}] {self._typed}").replace("\n", " ")
        line = line[1 - shutil.get_terminal_size().columns :]
        self._write(f"\r{line:{self._width}}\r{line}")
        self._width = len(line)

    def _say(self, text: str, *, bell: bool = False) -> None:
        self._clear()
        self._write(printable(text) + "\a" * (bell and self._on_terminal) + "\n")

    def _write(self, text: str) -> None:
        """An error stays in its future: a closed terminal must not stop the experiment."""
        self._writing = self._writer.submit(print, text, end="", file=sys.stderr, flush=True)


def _maintenance_of(status: Status) -> dict[str, bool]:
    return {each.drug: each.flowing for each in status.infusions if each.maintenance}


def _advice(status: Status) -> str:
    if status.state == "paused" and status.stopped_ladder:
        return (
            f"Type ladder to go on with the rest of it ({status.stopped_ladder}), "
            "resume to leave it for the next step, or abort."
        )
    return _ADVICE.get(status.state, "")


@contextmanager
def console_operator(*, yes: bool, racing: bool) -> Iterator[ConsoleOperator]:
    keyboard = is_keyboard()
    unread: ReadKeys = lambda: None  # noqa: E731
    with terminal_keys() if keyboard else nullcontext(unread if yes else piped_keys()) as keys:
        operator = ConsoleOperator(keys, keyboard=keyboard, yes=yes, racing=racing)
        try:
            yield operator
        finally:
            operator.close()
