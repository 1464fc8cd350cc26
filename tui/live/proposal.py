"""Showing a protocol's doses, and asking whether to start it, or from which step to go on."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from rich.text import Text

from hemobench.acquisition.protocol import Plan
from hemobench.acquisition.session.attached import Attached
from hemobench.acquisition.session.state import Offer
from hemobench.acquisition.storage.disk import format_duration
from hemobench.core.errors import explained
from hemobench.tui.background import Background
from hemobench.tui.dialogs import Choice, literal
from hemobench.tui.lines import BADGE
from hemobench.tui.viewer import Viewer

WARNING = "bold #ffd700"

_Choices: TypeAlias = dict[str, Callable[[], None]]


class Proposal:
    """`lay_out` asks the recorder for the offer, from a step or from the start."""

    def __init__(
        self,
        screen: Viewer,
        session: Attached,
        planner: Background,
        title: str,
        lay_out: Callable[[str | None], Offer],
    ) -> None:
        self._screen, self._session, self._planner = screen, session, planner
        self._title, self._lay_out = title, lay_out

    def show(self, from_step: str | None = None) -> None:
        """The first choice does nothing, so a stray Enter gives no drug."""
        nothing: _Choices = {"Not now": lambda: None}
        # It is open meanwhile, so that a key that was meant for something else cannot answer it.
        dialog = Choice(self._title, "Looking for earlier runs on this subject…", nothing)
        self._screen.open(dialog, lambda act: act())
        self._planner.start(
            lambda: self._offer(from_step), lambda offer: dialog.offer(offer[0], nothing | offer[1])
        )

    def _offer(self, from_step: str | None) -> tuple[Text, _Choices]:
        try:
            offer = self._lay_out(from_step)
        except Exception as error:
            return literal(explained(error), WARNING), {}
        going_on = self._going_on(offer, from_step)
        if offer.plan is None:
            return literal(offer.problem, WARNING), going_on
        if from_step:
            label = f"Go on from step {from_step}, and record"
        elif offer.has_uncounted or offer.plan.after:
            label = "Dose again: start it, and record"
        else:
            label = "Start it, and record"
        start: _Choices = {label: partial(self._session.commands.start_protocol, offer.ticket)}
        return _summary(offer.plan, has_uncounted=offer.has_uncounted), start | going_on

    def _going_on(self, offer: Offer, from_step: str | None) -> _Choices:
        choices: _Choices = {}
        if (ended_at := offer.ended_at) and not from_step:
            choices[f"Go on from step {ended_at}, where it ended…"] = partial(self.show, ended_at)
        if offer.steps:
            choices["Go on from another step…"] = partial(self._choose_step, offer)
        return choices

    def _choose_step(self, offer: Offer) -> None:
        choices = {}
        for number, step in offer.steps.items():
            remark = " (it ended here)" if number == offer.ended_at else ""
            choices[f"Step {number}{remark}: {step}"] = number
        question = "Go on from which step? No dose that was given is given again."
        self._screen.open(Choice(self._title, question, choices), self.show)


def _summary(plan: Plan, *, has_uncounted: bool) -> Text:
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
        counted = "Not all of it" if has_uncounted else "That"
        again = f" DOSED BEFORE. {counted} counts against the limits. "
    badges = [Text(again, f"{BADGE} #ffd700")] if has_uncounted or plan.after else []
    lines = [
        *badges,
        *map(literal, [f"{len(plan.steps)} step(s) in {length}{weight}.", *doses]),
        *(literal(warning, WARNING) for warning in plan.warnings),
        *(literal(f"Counted against the limits: {run}", WARNING) for run in plan.after),
        *map(literal, plan.pumps),
        *(literal(f"Guard: {guard}") for guard in plan.guards),
    ]
    return Text("\n").join(lines)
