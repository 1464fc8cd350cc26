"""Adding up a run's events, whether they are happening now or are read from a file."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from hemobench.acquisition.protocol.earlier_run import (
    Baseline,
    EarlierRun,
    Given,
    LastDose,
    Place,
    run_from,
)
from hemobench.acquisition.protocol.steps import DOSING_STEPS
from hemobench.core.recording import Event
from hemobench.instruments.rig.loading import PUMP

# After any other outcome, the step has given all that it ever would.
_CUT_SHORT = ("aborted", "failed", "skipped", "stopped by the operator")
_DOSING_KEYS = [step.key() for step in DOSING_STEPS]


def begins_run(event: Event) -> bool:
    return event.data.get("kind") == "protocol" and event.data.get("state") == "start"


class Account:
    """Starts from the event that begins a run. Keys that older recordings lack are worked out."""

    def __init__(self, start: Event, recording: str, recording_began_s: float | None) -> None:
        where = {"recording": recording, "recording_began_s": recording_began_s}
        self._run = run_from({**start.data, **where, "state": "unfinished"})
        self._totals_ml: defaultdict[tuple[str, str | None], float] = defaultdict(float)
        self._unstopped_ml: dict[str, dict[tuple[str, str | None], float]] = {}
        self._visits: Counter[str] = Counter()
        self._step_kind = self._step_text = ""
        self._doses_in_step = self._doses_before = 0
        self._asked_ml = 0.0
        # For each drug whose infusion is under way.
        self._share_per_ml: dict[str, float] = {}
        self._last_drug = ""

    @property
    def run(self) -> EarlierRun:
        doses = (Given(*held, ml) for held, ml in self._totals_ml.items() if held[0] and ml > 0)
        return replace(self._run, doses=tuple(doses))

    def add(self, event: Event) -> None:
        data = event.data
        match data.get("kind"):
            case "step":
                self._take_step(event)
            case "stage" if self._run.state == "unfinished":
                self._change(last_stage=data["name"])
            case "measure":
                self._take_measure(data)
            case "infusion":
                self._take_infusion(data)
            case "hand":
                self._take_hand(data)
            case "pump":
                self._take_pump(data)
            case "protocol":
                self._change(state=data["state"])

    def _change(self, **changes: Any) -> None:
        self._run = replace(self._run, **changes)

    def _take_step(self, event: Event) -> None:
        number = event.data["number"]
        self._visits[number] += 1
        self._doses_before += self._step_kind in _DOSING_KEYS
        self._doses_before = event.data.get("doses_before", self._doses_before)
        # The operator went on without the rest of a dose that was skipped or stopped.
        for drug in {self._last_drug, *(dose.drug for dose in self._run.last_doses)}:
            if drug not in self._share_per_ml:
                self._finish_dose(drug)
        self._change(last_step=number, last_visit=event.data.get("visit", self._visits[number]))
        self._step_kind, self._step_text, self._doses_in_step = event.data["step"], event.text, 0

    def _take_measure(self, data: Mapping[str, Any]) -> None:
        is_first = self._step_kind == "measure" and self._run.baseline is None
        if data.get("baseline", is_first) and data["values"]:
            self._change(baseline=Baseline(self._run.last_step, dict(data["values"])))

    def _take_infusion(self, data: Mapping[str, Any]) -> None:
        drug = data["drug"]
        if data["state"] == "start":
            place = Place(self._run.last_step, self._run.last_visit, self._doses_before)
            rung, share = data.get("rung", self._doses_in_step), data.get("share_before", 0.0)
            dose = LastDose(place, self._step_text, rung, share)
            if "pump" in data:
                dose = replace(dose, drug=drug, maintenance=data["maintenance"])
                others = (each for each in self._run.last_doses if each.drug != drug)
                self._change(last_doses=(*others, dose))
            self._change(last_dose=dose)
            self._doses_in_step += 1
            self._last_drug, self._share_per_ml[drug] = drug, (1 - share) / data["commanded_ml"]
            return
        self._share_per_ml.pop(drug, None)
        if data["outcome"] not in _CUT_SHORT:
            self._finish_dose(drug)
        elif data["outcome"] == "stopped by the operator":
            self._change_dose(drug, lambda dose: replace(dose, stopped=True))

    def _take_hand(self, data: Mapping[str, Any]) -> None:
        """It counts from when it is asked for, and no part of it is ever asked for again."""
        solution = data["drug"], data["concentration"]
        self._totals_ml[solution] += data["volume_ml"] - self._asked_ml
        self._asked_ml = data["volume_ml"] if data["state"] == "start" else 0.0
        place = Place(self._run.last_step, self._run.last_visit, self._doses_before)
        self._change(last_dose=LastDose(place, self._step_text, 0, 1.0))
        # What is counted back of an infusion in the background is no share of this dose.
        self._last_drug = ""

    def _finish_dose(self, drug: str) -> None:
        """What is left of maintenance is still there for a run that goes on."""
        self._change_dose(drug, lambda d: d if d.maintenance else replace(d, share_given=1.0))

    def _change_dose(self, drug: str, changed: Callable[[LastDose], LastDose]) -> None:
        run = self._run
        self._change(last_doses=tuple(changed(d) if d.drug == drug else d for d in run.last_doses))
        if run.last_dose and drug == self._last_drug:
            self._change(last_dose=changed(run.last_dose))

    def _take_pump(self, data: Mapping[str, Any]) -> None:
        """A start counts its whole target, until a stop says how much of that was given."""
        pump = data.get("pump", PUMP)
        if data["action"] == "open":
            self._change(served_twin_port=data.get("served_twin_port", ""))
            self._leave_in(pump, None)
        elif data["action"] == "start":
            solution = data["drug"], data["concentration"]
            self._unstopped_ml[pump] = {solution: data["target_ml"]}
            self._count(solution, data["target_ml"])
            self._leave_in(pump, Given(*solution, data["target_ml"]))
        elif data["action"] == "stop":
            solution = data["drug"], data["concentration"]
            target_ml = self._unstopped_ml.get(pump, {}).pop(solution, 0.0)
            self._count(solution, data["counted_ml"] - target_ml)
            if data.get("confirmed", True):
                self._leave_in(pump, None)

    def _leave_in(self, pump: str, target: Given | None) -> None:
        self._change(pumps=self._run.pumps | {pump: target})
        if pump == PUMP:
            self._change(unconfirmed=target)

    def _count(self, solution: tuple[str, str | None], volume_ml: float) -> None:
        self._totals_ml[solution] += volume_ml
        share = volume_ml * self._share_per_ml.get(solution[0], 0.0)
        self._change_dose(solution[0], lambda d: replace(d, share_given=d.share_given + share))
