"""Laying out a protocol's times and doses on a rig, without any device."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hemobench.acquisition.protocol import steps
from hemobench.acquisition.protocol.cautions import (
    cautions,
    forbidden_target,
    limits_in_wrong_unit,
    of_pumps,
)
from hemobench.acquisition.protocol.checking import StepChecker
from hemobench.acquisition.protocol.definition import Protocol
from hemobench.acquisition.protocol.earlier_counting import Count, history_for_run
from hemobench.acquisition.protocol.earlier_files import Paths
from hemobench.acquisition.protocol.earlier_run import Place
from hemobench.acquisition.protocol.loading import explain, load_protocol
from hemobench.acquisition.protocol.prescribing import Order, Solution
from hemobench.acquisition.protocol.quantities import Beats, time_text
from hemobench.acquisition.protocol.route import Route
from hemobench.core.errors import InputError
from hemobench.core.subject_keys import refuse_misnamed_for_dosing
from hemobench.instruments.rig import Rig, load_rig


@dataclass(frozen=True)
class PlannedStep:
    """The times leave out the operator's. For a titration, rate and volume are the most."""

    number: str
    text: str
    earliest_start_s: float
    latest_start_s: float
    drug: str | None = None
    rate_ml_min: float | None = None
    volume_ml: float | None = None


@dataclass(frozen=True)
class PlannedDose:
    drug: str
    concentration: str | None
    volume_ml: float
    dose: float
    max_total: float
    dose_unit: str
    earlier_dose: float
    """The most that earlier runs gave. With `dose`, it counts against `max_total`."""


@dataclass
class Plan:
    protocol: str
    rig: str
    weight_kg: float | None
    guards: list[str]
    steps: list[PlannedStep] = field(default_factory=list)
    doses: list[PlannedDose] = field(default_factory=list)
    shortest_s: float = 0.0
    longest_s: float = 0.0
    warnings: list[str] = field(default_factory=list)
    after: list[str] = field(default_factory=list)
    """What each earlier run gave, in words."""
    pumps: list[str] = field(default_factory=list)
    """What each pump gives and how it behaves, in words. Empty for a rig's only NE-1000."""


def rig_for(
    protocol: Protocol, rig: str | Path | Rig | None, subject: Mapping[str, Any] | None = None
) -> Rig:
    """The rig that was given, or else the protocol's own, with the subject's details."""
    if (chosen := rig or protocol.rig) is None:
        raise InputError(f"The protocol {protocol.name} names no rig. Give --rig.")
    if protocol.drugs:
        refuse_misnamed_for_dosing(subject or {})
    return load_rig(chosen).with_subject(subject)


def plan_protocol(
    protocol: str | Path | Protocol,
    rig: str | Path | Rig | None = None,
    *,
    subject: Mapping[str, Any] | None = None,
    after: Paths = (),
    from_step: str | int | None = None,
) -> Plan:
    """Lay out a protocol's steps and doses without touching any device.

    Raises `InputError` for whatever is unsafe or impossible.

    Args:
        protocol: A protocol, the name of a shipped one, or a .toml or .py file.
        rig: A rig, its name or its TOML file. Default: the one that the protocol names.
        subject: Details to add to the rig's `[subject]`, such as `id` and `weight_kg`.
        after: Earlier recordings of the subject, whose doses count against the protocol's limits.
            The subject's recent doses count in any case.
        from_step: Go on from this step of an earlier run, with no dose repeated. Default: run every
            step.

    Returns:
        The steps, doses and warnings, with the run's shortest and longest duration in seconds.

    Example:
        import hemobench as hb
        plan = hb.plan_protocol("dog-pulmonary", subject={"weight_kg": 12})
        print(plan.longest_s, plan.doses)
    """
    protocol = protocol if isinstance(protocol, Protocol) else load_protocol(protocol)
    rig = rig_for(protocol, rig, subject)
    history = history_for_run(protocol, rig, after, None, goes_on=from_step is not None)
    return lay_out(protocol, history.rig, history.count, from_step)


def lay_out(protocol: Protocol, rig: Rig, count: Count, from_step: str | int | None = None) -> Plan:
    route = Route(protocol, count, from_step)
    checker = StepChecker(protocol, rig, count.runs, route)
    guards = [guard.describe() for guard in protocol.guards]
    plan = Plan(protocol.name, rig.name, rig.tables.subject.weight_kg, guards)
    plan.after = [str(run) for run in count.runs]
    plan.pumps = of_pumps(protocol, rig, checker.prescriber.pumped)
    timeline, measurements = _Timeline(plan, checker, rig), checker.measurements
    for place, step in (*route.maintained, *route.catching_up):
        try:
            timeline.add(place, step)
        except InputError as error:
            raise InputError(f"{protocol.name}, step {place.number}: {error}") from error
    walk, result, guessed = route.walk(), None, False
    while True:
        where = ""
        try:
            place, step = walk.send(result)
            where = f", step {place.number} ({step.key()})"
            result = timeline.add(place, step)
            if isinstance(step, steps.Titrate):
                plan.warnings += forbidden_target(place.number, step, protocol)
            if isinstance(step, steps.Titrate | steps.Until):
                plan.warnings += limits_in_wrong_unit(f"Step {place.number}", step, measurements)
        except StopIteration:
            break
        except (Exception, SystemExit) as error:
            if not guessed:
                raise InputError(f"{protocol.name}{where}: {explain(error)}") from error
            plan.warnings.append(f"Without real values the plan ends here{where}: {explain(error)}")
            break
        guessed = guessed or (callable(protocol.steps) and result is not None)
    timeline.finish()
    if callable(protocol.steps):
        plan.warnings.append(
            "This is one path through the protocol's logic, with every measurement unknown. "
            "Each step is checked again when it is run."
        )
    for number, guard in enumerate(protocol.guards, 1):
        plan.warnings += limits_in_wrong_unit(f"Guard {number}", guard, measurements)
    plan.warnings += route.warnings + cautions(protocol, rig, checker.prescriber.solutions, count)
    return plan


class _Timeline:
    def __init__(self, plan: Plan, checker: StepChecker, rig: Rig) -> None:
        self._plan = plan
        self._checker = checker
        self._species = rig.species
        self._totals_ml = dict.fromkeys(checker.prescriber.solutions, 0.0)
        # For each test drug in the background, the earliest and the latest end of its infusion.
        self._ends_s: dict[str, tuple[float, float]] = {}
        # For each maintenance drug, its step and the end of its infusion.
        self._maintained: dict[str, tuple[str, float]] = {}

    def add(self, place: Place, step: steps.Step) -> Any:
        """Gives a stand-in for the step's result."""
        if len(self._plan.steps) > steps.MAX_STEPS:
            raise InputError(f"There are over {steps.MAX_STEPS} steps.")
        number, orders = place.number, self._checker.check(place, step)
        if isinstance(step, steps.DOSING_STEPS) and not orders:
            self._row(number, f"Left out, as it was given earlier: {step.describe()}")
            if isinstance(step, steps.Infuse) and self._solution(step.infuse).maintenance:
                self._plan.warnings.append(
                    f"Nothing is left of the maintenance in step {number}: no {step.infuse} flows."
                )
        elif isinstance(step, steps.Ladder):
            rungs = step.rungs()
            for order in orders:
                if step.washout and order is not orders[0]:
                    self._row(number, f"Wash out {time_text(step.washout)}")
                    self._pass(step.washout, step.washout)
                self._infuse(number, rungs[order.rung], order)
        elif orders and orders[0].is_by_hand:
            self._by_hand(number, step, orders[0])
        elif orders:
            self._infuse(number, step, orders[0])
        else:
            self._row(number, step.describe())
            self._pass(*self._duration_s(step))
            if isinstance(step, steps.StopInfusion):
                self._stop(self._solution(step.drug).name if step.drug else "")
        return self._stand_in(step)

    def finish(self) -> None:
        self._await(list(self._ends_s))
        for drug in list(self._maintained):
            self._stop(drug)
        for name, solution in self._checker.prescriber.solutions.items():
            volume_ml, limit = self._totals_ml[name], solution.max_total
            held = solution.concentration_text
            dose, earlier = solution.dose(volume_ml), solution.dose(solution.earlier_ml)
            self._plan.doses.append(
                PlannedDose(name, held, volume_ml, dose, limit.value, limit.unit, earlier)
            )

    def _by_hand(self, number: str, step: steps.Step, order: Order) -> None:
        solution = order.solution
        self._totals_ml[solution.name] += order.volume_ml
        excess = solution.excess_warnings(solution.earlier_ml + self._totals_ml[solution.name])
        self._plan.warnings += [f"Step {number}, by hand: {warning}" for warning in excess]
        self._row(number, step.describe(), solution.name, None, order.volume_ml)

    def _infuse(self, number: str, step: steps.Step, order: Order) -> None:
        drug, plan = order.solution.name, self._plan
        order.solution.check_total(self._totals_ml[drug] + order.volume_ml)
        self._totals_ml[drug] += order.volume_ml
        pump = order.solution.pump
        self._await([name for name in self._ends_s if self._solution(name).pump == pump])
        rest = f"The last {1 - order.share_before:.0%} of: " if order.share_before else ""
        self._row(number, rest + step.describe(), drug, order.rate_range_ml_min[1], order.volume_ml)
        if isinstance(step, steps.Titrate):
            self._pass(2 * step.every + step.hold, step.timeout + step.hold)
            return
        if order.solution.maintenance:
            self._stop(drug)
            self._maintained[drug] = number, plan.longest_s + order.duration_s
            return
        self._ends_s[drug] = plan.shortest_s + order.duration_s, plan.longest_s + order.duration_s
        if not order.background:
            self._await([drug])

    def _stop(self, drug: str) -> None:
        """Every test drug, if none is named."""
        self._ends_s = {name: end for name, end in self._ends_s.items() if drug not in ("", name)}
        number, end_s = self._maintained.pop(drug, ("", math.inf))
        if end_s <= self._plan.longest_s:
            self._plan.warnings.append(
                f"The maintenance with {drug} in step {number} may run out before the steps that "
                "follow it are done. Give it longer, with time for your own part."
            )

    def _solution(self, drug: str) -> Solution:
        return self._checker.prescriber.solution(drug)

    def _duration_s(self, step: steps.Step) -> tuple[float, float]:
        match step:
            case steps.Wait(wait=seconds) | steps.Measure(measure=float(seconds)):
                return seconds, seconds
            case steps.Measure(measure=Beats(count=count)):
                return (count * self._species.typical_cycle_s,) * 2
            case steps.Until():
                return step.over, step.timeout
        return 0.0, 0.0

    def _stand_in(self, step: steps.Step) -> Any:
        match step:
            case steps.Until() | steps.Titrate():
                return True
            case steps.Measure() | steps.Infuse(measure=float()):
                return dict.fromkeys(self._checker.measurements.names, math.nan)
            case steps.Ladder(measure=float()):
                return [self._stand_in(rung) for rung in step.rungs()]
            case steps.Ask(name=str()) if step.default is None:
                return math.nan if step.takes_number else next(iter(step.choices), "")
            case steps.Ask(name=str()):
                return step.parse("")
        return None

    def _row(self, number: str, text: str, *infusion: Any) -> None:
        plan = self._plan
        plan.steps.append(PlannedStep(number, text, plan.shortest_s, plan.longest_s, *infusion))

    def _pass(self, shortest_s: float, longest_s: float) -> None:
        self._plan.shortest_s += shortest_s
        self._plan.longest_s += longest_s

    def _await(self, drugs: list[str]) -> None:
        for earliest_s, latest_s in map(self._ends_s.pop, drugs):
            self._plan.shortest_s = max(self._plan.shortest_s, earliest_s)
            self._plan.longest_s = max(self._plan.longest_s, latest_s)
