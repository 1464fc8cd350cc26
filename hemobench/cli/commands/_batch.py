"""The options that every batch has, and what it writes and prints."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hemobench.cli.options import Force, Json
from hemobench.cli.plots import check_plot, save_plot
from hemobench.cli.printing import print_error, print_json, print_line, print_status, print_warning
from hemobench.cli.progress import progress_line
from hemobench.core.errors import InputError
from hemobench.core.output import check_writable
from hemobench.core.rows import RowChoice

if TYPE_CHECKING:
    from hemobench.batch import Analysis, Study

_WARNINGS_SHOWN = 5


def _panel(name: str) -> Any:
    def option(help: str, metavar: str | None = None, *flag: str) -> Any:
        return typer.Option(*flag, help=help, metavar=metavar, rich_help_panel=name)

    return option


_study, _plot, _work = _panel("Study"), _panel("Plot"), _panel("Work")


@dataclass(frozen=True)
class BatchOptions:
    out: Annotated[Path, _study("The table to write.", "TABLE.csv")]
    match: Annotated[
        list[str] | None, _study("Only files like this, such as '*.wav'. Repeatable.", "PATTERN")
    ] = None
    subjects: Annotated[
        Path | None, _study("A table of details, with a column 'file'.", "TABLE")
    ] = None
    subjects_decimal: Annotated[str | None, _study("Its mark: point or comma.", "MARK")] = None
    subjects_encoding: Annotated[str | None, _study("Its code page.", "NAME")] = None
    subjects_sheet: Annotated[str | None, _study("Its sheet, in a workbook.", "NAME")] = None
    per_file: Annotated[
        list[str] | None,
        _study("Take an option from that table, such as angle-deg. Repeatable.", "OPTION[=COLUMN]"),
    ] = None
    stages: Annotated[bool, _study("Measure each stage and selection apart.")] = True
    csv: Annotated[Path | None, _study("Also write a row for each beat here.", "BEATS.csv")] = None
    wide: Annotated[
        Path | None, _study("Also write a row for each animal and stage here.", "WIDE.csv")
    ] = None
    json: Json = False
    force: Force = False
    plot: Annotated[Path | None, _plot("Draw to a PNG, PDF or SVG file.", "FILE")] = None
    result: Annotated[list[str] | None, _plot("What to plot. Repeatable.", "COLUMN")] = None
    against: Annotated[str | None, _plot("Such as week. Default: stage.", "COLUMN")] = None
    by: Annotated[str | None, _plot("What makes the groups.", "COLUMN")] = None
    stage: Annotated[str | None, _plot("Plot only this stage.", "NAME")] = None
    workers: Annotated[int | None, _work("Local processes. Default: one a core.", "N")] = None
    scheduler: Annotated[str | None, _work("Use this dask cluster instead.", "ADDRESS")] = None
    serial: Annotated[bool, _work("One file after another, without dask.", None, "--serial")] = (
        False
    )
    cache: Annotated[Path | None, _work("Finished work. Default: TABLE.csv.cache.", "DIR")] = None
    redo: Annotated[bool, _work("Measure unchanged files too.", None, "--redo")] = False

    def run(self, paths: list[Path], analyses: "list[Analysis]", rows: RowChoice) -> None:
        from hemobench.batch.cache import Cache

        cache = Cache(self.cache or Path(f"{self.out}.cache"))
        request = [[p.resolve() for p in paths], analyses, self.match, self.per_file, self.stages]
        request += [rows] if rows.is_given else []
        drawing = [*request, self.result, self.against, self.by, self.stage]
        outputs = [
            (self.out, request),
            (self.csv, request),
            (self.wide, request),
            (self.plot, drawing),
        ]
        self._check(paths)
        for path, asked in outputs:
            if path is not None:
                check_writable(path, force=self.force or cache.wrote(path, asked))
        study = self._measure(paths, analyses, rows, cache.folder)
        # The work may have taken hours, in which someone may have edited the earlier table.
        study.write_csv(self.out, force=self.force or cache.wrote(self.out, request))
        cache.note_written(self.out, request)
        if self.csv:
            study.write_beats_csv(self.csv, force=self.force or cache.wrote(self.csv, request))
            cache.note_written(self.csv, request)
        if self.wide:
            study.write_wide_csv(self.wide, force=self.force or cache.wrote(self.wide, request))
            cache.note_written(self.wide, request)
        self._print(study)
        if self.plot:
            self._draw(study, self.plot, self.force or cache.wrote(self.plot, drawing))
            cache.note_written(self.plot, drawing)
        if study.bad:
            raise typer.Exit(InputError.exit_code)

    def _check(self, paths: list[Path]) -> None:
        from hemobench.batch.files import is_recording_in

        styled = self.against or self.by or self.stage
        if bool(self.plot) != bool(self.result) or (styled and not self.plot):
            raise InputError(
                "A plot needs a file and a result, as in --plot F.png --result ri --against week."
            )
        check_plot(self.plot)
        tables = [path for path in (self.out, self.csv, self.wide) if path]
        named = [path.resolve() for path in (*tables, self.subjects) if path]
        if len(set(named)) < len(named):
            raise InputError("--out, --csv, --wide and --subjects each need a file of their own.")
        for path in tables:
            if path.suffix.lower() != ".csv":
                raise InputError(f"Tables are written as CSV, so {path} must end in .csv.")
            if is_recording_in(path, paths):
                raise InputError(f"{path} is being analysed. Write the result to another file.")

    def _measure(
        self, paths: list[Path], analyses: "list[Analysis]", rows: RowChoice, cache: Path
    ) -> "Study":
        from hemobench.batch import run_batch

        pairs = [item.removeprefix("--").partition("=") for item in self.per_file or []]
        try:
            with progress_line():
                return run_batch(
                    paths,
                    *analyses,
                    match=self.match or (),
                    subjects=self.subjects,
                    subjects_decimal=self.subjects_decimal,
                    subjects_sheet=self.subjects_sheet,
                    subjects_encoding=self.subjects_encoding,
                    per_file={option: column or option for option, _, column in pairs},
                    stages=self.stages,
                    rows=rows,
                    cache=cache,
                    redo=self.redo,
                    workers=self.workers,
                    scheduler=self.scheduler,
                    serial=self.serial,
                )
        except KeyboardInterrupt:
            print_status("Stopped. Finished work is kept: run the same command to go on.")
            raise

    def _draw(self, study: "Study", path: Path, force: bool) -> None:
        from hemobench.batch.figure import draw_study

        figure, notes = draw_study(
            study.rows, self.result or (), self.against or "stage", self.by, self.stage
        )
        save_plot(figure, path, force=force)
        for note in notes:
            print_warning(note)

    def _print(self, study: "Study") -> None:
        if self.json:
            for file, rows in groupby(study.rows, key=lambda row: row["file"]):
                print_json({"file": file, "rows": list(rows)})
        if study.unmatched:
            print_status(f"Passed over, by --match: {', '.join(study.unmatched)}.")
        for warning in study.warnings:
            print_warning(warning)
        # Most warnings are the same for every file, and the table has them all.
        said = set(study.warnings)
        common = Counter(
            warning
            for row in study.rows
            for warning in (row["warnings"] or "").split(" | ")
            if warning and f"{row['file']}: {warning}" not in said
        )
        for warning, count in common.most_common(_WARNINGS_SHOWN):
            print_warning(f"In {count} of {len(study.rows)} rows: {warning}")
        if len(common) > _WARNINGS_SHOWN:
            print_warning(f"The table has {len(common) - _WARNINGS_SHOWN} more warning(s).")
        kinds: dict[tuple[str, str, str], list[str]] = defaultdict(list)
        for bad in study.bad:
            kinds[bad.file, bad.span, bad.cause].append(bad.analysis)
        for (file, span, cause), names in kinds.items():
            cause = cause.removeprefix(f"{Path(file).absolute()}: ")
            print_error(f"{file} ({', '.join(filter(None, [*names, span]))}): {cause}")
        (print_status if self.json else print_line)(
            f"Wrote {len(study.rows)} row(s) to {self.out}. Files: {study.measured} measured, "
            f"{study.unchanged} unchanged, {study.failed} bad."
        )
