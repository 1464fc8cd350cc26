"""A bolus that a protocol has the operator give.

Nothing can stop a hand, so the dose is counted, and is on the disk, before it is asked for. Only
the operator's answer changes that count.
"""

from collections.abc import Iterable
from typing import Any

from hemobench.acquisition.protocol.loop import ControlLoop
from hemobench.acquisition.protocol.operator import Prompt
from hemobench.acquisition.protocol.prescribing import Order
from hemobench.acquisition.protocol.quantities import parse_dose
from hemobench.acquisition.protocol.steps import Ask
from hemobench.core.errors import InputError
from hemobench.instruments.subject import Subject

_OTHER_ANSWERS = "none, or the amount that you gave with its unit"


class HandPrompt(Prompt):
    """After a warning it has no default, so that Enter alone does not pass over one."""

    def __init__(self, order: Order, warnings: Iterable[str]) -> None:
        warned = "".join(f"WARNING: {warning} " for warning in warnings)
        text = f"{warned}{order.drawing_up} Answer as you inject it."
        super().__init__(Ask.model_construct(ask=text, name="given"))
        self.given_ml = 0.0
        self._order, self._is_warned = order, bool(warned)

    @property
    def hint(self) -> str:
        return f"{'given' if self._is_warned else 'Enter if given'}, {_OTHER_ANSWERS}"

    def answer(self, text: str = "") -> None:
        word = text.strip().casefold()
        if word in ("given", "yes", "y") or not (word or self._is_warned):
            given_ml = self._order.volume_ml
        elif word in ("none", "no", "n", "0"):
            given_ml = 0.0
        else:
            try:
                given_ml = self._order.solution.to_ml(parse_dose(text))
            except ValueError as error:
                cause = f" {error}" if word else ""
                raise InputError(f"Type given, {_OTHER_ANSWERS}.{cause}") from error
        if not self.answered.is_set():
            self.given_ml = given_ml
            self.answered.set()

    def answer_automatically(self) -> None:
        self.automatic = True
        self.answer("none" if self._is_warned else "given")


def give_by_hand(order: Order, loop: ControlLoop, subject: Subject | None) -> None:
    solution = order.solution
    while loop.held or not loop.guards.ready:
        loop.turn()
    held: dict[str, Any] = {"drug": solution.name, "concentration": solution.concentration_text}
    text = f"Counted in advance: {solution.dose_text(order.volume_ml)} of {solution.name}"
    loop.by_hand_ml[solution.name] += order.volume_ml
    loop.log(text, "hand", durable=True, state="start", volume_ml=order.volume_ml, **held)
    prompt = None
    try:
        # Entering it in the ledger may have raised an alarm.
        loop.wait_while_held()
        excess = solution.excess_warnings(loop.given_ml(solution))
        prompt = HandPrompt(order, [*excess, *loop.guards.faults.values()])
        loop.ask(prompt)
    finally:
        is_certain = prompt is None or prompt.answered.is_set()
        given_ml = (prompt.given_ml if prompt else 0.0) if is_certain else order.volume_ml
        loop.by_hand_ml[solution.name] += given_ml - order.volume_ml
        at_s = loop.clock.now_s()
        text = f"Counted in the end: {solution.dose_text(given_ml)} of {solution.name}"
        loop.log(text, "hand", state="end", volume_ml=given_ml, **held)
        if given_ml:
            text, data = order.bolus_event(given_ml, is_certain=is_certain)
            loop.log(text, "bolus", at_s=at_s, automatic=bool(prompt and prompt.automatic), **data)
        if subject and is_certain:
            subject.inject(solution.name, given_ml * solution.ug_kg_per_ml, at_s)
        if (doser := loop.dosers.get(solution.pump)) and solution.excess_warnings(
            loop.given_ml(solution)
        ):
            # The pump starts again with a target that the limit allows.
            doser.halt()
