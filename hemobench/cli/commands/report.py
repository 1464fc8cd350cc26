"""`hemobench report`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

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


def _option(help: str, metavar: str) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="Estimate")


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
    from hemobench.report.spans import spans_to_measure
    from hemobench.report.stages import notes_on
    from hemobench.report.tables import pressure_unit_named
    from hemobench.report.writing import check_report

    estimating = Estimating(systemic=systemic, formula=formula, calibration=calibration)
    settings = StageSettings(
        species=species,
        systemic=estimating.typed_pressure(),
        pap=estimating.pap_settings(),
        doppler=methods.doppler_settings(),
        rows=row_choice,
    )
    pressure_unit_named(show_unit)
    with ExitStack() as stack:
        recordings = []
        for path in files:
            recording = stack.enter_context(reading.open(path, species))
            try:
                recordings.append(channels.named(recording, species))
                spans_to_measure(recordings[-1], row_choice)
            except InputError as error:
                raise InputError(f"{path}: {error}") from error
        check_report(recordings, out, force=force)
        with progress_line():
            stages = [measure_stages(recording, settings) for recording in recordings]
            written = write_report(recordings, out, stages=stages, show_unit=show_unit, force=force)
    for path, recording, measured in zip(files, recordings, stages, strict=True):
        warnings = [*recording.warnings, *choose_species(species, recording.species)[1]]
        warnings += notes_on(measured)
        if json:
            names = {"file": str(path), "report": str(out), "tables": list(map(str, written[1:]))}
            rows = [stage.to_dict() for stage in measured]
            print_json(names | {"stages": rows, "warnings": warnings})
        for warning in [] if json else warnings:
            print_warning(f"{path}: {warning}")
    if not json:
        print_line(f"Wrote {out}, with {', '.join(table.name for table in written[1:])}.")
