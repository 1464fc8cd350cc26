"""A batch from start to end: find the files, do what is not yet done, and gather the table."""

import os
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path

from hemobench.analysis.catalogue import find_kind
from hemobench.batch.analysis import Analysis, channel_of, named_files, options_of_kind
from hemobench.batch.cache import Cache, fingerprint
from hemobench.batch.cluster import run_on_cluster
from hemobench.batch.copies import Copies
from hemobench.batch.files import find_recordings, main_file
from hemobench.batch.job import Job, Outcome, failure, run_job
from hemobench.batch.rows import Labels, Row, aligned
from hemobench.batch.study import BadFile, Study
from hemobench.batch.subjects import Subjects, read_subjects
from hemobench.core.errors import HemobenchError, InputError, suggest
from hemobench.core.flags import group_from
from hemobench.core.progress import report, watching
from hemobench.core.rows import RowChoice
from hemobench.core.species import load_species
from hemobench.core.version import VERSION


@dataclass
class _Task:
    """An outcome that is in the cache is not held, for a study's beats may not fit in memory."""

    source: Labels
    job: Job
    state: str = ""
    held: Outcome | None = None
    unchanged: bool = False

    def outcome(self, cache: Cache | None) -> Outcome:
        outcome = self.held or (cache and cache.load(self.job, self.state))
        if not outcome:
            raise HemobenchError(f"The kept result of {self.source.file} is gone. Run it again.")
        return outcome


def run_batch(
    paths: str | Path | Iterable[str | Path],
    *analyses: Analysis | str,
    match: str | Sequence[str] = (),
    subjects: str | Path | None = None,
    subjects_decimal: str | None = None,
    subjects_encoding: str | None = None,
    subjects_sheet: str | None = None,
    per_file: Mapping[str, str] | None = None,
    stages: bool = True,
    rows: RowChoice | None = None,
    cache: str | Path | None = None,
    redo: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    serial: bool = False,
) -> Study:
    """Run each analysis on each stage of each recording.

    Give at most one of `workers`, `scheduler` and `serial`. Local workers import your script, so
    call this under `if __name__ == "__main__":` unless it is serial.

    Args:
        paths: Folders or files.
        analyses: Each is an `Analysis`, or the name of a kind, which then has its default options.
            A kind may come several times, if each names another channel.
        match: Patterns such as "*.wav". Default: every recording.
        subjects: A table of the subjects' details, with a column `file`.
        subjects_decimal: Its decimal mark, "point" or "comma". Default: found from the table.
        subjects_encoding: Its code page. Default: found from the table.
        subjects_sheet: Its sheet, if it is a workbook with several.
        per_file: Maps an option to the column of that table which holds each file's value.
        stages: If false, a recording gives one row, whatever stages it has.
        rows: Which spans become rows. Default: the stages and the selections.
        cache: A folder that keeps finished work, to be used again. Default: none is kept.
        redo: Measure again what the cache holds.
        workers: The number of local processes. Default: one for each core.
        scheduler: The address of a dask cluster to do the work instead.
        serial: Do the work in this process instead.

    Returns:
        The study's rows, and in `bad` the files that could not be measured.

    Example:
        import hemobench as hb
        study = hb.run_batch("study", hb.Analysis("ecg", ecg="3", species="dog"), serial=True)
        study.write_csv("rates.csv")
    """
    if sum([workers is not None, scheduler is not None, serial]) > 1:
        raise InputError("Give only one of --workers, --scheduler and --serial.")
    if workers is not None and workers < 1:
        raise InputError("--workers must be 1 or more.")
    rows = rows or RowChoice()
    if rows.is_given and not stages:
        raise InputError("--no-stages gives one row a file. Leave out --row, --around and --every.")
    chosen = [Analysis(item) if isinstance(item, str) else item for item in analyses]
    per_file = {option.replace("-", "_"): column for option, column in (per_file or {}).items()}
    _check(chosen, per_file, has_table=subjects is not None)
    table = (
        read_subjects(Path(subjects), subjects_decimal, subjects_encoding, subjects_sheet)
        if subjects
        else None
    )
    warnings: list[str] = []
    unmatched: list[str] = []
    files = find_recordings(
        [Path(paths)] if isinstance(paths, str | os.PathLike) else map(Path, paths),
        [match] if isinstance(match, str) else match,
        [table.path] if table is not None else [],
        warnings,
        has_scale=any({"axes", "tick_s"} & {*each.options, *per_file} for each in chosen),
        unmatched=unmatched,
    )
    details = None if table is None else Subjects(table, files, per_file)
    tasks = _plan(files, chosen, details, stages, rows)
    if not tasks:
        raise InputError(" ".join(warnings) or "Give a folder of recordings.")
    if details is not None:
        warnings += details.warnings([Path(f) for f in dict.fromkeys(t.source.file for t in tasks)])
    store = None if cache is None else Cache(Path(cache))
    if store is not None:
        store.create()
    _work(_not_done(tasks, store, redo), store, workers, scheduler, serial)
    return replace(_gather(tasks, store, warnings), unmatched=tuple(unmatched))


def _check(analyses: Sequence[Analysis], per_file: Mapping[str, str], *, has_table: bool) -> None:
    """A slip in an option is reported once and at once, not for every file."""
    kinds = [analysis.kind for analysis in analyses]
    if not kinds:
        raise InputError("Give one or more analyses.")
    for name in _repeated_kinds(analyses):
        channels = {channel_of(each) for each in analyses if each.kind == name} - {""}
        if len(channels) < kinds.count(name):
            raise InputError("Give analyses that are each of another kind or another channel.")
        if per_file.keys() & set(find_kind(name).source_options):
            raise InputError(
                f"--per-file would replace the several channels of '{name}'. Drop one."
            )
    if per_file and not has_table:
        raise InputError("--per-file takes its values from a table. Give it with --subjects.")
    flags = [name for kind in kinds for name in options_of_kind(kind)]
    for option in per_file.keys() - set(flags):
        hint = suggest(option, [flag.replace("_", "-") for flag in flags])
        raise InputError(f"--per-file: there is no option '{option.replace('_', '-')}'. {hint}")
    for analysis in analyses:
        kind = find_kind(analysis.kind)
        if kind.in_files and kind.in_files.options[0] in analysis.options:
            other = kind.in_files.options[1]
            raise InputError(f"In a batch each file has its own sites. Give --per-file {other}.")
        load_species(analysis.options.get("species", "human"))
        group_from(kind.options, analysis.options).check()


def _repeated_kinds(analyses: Sequence[Analysis]) -> set[str]:
    return {kind for kind, count in Counter(each.kind for each in analyses).items() if count > 1}


def _plan(
    files: Sequence[Path],
    analyses: Sequence[Analysis],
    subjects: Subjects | None,
    stages: bool,
    rows: RowChoice,
) -> list[_Task]:
    tasks, partners, repeated = [], set(), _repeated_kinds(analyses)
    for file in files:
        for row, analysis in product(subjects.rows_of(file) if subjects else [None], analyses):
            held = None
            try:
                own = subjects.analysis_of(row, analysis) if subjects else analysis
            except InputError as error:
                own, held = analysis, failure(str(error))
            details = subjects.details(row) if subjects else {}
            channel = channel_of(own) if own.kind in repeated else ""
            source = Labels(file.as_posix(), own.kind, details, channel)
            tasks.append(_Task(source, Job(file.absolute(), own, stages, VERSION, rows), held=held))
            partners |= {main_file(path).resolve() for path in named_files(own)} - {file.resolve()}
    # A second site's file is measured with the first, unless it has a row of its own.
    listed = {file.as_posix() for file in files if subjects and subjects.rows_of(file) != [None]}
    return [t for t in tasks if t.source.file in listed or t.job.path.resolve() not in partners]


def _not_done(tasks: Sequence[_Task], cache: Cache | None, redo: bool) -> list[_Task]:
    tasks = [task for task in tasks if task.held is None]
    if cache is not None:
        for done, task in enumerate(tasks):
            report("Looking for changes", done / len(tasks))
            task.state = fingerprint(task.job)
            task.unchanged = not redo and cache.load(task.job, task.state) is not None
    return [task for task in tasks if not task.unchanged]


def _work(
    tasks: Sequence[_Task],
    cache: Cache | None,
    workers: int | None,
    scheduler: str | None,
    serial: bool,
) -> None:
    if not tasks:
        return
    jobs, done = [task.job for task in tasks], 0

    def show(has_workers: bool = True) -> None:
        state = "" if has_workers else ", waiting for workers"
        report(f"Finished {done} of {len(jobs)} analyses{state}", done / len(jobs))

    show()
    outcomes = _run_here(jobs) if serial else run_on_cluster(jobs, workers, scheduler, show)
    with closing(outcomes):
        for index, outcome in outcomes:
            task = tasks[index]
            # A failure may pass, and a file that changed meanwhile was read in an unknown state.
            failed = any("error" in span for span in outcome["spans"])
            if cache is None or failed or fingerprint(task.job) != task.state:
                task.held = outcome
            else:
                cache.save(task.job, task.state, outcome)
            done += 1
            show()


def _run_here(jobs: Sequence[Job]) -> Generator[tuple[int, Outcome], None, None]:
    for index, job in enumerate(jobs):
        with watching(lambda task, done: None):
            outcome = run_job(job)
        yield index, outcome


def _gather(tasks: Sequence[_Task], cache: Cache | None, warnings: list[str]) -> Study:
    rows: list[Row] = []
    bad: list[BadFile] = []
    copies = Copies()
    for task in tasks:
        source, outcome = task.source, task.outcome(cache)
        own = list(source.rows(outcome))
        rows += own
        copies.note(source.file, source.analysis, outcome)
        warnings += [f"{source.file}: {conflict}" for conflict in source.conflicts(outcome)]
        causes = [(row["span"] or "", row["error"]) for row in own if row["error"]]
        if len(causes) == len(own) and len({cause for _, cause in causes}) == 1:
            causes = [("", causes[0][1])]
        bad += [BadFile(source.file, source.analysis, *cause) for cause in causes]
    repeats = copies.warnings(dict.fromkeys(task.source.file for task in tasks))
    warnings += [f"{file}: {warning}" for file, warning in repeats.items()]
    for row in rows:
        if warning := repeats.get(row["file"]):
            row["warnings"] = " | ".join(filter(None, [warning, row["warnings"]]))
    failed = {item.file for item in bad}
    measured = {task.source.file for task in tasks if not task.unchanged} - failed
    return Study(
        rows=aligned(rows),
        bad=tuple(bad),
        warnings=tuple(dict.fromkeys(warnings)),
        measured=len(measured),
        unchanged=len({task.source.file for task in tasks} - measured - failed),
        failed=len(failed),
        _beats=partial(_beats, tasks, cache),
    )


def _beats(tasks: Sequence[_Task], cache: Cache | None) -> Iterator[Row]:
    for task in tasks:
        yield from task.source.beats(task.outcome(cache))
