"""Refusing a step that a rig cannot carry out."""

from collections.abc import Sequence
from dataclasses import replace

from hemobench.acquisition.protocol import steps
from hemobench.acquisition.protocol.definition import Protocol
from hemobench.acquisition.protocol.earlier_run import EarlierRun, Place
from hemobench.acquisition.protocol.measurements import Measurements
from hemobench.acquisition.protocol.prescribing import Order, Prescriber
from hemobench.acquisition.protocol.quantities import Beats
from hemobench.acquisition.protocol.route import Route
from hemobench.core.errors import InputError, suggest
from hemobench.core.quantity import HEART_RATE
from hemobench.instruments.rig import Rig
from hemobench.instruments.subject import INTERVENTIONS
from hemobench.instruments.subject.subject import MAX_LEVEL
from hemobench.instruments.subject.vessels import require_doppler_site


class StepChecker:
    """Each step is checked twice: in advance, and as it is run."""

    def __init__(
        self, protocol: Protocol, rig: Rig, earlier: Sequence[EarlierRun], route: Route
    ) -> None:
        self.prescriber = Prescriber(protocol, rig, earlier)
        self.measurements = Measurements(rig)
        self._rig = rig
        for _, step in protocol.listed_steps:
            if isinstance(step, steps.MoveProbe):
                self.measurements.add_site(step.move_probe, step.to)
        self._route = route
        self._has_baseline = route.baseline is not None
        for number, guard in enumerate(protocol.guards, 1):
            try:
                self.measurements.find(guard.watch)
            except InputError as error:
                raise InputError(f"{protocol.name}, guard {number}: {error}") from error

    def check(self, place: Place, step: steps.Step) -> list[Order]:
        """Gives the infusions that the step asks for, less what an earlier run gave of them."""
        match step:
            case steps.Until():
                name = self.measurements.find(step.until)
                if step.near_baseline and name not in self.measurements.names:
                    raise InputError(f"No baseline is taken of '{name}'. Use above or below.")
                if step.near_baseline and not self._has_baseline:
                    raise InputError(_no_baseline_text(self._route.lost_baseline_step))
            case steps.Measure():
                if isinstance(step.measure, Beats):
                    self.measurements.find(HEART_RATE)
                self._has_baseline |= step.baseline or not self._route.lost_baseline_step
            case steps.Ask():
                _check_interventions(step)
            case steps.MoveProbe():
                self._check_move(step)
                self.measurements.add_site(step.move_probe, step.to)
            case steps.StopInfusion() if step.drug:
                self.prescriber.solution(step.drug)
            case steps.Infuse() | steps.Bolus():
                return self._orders(place, [step])
            case steps.Ladder():
                return self._orders(place, step.rungs())
            case steps.Titrate():
                self._check_titration(step)
                return self._orders(place, [step])
        return []

    def _orders(
        self, place: Place, doses: Sequence[steps.Infuse | steps.Titrate | steps.Bolus]
    ) -> list[Order]:
        orders = []
        for rung, dose in enumerate(doses):
            whole = replace(self.prescriber.whole_order(dose), rung=rung)
            share = self._route.share_given(place, rung)
            if left := whole.after(share * whole.volume_ml) if share else whole:
                orders.append(self.prescriber.checked(left))
        return orders

    def _check_move(self, step: steps.MoveProbe) -> None:
        units = self._rig.tables.doppler
        if step.move_probe not in units:
            hint = suggest(step.move_probe, units)
            raise InputError(f"The rig has no probe '{step.move_probe}'. {hint}")
        twins = [device.name for device in self._rig.devices if device.settings.simulated]
        if units[step.move_probe].device in twins and self._rig.physiology:
            require_doppler_site(self._rig.physiology, step.to)

    def _check_titration(self, step: steps.Titrate) -> None:
        if step.every < (settling_s := self.measurements.settling_s(step.watch)):
            raise InputError(f"'every' must be at least the {settling_s:.3g} s of a live value.")


def _no_baseline_text(lost_step: str) -> str:
    if not lost_step:
        return "There is no baseline yet. Put a measure step before this."
    return (
        f"The baseline of step {lost_step} is not known. Name the run that measured it, or go on "
        "from that step: no dose is given again."
    )


def _check_interventions(step: steps.Ask) -> None:
    for name, level in step.simulate.items():
        if name.casefold() not in INTERVENTIONS:
            hint = suggest(name, INTERVENTIONS)
            raise InputError(f"The simulated subject knows no '{name}'. {hint}")
        if not 0 <= level <= MAX_LEVEL:
            raise InputError(f"The level of {name} must be from 0 to {MAX_LEVEL:g}.")
