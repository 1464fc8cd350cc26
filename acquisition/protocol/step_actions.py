"""What each kind of step does."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from hemobench.acquisition.protocol import steps
from hemobench.acquisition.protocol.by_hand import give_by_hand
from hemobench.acquisition.protocol.dosing import Doser, Infusion
from hemobench.acquisition.protocol.loop import (
    AbortedError,
    ControlLoop,
    SkippedError,
    StoppedError,
)
from hemobench.acquisition.protocol.measurements import Measurements, Values
from hemobench.acquisition.protocol.measuring_steps import Observer
from hemobench.acquisition.protocol.operator import Answer, Prompt
from hemobench.acquisition.protocol.prescribing import ROUNDING, Order, Solution
from hemobench.acquisition.protocol.route import Route
from hemobench.acquisition.protocol.titration import Titration
from hemobench.instruments.rig import OpenBench


class Performer:
    def __init__(
        self, loop: ControlLoop, opened: OpenBench, measurements: Measurements, route: Route
    ) -> None:
        self._loop = loop
        self._opened = opened
        self._measurements = measurements
        self._observer = Observer(loop, measurements, route)
        self._stage_counts: Counter[str] = Counter()
        # For each pump: its drug, and the count of that at which its syringe is empty.
        self._syringes: dict[str, tuple[str, float]] = {}
        self._latest: Infusion | None = None

    def perform(self, step: steps.Step, orders: list[Order]) -> Any:
        """Gives the result that a Python protocol is sent."""
        match step:
            case steps.Stage():
                self._stage(step.stage)
            case steps.Note():
                self._loop.log(step.note, "note")
            case steps.Wait():
                self._loop.wait(step.wait)
            case steps.Until():
                return self._until(step)
            case steps.Ask():
                return self._ask(step)
            case steps.MoveProbe():
                self._move_probe(step)
            case steps.Measure():
                return self._observer.measure(step)
            case steps.StopInfusion():
                self._stop_infusion(step.drug)
            case steps.Bolus(by="hand") if orders:
                give_by_hand(orders[0], self._loop, self._opened.subject)
            case _ if orders and orders[0].solution.maintenance:
                self._maintain(orders[0])
            case _ if orders:
                return self._dose(step, orders)
            case _:
                self._loop.log("An earlier run gave this dose, so it is left out", "earlier")
        return None

    def load(self, solution: Solution, volume_ml: float, warning: str = "") -> None:
        """Have the syringe changed, unless it holds that much of this drug."""
        if self._is_loaded(solution, volume_ml):
            return
        line, doser = self._opened.lines[solution.pump], self._loop.dosers[solution.pump]
        pump, given_ml = line.pump.settings, doser.counted_ml[solution.name]
        self._syringes.pop(solution.pump, None)
        which = f" of the {line.pump.title}" if len(self._opened.lines) > 1 else ""
        needed_ml = min(pump.syringe_ml, solution.allowed_ml - given_ml)
        weight = f" Doses are for {solution.weight_kg:g} kg." if solution.weight_kg else ""
        earlier = f" Given earlier, at most: {solution.dose_text(solution.earlier_ml)}."
        self._question(
            f"{warning}Load the {pump.syringe_ml:g} ml syringe "
            f"(bore {pump.syringe_diameter_mm:g} mm){which} "
            f"with at least {needed_ml:.4g} ml of {solution.name}"
            f"{f' at {solution.concentration}' if solution.concentration else ''}, "
            f"and fill the line.{weight}{earlier if solution.earlier_ml else ''}"
        )
        line.load(solution.name, solution.ug_kg_per_ml)
        doser.loaded = solution
        self._syringes[solution.pump] = solution.name, given_ml + needed_ml

    def await_pumps(self) -> None:
        """Those of the step."""
        while any(doser.infusion for doser in self._loop.step_dosers):
            self._loop.turn()

    def end_maintenance(self) -> None:
        """An anaesthetic must not stop just because the steps have run out."""
        kept = self._loop.maintenance.values()
        if drugs := " and ".join(each.drug for each in kept if each.doser.infusion):
            text = (
                f"The steps are done. The answer 'end' stops the maintenance with {drugs}, "
                "and ends the protocol."
            )
            # A skip that was meant for the last step is no answer.
            _unskippably(lambda: self._question(text, name="end", choices=("end",), default=None))
            self._loop.end_infusions([each.doser for each in kept], "stopped by the protocol")

    def _is_loaded(self, solution: Solution, volume_ml: float) -> bool:
        drug, empty_at_ml = self._syringes.get(solution.pump, ("", 0.0))
        given_ml = self._loop.dosers[solution.pump].counted_ml[solution.name]
        return drug == solution.name and given_ml + volume_ml <= empty_at_ml * ROUNDING

    def _stop_infusion(self, drug: str) -> None:
        loop = self._loop
        named = [
            doser
            for doser in loop.dosers.values()
            if doser.infusion and doser.infusion.order.solution.name.casefold() == drug.casefold()
        ]
        loop.end_infusions(named if drug else loop.test_dosers, "stopped by the protocol")

    def _maintain(self, order: Order) -> None:
        """It takes the place of the one before, with no moment between at which a pause holds."""
        loop, solution = self._loop, order.solution
        kept = loop.maintenance[solution.pump]
        self._await_guards(solution.name)
        was_flowing = kept.is_flowing
        loop.end_infusions([kept.doser], "replaced by the next step")
        if was_flowing:
            # A skip would leave it off, with no key that starts it.
            warning = f"The maintenance with {solution.name} is STOPPED until you answer. "
            _unskippably(lambda: self.load(solution, order.volume_ml, warning))
        else:
            self.load(solution, order.volume_ml)
        infusion = kept.doser.begin(order)
        if kept.is_held:
            text = f"Warning: the maintenance with {solution.name} stays stopped until you start it"
            loop.log(text, "note")
        while not (infusion.outcome or kept.is_held or kept.doser.flowing):
            loop.turn()

    def _stage(self, name: str) -> None:
        self._stage_counts[name] += 1
        if (count := self._stage_counts[name]) > 1:
            name = f"{name} ({count})"
        self._loop.describe(stage=name)
        self._loop.log(name, "stage", name=name)

    def _until(self, step: steps.Until) -> bool:
        met = self._observer.wait_until(step)
        if not met:
            self._fall_back(step.on_timeout, f"{step.until} was not {step.condition} in time")
        return met

    def _fall_back(self, fallback: steps.Fallback, cause: str) -> None:
        self._loop.log(cause, "condition", met=False)
        if fallback == "ask":
            choice = self._question(
                f"{cause}. Go on?", name="go_on", choices=("continue", "abort"), default=None
            )
            fallback = "continue" if choice == "continue" else "abort"
        if fallback == "abort":
            raise AbortedError(f"the protocol, because {cause}")

    def _question(self, text: str, **keys: Any) -> Answer:
        return self._ask(steps.Ask.model_construct(ask=text, **keys))

    def _ask(self, step: steps.Ask) -> Answer:
        loop, prompt = self._loop, Prompt(step)
        loop.ask(prompt)
        value = prompt.value
        shown = f"{value:g} {step.unit}".strip() if isinstance(value, float) else value
        loop.log(
            f"{step.ask} [{shown or ('no value' if step.name else 'done')}"
            f"{', answered automatically' if prompt.automatic else ''}]",
            "answer",
            question=step.ask,
            name=step.name,
            value=value,
            unit=step.unit,
            automatic=prompt.automatic,
        )
        if subject := self._opened.subject:
            for intervention, level in step.simulate.items():
                subject.intervene(intervention, level, loop.clock.now_s())
        return value

    def _move_probe(self, step: steps.MoveProbe) -> None:
        """If the step is skipped, the probe stays marked as lifted."""
        engine = self._loop.engine
        if engine.sites[step.move_probe] != step.to:
            engine.move_probe(step.move_probe, "")
            self._question(f"Move the probe '{step.move_probe}' to the {step.to} site.")
            engine.move_probe(step.move_probe, step.to)

    def _dose(self, step: steps.Step, orders: list[Order]) -> Any:
        self._loop.step_dosers = [self._loop.dosers[orders[0].solution.pump]]
        try:
            match step:
                case steps.Infuse():
                    self._get_ready(orders)
                    return self._infuse(step, orders[0])
                case steps.Bolus():
                    self._get_ready(orders)
                    self._begin(orders[0])
                    self.await_pumps()
                case steps.Ladder():
                    return self._climb(step, orders)
                case steps.Titrate():
                    self._get_ready(orders)
                    return self._titrate(step, orders[0])
            return None
        finally:
            self._loop.step_dosers = []
            self._loop.guards.steering = None

    def _get_ready(self, orders: list[Order]) -> None:
        """All of a ladder is loaded at once, if one syringe holds it."""
        self.await_pumps()
        syringe_ml = self._opened.lines[orders[0].solution.pump].pump.settings.syringe_ml
        self.load(orders[0].solution, min(sum(order.volume_ml for order in orders), syringe_ml))

    def _begin(self, order: Order) -> Infusion:
        self.load(order.solution, order.volume_ml)
        self._await_guards(order.solution.name)
        self._latest = self._doser_of(order).begin(order)
        return self._latest

    def _await_guards(self, drug: str) -> None:
        self._loop.describe(detail="waiting for the guards' first look")
        while self._loop.held or not self._loop.guards.ready_for(drug):
            self._loop.turn()
        self._loop.describe(detail="")

    def _doser_of(self, order: Order) -> Doser:
        return self._loop.dosers[order.solution.pump]

    def _infuse(self, step: steps.Infuse, order: Order) -> Values | None:
        infusion = self._begin(order)
        while not (infusion.outcome or (step.background and self._doser_of(order).flowing)):
            self._loop.turn()
        return self._measure_end(infusion, step.measure) if infusion.outcome == "complete" else None

    def _measure_end(self, infusion: Infusion, seconds: float | None) -> Values | None:
        """The last of the unbroken flow, which a pause may have left shorter than was asked."""
        end_s = infusion.flowed_until_s
        start_s = max(end_s - (seconds or 0), infusion.flowing_since_s)
        return self._observer.record(start_s, end_s) if start_s < end_s else None

    def _climb(self, step: steps.Ladder, orders: list[Order]) -> list[Values | None]:
        rungs, results = step.rungs(), list[Values | None]()
        left, staged = list(orders), None
        while left:
            order = left[0]
            try:
                if staged is None:
                    self._get_ready(left)
                if order.rung != staged:
                    if step.washout and staged is not None:
                        self._loop.wait(step.washout)
                    self._stage(f"{order.solution.name} {rungs[order.rung].rate}")
                    staged = order.rung
                results.append(self._infuse(rungs[order.rung], order))
                del left[0]
            except StoppedError:
                if self._latest and self._latest.order is order:
                    rest = order.after(self._latest.counted_ml)
                    left[:1] = [rest] if rest else []
                    results += [] if rest else [None]
                rates = ", ".join(str(rungs[each.rung].rate) for each in left)
                if not (left and self._loop.offer_ladder(rates)):
                    raise
        return results

    def _titrate(self, step: steps.Titrate, order: Order) -> bool:
        loop = self._loop
        loop.guards.steering = step.watch
        baseline = None
        while baseline is None:
            loop.wait(self._measurements.settling_s(step.watch))
            baseline = self._observer.now(step.watch)
        if (step.target - baseline) * (1 if step.effect == "raises" else -1) <= 0:
            cause = f"{step.watch} is already {baseline:.4g}, so no {step.titrate} was given"
            self._fall_back(step.on_limit, cause)
            return False
        infusion, doser = self._begin(order), self._doser_of(order)
        titration = Titration(step, loop, self._observer, doser, infusion, baseline)
        limit = titration.settle()
        if not limit:
            loop.log(f"{step.watch} has settled at {step.target:g}", "condition", met=True)
            limit = titration.hold()
        doser.end(f"stopped at {limit}" if limit else "complete")
        loop.guards.steering = None
        if limit:
            self._fall_back(step.on_limit, f"The titration of {step.titrate} stopped at {limit}")
        else:
            self._measure_end(infusion, step.measure)
        return not limit


def _unskippably(ask: Callable[[], object]) -> None:
    while True:
        with suppress(SkippedError):
            ask()
            return
