"""Showing a protocol's doses, and asking whether to start it, or from which step to go on."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from rich.text import Text

from hemobench.acquisition.protocol import Plan, Protocol, Runner
from hemobench.acquisition.protocol.earlier_counting import Count
from hemobench.acquisition.protocol.route import runs_of
from hemobench.acquisition.session.session import Session
from hemobench.acquisition.storage.disk import format_duration
from hemobench.core.errors import InputError, explained
from hemobench.tui.background import Background
from hemobench.tui.dialogs import Choice, literal
from hemobench.tui.lines import BADGE
from hemobench.tui.viewer import Viewer

WARNING = "bold #ffd700"

_Choices: TypeAlias = dict[str, Callable[[], None]]


class Proposal:
    def __init__(
        self, screen: Viewer, session: Session, planner: Background, protocol: Protocol
    ) -> None:
        self._screen, self._session, self._planner = screen, session, planner
        self._protocol = protocol

    def show(self, from_step: str | None = None) -> None:
        """The first choice does nothing, so a stray Enter gives no drug."""
        premises = self._session.conductor.premises
        nothing: _Choices = {"Not now": lambda: None}
        # It is open meanwhile, so that a key that was meant for something else cannot answer it.
        dialog = Choice(self._protocol.name, "Looking for earlier runs on this subject…", nothing)
        self._screen.open(dialog, lambda act: act())
        self._planner.start(
            lambda: self._offer(from_step, premises),
            lambda offer: dialog.offer(offer[0], nothing | offer[1]),
        )

    def _offer(self, from_step: str | None, premises: object) -> tuple[Text, _Choices]:
        protocol, conductor = self._protocol, self._session.conductor
        going_on: _Choices = {}
        try:
            history = conductor.look_back(protocol, self._session.folder)
            going_on = self._going_on(history.count, from_step)
            runner = conductor.prepare(protocol, history, from_step)
        except Exception as error:
            return literal(explained(error), WARNING), going_on
        if from_step:
            label = f"Go on from step {from_step}, and record"
        elif history.count.uncounted or runner.plan.after:
            label = "Dose again: start it, and record"
        else:
            label = "Start it, and record"
        start: _Choices = {label: partial(self._start, runner, premises)}
        return _summary(runner.plan, history.count), start | going_on

    def _going_on(self, count: Count, from_step: str | None) -> _Choices:
        if callable(self._protocol.steps):
            return {}
        last = runs_of(self._protocol, count)[-1:]
        ended_at = last[0].resume_step if last and last[0].state != "complete" else ""
        choices: _Choices = {}
        if ended_at and not from_step:
            choices[f"Go on from step {ended_at}, where it ended…"] = partial(self.show, ended_at)
        return choices | {"Go on from another step…": partial(self._choose_step, ended_at)}

    def _choose_step(self, ended_at: str) -> None:
        choices = {}
        for number, step in self._protocol.listed_steps:
            remark = " (it ended here)" if number == ended_at else ""
            choices[f"Step {number}{remark}: {step.describe()}"] = number
        question = "Go on from which step? No dose that was given is given again."
        self._screen.open(Choice(self._protocol.name, question, choices), self.show)

    def _start(self, runner: Runner, premises: object) -> None:
        session = self._session
        if session.conductor.premises != premises:
            raise InputError("Nothing was started: the subject or its doses have changed.")
        if session.engine.recorder is None:
            session.start_recording(runner)
        session.conductor.start(runner)


def _summary(plan: Plan, count: Count) -> Text:
    """What matters most comes first, because a small window shows only the start."""
    length = " to ".join(dict.fromkeys(map(format_duration, (plan.shortest_s, plan.longest_s))))
    weight = f", for {plan.weight_kg:g} kg" if plan.weight_kg else ""
    doses = [
        f"{dose.drug}: {dose.dose:.4g} {dose.dose_unit} in {dose.volume_ml:.3g} ml"
        + (f" of {dose.concentration}" if dose.concentration else "")
        + f"; limit {dose.max_total:g} {dose.dose_unit}"
        + (f", of which {dose.earlier_dose:.4g} is used" if dose.earlier_dose else "")
        for dose in plan.doses
    ]
    again = " DOSED BEFORE. This run counts its doses from 0. "
    if plan.after:
        counted = "Not all of it" if count.uncounted else "That"
        again = f" DOSED BEFORE. {counted} counts against the limits. "
    badges = [Text(again, f"{BADGE} #ffd700")] if count.uncounted or plan.after else []
    lines = [
        *badges,
        *map(literal, [f"{len(plan.steps)} step(s) in {length}{weight}.", *doses]),
        *(literal(warning, WARNING) for warning in plan.warnings),
        *(literal(f"Counted against the limits: {run}", WARNING) for run in plan.after),
        *(literal(f"Guard: {guard}") for guard in plan.guards),
    ]
    return Text("\n").join(lines)
