"""What is known of a run, whose doses count against the limits of the next on its subject."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import TypeAdapter

from hemobench.instruments.rig.loading import PUMP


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
class Place:
    """A step as a run meets it. One in a repeat has a `visit` for each pass."""

    number: str
    visit: int = 1
    doses_before: int = field(default=0, compare=False)
    """How many steps that give a drug come before it."""


@dataclass(frozen=True)
class LastDose:
    """The last dose that a run began. `rung` is a ladder's rate, counted from 0."""

    place: Place
    step_text: str
    rung: int
    share_given: float
    drug: str = ""
    """Empty for a dose by hand, and in a run from before a rig could have several pumps."""
    maintenance: bool = False
    stopped: bool = False
    """Whether the stop key ended it."""


@dataclass(frozen=True)
class Baseline:
    step_number: str
    values: dict[str, float | None]


@dataclass(frozen=True)
class EarlierRun:
    """One run of a protocol. These keys are stored in the ledger, and in the runs that follow."""

    id: str
    name: str
    recording: str
    subject_id: str
    weight_kg: float | None
    simulated: bool
    """Whether the rig called its pump simulated or, for doses by hand alone, all its devices."""
    state: str = "unfinished"
    last_step: str = ""
    last_stage: str = ""
    doses: tuple[Given, ...] = ()
    damaged: bool = False
    """Whether events may be missing from this account."""
    after: tuple["EarlierRun", ...] = field(default=(), repr=False)
    """All the runs that it counted in its turn."""
    last_visit: int = 1
    last_dose: LastDose | None = None
    baseline: Baseline | None = None
    other_ids: tuple[str, ...] = ()
    """What its subject was called later in the same recording."""
    from_step: str | None = None
    served_twin_port: str = ""
    """If a pump that the rig called real said that it was a twin."""
    unconfirmed: Given | None = None
    """The last target of `[pump]`, if it was not heard to stop. Its start key would repeat that."""
    is_excerpt: bool = False
    """Whether this account is from a part of a recording that stops before the run did."""
    recording_began_s: float | None = None
    """In Unix time. It tells recordings apart, and stays the same in a copy or an excerpt."""
    ended_s: float = 0.0
    """In Unix time: when it was last heard of."""
    by_hand_only: bool = False
    """If so, it left the pump as the run before it did."""
    pumps: dict[str, Given | None] = field(default_factory=dict)
    """Each pump that it opened, with the same as `unconfirmed` has."""
    last_doses: tuple[LastDose, ...] = ()
    """The last that it began of each pumped drug, in order. Several may have flowed at once."""

    def __str__(self) -> str:
        ending = self.state
        if self.state != "complete" and self.last_step:
            stage = f" (stage '{self.last_stage}')" if self.last_stage else ""
            ending += f" at step {self.last_step}{stage}"
        doses = " and ".join(map(str, self.doses))
        gave = f"at most {doses}" if doses else "no drug"
        return f"{self.name} in {self.recording}, {ending}, gave {gave}."

    @property
    def resume_step(self) -> str:
        """Where it ended, or the step of a dose that was still flowing in the background then."""
        doses = (dose for dose in (*self.last_doses, self.last_dose) if dose and not dose.stopped)
        left = (
            dose.place.number for dose in doses if dose.share_given < 1 and not dose.maintenance
        )
        return next(left, self.last_step)

    @property
    def left_in(self) -> dict[str, Given | None]:
        """`pumps`, also for a run from before a rig could have several."""
        return self.pumps or ({} if self.by_hand_only else {PUMP: self.unconfirmed})

    @property
    def subject_ids(self) -> list[str]:
        return [name for name in dict.fromkeys((self.subject_id, *self.other_ids)) if name]

    def has_id(self, subject_id: str) -> bool:
        return subject_id.casefold() in (name.casefold() for name in self.subject_ids)

    def also_called(self, *subject_ids: str) -> "EarlierRun":
        new = [name for name in dict.fromkeys(subject_ids) if name and not self.has_id(name)]
        return replace(self, other_ids=(*self.other_ids, *new))


_RUN = TypeAdapter(EarlierRun)


def run_from(keys: Mapping[str, Any]) -> EarlierRun:
    """Raises `ValueError` if the keys are not those of a run."""
    return _RUN.validate_python(keys)


def id_of(subject: Mapping[str, Any]) -> str:
    return str(subject.get("id") or "").strip()


def fullest(accounts: Sequence[EarlierRun]) -> EarlierRun:
    """One run from all its accounts. Where several are as good, the first names its recording.

    An account that reaches the end of the run, with nothing missing, overrules the others. Without
    one, each solution counts with the most that any account gives.
    """
    whole = [each for each in accounts if each.state != "unfinished" and not each.damaged]
    best = whole or accounts
    most_ml: defaultdict[tuple[str, str | None], float] = defaultdict(float)
    for dose in (dose for each in best for dose in each.doses):
        solution = dose.drug, dose.concentration
        most_ml[solution] = max(most_ml[solution], dose.volume_ml)
    furthest = max(best, key=lambda each: (not each.is_excerpt, _total_ml(each)))
    originals = [each for each in accounts if not each.is_excerpt]
    return replace(
        furthest,
        recording=(originals or accounts)[0].recording,
        doses=tuple(Given(*solution, volume_ml) for solution, volume_ml in most_ml.items()),
        damaged=all(each.damaged or each.is_excerpt for each in accounts) and furthest.damaged,
        after=max((each.after for each in accounts), key=len),
        served_twin_port=max(each.served_twin_port for each in accounts),
    ).also_called(*(name for each in accounts for name in each.subject_ids))


def _total_ml(run: EarlierRun) -> float:
    return sum(dose.volume_ml for dose in run.doses)
