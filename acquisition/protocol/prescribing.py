"""From doses to the pump's rates and volumes, refusing whatever passes a limit."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hemobench.acquisition.protocol.definition import Drug, Protocol
from hemobench.acquisition.protocol.earlier_run import EarlierRun, Given
from hemobench.acquisition.protocol.quantities import Amount, parse_concentration, time_text
from hemobench.acquisition.protocol.steps import Bolus, Infuse, Titrate
from hemobench.core.clock import VirtualClock
from hemobench.core.errors import InputError, suggest
from hemobench.instruments.rig import Rig
from hemobench.instruments.rig.loading import PUMP, RigPump

# A limit that is met exactly may be passed by the rounding of floats.
ROUNDING = 1 + 1e-9
# The pump's digits may round a dose down by 1 %, and it may stop a step short of that.
WHOLE_DOSE = 0.98
# The least that the pump's digits hold within 1 %.
SMALLEST_TARGET_ML = 1e-4


@dataclass(frozen=True)
class Solution:
    """One drug as it stands in the syringe, for one subject."""

    name: str
    concentration: Amount | None
    max_rate: Amount | None
    max_total: Amount
    weight_kg: float | None
    earlier_ml: float = 0.0
    """What earlier runs gave of the drug, as a volume of this solution."""
    earlier_recordings: tuple[str, ...] = ()
    pump: str = ""
    """The name of the pump that gives it, if the rig has one for it."""
    maintenance: bool = False

    @property
    def concentration_text(self) -> str | None:
        return str(self.concentration) if self.concentration else None

    @property
    def pump_limit(self) -> Amount:
        if self.max_rate is None:
            raise InputError(f"The pump cannot give {self.name}, which has no max_rate.")
        return self.max_rate

    def to_ml(self, amount: Amount) -> float:
        """A dose in millilitres, or a rate in millilitres a minute."""
        return amount.value * self.ml_per_unit(amount)

    def ml_per_unit(self, amount: Amount) -> float:
        size = amount.size
        if amount.per_kg:
            if not self.weight_kg:
                raise InputError(
                    f"{amount} needs the body weight. Give --subject weight_kg=NUMBER."
                )
            size *= self.weight_kg
        if amount.base == "ml":
            return size
        if self.concentration is None or self.concentration.base != amount.base:
            raise InputError(
                f"{amount} needs the concentration of {self.name} in {amount.base}/ml, "
                f"and it is {self.concentration or 'not given'}."
            )
        return size / (self.concentration.value * self.concentration.size)

    def dose(self, volume_ml: float) -> float:
        """In the unit of `max_total`."""
        return volume_ml / self.ml_per_unit(self.max_total)

    def dose_text(self, volume_ml: float) -> str:
        return f"{self.dose(volume_ml):.4g} {self.max_total.unit}"

    def rate_text(self, rate_ml_min: float) -> str:
        return f"{rate_ml_min / self.ml_per_unit(self.pump_limit):.4g} {self.pump_limit.unit}"

    def equivalent_ml(self, given: Given) -> float:
        """A limit on volume holds for the fluid, and for the drug that is in it."""
        then = parse_concentration(given.concentration) if given.concentration else None
        now, is_by_volume = self.concentration, self.max_total.base == "ml"
        if then and now and then.base == now.base:
            ratio = then.value * then.size / (now.value * now.size)
            return given.volume_ml * (max(ratio, 1) if is_by_volume else ratio)
        if not is_by_volume:
            raise InputError(
                f"The earlier {given} cannot be counted in {self.max_total.unit}. "
                "Give the drug's concentration and limits in the units of that run."
            )
        return given.volume_ml

    def given_in(self, runs: Iterable[EarlierRun]) -> float:
        """What those runs gave of this drug, as a volume of this solution."""
        doses = (dose for run in runs for dose in run.doses)
        name = self.name.casefold()
        return math.fsum(self.equivalent_ml(d) for d in doses if d.drug.casefold() == name)

    @property
    def allowed_ml(self) -> float:
        """What `max_total` leaves for this run."""
        return max(self.to_ml(self.max_total) - self.earlier_ml, 0.0)

    @property
    def ug_kg_per_ml(self) -> float:
        """For the simulated subject, which knows its drugs by mass and weight only."""
        held = self.concentration
        if held is None or held.base != "ug" or not self.weight_kg:
            return 0.0
        return held.value * held.size / self.weight_kg

    def check_rate(self, rate_ml_min: float) -> None:
        if not rate_ml_min <= self.to_ml(self.pump_limit) * ROUNDING:
            raise InputError(
                f"{self.rate_text(rate_ml_min)} of {self.name} is above its max_rate of "
                f"{self.max_rate}. Lower the rate."
            )

    def excess_warnings(self, total_ml: float) -> list[str]:
        """For a dose by hand, which cannot be refused. `total_ml` is that of all runs, with it."""
        if total_ml <= self.to_ml(self.max_total) * ROUNDING:
            return []
        return [
            f"This takes {self.name} to {self.dose_text(total_ml)} in all, above its "
            f"max_total of {self.max_total}."
        ]

    def check_total(self, volume_ml: float) -> None:
        """`volume_ml` is this run's."""
        total_ml = self.earlier_ml + volume_ml
        if not total_ml <= self.to_ml(self.max_total) * ROUNDING:
            remedy = "Give less."
            if self.earlier_ml:
                remedy = (
                    f"Of that, {self.dose_text(self.earlier_ml)} were given earlier, in "
                    f"{' and '.join(self.earlier_recordings)}. "
                    "Give less or, if this protocol ended early there, go on from its step. "
                    "Another subject needs its own id."
                )
            raise InputError(
                f"This takes {self.name} to {self.dose_text(total_ml)} in all, above its "
                f"max_total of {self.max_total}. {remedy}"
            )


@dataclass(frozen=True)
class Order:
    """An infusion that has passed every check but that of the running total."""

    solution: Solution
    rate_ml_min: float
    volume_ml: float
    rate_range_ml_min: tuple[float, float]
    rung: int = 0
    """Which rate of a ladder it is, from 0."""
    share_before: float = 0.0
    """How much of the step's dose was given before. `volume_ml` is the rest."""
    bolus: Bolus | None = None
    """The step, if it is a bolus."""
    background: bool = False

    @property
    def is_by_hand(self) -> bool:
        return self.bolus is not None and self.bolus.by == "hand"

    @property
    def drawing_up(self) -> str:
        solution = self.solution
        held = Given(solution.name, solution.concentration_text, self.volume_ml)
        weight = f" for {solution.weight_kg:g} kg" if self._stated.per_kg else ""
        return f"Draw up {held}, which is {self._stated}{weight}."

    def bolus_event(self, given_ml: float, *, is_certain: bool) -> tuple[str, dict[str, Any]]:
        """The text and data of the event for a bolus, in the unit in which it was ordered."""
        solution, unit = self.solution, self._stated.unit
        dose = float(f"{given_ml / solution.ml_per_unit(self._stated):.10g}")
        route = "hand" if self.is_by_hand else "pump"
        bound = "" if is_certain else "at most "
        return (
            f"Bolus of {solution.name} by {route}: {bound}{dose:.4g} {unit}, {given_ml:.4g} ml",
            {
                "drug": solution.name,
                "dose": dose,
                "dose_unit": unit,
                "ordered_dose": self._stated.value,
                "volume_ml": given_ml,
                "concentration": solution.concentration_text,
                "weight_kg": solution.weight_kg,
                "route": route,
                "certain": is_certain,
            },
        )

    @property
    def _stated(self) -> Amount:
        if self.bolus is None:
            raise ValueError("An infusion is no bolus.")
        return self.bolus.dose

    def after(self, given_ml: float) -> "Order | None":
        """What is left of it, unless that is too little to give."""
        whole_ml = self.volume_ml / (1 - self.share_before)
        left_ml = self.volume_ml - given_ml
        if left_ml < max(whole_ml * (1 - WHOLE_DOSE), SMALLEST_TARGET_ML):
            return None
        return replace(self, volume_ml=left_ml, share_before=1 - left_ml / whole_ml)

    @property
    def duration_s(self) -> float:
        return 60 * self.volume_ml / self.rate_ml_min


class Prescriber:
    def __init__(self, protocol: Protocol, rig: Rig, earlier: Sequence[EarlierRun] = ()) -> None:
        self._rig = rig
        self._drugs = protocol.drugs
        weight_kg = rig.tables.subject.weight_kg
        check_weight(protocol, rig)
        self.solutions: dict[str, Solution] = {}
        for name, drug in protocol.drugs.items():
            solution = Solution(name, drug.concentration, drug.max_rate, drug.max_total, weight_kg)
            if drug.max_rate:
                solution.to_ml(drug.max_rate)
            solution.to_ml(solution.max_total)
            files = (run.recording for run in earlier if solution.given_in([run]))
            self.solutions[name] = replace(
                solution,
                earlier_ml=solution.given_in(earlier),
                earlier_recordings=tuple(dict.fromkeys(files)),
                pump=pump.name if (pump := pump_for(name, drug, rig)) else "",
                maintenance=drug.maintenance,
            )
        self.pumped: dict[str, list[Solution]] = {}
        """What each pump that the protocol uses may give, by the pump's name."""
        for solution in (self.solutions[name] for name in protocol.pumped_drugs):
            if solution.pump:
                self.pumped.setdefault(solution.pump, []).append(solution)
        for shared in self.pumped.values():
            _check_sharing(shared)

    def whole_order(self, step: Infuse | Titrate | Bolus) -> Order:
        """Not yet checked against the limits, as a part of it may have been given."""
        if isinstance(step, Bolus):
            return bolus_order(step, self.solution(step.bolus))
        return self._infusion(step) if isinstance(step, Infuse) else self._titration(step)

    def checked(self, order: Order) -> Order:
        if order.is_by_hand:
            return order
        name = order.solution.name
        if (listed := pump_for(name, self._drugs[name], self._rig)) is None:
            raise InputError(no_pump_text(name, self._drugs[name], self._rig))
        if order.solution.maintenance and not order.background:
            raise InputError(
                f"{name} is for maintenance, so the pump gives it only by infuse, with "
                "background = true."
            )
        pump = listed.settings
        lowest, highest = order.rate_range_ml_min
        order.solution.check_rate(highest)
        order.solution.check_total(order.volume_ml)
        listed.make(VirtualClock()).plan(lowest, order.volume_ml, highest)
        if order.volume_ml > pump.syringe_ml * ROUNDING:
            raise InputError(
                f"This takes up to {order.volume_ml:.4g} ml, and the rig's syringe holds "
                f"{pump.syringe_ml:g} ml. Use a larger syringe or a stronger solution."
            )
        return order

    def solution(self, name: str) -> Solution:
        for solution in self.solutions.values():
            if solution.name.casefold() == name.casefold():
                return solution
        raise InputError(
            f"No limits are declared for '{name}'. Add it to 'drugs', with max_rate and "
            f"max_total. {suggest(name, self.solutions) if self.solutions else ''}".strip()
        )

    def _infusion(self, step: Infuse) -> Order:
        solution = self.solution(step.infuse)
        minutes = (step.duration or math.nan) / 60
        volume_ml = solution.to_ml(step.dose) if step.dose else math.nan
        rate_ml_min = solution.to_ml(step.rate) if step.rate else volume_ml / minutes
        volume_ml = volume_ml if step.dose else rate_ml_min * minutes
        rates = rate_ml_min, rate_ml_min
        order = Order(solution, rate_ml_min, volume_ml, rates, background=step.background)
        if step.measure and step.measure > order.duration_s * ROUNDING:
            raise InputError(f"'measure' is longer than the {time_text(order.duration_s)} infused.")
        return order

    def _titration(self, step: Titrate) -> Order:
        solution = self.solution(step.titrate)
        lowest, start, highest = map(
            solution.to_ml, (step.min_rate, step.start_rate, step.max_rate)
        )
        if not lowest <= start <= highest:
            raise InputError("start_rate must lie from min_rate to max_rate.")
        volume_ml = highest * (step.timeout + step.hold) / 60
        if step.max_dose:
            volume_ml = min(volume_ml, solution.to_ml(step.max_dose))
        return Order(solution, start, volume_ml, (lowest, highest))


def pump_for(name: str, drug: Drug | None, rig: Rig) -> RigPump | None:
    """Never a guess: a drug in another's pump would be dosed as that one."""
    pumps = {pump.name.casefold(): pump for pump in rig.pumps}
    if drug and drug.pump:
        return pumps.get(drug.pump.casefold())
    return pumps.get(name.casefold()) or pumps.get(PUMP)


def no_pump_text(name: str, drug: Drug, rig: Rig) -> str:
    names = [pump.name for pump in rig.pumps]
    if not names:
        return f"The rig {rig.name} has no pump. Add a [pump] table."
    if drug.pump:
        return f"The rig {rig.name} has no pump '{drug.pump}'. {suggest(drug.pump, names)}"
    return (
        f"No pump of the rig {rig.name} is named after {name}. "
        f"Give the drug the key pump, with one of: {', '.join(names)}."
    )


def _check_sharing(shared: Sequence[Solution]) -> None:
    if len(shared) > 1 and (kept := [each.name for each in shared if each.maintenance]):
        other = next(each.name for each in shared if each.name != kept[0])
        raise InputError(
            f"{kept[0]} is for maintenance, and needs a pump to itself, but {other} is in the "
            f"same one. Add [pumps.{kept[0]}] to the rig, or give each drug the key pump."
        )


def bolus_order(step: Bolus, solution: Solution) -> Order:
    volume_ml = solution.to_ml(step.dose)
    rate_ml_min = math.inf
    if step.by == "pump":
        rate_ml_min = (
            60 * volume_ml / step.over if step.over else solution.to_ml(solution.pump_limit)
        )
    return Order(solution, rate_ml_min, volume_ml, (rate_ml_min, rate_ml_min), bolus=step)


def check_weight(protocol: Protocol, rig: Rig) -> None:
    """Limits for each kilogram grow with a mistyped weight, so they are no defence against one."""
    weight_kg, own_range_kg = rig.tables.subject.weight_kg, protocol.weight_range_kg
    usual_range_kg = rig.species.weight_range_kg if protocol.drugs else None
    lightest, heaviest = own_range_kg or usual_range_kg or (0, math.inf)
    if not weight_kg or lightest <= weight_kg <= heaviest:
        return
    weights = f"{lightest:g} to {heaviest:g} kg, and weight_kg is {weight_kg:g}."
    if lightest <= weight_kg / 1000 <= heaviest:
        weights += f" If that is in grams, give {weight_kg / 1000:g}."
    if own_range_kg:
        raise InputError(
            f"{protocol.name} is for subjects of {weights} Check the weight and the rig."
        )
    raise InputError(
        f"The species '{rig.species.name}' weighs {weights} Check the weight and the rig. For a "
        "subject that really weighs this, give the protocol its own weight_range_kg."
    )
