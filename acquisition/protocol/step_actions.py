"""What each kind of step does."""

from collections import Counter
from typing import Any

from hemobench.acquisition.protocol import steps
from hemobench.acquisition.protocol.by_hand import give_by_hand
from hemobench.acquisition.protocol.dosing import Doser, Infusion
from hemobench.acquisition.protocol.loop import AbortedError, ControlLoop, StoppedError
from hemobench.acquisition.protocol.measurements import Measurements, Values
from hemobench.acquisition.protocol.measuring_steps import Observer
from hemobench.acquisition.protocol.operator import Answer, Prompt
from hemobench.acquisition.protocol.prescribing import ROUNDING, Order, Solution
from hemobench.acquisition.protocol.route import Route
from hemobench.acquisition.protocol.titration import Titration
from hemobench.core.errors import HemobenchError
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
        self._loaded = ""
        self._empty_at_ml = 0.0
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
                self._loop.end_infusion("stopped by the protocol")
            case steps.Bolus(by="hand") if orders:
                give_by_hand(orders[0], self._loop, self._opened.subject)
            case _ if orders:
                return self._dose(step, orders)
            case _:
                self._loop.log("An earlier run gave this dose, so it is left out", "earlier")
        return None

    def load(self, solution: Solution, volume_ml: float) -> None:
        """Have the syringe changed, unless it holds that much of this drug."""
        line, given_ml = self._opened.line, self._doser.counted_ml[solution.name]
        if line is None or (
            self._loaded == solution.name and given_ml + volume_ml <= self._empty_at_ml * ROUNDING
        ):
            return
        pump, self._loaded = line.settings, ""
        needed_ml = min(pump.syringe_ml, solution.allowed_ml - given_ml)
        weight = f" Doses are for {solution.weight_kg:g} kg." if solution.weight_kg else ""
        earlier = f" Given earlier, at most: {solution.dose_text(solution.earlier_ml)}."
        self._question(
            f"Load the {pump.syringe_ml:g} ml syringe (bore {pump.syringe_diameter_mm:g} mm) with "
            f"at least {needed_ml:.4g} ml of {solution.name}"
            f"{f' at {solution.concentration}' if solution.concentration else ''}, "
            f"and fill the line.{weight}{earlier if solution.earlier_ml else ''}"
        )
        line.load(solution.name, solution.ug_kg_per_ml)
        self._doser.loaded = solution
        self._loaded, self._empty_at_ml = solution.name, given_ml + needed_ml

    def await_pump(self) -> None:
        while self._loop.doser and self._loop.doser.infusion:
            self._loop.turn()

    @property
    def _doser(self) -> Doser:
        if self._loop.doser is None:
            raise HemobenchError("The rig has no pump.")
        return self._loop.doser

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
        self._loop.step_infuses = True
        try:
            match step:
                case steps.Infuse():
                    self._get_ready(orders)
                    return self._infuse(step, orders[0])
                case steps.Bolus():
                    self._get_ready(orders)
                    self._begin(orders[0])
                    self.await_pump()
                case steps.Ladder():
                    return self._climb(step, orders)
                case steps.Titrate():
                    self._get_ready(orders)
                    return self._titrate(step, orders[0])
            return None
        finally:
            self._loop.step_infuses = False
            self._loop.guards.steering = None

    def _get_ready(self, orders: list[Order]) -> None:
        """All of a ladder is loaded at once, if one syringe holds it."""
        self.await_pump()
        syringe_ml = self._opened.line.settings.syringe_ml if self._opened.line else 0.0
        self.load(orders[0].solution, min(sum(order.volume_ml for order in orders), syringe_ml))

    def _begin(self, order: Order) -> Infusion:
        self.load(order.solution, order.volume_ml)
        self._loop.describe(detail="waiting for the guards' first look")
        while self._loop.held or not self._loop.guards.ready:
            self._loop.turn()
        self._loop.describe(detail="")
        self._latest = self._doser.begin(order)
        return self._latest

    def _infuse(self, step: steps.Infuse, order: Order) -> Values | None:
        infusion = self._begin(order)
        while not (infusion.outcome or (step.background and self._doser.flowing)):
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
        infusion = self._begin(order)
        titration = Titration(step, loop, self._observer, self._doser, infusion, baseline)
        limit = titration.settle()
        if not limit:
            loop.log(f"{step.watch} has settled at {step.target:g}", "condition", met=True)
            limit = titration.hold()
        loop.end_infusion(f"stopped at {limit}" if limit else "complete")
        loop.guards.steering = None
        if limit:
            self._fall_back(step.on_limit, f"The titration of {step.titrate} stopped at {limit}")
        else:
            self._measure_end(infusion, step.measure)
        return not limit
