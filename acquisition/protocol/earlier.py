"""What earlier runs gave to a subject, which counts against the limits of the next."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from hemobench.acquisition.protocol.definition import Protocol
from hemobench.instruments.rig import Rig


@dataclass(frozen=True)
class Given:
    """The most that may have been given of one solution."""

    drug: str
    concentration: str | None
    volume_ml: float

    def __str__(self) -> str:
        strength = f" at {self.concentration}" if self.concentration else ""
        return f"{self.volume_ml:.4g} ml of {self.drug}{strength}"


@dataclass(frozen=True)
class EarlierRun:
    """One run of a protocol. These keys are stored in the recording of a run that follows it."""

    id: str
    name: str
    recording: str
    subject_id: str
    weight_kg: float | None
    simulated: bool
    """Whether the pump was a twin."""
    state: str = "unfinished"
    last_step: str = ""
    last_stage: str = ""
    doses: tuple[Given, ...] = ()
    damaged: bool = False
    """Whether entries are missing from the middle of its journal."""
    after: tuple["EarlierRun", ...] = field(default=(), repr=False)
    """All the runs that it counted in its turn."""

    def __str__(self) -> str:
        ending = self.state
        if self.state != "complete" and self.last_step:
            stage = f" (stage '{self.last_stage}')" if self.last_stage else ""
            ending += f" at step {self.last_step}{stage}"
        doses = " and ".join(map(str, self.doses))
        gave = f"at most {doses}" if doses else "no drug"
        return f"{self.name} in {self.recording}, {ending}, gave {gave}."

    def is_on_subject_of(self, rig: Rig) -> bool:
        """If the rig gives no id, only the weight tells two subjects apart."""
        if self.simulated != has_twin_pump(rig):
            return False
        if subject_id(rig):
            return self.subject_id.casefold() == subject_id(rig).casefold()
        return self.weight_kg == rig.tables.subject.weight_kg


def subject_id(rig: Rig) -> str:
    return (rig.tables.subject.id or "").strip()


def has_twin_pump(rig: Rig) -> bool:
    return rig.tables.pump.simulated if rig.tables.pump else not rig.has_real_device


def is_new_every_time(rig: Rig) -> bool:
    """As the subject of a shipped simulated rig is."""
    return has_twin_pump(rig) and (subject_id(rig) or "simulated").startswith("simulated")


def dosing_same_id(runs: Iterable[EarlierRun], rig: Rig) -> list[EarlierRun]:
    """Those that gave a drug to a subject of this id. A weight is too little to count a dose on."""
    if not subject_id(rig) or is_new_every_time(rig):
        return []
    return [run for run in runs if run.doses and run.is_on_subject_of(rig)]


def each_once(runs: Iterable[EarlierRun]) -> list[EarlierRun]:
    """The runs with those that they followed, so that only the last of a series need be named."""
    runs = list(runs)
    inherited = [before for run in runs for before in run.after]
    return list({run.id: run for run in (*inherited, *runs)}.values())


def left_unfinished(runs: Iterable[EarlierRun], protocol: Protocol, rig: Rig) -> list[EarlierRun]:
    """Those that ended early with a drug of this protocol in its subject, and had no sequel."""
    latest = {run.id: run for run in runs}
    followed = {before.id for run in latest.values() for before in run.after}
    drugs = {name.casefold() for name in protocol.drugs}
    return [
        run
        for run in latest.values()
        if run.state != "complete"
        and run.id not in followed
        and run.is_on_subject_of(rig)
        and any(dose.drug.casefold() in drugs for each in (run, *run.after) for dose in each.doses)
    ]
