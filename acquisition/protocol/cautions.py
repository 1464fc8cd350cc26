"""What a plan warns of without refusing it."""

from collections.abc import Mapping, Sequence

from hemobench.acquisition.protocol.definition import Protocol
from hemobench.acquisition.protocol.earlier_counting import Count
from hemobench.acquisition.protocol.earlier_run import EarlierRun
from hemobench.acquisition.protocol.prescribing import Solution
from hemobench.acquisition.protocol.steps import Titrate
from hemobench.core.subject_keys import unheeded_keys
from hemobench.instruments.rig import Rig
from hemobench.instruments.subject import DRUGS


def forbidden_target(number: str, step: Titrate, protocol: Protocol) -> list[str]:
    return [
        f"The target of step {number}, {step.target:g}, is outside the guard: {guard.describe()}."
        for guard in protocol.guards
        if guard.watch == step.watch
        and (
            (guard.min is not None and step.target < guard.min)
            or (guard.max is not None and step.target > guard.max)
        )
    ]


def cautions(
    protocol: Protocol, rig: Rig, solutions: Mapping[str, Solution], count: Count
) -> list[str]:
    return [
        *count.doubts,
        *(f"Not counted: {run}" for run in count.uncounted),
        *(_of_dosing(protocol, rig, solutions) if protocol.drugs else ()),
        *_of_earlier_runs(protocol, rig, count.runs),
    ]


def _of_dosing(protocol: Protocol, rig: Rig, solutions: Mapping[str, Solution]) -> list[str]:
    pump, found = rig.tables.pump, unheeded_keys(rig.subject)
    has_range = protocol.weight_range_kg or rig.species.weight_range_kg
    if rig.tables.subject.weight_kg and not has_range:
        found.append(
            f"Nothing checks the weight of {rig.tables.subject.weight_kg:g} kg. Give "
            f"weight_range_kg in the protocol, or in the profile '{rig.species.name}'."
        )
    if not protocol.guards:
        found.append("The protocol has no guard. Only a lost device will stop an infusion.")
    if pump and pump.simulated and rig.has_real_device:
        found.append("The pump is simulated: the real subject gets no drug.")
    if pump and pump.simulated and rig.physiology:
        found += [
            f"{name} has no effect on the simulated subject, which knows {', '.join(DRUGS)}, "
            "by mass and body weight."
            for name, solution in solutions.items()
            if name.casefold() != "saline"
            and not (name.casefold() in DRUGS and solution.ug_kg_per_ml)
        ]
    return found


def _of_earlier_runs(protocol: Protocol, rig: Rig, earlier: Sequence[EarlierRun]) -> list[str]:
    drugs = {name.casefold() for name in protocol.drugs}
    weight_kg = rig.tables.subject.weight_kg
    return [
        f"The subject weighed {run.weight_kg:g} kg in {run.recording}, and is now given as "
        f"{weight_kg:g} kg. Doses and limits follow the new weight, so check it."
        for run in earlier[-1:]
        if weight_kg and run.weight_kg and run.weight_kg != weight_kg
    ] + [
        f"The {dose} in {run.recording} count against no limit: this protocol has no such drug."
        for run in earlier
        for dose in run.doses
        if dose.drug.casefold() not in drugs
    ]
