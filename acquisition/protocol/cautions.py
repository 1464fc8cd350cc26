"""What a plan warns of without refusing it."""

import math
from collections.abc import Mapping, Sequence

from hemobench.acquisition.protocol.definition import Guard, Protocol
from hemobench.acquisition.protocol.earlier_counting import Count, has_twin_pump
from hemobench.acquisition.protocol.earlier_run import EarlierRun
from hemobench.acquisition.protocol.measurements import Measurements
from hemobench.acquisition.protocol.prescribing import Solution
from hemobench.acquisition.protocol.steps import Bolus, Titrate, Until
from hemobench.core.quantity import Unit
from hemobench.core.subject_keys import unheeded_keys
from hemobench.instruments.rig import Rig
from hemobench.instruments.subject import DRUGS

# No interval of a beat, velocity of blood, integral of it, share or rodent's volume is larger.
_MOST_IN_KEYS_UNIT = {"_s": 3.0, "_m_s": 8.0, "_m": 2.0, "_fraction": 1.0, "_ml": 2.0}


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


def limits_in_wrong_unit(
    where: str, watcher: Guard | Titrate | Until, measurements: Measurements
) -> list[str]:
    """Tables show ms, cm/s, % and µl, and a limit that is copied from one is never reached."""
    if isinstance(watcher, Guard):
        name, limits = watcher.watch, [watcher.min, watcher.max]
    elif isinstance(watcher, Titrate):
        name, limits = watcher.watch, [watcher.target]
    else:
        name, limits = watcher.until, [watcher.above, watcher.below]
    return [f"{where}: {said}" for said in misread_limits(name, limits, measurements.unit_of(name))]


def misread_limits(name: str, limits: Sequence[float | None], unit: Unit) -> list[str]:
    if unit.stored is None or unit.factor <= 1:
        return []
    most = _MOST_IN_KEYS_UNIT.get(unit.stored.suffix, math.inf)
    return [
        f"{limit:g} for {name} is in the unit of that name, and means "
        f"{limit * unit.factor:g} {unit.symbol}. For {limit:g} {unit.symbol}, write "
        f"{limit / unit.factor:g}."
        for limit in limits
        if limit is not None and abs(limit) > most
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


def of_pumps(protocol: Protocol, rig: Rig, pumped: Mapping[str, Sequence[Solution]]) -> list[str]:
    """Which pump gives what, and how it behaves, unless there is nothing to say."""
    found = []
    first_with: dict[tuple[str, ...], str] = {}
    for pump in (pump for pump in rig.pumps if pump.name in pumped):
        held = pumped[pump.name]
        words = list(pump.kind.cautions(pump.settings))
        if words and (first := first_with.setdefault(tuple(words), pump.title)) != pump.title:
            words = [f"It behaves as the {first} does."]
        if held[0].maintenance:
            guards = [guard.watch for guard in protocol.guards if guard.stops(held[0].name)]
            guarded = f"a guard ({', '.join(guards)}), a lost device, " if guards else ""
            words.insert(
                0,
                "That is maintenance: it runs on through a pause, the stop key and a lost screen. "
                f"Its own stop, {guarded}an abort, the protocol's end or a crash stops it.",
            )
        if words or len(rig.pumps) > 1:
            drugs = " and ".join(each.name for each in held)
            head = f"The {pump.title} ({pump.settings.driver}) gives {drugs}."
            found.append(" ".join([head, *words]))
    return found


def _of_dosing(protocol: Protocol, rig: Rig, solutions: Mapping[str, Solution]) -> list[str]:
    found = unheeded_keys(rig.subject)
    has_range = protocol.weight_range_kg or rig.species.weight_range_kg
    if rig.tables.subject.weight_kg and not has_range:
        found.append(
            f"Nothing checks the weight of {rig.tables.subject.weight_kg:g} kg. Give "
            f"weight_range_kg in the protocol, or in the profile '{rig.species.name}'."
        )
    if protocol.pumped_drugs and not protocol.guards:
        found.append("The protocol has no guard. Only a lost device will stop an infusion.")
    found += [
        f"No guard stops the maintenance with {name}, nor does a lost device."
        for name in protocol.maintenance_drugs
        if not any(guard.stops(name) for guard in protocol.guards)
    ]
    if rig.pumps and has_twin_pump(rig) and rig.has_real_device and protocol.pumped_drugs:
        found.append("The pump is simulated: the real subject gets no drug.")
        if any(isinstance(s, Bolus) and s.by == "hand" for _, s in protocol.listed_steps):
            found.append("So this is a rehearsal, and its doses by hand count only as such.")
    if has_twin_pump(rig) and rig.physiology:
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
