"""The steps that a run takes: all of them, or those from a chosen one with no dose repeated."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Generator, Iterable
from typing import Any

from hemobench.acquisition.protocol import steps
from hemobench.acquisition.protocol.definition import Protocol
from hemobench.acquisition.protocol.earlier_counting import Count
from hemobench.acquisition.protocol.earlier_run import EarlierRun, LastDose, Place
from hemobench.acquisition.protocol.measurements import Values
from hemobench.core.errors import InputError


class Route:
    """`from_step` is a step's number as the plan gives it, or that of a repeat."""

    def __init__(
        self, protocol: Protocol, count: Count, from_step: str | int | None = None
    ) -> None:
        self.listed = _placed(protocol.listed_steps)
        """The steps that are to be taken. Empty if logic decides them."""
        self.catching_up: list[tuple[Place, steps.Step]] = []
        """The steps left out that set the stage and the probes' sites. They are done first."""
        self.maintained: list[tuple[Place, steps.Step]] = []
        """The steps that began the maintenance which is in force. They come before all else."""
        self.baseline: Values | None = None
        self.lost_baseline_step = ""
        """The step left out that set the baseline, if no earlier run has its values."""
        self.warnings: list[str] = []
        self._protocol = protocol
        self._positions = {place: position for position, (place, _) in enumerate(self.listed)}
        self._first = 0
        self._last_dose: LastDose | None = None
        self._last_of_drugs: list[LastDose] = []
        self._passed_over: set[Place] = set()
        if from_step is not None:
            self._go_on(str(from_step).strip(), count)

    def walk(self) -> Generator[tuple[Place, steps.Step], Any, None]:
        """Gives each step with its place, and takes that step's result."""
        walk, result, places = self._protocol.walk(), None, _Places()
        for position in itertools.count():
            try:
                number, step = walk.send(result)
            except StopIteration:
                return
            place = places.next(number, step)
            if position >= self._first and place not in self._passed_over:
                result = yield place, step

    def share_given(self, place: Place, rung: int) -> float:
        """How much of this dose is past.

        All doses before the last that was begun are, but for one that still flowed beside it.
        """
        for dose in self._last_of_drugs:
            if (dose.place, dose.rung) == (place, rung):
                return dose.share_given
        if (last := self._last_dose) is None:
            return 0.0
        this, then = (self._positions[place], rung), (self._positions[last.place], last.rung)
        return last.share_given if this == then else float(this < then)

    def _go_on(self, from_step: str, count: Count) -> None:
        protocol = self._protocol
        if callable(protocol.steps):
            raise InputError(
                f"The steps of {protocol.name} are decided by Python logic, which needs the "
                "results of those before. It can only start from its first step."
            )
        runs = runs_of(protocol, count)
        if not runs:
            self._go_on_from_no_run(from_step, count)
        doses = [dose for run in runs if (dose := self._checked_last_dose(run))]
        self._last_dose = max(doses, key=self._progress, default=None)
        self._find_last_of_drugs(runs)
        reached = [Place(run.last_step, run.last_visit) for run in runs if run.last_step]
        position = self._positions.get(reached[-1], 0) if reached else 0
        self._first = self._position_of(from_step, position)
        left_out, self.listed = self.listed[: self._first], self.listed[self._first :]
        self._catch_up(left_out)
        self._keep_up_maintenance(left_out)
        self._find_baseline(left_out, runs)
        if runs and runs[-1].state == "complete" and doses:
            self.warnings.append(
                f"The protocol was completed in {runs[-1].recording}. Its doses are left out, "
                "since this goes on from there."
            )
        self._warn_of_rests(runs)

    def _progress(self, dose: LastDose) -> tuple[int, int, float]:
        return self._positions[dose.place], dose.rung, dose.share_given

    def _find_last_of_drugs(self, runs: list[EarlierRun]) -> None:
        """Wherever there is a doubt, a dose is left to count as past."""
        if any(run.doses and not (run.last_doses or run.by_hand_only) for run in runs):
            return
        by_drug = defaultdict(list)
        for dose in (dose for run in runs for dose in run.last_doses):
            by_drug[dose.drug.casefold()].append(dose)
        self._last_of_drugs = [
            max(doses, key=self._progress)
            for doses in by_drug.values()
            if all(_has_step(self.listed, dose) for dose in doses)
        ]

    def _keep_up_maintenance(self, left_out: list[tuple[Place, steps.Step]]) -> None:
        """Each drug goes on with the last of its steps that is left out or was begun."""
        every, first = [*left_out, *self.listed], self.listed[0][0]
        begun = {dose.place for dose in self._last_of_drugs}
        for drug in self._protocol.maintenance_drugs:
            own = [(place, step) for place, step in every if _starts_or_stops(step, drug)]
            past = [p for p, _ in own if self._positions[p] < self._first or p in begun]
            if past and past[-1] != first:
                own = own[: [place for place, _ in own].index(past[-1]) + 1]
                self._passed_over |= {place for place, _ in own}
                self.maintained += own[-1:] if isinstance(own[-1][1], steps.Infuse) else []
        self.listed = [each for each in self.listed if each[0] not in self._passed_over]

    def _warn_of_rests(self, runs: list[EarlierRun]) -> None:
        lasts = {dose.place: dose for dose in (self._last_dose, *self._last_of_drugs) if dose}
        lost = [each.drug for run in runs[-1:] for each in run.pumps.values() if each]
        for place, dose in lasts.items():
            step = self._protocol.listed_steps[self._positions[place]][1]
            if dose.maintenance:
                continue
            if dose.drug in lost and isinstance(step, steps.Infuse) and step.background:
                self.warnings.append(
                    f"The background infusion of step {place.number} was not heard to stop, so it "
                    f"counts as given in full. The steps go on without {dose.drug}."
                )
            elif dose.share_given < 1 and self._positions[place] < self._first:
                self.warnings.append(
                    f"The dose of step {place.number} was cut short, and its rest is not given."
                )
            elif dose.share_given < 1 and dose.stopped:
                self.warnings.append(
                    f"The operator STOPPED {dose.drug or 'the dose'} of step {place.number}, and "
                    "this gives its rest. To leave it out, go on from a later step."
                )

    def _go_on_from_no_run(self, from_step: str, count: Count) -> None:
        protocol = self._protocol
        doubtful = [run for run in count.uncounted if run.name == protocol.name]
        doubtful += [run for run in count.runs if run.state != "complete" and run.doses]
        if doubtful:
            raise InputError(
                f"There is no telling which doses of {protocol.name} this subject has had. "
                f"{doubtful[-1]} To go on from that run, name its recording and use its protocol. "
                "If this is another subject, give it its own id."
            )
        if protocol.drugs:
            self.warnings.append(
                f"No earlier run of {protocol.name} on this subject is known, so every dose from "
                f"step {from_step} on is given in full. Check the subject's id."
            )

    def _checked_last_dose(self, run: EarlierRun) -> LastDose | None:
        last = run.last_dose
        if last and not _has_step(self.listed, last):
            raise InputError(
                f"Step {last.place.number} was '{last.step_text}' in {run.recording}, and is not "
                "that now, so there is no telling which doses were given. Leave the steps up to "
                "it as they were, or start a protocol of the remaining steps from its beginning."
            )
        return last

    def _position_of(self, number: str, reached: int) -> int:
        """In a repeat, the step is that of the pass which the earlier run had reached."""
        numbers = [place.number for place, _ in self.listed]
        visits = [position for position, each in enumerate(numbers) if each == number]
        if not visits:
            inside = [at for at, each in enumerate(numbers) if each.startswith(f"{number}.")]
            if not inside:
                raise InputError(
                    f"{self._protocol.name} has no step '{number}'. Its steps run from "
                    f"{numbers[0]} to {numbers[-1]}, and a dry run lists them."
                )
            return inside[0]
        if _in_file_order(number) <= _in_file_order(numbers[reached]):
            return max(position for position in visits if position <= reached)
        return min(position for position in visits if position > reached)

    def _catch_up(self, left_out: list[tuple[Place, steps.Step]]) -> None:
        stages = [(place, stage) for place, step in left_out if (stage := _stage_set_by(step))]
        moves = {s.move_probe: (p, s) for p, s in left_out if isinstance(s, steps.MoveProbe)}
        # A background takes no time, so a stage that held only its start would be empty.
        ahead = (s for _, s in self.listed if not (isinstance(s, steps.Infuse) and s.background))
        names_its_own = isinstance(next(ahead, None), steps.Stage | steps.Ladder)
        self.catching_up = [*moves.values(), *([] if names_its_own else stages[-1:])]

    def _find_baseline(
        self, left_out: list[tuple[Place, steps.Step]], runs: list[EarlierRun]
    ) -> None:
        measures = [(place, step) for place, step in left_out if isinstance(step, steps.Measure)]
        setters = [each for n, each in enumerate(measures) if n == 0 or each[1].baseline]
        if not setters:
            return
        number = setters[-1][0].number
        kept = [r.baseline for r in runs if r.baseline and r.baseline.step_number == number]
        if kept:
            self.baseline = kept[-1].values
        else:
            self.lost_baseline_step = number


def runs_of(protocol: Protocol, count: Count) -> list[EarlierRun]:
    """This subject's runs of it since it was last begun anew after a complete one, in order.

    If none has its name, it may be a renamed copy, which is known by a dose.
    """
    known = sorted((*count.runs, *count.undosed), key=lambda run: (len(run.after), run.ended_s))
    listed = _placed(protocol.listed_steps)
    runs = [run for run in known if run.name == protocol.name]
    runs = runs or [run for run in known if run.last_dose and _has_step(listed, run.last_dose)]
    new_rounds = [
        position
        for position in range(1, len(runs))
        if runs[position].from_step is None and runs[position - 1].state == "complete"
    ]
    return runs[max(new_rounds, default=0) :]


def _has_step(listed: list[tuple[Place, steps.Step]], dose: LastDose) -> bool:
    wanted = dose.place, dose.place.doses_before, dose.step_text
    return any((place, place.doses_before, step.describe()) == wanted for place, step in listed)


def _starts_or_stops(step: steps.Step, drug: str) -> bool:
    match step:
        case steps.Infuse(infuse=name) | steps.StopInfusion(drug=name):
            return name.casefold() == drug.casefold()
    return False


def _stage_set_by(step: steps.Step) -> steps.Stage | None:
    if isinstance(step, steps.Ladder):
        return steps.Stage(stage=f"{step.ladder} {step.rates[-1]}")
    return step if isinstance(step, steps.Stage) else None


class _Places:
    def __init__(self) -> None:
        self._visits: Counter[str] = Counter()
        self._doses = 0

    def next(self, number: str, step: steps.Step) -> Place:
        self._visits[number] += 1
        place = Place(number, self._visits[number], self._doses)
        self._doses += isinstance(step, steps.DOSING_STEPS)
        return place


def _placed(numbered: Iterable[tuple[str, steps.Step]]) -> list[tuple[Place, steps.Step]]:
    places = _Places()
    return [(places.next(number, step), step) for number, step in numbered]


def _in_file_order(number: str) -> list[int]:
    return [int(part) for part in number.split(".")]
