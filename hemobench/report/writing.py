"""Writing a report, and its tables beside it."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import cast

from hemobench.analysis.recognition import recognised
from hemobench.core.errors import InputError
from hemobench.core.output import check_writable, new_file
from hemobench.core.progress import report
from hemobench.core.recording import Recording
from hemobench.core.under_way import is_unsealed
from hemobench.report.animals import animal_rows, baseline_doubts
from hemobench.report.boluses import bolus_responses
from hemobench.report.layout import layout_of
from hemobench.report.quantities import check_chosen, endpoints
from hemobench.report.runs import groups_of, pooled_stages, runs_of
from hemobench.report.stages import Stage, StageSettings, measure_stages
from hemobench.report.wide import wide_table

_WORKBOOK = "workbook"
_FIGURES = ("points", "courses", "traces", "curves")
_TABLES = (
    "stages",
    "wide",
    "summary",
    "differences",
    "agreement",
    "formulas",
    "recordings",
    "doses",
    "boluses",
    "responses",
    "ec50",
    "potency",
    "events",
    "beats",
    "gaps",
)


def write_report(
    recordings: Recording | Sequence[Recording],
    path: str | Path,
    *,
    stages: Sequence[Stage] | Sequence[Sequence[Stage]] | None = None,
    settings: StageSettings | None = None,
    show_unit: str = "mmHg",
    by: str | None = None,
    error: str = "SD",
    columns: Sequence[str] = (),
    baseline: str | None = None,
    figures: bool = False,
    force: bool = False,
) -> list[Path]:
    """Write one page for a recording, or a study report for several.

    Args:
        recordings: One recording, or a list of them.
        path: The HTML page to write.
        stages: Saves measuring again: what `measure_stages` gave for the recording, or a list of
            that for each recording. Stages carry their own settings.
        settings: How to measure if `stages` is not given. Default: `StageSettings()`.
        show_unit: The unit in which pressures are shown, such as "kPa".
        by: The detail of the subjects, such as "group", that keeps them apart. Default: none.
        error: What follows each mean on the page: "SD" or "SEM".
        columns: The values to show, by their names in the CSV files; `*` stands for any text.
            Default: the usual ones.
        baseline: The row that changes are taken from. Default: "Baseline", or else the first.
        figures: Also write the figures for a paper, as PDF and SVG.
        force: Replace a report that exists, with its tables.

    Returns:
        The files written. The page comes first, and then its tables: `dog.html` has
        `dog-stages.csv` beside it, and so on. Any figures follow, and last the workbook.

    Example:
        import hemobench as hb
        with hb.open_recording("rat7.h5") as recording:
            print(hb.write_report(recording, "rat7.html", show_unit="kPa"))
    """
    path = Path(path)
    layout = layout_of(show_unit, by=by, error=error, columns=columns, baseline=baseline)
    given = [recordings] if isinstance(recordings, Recording) else recordings
    recordings = [recognised(recording) for recording in given]
    check_report(recordings, path, force=force, figures=figures)
    groups_of(recordings, by)
    if stages is None:
        stages = [measure_stages(recording, settings) for recording in recordings]
    is_flat = bool(stages) and isinstance(stages[0], Stage)
    measured = cast("Sequence[Sequence[Stage]]", [stages] if is_flat else stages)
    if len(measured) != len(recordings) or not all(measured):
        raise InputError("Give the stages of each recording, as measure_stages returns them.")
    runs = runs_of(recordings, measured, by)
    check_chosen(pooled_stages(runs), layout.unit, layout.columns)
    rows = animal_rows(runs, layout)
    responses = [bolus_responses(run.recording, run.stages[0].settings) for run in runs]
    report("Drawing the report", 0)

    # Measuring alone needs neither matplotlib nor jinja2, which are slow to import.
    from hemobench.report.curves import curves_of, fit_csv, point_csv
    from hemobench.report.figures.curves import curve_blocks
    from hemobench.report.figures.paper import paper_figures, save_figure
    from hemobench.report.figures.sheet import report_style
    from hemobench.report.methods import estimate_cautions
    from hemobench.report.potency import ratio_csv
    from hemobench.report.single import single_page
    from hemobench.report.study import study_page
    from hemobench.report.workbook import write_workbook

    curves = curves_of(runs, responses, rows, layout)
    with report_style():
        if len(recordings) == 1:
            page = single_page(runs[0], responses[0], curve_blocks(curves), layout)
        else:
            page = study_page(runs, rows, responses, curve_blocks(curves), layout)
    shown = endpoints(pooled_stages(runs), layout.unit, layout.columns)
    caution = estimate_cautions(pooled_stages(runs), page.simulated).text
    wide = wide_table(rows, shown).with_text("caution", caution)
    tables = page.csv | {"wide": wide, "ec50": fit_csv(curves), "responses": point_csv(curves)}
    tables["potency"] = ratio_csv(curves)
    drawn = paper_figures(runs, rows, curves, layout) if figures else {}
    written, targets = [path], table_paths(path)
    workbook = targets.pop(_WORKBOOK)
    with ExitStack() as files:
        partial = files.enter_context(new_file(path, force=force))
        partial.write_text(page.html(), encoding="utf-8", errors="replace")
        for name, table_path in targets.items():
            if table := tables.get(name):
                table = table.with_text("simulated", "yes" if page.simulated else "no")
                table.write_csv(files.enter_context(new_file(table_path, force=force)))
                written.append(table_path)
            elif force and table_path.exists():
                # A table of the replaced report would pass for part of this one.
                files.enter_context(new_file(table_path, force=True)).touch()
        for figure_path, name in _figure_paths(path).items() if figures else ():
            if name in drawn:
                save_figure(drawn[name], files.enter_context(new_file(figure_path, force=force)))
                written.append(figure_path)
            elif force and figure_path.exists():
                files.enter_context(new_file(figure_path, force=True)).touch()
        notes = [text for text in (*(box.text for box in page.alerts), caution) if text]
        notes += baseline_doubts(rows, layout.baseline)
        partial = files.enter_context(new_file(workbook, force=force))
        write_workbook(partial, tables, rows, shown, notes, simulated=page.simulated)
    return [*written, workbook]


def check_report(
    recordings: Sequence[Recording], path: Path, *, force: bool, figures: bool = False
) -> None:
    """Refuse before the work is done, not after."""
    if not recordings:
        raise InputError("A report needs at least one recording.")
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page. Give a name that ends in .html, not {path}.")
    sources = [recording.path.resolve() for recording in recordings if recording.path]
    for target in (path, *table_paths(path).values(), *(_figure_paths(path) if figures else ())):
        if target.resolve() in sources:
            raise InputError(f"{target} is being reported on. Give the report another name.")
        check_writable(target, force=force)
    seen: dict[str, Recording] = {}
    for recording in recordings:
        place = recording.path.resolve() if recording.path else id(recording)
        # One that is under way is longer each time that it is opened.
        length = "" if is_unsealed(recording.metadata) else recording.duration_s
        key = f"{recording.metadata.get('run_id') or place} {length}"
        if key in seen:
            raise InputError(
                f"{seen[key].path or 'One'} and {recording.path or 'another'} are the same "
                "recording, which would count twice. Give it once."
            )
        seen[key] = recording


def _figure_paths(path: Path) -> dict[Path, str]:
    return {
        path.with_name(f"{path.stem}-{name}.{kind}"): name
        for name in _FIGURES
        for kind in ("pdf", "svg")
    }


def table_paths(path: Path) -> dict[str, Path]:
    paths = {name: path.with_name(f"{path.stem}-{name}.csv") for name in _TABLES}
    return paths | {_WORKBOOK: path.with_name(f"{path.stem}-wide.xlsx")}
