"""The steps that a run takes: all of them, or those from a chosen one with no dose repeated."""

import itertools
from collections import Counter
from collections.abc import Generator, Iterable
from typing import Any

from hemobench.acquisition.protocol import steps
from hemobench.acquisition.protocol.definition import Protocol
from hemobench.acquisition.protocol.earlier import EarlierRun, LastDose, Place
from hemobench.acquisition.protocol.earlier_counting import Count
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
        self.baseline: Values | None = None
        self.lost_baseline_step = ""
        """The step left out that set the baseline, if no earlier run has its values."""
        self.warnings: list[str] = []
        self._protocol = protocol
        self._positions = {place: position for position, (place, _) in enumerate(self.listed)}
        self._first = 0
        self._last_dose: LastDose | None = None
        if from_step is not None:
            self._go_on(str(from_step).strip(), count)

    def walk(self) -> Generator[tuple[Place, steps.Step], Any, None]:
        """Gives each step with its place, and takes that step's result."""
        walk, result, visits = self._protocol.walk(), None, Counter[str]()
        for position in itertools.count():
            try:
                number, step = walk.send(result)
            except StopIteration:
                return
            visits[number] += 1
            if position >= self._first:
                result = yield Place(number, visits[number]), step

    def share_given(self, place: Place, rung: int) -> float:
        """How much of this dose is past. All doses before the last that was begun are."""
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
        dosing = [run for run in runs if run.last_dose]
        if dosing:
            self._last_dose = self._checked_last_dose(dosing[-1])
        elif protocol.drugs and not runs:
            self.warnings.append(
                f"No earlier run of {protocol.name} on this subject is known, so every dose from "
                f"step {from_step} on is given in full. Check the subject's id."
            )
        reached = [Place(run.last_step, run.last_visit) for run in runs if run.last_step]
        position = self._positions.get(reached[-1], 0) if reached else 0
        self._first = self._position_of(from_step, position)
        left_out, self.listed = self.listed[: self._first], self.listed[self._first :]
        self._catch_up(left_out)
        self._find_baseline(left_out, runs)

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
        stages = [each for each in left_out if isinstance(each[1], steps.Stage)]
        moves = {s.move_probe: (p, s) for p, s in left_out if isinstance(s, steps.MoveProbe)}
        names_its_own = isinstance(self.listed[0][1], steps.Stage | steps.Ladder)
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
    """This subject's earlier runs of it, the latest last. A renamed copy is known by its doses."""
    listed = _placed(protocol.listed_steps)
    runs = [
        run
        for run in (*count.runs, *count.undosed)
        if run.name == protocol.name or (run.last_dose and _has_step(listed, run.last_dose))
    ]
    return sorted(runs, key=lambda run: (len(run.after), run.ended_s))


def _has_step(listed: list[tuple[Place, steps.Step]], dose: LastDose) -> bool:
    return any(place == dose.place and step.describe() == dose.step_text for place, step in listed)


def _placed(numbered: Iterable[tuple[str, steps.Step]]) -> list[tuple[Place, steps.Step]]:
    visits, placed = Counter[str](), []
    for number, step in numbered:
        visits[number] += 1
        placed.append((Place(number, visits[number]), step))
    return placed


def _in_file_order(number: str) -> list[int]:
    return [int(part) for part in number.split(".")]
