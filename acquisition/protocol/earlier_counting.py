"""Which earlier runs count against a new one. `run` and the bench both ask here."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from hemobench.acquisition.engine import Recorder
from hemobench.acquisition.protocol.definition import Protocol
from hemobench.acquisition.protocol.earlier_files import (
    Paths,
    RunFile,
    as_paths,
    read_folder,
    read_named,
)
from hemobench.acquisition.protocol.earlier_run import EarlierRun, fullest, id_of
from hemobench.acquisition.protocol.ledger import Ledger, LedgerError
from hemobench.acquisition.storage.names import quoted, recording_of
from hemobench.core.errors import InputError
from hemobench.core.state import state_folder
from hemobench.instruments.rig import Rig

_RECENT_S = 24 * 3600
# Short enough that a dose which is given every day does not add up.
_SAME_SESSION_S = 12 * 3600


@dataclass(frozen=True)
class Count:
    runs: list[EarlierRun] = field(default_factory=list)
    """Their doses count against the limits."""
    unnamed: list[EarlierRun] = field(default_factory=list)
    """Of those, the ones that ended early and that the operator has not named."""
    uncounted: list[EarlierRun] = field(default_factory=list)
    """They may have dosed this subject too, but too long ago or without an id to be sure by."""
    undosed: list[EarlierRun] = field(default_factory=list)
    """This subject's runs that gave nothing. A protocol can go on from one."""
    doubts: list[str] = field(default_factory=list)
    """Why a dose may be missing from the count."""


def has_twin_pump(rig: Rig) -> bool:
    """A rig's pumps are all simulated, or all real."""
    return rig.pumps[0].settings.simulated if rig.pumps else not rig.has_real_device


def is_rehearsal(rig: Rig, *, doses_by_hand_only: bool) -> bool:
    """A hand doses a real subject, whatever pump stands beside it."""
    return not rig.has_real_device if doses_by_hand_only else has_twin_pump(rig)


class History:
    """All that is known of earlier runs: the ledger, the files in `after`, and those nearby.

    Files are read once, which may take long. `folder` is the one that will be recorded in, and
    `recorder` is a recording that is already under way.
    """

    def __init__(
        self,
        protocol: Protocol,
        rig: Rig,
        *,
        after: Paths = (),
        folder: Path = Path(),
        recorder: Recorder | None = None,
        ledger: Ledger | None = None,
    ) -> None:
        self.ledger = ledger or Ledger()
        self.rig = rig
        """If it gave no id, it gets that of the runs in `after`."""
        self._drugs = {name.casefold() for name in protocol.drugs}
        self._recording_began_s = recorder.started_at.timestamp() if recorder else None
        paths = as_paths(after)
        places = [*(path.parent for path in paths), folder, Path()]
        folders = {place.resolve(): place for place in places}.values()
        named_files = {path: read_named(path) for path in paths}
        self._files = [file for files in named_files.values() for file in files]
        if self._drugs and (paths or not self._is_new_every_time(id_of(rig.subject))):
            for place in folders:
                self._files += read_folder(place, _RECENT_S, recorder.path if recorder else None)
        paths += [file.path for file in self._files]
        self._file_names = {str(recording_of(path).resolve()) for path in paths if path.name}
        self._files_began_s = {file.began_s for file in self._files if file.began_s}
        unread = [file.path for file in self._files if file.began_s is None and file.path.name]
        self._unread_names = {str(recording_of(path).resolve()) for path in unread}
        self._read_ledger()
        self._named = {
            run.id for path, files in named_files.items() for run in self._runs_named(path, files)
        }
        known = self._known()
        ids = [known[run_id].subject_ids[-1] for run_id in self._named if known[run_id].subject_ids]
        self._is_id_inferred = bool(ids) and not id_of(rig.subject)
        if self._is_id_inferred:
            self.rig = rig.with_subject({"id": min(ids)})
            self._check_subject([known[run_id] for run_id in self._named])
        self.count = self.recount(id_of(self.rig.subject))
        """For the subject as the rig has it, when this was made."""
        _refuse_excerpts(self.count.runs)

    def recount(self, subject_id: str, but_run: str = "") -> Count:
        """With what has been added to the ledger since."""
        doubts = self._read_ledger()
        known = self._known()
        recent = [r for r in known.values() if r.id != but_run and self._is_in_reach(r)]
        named = _with_forerunners([known[run_id] for run_id in self._named], known)
        named_ids = {run.id for run in named}
        sequels = [run for run in recent if any(each.id in named_ids for each in run.after)]
        surely = [run for run in recent if self._is_surely_on(subject_id, run)]
        likely = [run for run in recent if run in surely or self._is_likely_on(subject_id, run)]
        session = [run for run in surely if _dosed_lately(run, known)]
        followed = {each.id for run in recent for each in run.after}
        ended_early = [
            run
            for run in likely
            if run.state != "complete" and run.id not in followed and self._gave_our_drug(run)
        ]
        counted = _with_forerunners([*named, *sequels, *session, *ended_early], known)
        counted = [run for run in counted if run.id != but_run]
        others = [run for run in recent if run not in counted]
        if not self._drugs:
            return Count(named, undosed=[run for run in surely if run not in named])
        return Count(
            runs=counted,
            unnamed=[run for run in ended_early if run.id not in named_ids],
            uncounted=[
                r for r in others if r.doses and (r in likely or self._may_be_on(subject_id, r))
            ],
            undosed=[run for run in others if run in surely and not run.doses],
            doubts=doubts + self._doubts_of_files([*counted, *likely], known),
        )

    def _read_ledger(self) -> list[str]:
        try:
            self.ledger.read()
        except LedgerError as error:
            return [f"{error} Earlier doses may be missing from the count."]
        if time.time() - self.ledger.damaged_until_s < _RECENT_S:
            return [
                f"The dose ledger {self.ledger.path} has a line that is damaged, or from a newer "
                "hemobench. Earlier doses may be missing from the count."
            ]
        if not state_folder().is_absolute():
            return ["HEMOBENCH_STATE is not a whole path, so each folder has a ledger of its own."]
        return []

    def _known(self) -> dict[str, EarlierRun]:
        """Each run by its id. The ledger knows when a run ended; a file's date is a stand-in."""
        entered = [
            replace(run, recording=_from_here(run.recording))
            for run in (self.ledger.runs | self.ledger.own).values()
            if self._may_matter(run)
        ]
        filed = [run for file in self._files for run in file.runs]
        accounts = defaultdict(list)
        for run in [*filed, *entered]:
            accounts[run.id].append(run)
        ended_s = {run_id: max(run.ended_s for run in runs) for run_id, runs in accounts.items()}
        ended_s |= {run.id: run.ended_s for run in entered}
        for forerunner in (each for run in [*filed, *entered] for each in run.after):
            accounts[forerunner.id].append(forerunner)
        return {
            run_id: replace(fullest(runs), ended_s=ended_s.get(run_id, 0.0))
            for run_id, runs in accounts.items()
        }

    def _may_matter(self, run: EarlierRun) -> bool:
        """Years of other runs are left aside, as this is asked before each start of the pump."""
        is_in_files = (
            run.recording in self._file_names or run.recording_began_s in self._files_began_s
        )
        return is_in_files or _age_s(run) < _RECENT_S

    def _runs_named(self, path: Path, files: Sequence[RunFile]) -> list[EarlierRun]:
        """All of that recording's, even if the file is only a part of it, unreadable or gone."""
        known = self._known()
        runs = [known[run.id] for file in files for run in file.runs]
        runs += [run for file in files for run in self._runs_of_recording(file, known)]
        if not files:
            runs = self._runs_of_recording(RunFile(path), known)
        runs = self._overwritten_runs(path, runs, known) or runs
        if problems := [f.problem for f in files if not f.runs and self._is_unexplained(f, known)]:
            raise InputError(f"{problems[0]} Its doses cannot be counted.")
        if not runs and files:
            raise InputError(f"No protocol was run in {path}, so it holds no dose. Check --after.")
        if not runs:
            raise InputError(f"There is no recording {path}, nor a journal of one. Check --after.")
        self._check_subject(runs)
        return runs

    def _overwritten_runs(
        self, path: Path, runs: list[EarlierRun], known: dict[str, EarlierRun]
    ) -> list[EarlierRun]:
        """This subject's runs under that name, if another subject's recording has taken it."""
        subject_id = id_of(self.rig.subject)
        if not path.name or any(run.has_id(subject_id) for run in runs):
            return []
        name = str(recording_of(path).resolve())
        entered = self.ledger.runs.values()
        return [
            known[run.id] for run in entered if run.recording == name and run.has_id(subject_id)
        ]

    def _runs_of_recording(self, file: RunFile, known: dict[str, EarlierRun]) -> list[EarlierRun]:
        """A file that cannot say when it began is taken for the last recording of its name."""
        began_s = file.began_s
        if began_s is None and file.path.name:
            name = str(recording_of(file.path).resolve())
            namesakes = [run for run in self.ledger.runs.values() if run.recording == name]
            began_s = namesakes[-1].recording_began_s if namesakes else None
        return [run for run in known.values() if began_s and run.recording_began_s == began_s]

    def _is_unexplained(self, file: RunFile, known: dict[str, EarlierRun]) -> bool:
        """Whether it has a problem, and no sound account of its recording stands in for it."""
        if not file.problem:
            return False
        runs = self._runs_of_recording(file, known)
        return not runs or any(run.damaged or run.is_excerpt for run in runs)

    def _doubts_of_files(self, runs: list[EarlierRun], known: dict[str, EarlierRun]) -> list[str]:
        unsure = [file for file in self._files if not file.runs]
        problems = [file.problem for file in unsure if self._is_unexplained(file, known)]
        problems += [f"Events are missing from {run.recording}." for run in runs if run.damaged]
        problems += [_excerpt_text(run) for run in runs if run.is_excerpt]
        return [f"{text} A dose may be missing from the count." for text in dict.fromkeys(problems)]

    def _check_subject(self, runs: Sequence[EarlierRun]) -> None:
        """Refuses a file that is not this subject's, as the right one would then go uncounted."""
        subject_id = id_of(self.rig.subject)
        for run in runs:
            if not self._had_such_a_pump(run):
                was_twin = run.simulated or (run.served_twin_port and not has_twin_pump(self.rig))
                then, now = ("simulated", "real") if was_twin else ("real", "simulated")
                raise InputError(
                    f"The pump of {run.recording} was {then}, and this rig's is {now}. "
                    "Check --after and --rig."
                )
            if subject_id and run.subject_ids and not run.has_id(subject_id):
                raise InputError(
                    f"The subject of {run.recording} is '{run.subject_ids[-1]}', not "
                    f"'{subject_id}'. Check --after and --subject id."
                )

    def _had_such_a_pump(self, run: EarlierRun) -> bool:
        ports = [pump.settings.port for pump in self.rig.pumps]
        if run.served_twin_port and run.served_twin_port not in ports:
            return False
        if run.by_hand_only and run.doses and not run.simulated and self.rig.has_real_device:
            return True
        return run.simulated == has_twin_pump(self.rig)

    def _is_in_reach(self, run: EarlierRun) -> bool:
        """A real pump's runs count wherever they were recorded, and a rehearsal's by its file."""
        if _age_s(run) >= _RECENT_S or not self._had_such_a_pump(run):
            return False
        if not run.simulated or run.id in self.ledger.own:
            return True
        is_unread = str(Path(run.recording).resolve()) in self._unread_names
        return is_unread or run.recording_began_s in self._files_began_s

    def _is_new_every_time(self, subject_id: str) -> bool:
        """As the subject of a shipped simulated rig is."""
        return has_twin_pump(self.rig) and (subject_id or "simulated").startswith("simulated")

    def _is_surely_on(self, subject_id: str, run: EarlierRun) -> bool:
        """A recording has one subject, whatever it was called."""
        if self._recording_began_s and run.recording_began_s == self._recording_began_s:
            return True
        return run.has_id(subject_id) and not self._is_new_every_time(subject_id)

    def _is_likely_on(self, subject_id: str, run: EarlierRun) -> bool:
        """Without an id, only the weight tells two subjects apart."""
        if self._is_new_every_time(subject_id) and run.id not in self.ledger.own:
            return False
        if not subject_id or (self._is_id_inferred and not run.subject_ids):
            return self._has_this_weight(run)
        return run.has_id(subject_id)

    def _may_be_on(self, subject_id: str, run: EarlierRun) -> bool:
        """A subject whose id was forgotten then, or was typed as R-7 for R7, may be this one."""
        is_alike = _letters(subject_id) in map(_letters, run.subject_ids)
        if is_alike and not self._is_new_every_time(subject_id):
            return True
        is_real_or_own = not run.simulated or run.id in self.ledger.own
        return is_real_or_own and not run.subject_ids and self._has_this_weight(run)

    def _has_this_weight(self, run: EarlierRun) -> bool:
        return run.weight_kg == self.rig.tables.subject.weight_kg

    def _gave_our_drug(self, run: EarlierRun) -> bool:
        doses = [dose for each in (run, *run.after) for dose in each.doses]
        return any(dose.drug.casefold() in self._drugs for dose in doses)


def history_for_run(
    protocol: Protocol, rig: Rig, after: Paths, out: Path | None, *, goes_on: bool
) -> History:
    """With no screen to show it on, a run that ended early must be named, or be gone on from."""
    paths = as_paths(after)
    if out and out.exists() and any(path.exists() and out.samefile(path) for path in paths):
        raise InputError(f"{out} is the record of the earlier doses. Give another name with --out.")
    history = History(protocol, rig, after=paths, folder=out.parent if out else Path())
    missed = history.count.unnamed
    # Only a weight ties a run that has an id to a subject that has none.
    is_guess = not id_of(history.rig.subject) and any(run.subject_ids for run in missed)
    if missed and (is_guess or not goes_on):
        files = dict.fromkeys(f"--after {quoted(Path(run.recording))}" for run in missed)
        ids = missed[0].subject_ids
        who = f"'{ids[-1]}'" if ids else "a subject of this weight"
        flags = " ".join(files)
        if missed[-1].name == protocol.name and not callable(protocol.steps):
            flags += f", and to go on where it ended also --from-step {missed[-1].resume_step or 1}"
        raise InputError(
            f"A run on {who} ended early. {' '.join(map(str, history.count.runs))} To count that "
            f"against the limits, give {flags}. If this is another subject, give it its own "
            "--subject id=NAME."
        )
    return history


def _from_here(recording: str) -> str:
    """A file in the working folder is called what the operator would type."""
    with suppress(OSError, ValueError):
        return str(Path(recording).relative_to(Path.cwd()))
    return recording


def _letters(subject_id: str) -> str:
    return "".join(filter(str.isalnum, subject_id.casefold()))


def _age_s(run: EarlierRun) -> float:
    return time.time() - run.ended_s


def _dosed_lately(run: EarlierRun, known: dict[str, EarlierRun]) -> bool:
    """A run that gave nothing may be all that ties a corrected id to the doses before it."""
    series = (known[each.id] for each in (run, *run.after))
    return any(each.doses and _age_s(each) < _SAME_SESSION_S for each in series)


def _with_forerunners(runs: Iterable[EarlierRun], known: dict[str, EarlierRun]) -> list[EarlierRun]:
    """Each once, and after those that it followed, so only the last of a series need be named."""
    ids = {each.id: None for run in runs for each in (*run.after, run)}
    return sorted((known[each] for each in ids), key=lambda run: (len(run.after), run.ended_s))


def _excerpt_text(run: EarlierRun) -> str:
    return f"{run.recording} is an excerpt, and does not hold the whole of its run."


def _refuse_excerpts(runs: Iterable[EarlierRun]) -> None:
    for run in runs:
        if run.is_excerpt:
            raise InputError(
                f"{_excerpt_text(run)} Its doses cannot be counted. Give the original recording, "
                "or put a copy of that beside it."
            )
