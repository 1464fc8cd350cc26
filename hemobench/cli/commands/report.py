"""`hemobench report`."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hemobench.analysis.doppler.kind import DopplerMethods
from hemobench.analysis.naming import ReportChannels
from hemobench.analysis.pap.kind import Estimating
from hemobench.cli.options import Files, Force, Json, SpeciesName, grouped
from hemobench.cli.printing import print_json, print_line, print_warning
from hemobench.cli.progress import progress_line
from hemobench.core.errors import InputError
from hemobench.core.rows import RowChoice
from hemobench.measuring import ReadOptions

if TYPE_CHECKING:
    from hemobench.core.recording import Recording


def _option(help: str, metavar: str, panel: str = "Estimate") -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel=panel)


def _study(help: str, metavar: str) -> Any:
    return _option(help, metavar, "Tables and groups")


def _warn_of_copies(files: Sequence[Path], recordings: Sequence["Recording"]) -> None:
    """Another system's file has no id of its run, by which a copy would be refused."""
    from hemobench.batch.copies import Copies

    copies = Copies().warnings(map(str, files))
    for path, recording in zip(files, recordings, strict=True):
        if str(path) in copies:
            recording.warnings.append(copies[str(path)])


@grouped
def command(
    files: Files,
    out: Annotated[Path, typer.Option(help="The page to write. Its tables go beside it as CSV.")],
    channels: ReportChannels,
    methods: DopplerMethods,
    reading: ReadOptions,
    row_choice: RowChoice,
    show_unit: Annotated[
        str, typer.Option(metavar="mmHg|kPa", help="The unit that pressures are shown in.")
    ] = "mmHg",
    species: SpeciesName = None,
    columns: Annotated[
        list[str] | None, _study("Show only these, as in heart_rate,pulmonary_*.", "NAME,...")
    ] = None,
    by: Annotated[
        str | None, _study("Keep subjects apart by this, such as group.", "DETAIL")
    ] = None,
    error: Annotated[str, _study("What follows each mean.", "SD|SEM")] = "SD",
    baseline: Annotated[str | None, _study("The row that changes are taken from.", "NAME")] = None,
    figures: Annotated[
        bool,
        typer.Option(
            "--figures",
            help="Also write figures for a paper, as PDF and SVG.",
            rich_help_panel="Tables and groups",
        ),
    ] = False,
    subjects: Annotated[
        Path | None, _study("A table of details, with a column 'file'.", "TABLE")
    ] = None,
    subjects_decimal: Annotated[str | None, _study("Its mark: point or comma.", "MARK")] = None,
    subjects_encoding: Annotated[str | None, _study("Its code page.", "NAME")] = None,
    subjects_sheet: Annotated[str | None, _study("Its sheet, in a workbook.", "NAME")] = None,
    systemic: Annotated[
        str | None, _option("In mmHg, if no channel has it.", "SYS/DIA[/MEAN]")
    ] = None,
    formula: Annotated[str | None, _option("As for `analyse pap`.", "NAME")] = None,
    calibration: Annotated[Path | None, _option("From `hemobench calibrate pap`.", "FILE")] = None,
    json: Json = False,
    force: Force = False,
) -> None:
    """Write a printable page on a recording, or a study report on several."""
    from hemobench.core.species import choose_species
    from hemobench.report import StageSettings, measure_stages, write_report
    from hemobench.report.layout import layout_of
    from hemobench.report.records import records_of
    from hemobench.report.runs import group_doubts, groups_of, runs_of
    from hemobench.report.spans import spans_to_measure
    from hemobench.report.stages import notes_on
    from hemobench.report.writing import check_report, table_paths

    estimating = Estimating(systemic=systemic, formula=formula, calibration=calibration)
    settings = StageSettings(
        species=species,
        systemic=estimating.typed_pressure(),
        pap=estimating.pap_settings(),
        doppler=methods.doppler_settings(),
        rows=row_choice,
    )
    chosen: dict[str, Any] = {
        "by": by,
        "error": error,
        "columns": columns or (),
        "baseline": baseline,
    }
    layout = layout_of(show_unit, **chosen)
    if subjects and subjects.resolve() in [path.resolve() for path in table_paths(out).values()]:
        raise InputError(f"The report would replace {subjects}. Give the report another name.")
    with ExitStack() as stack:
        recordings = []
        for path in files:
            with progress_line():
                recording = stack.enter_context(reading.open(path, species))
            try:
                recordings.append(channels.named(recording, species))
                spans_to_measure(recordings[-1], row_choice)
            except InputError as fault:
                raise InputError(f"{path}: {fault}") from fault
        check_report(recordings, out, force=force, figures=figures)
        _warn_of_copies(files, recordings)
        notes: list[str] = []
        if subjects:
            from hemobench.batch.subjects import read_subjects, with_details

            table = read_subjects(subjects, subjects_decimal, subjects_encoding, subjects_sheet)
            recordings, notes = with_details(recordings, files, table)
        for note in notes:
            print_warning(note)
        groups_of(recordings, by)
        with progress_line():
            stages = [measure_stages(recording, settings) for recording in recordings]
            written = write_report(
                recordings,
                out,
                stages=stages,
                show_unit=show_unit,
                figures=figures,
                force=force,
                **chosen,
            )
    runs = runs_of(recordings, stages, by)
    records = records_of(runs, layout) if json else []
    for k, (path, recording, measured) in enumerate(zip(files, recordings, stages, strict=True)):
        warnings = [*recording.warnings, *choose_species(species, recording.species)[1]]
        warnings += notes_on(measured)
        if json:
            names = {"file": str(path), "report": str(out), "tables": list(map(str, written[1:]))}
            print_json(names | records[k] | {"warnings": [*warnings, *group_doubts(runs)]})
        for warning in [] if json else warnings:
            print_warning(f"{path}: {warning}")
    if not json:
        for doubt in group_doubts(runs):
            print_warning(doubt)
        print_line(f"Wrote {out}, with {', '.join(table.name for table in written[1:])}.")
