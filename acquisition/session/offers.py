"""Doses that have been laid out for the operator, and may then be given."""

from itertools import count

from hemobench.acquisition.protocol import Protocol, Runner
from hemobench.acquisition.protocol.earlier_counting import Count
from hemobench.acquisition.protocol.route import runs_of
from hemobench.acquisition.session.boluses import BenchBolus
from hemobench.acquisition.session.session import Session
from hemobench.acquisition.session.state import BolusOffer, Offer
from hemobench.core.errors import InputError, explained


class Offers:
    """What is started or recorded is the very thing that was shown, and only once."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._tickets = count(1)
        self._latest: dict[int, tuple[Runner, object]] = {}
        self._boluses: dict[int, BenchBolus] = {}

    def make(self, protocol: Protocol, from_step: str | None) -> Offer:
        """It reads files, which may take long."""
        conductor = self._session.conductor
        premises, ended_at, steps = conductor.premises, "", {}
        try:
            history = conductor.look_back(protocol, self._session.folder)
            if not callable(protocol.steps):
                ended_at = _ended_at(protocol, history.count)
                steps = {number: step.describe() for number, step in protocol.listed_steps}
            runner = conductor.prepare(protocol, history, from_step)
        except Exception as error:
            return Offer(problem=explained(error), ended_at=ended_at, steps=steps)
        ticket = next(self._tickets)
        self._latest = {ticket: (runner, premises)}
        has_uncounted = bool(history.count.uncounted)
        return Offer(ticket, runner.plan, "", has_uncounted, ended_at, steps)

    def start(self, ticket: int) -> None:
        session = self._session
        with session.switching:
            runner, premises = self._latest.pop(ticket, (None, None))
            if runner is None or session.conductor.premises != premises:
                raise InputError("Nothing was started: the subject or its doses have changed.")
            if session.engine.recorder is None:
                session.start_recording(runner)
            session.conductor.start(runner)

    def make_bolus(self, bolus: BenchBolus) -> BolusOffer:
        """It reads files, which may take long."""
        ticket = next(self._tickets)
        self._boluses[ticket] = bolus
        return BolusOffer(ticket, bolus.order.drawing_up, *bolus.look_back(), bolus.why_not_by_pump)

    def take_bolus(self, ticket: int) -> BenchBolus:
        if (bolus := self._boluses.pop(ticket, None)) is None:
            raise InputError("That bolus has been recorded already.")
        return bolus


def _ended_at(protocol: Protocol, earlier: Count) -> str:
    last = runs_of(protocol, earlier)[-1:]
    return last[0].resume_step if last and last[0].state != "complete" else ""
