"""A bolus that the operator decides on at the bench, outside any protocol's steps.

One by the pump is run as a protocol of one step. One by hand is a run of its own in the ledger.
"""

import time
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from uuid import uuid4

from hemobench.acquisition.protocol import Protocol
from hemobench.acquisition.protocol.by_hand import HandPrompt
from hemobench.acquisition.protocol.definition import Drug
from hemobench.acquisition.protocol.earlier_counting import Count, is_rehearsal
from hemobench.acquisition.protocol.earlier_run import EarlierRun, Given, id_of
from hemobench.acquisition.protocol.prescribing import (
    ROUNDING,
    Solution,
    bolus_order,
    check_weight,
    pump_for,
)
from hemobench.acquisition.protocol.quantities import (
    Amount,
    parse_concentration,
    parse_dose,
    parse_rate,
)
from hemobench.acquisition.protocol.steps import Bolus, as_step
from hemobench.acquisition.session.session import Session
from hemobench.core.errors import HemobenchError, InputError, explained

_PARSERS = {
    "dose": parse_dose,
    "concentration": parse_concentration,
    "max_total": parse_dose,
    "max_rate": parse_rate,
}
DRUG_KEYS = tuple(_PARSERS)[1:]
_BY_KEY = "A bolus by the bench's key"


class BenchBolus:
    """`typed` has the `dose`, and the `DRUG_KEYS` as text. A limit may be empty."""

    def __init__(self, session: Session, drug: str, typed: Mapping[str, str]) -> None:
        if not (drug and typed["dose"]):
            raise InputError("Give the drug's name, and a dose such as 2 ug/kg.")
        self.drug, self.typed = drug, typed
        self._session, self._rig = session, session.conductor.rig()
        amounts = {key: _amount(key, text) for key, text in typed.items() if text}
        dose, weight_kg = amounts["dose"], self._rig.tables.subject.weight_kg
        if not weight_kg and any(amount.per_kg for amount in amounts.values()):
            raise InputError("This needs the body weight. Press Esc, and give it with s.")
        self._max_total, self._max_rate = amounts.get("max_total"), amounts.get("max_rate")
        # The dose stands in for the limit, of which it gives only the unit.
        solution = Solution(drug, amounts.get("concentration"), None, dose, weight_kg)
        self._declared: Solution | None = None
        self._pump = pump_for(drug, None, self._rig)
        for name, each in protocol_drugs(session).items():
            if name.casefold() == drug.casefold():
                limits = each.max_rate, each.max_total
                self._declared = Solution(drug, each.concentration, *limits, weight_kg)
                self._pump = pump_for(drug, each, self._rig)
        for key in amounts.keys() - {"concentration"}:
            solution.to_ml(amounts[key])
        self.order = bolus_order(Bolus.model_construct(bolus=drug, dose=dose), solution)

    @property
    def why_not_by_pump(self) -> str:
        if not self._rig.pumps:
            return "The rig has no pump."
        if self._pump is None:
            return f"No pump of the rig is known to hold {self.drug}."
        if self._session.conductor.is_running:
            return "The pump cannot give it while a protocol runs."
        if not (self._max_total and self._max_rate):
            return "The pump needs the drug's max_total and max_rate."
        if declared := self._declared:
            for key, typed, limit in (
                ("max_total", self._max_total, declared.max_total),
                ("max_rate", self._max_rate, declared.max_rate),
            ):
                if limit and not self._is_within(typed, replace(declared, max_total=limit)):
                    held = f", at {declared.concentration}" if declared.concentration else ""
                    return f"The pump keeps to the protocol's {key} of {limit}{held}. Type no more."
        return ""

    def pump_protocol(self) -> Protocol:
        if self.why_not_by_pump:
            raise InputError(self.why_not_by_pump)
        keys = {key: self.typed[key] or None for key in DRUG_KEYS}
        drug = Drug.model_validate(keys | {"pump": self._pump and self._pump.name})
        step = as_step({"bolus": self.drug, "dose": self.typed["dose"], "by": "pump"})
        name = f"{self.drug} bolus"
        return Protocol(name=name, description=_BY_KEY, drugs={self.drug: drug}, steps=[step])

    def look_back(self) -> tuple[str, list[str]]:
        """What the subject has had, and the warnings. It reads files, which may take long."""
        # Only the drug's name is looked at.
        dose = self.order.solution.max_total
        drug = Drug.model_construct(max_rate=dose, max_total=dose)
        protocol = Protocol(drugs={self.drug: drug}, steps=[])
        warnings, had = self._cautions(protocol), ""
        try:
            count = self._session.conductor.look_back(protocol, self._session.folder).count
            had = f"Given so far: {self._had_text(count)}."
            if others := self._other_drugs(count):
                had += f" Counted apart, by their names: {', '.join(others)}."
            warnings[:0] = self._excess(count)
            warnings += [*count.doubts, *(f"Not counted: {run}" for run in count.uncounted)]
        except Exception as error:
            # Whatever is wrong, the operator must be able to record what was given.
            warnings.insert(0, f"No limit was checked. {explained(error)}")
        return had, warnings

    def record(self) -> str:
        """As given by hand, now. If one record cannot be made the other is, and then it raises."""
        session, order = self._session, self.order
        engine, solution, at_s = session.engine, order.solution, session.now_s
        recorder = engine.recorder
        run = EarlierRun(
            id=uuid4().hex,
            name="A bolus by hand",
            recording="",
            subject_id=id_of(engine.subject),
            weight_kg=solution.weight_kg,
            simulated=is_rehearsal(self._rig, doses_by_hand_only=True),
            state="complete",
            doses=(self._given(order.volume_ml),),
            recording_began_s=recorder.started_at.timestamp() if recorder else None,
            ended_s=time.time(),
            by_hand_only=True,
        )
        text, data = order.bolus_event(order.volume_ml, is_certain=True)
        faults = []
        try:
            path = recorder.path if recorder else Path(session.folder, "no recording")
            session.conductor.ledger.enter(replace(run, recording=str(path.resolve())))
        except HemobenchError as error:
            faults.append(f"{error} A later run may miss this dose.")
        try:
            engine.add_event(
                text, {"kind": "bolus", **data, "run": asdict(run)}, at_s=at_s, durable=True
            )
        except HemobenchError as error:
            faults.append(str(error))
        if subject := session.opened.subject:
            subject.inject(self.drug, order.volume_ml * solution.ug_kg_per_ml, at_s)
        if faults:
            raise HemobenchError(f"{text}. {' '.join(faults)}")
        return f"{at_s - session.origin_s:.1f} s: {text}"

    def _given(self, volume_ml: float) -> Given:
        return Given(self.drug, self.order.solution.concentration_text, volume_ml)

    def _is_within(self, typed: Amount, declared: Solution) -> bool:
        """A limit that cannot be put in the declared one's unit is not."""
        try:
            typed_ml = declared.equivalent_ml(self._given(self.order.solution.to_ml(typed)))
            return typed_ml <= declared.to_ml(declared.max_total) * ROUNDING
        except InputError:
            return False

    def _other_drugs(self, count: Count) -> list[str]:
        """One of them may be this drug, spelt in another way."""
        names = {dose.drug.casefold(): dose.drug for run in count.runs for dose in run.doses}
        return [name for key, name in names.items() if key != self.drug.casefold()]

    def _had_text(self, count: Count) -> str:
        solution = self.order.solution
        solution = replace(solution, max_total=self._max_total or solution.max_total)
        limit = f"of at most {self._max_total}" if self._max_total else "with no max_total"
        return f"{solution.dose_text(solution.given_in(count.runs))}, {limit}"

    def _excess(self, count: Count) -> list[str]:
        """A protocol's limit holds too, whatever is typed here."""
        limit, given = self._max_total, self._given(self.order.volume_ml)
        typed = replace(self.order.solution, max_total=limit) if limit else None
        warnings: list[str] = []
        for solution in filter(None, [typed, self._declared]):
            total_ml = solution.given_in(count.runs) + solution.equivalent_ml(given)
            warnings += solution.excess_warnings(total_ml)
        return list(dict.fromkeys(warnings))

    def _cautions(self, protocol: Protocol) -> list[str]:
        rig, conductor = self._rig, self._session.conductor
        warnings: list[str] = []
        if conductor.is_running and conductor.runner:
            status = conductor.runner.status
            warnings += status.alarms
            if isinstance(status.prompt, HandPrompt):
                warnings.append("The protocol is asking for a dose. Answer for that one there.")
        try:
            check_weight(protocol, rig)
        except InputError:
            warnings.append(f"Check the weight, which is not that of a {rig.species.name}.")
        return warnings


def protocol_drugs(session: Session) -> Mapping[str, Drug]:
    """Each as the last protocol that had it declared it. A bolus by the key declares none."""
    protocols = [each for each in session.conductor.protocols if each.description != _BY_KEY]
    latest = {name.casefold(): (name, d) for each in protocols for name, d in each.drugs.items()}
    return dict(latest.values())


def _amount(key: str, text: str) -> Amount:
    try:
        return _PARSERS[key](text)
    except ValueError as error:
        raise InputError(f"{key}: {error}") from error
