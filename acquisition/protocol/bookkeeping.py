"""Keeping the ledger while a protocol runs, and watching it for other runs on the same subject."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from hemobench.acquisition.engine import Engine, Recorder
from hemobench.acquisition.protocol.account import Account, begins_run
from hemobench.acquisition.protocol.earlier_counting import History
from hemobench.acquisition.protocol.earlier_run import EarlierRun, id_of
from hemobench.acquisition.protocol.ledger import LedgerError
from hemobench.acquisition.protocol.prescribing import ROUNDING, Solution
from hemobench.core.recording import Event


class Bookkeeper:
    """Hears each event of one run. `alarm` holds the protocol, and `say` only writes an event.

    A start of the pump is entered first, and only then is the ledger read again. Of two programs
    that dose one subject at once, at least the second therefore sees the other before it starts.
    """

    def __init__(
        self,
        history: History,
        solutions: Iterable[Solution],
        engine: Engine,
        recorder: Recorder,
        *,
        alarm: Callable[[str], None],
        say: Callable[[str], None],
    ) -> None:
        self._history = history
        self._solutions = list(solutions)
        self._engine = engine
        self._recorder = recorder
        self._alarm = alarm
        self._say = say
        self._counted = {run.id: run for run in history.count.runs}
        self._doubts: set[str] = set()
        self._subject_id = id_of(engine.subject)
        self._account: Account | None = None
        self._flows_until_s: dict[str, float] = {}
        self._runs_seen = 0

    def earlier_ml(self, solution: Solution) -> float:
        """What all other runs have given, as far as the ledger had it at the last start."""
        return solution.given_in(self._counted.values())

    @property
    def resume_step(self) -> str:
        return self._account.run.resume_step if self._account else ""

    def watch_subject(self) -> None:
        """A corrected id, or a bolus by the bench's key, may bring doses that count at once."""
        has_new_run = len(self._history.ledger.own) != self._runs_seen
        if self._account and (has_new_run or id_of(self._engine.subject) != self._subject_id):
            self._look_again(self._account.run)

    def hear(self, event: Event) -> None:
        if begins_run(event):
            began_s = self._recorder.started_at.timestamp()
            self._account = Account(event, "", began_s)
        elif self._account:
            self._account.add(event)
        data = event.data
        if not (self._account and _is_entered(data, self._account.run)):
            return
        # If the program is killed, this line is the last, however long the pump has run by then.
        flow_s = 60 * data["target_ml"] / data["rate_ml_min"] if "target_ml" in data else 0.0
        if "pump" in data:
            self._flows_until_s[data["pump"]] = time.time() + flow_s
        run = replace(
            self._account.run,
            recording=str(self._recorder.path.resolve()),
            ended_s=max([time.time(), *self._flows_until_s.values()]),
        )
        self._enter(run.also_called(id_of(self._engine.subject)))
        if "start" in (data.get("state"), data.get("action")):
            self._look_again(run)

    def _enter(self, run: EarlierRun) -> None:
        try:
            self._history.ledger.enter(run)
        except LedgerError as error:
            self._doubt(f"{error} A later run may miss this one's doses.", run)

    def _look_again(self, run: EarlierRun) -> None:
        before_ml = [self.earlier_ml(solution) for solution in self._solutions]
        self._subject_id = id_of(self._engine.subject)
        self._runs_seen = len(self._history.ledger.own)
        count = self._history.recount(self._subject_id, but_run=run.id)
        self._counted |= {each.id: each for each in count.runs}
        for doubt in count.doubts:
            self._doubt(doubt, run)
        for solution, was_ml in zip(self._solutions, before_ml, strict=True):
            if (now_ml := self.earlier_ml(solution)) > was_ml * ROUNDING:
                self._alarm(
                    f"Other runs on this subject have given up to {solution.dose_text(now_ml)} of "
                    f"{solution.name}, not {solution.dose_text(was_ml)} as planned. That counts "
                    "against max_total, so a dose that would pass it is cut short or left out."
                )

    def _doubt(self, text: str, run: EarlierRun) -> None:
        """Once for each cause. A real pump waits for the operator."""
        if text in self._doubts or not self._solutions:
            return
        self._doubts.add(text)
        if run.simulated or run.state != "unfinished":
            self._say(text)
        else:
            self._alarm(f"{text} Check what this subject has had before you confirm.")


def _is_entered(data: Mapping[str, Any], run: EarlierRun) -> bool:
    """The disk must not hold up the loop, so only doses are written while a drug flows."""
    if data["kind"] == "step":
        # These take time, so a run that is killed is likely to be in one.
        is_slow = data["step"] in ("wait", "until", "ask", "measure")
        return is_slow and bool(run.doses) and not any(run.pumps.values())
    is_rate_or_purge = data.get("action") in ("rate", "purge")
    return data["kind"] in ("protocol", "infusion", "pump", "hand") and not is_rate_or_purge
