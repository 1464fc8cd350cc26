"""Choosing the earlier runs that count against a new one: those named, and those found nearby."""

from collections.abc import Sequence
from pathlib import Path

from hemobench.acquisition.protocol.definition import Protocol
from hemobench.acquisition.protocol.earlier import (
    EarlierRun,
    dosing_same_id,
    each_once,
    left_unfinished,
)
from hemobench.acquisition.protocol.earlier_files import (
    SAME_SESSION_S,
    Paths,
    as_paths,
    read_earlier,
    recent_runs,
    runs_in_folder,
)
from hemobench.acquisition.storage.names import quoted
from hemobench.core.errors import InputError
from hemobench.instruments.rig import Rig


def runs_to_count(protocol: Protocol, rig: Rig, after: Paths, out: Path | None) -> list[EarlierRun]:
    """Those in `after`, their sequels, and the latest on the same subject.

    Refuses to pass over one that ended early. Without `out`, the run is only being planned.
    """
    named, paths = each_once(read_earlier(after, rig)), as_paths(after)
    if out and out.exists() and any(path.exists() and out.samefile(path) for path in paths):
        raise InputError(f"{out} is the record of the earlier doses. Give another name with --out.")
    if not protocol.drugs:
        return named
    places = [*(path.parent for path in (*paths, out) if path), Path()]
    folders = {place.resolve(): place for place in places}.values()
    known = {run.id for run in named}
    sequels = [
        run
        for folder in (folders if named else ())
        for run in runs_in_folder(folder)
        if known.intersection(before.id for before in run.after)
    ]
    nearby = [run for folder in folders for run in recent_runs(folder, rig)]
    _refuse_missed([run for run in left_unfinished(nearby, protocol, rig) if run.id not in known])
    lately = [run for folder in folders for run in recent_runs(folder, rig, SAME_SESSION_S)]
    session = dosing_same_id(lately, rig)
    return each_once([*named, *(run for run in (*sequels, *session) if run.id not in known)])


def _refuse_missed(missed: Sequence[EarlierRun]) -> None:
    if not missed:
        return
    files = dict.fromkeys(f"--after {quoted(Path(run.recording))}" for run in missed)
    runs = " ".join(map(str, each_once(missed)))
    who = f"'{missed[0].subject_id}'" if missed[0].subject_id else "a subject of this weight"
    raise InputError(
        f"A run on {who} ended early. {runs} To count that against the limits, give "
        f"{' '.join(files)}. If this is another subject, give it its own --subject id=NAME."
    )
