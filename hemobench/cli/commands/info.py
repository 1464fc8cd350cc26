"""`hemobench info`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hemobench.cli.options import Force, Json, SpeciesName, grouped
from hemobench.cli.printing import print_error, print_json, print_line, print_table, print_warning
from hemobench.cli.progress import progress_line
from hemobench.core.errors import InputError
from hemobench.measuring import ReadOptions

if TYPE_CHECKING:
    from hemobench.core.recording import Recording

_CHANNEL_COLUMNS = {
    "name": "Channel",
    "unit": "Unit",
    "rate_hz": "Rate, Hz",
    "samples": "Samples",
    "role": "Role",
    "site": "Site",
    "timing_uncertainty_s": "Timing ±, s",
    "min": "Min",
    "max": "Max",
    "mean": "Mean",
}
_OPTIONAL_COLUMNS = ("role", "site", "timing_uncertainty_s")
# A protocol's stages and doses fit. A mark for every beat would push the channels off the screen.
_MOST_ROWS, _FIRST_ROWS, _LAST_ROWS = 50, 20, 5


@grouped
def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Any readable files.")],
    reading: ReadOptions,
    stats: Annotated[bool, typer.Option("--stats", help="Add min, max and mean.")] = False,
    save_axes: Annotated[
        bool, typer.Option("--save-axes", help="Write each picture's scale to a file beside it.")
    ] = False,
    species: SpeciesName = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """List a file's channels, events and gaps."""
    failed = False
    for path in files:
        try:
            with progress_line(), reading.open(path, species) as recording:
                described = {"file": str(path)} | _describe(recording, stats=stats)
                if save_axes:
                    described["axes_file"] = str(_save_axes(recording, force=force))
        except InputError as error:
            print_error(str(error))
            failed = True
        else:
            (print_json if json else _print)(described)
    if failed:
        raise typer.Exit(InputError.exit_code)


def _save_axes(recording: "Recording", *, force: bool) -> Path:
    from hemobench.acquisition.formats.pictures.axes import save_axes

    return save_axes(recording, force=force)


def _describe(recording: "Recording", *, stats: bool) -> dict[str, Any]:
    from hemobench.analysis.result import plain
    from hemobench.analysis.statistics import statistics
    from hemobench.core.derived import DerivedSignal

    channels = [
        {
            "name": channel.name,
            "unit": channel.unit,
            "rate_hz": channel.rate_hz,
            "samples": len(channel),
            "start_s": channel.start_s,
            "role": channel.role,
            "site": channel.site,
            "clock": channel.clock,
            "timing_uncertainty_s": channel.timing_uncertainty_s,
        }
        | ({"expression": channel.expression} if isinstance(channel, DerivedSignal) else {})
        | (vars(statistics(channel)) if stats else {})
        for channel in recording.channels
    ]
    described = {
        "format": recording.format,
        "started_at": recording.started_at and recording.started_at.isoformat(timespec="seconds"),
        "duration_s": recording.duration_s,
        "simulated": recording.simulated,
        "species": recording.species and recording.species.name,
        "subject": recording.subject,
        "channels": channels,
        "events": recording.events,
        "gaps": recording.gaps,
        "metadata": recording.metadata,
        "warnings": recording.warnings,
    }
    return {key: plain(value) for key, value in described.items()}


def _print(file: dict[str, Any]) -> None:
    from hemobench.acquisition.storage.damage import salvage_of
    from hemobench.acquisition.storage.decimation import filters_of

    facts = [file["format"], f"{file['duration_s']:.3f} s", file["species"], file["started_at"]]
    facts += [file["metadata"].get("completion"), file["simulated"] and "SIMULATED"]
    facts.append(salvage_of(file["metadata"]) and "SALVAGED")
    print_line(f"{file['file']}: {', '.join(filter(None, facts))}", "bold")
    if file["subject"]:
        print_line("Subject: " + ", ".join(f"{k} {v}" for k, v in file["subject"].items()))
    if axes := file["metadata"].get("axes"):
        listed = ", ".join(f"{key} {value:.6g}" for key, value in axes.items())
        print_line(f"Scale, from {file['metadata']['scale_from']}: {listed}")
    channels = file["channels"]
    keys = [
        key
        for key in _CHANNEL_COLUMNS
        if any(c[key] if key in _OPTIONAL_COLUMNS else key in c for c in channels)
    ]
    print_table(
        ["", *(_CHANNEL_COLUMNS[key] for key in keys)],
        [
            [number, *(f"{c[key]:.7g}" if key == "rate_hz" else c[key] for key in keys)]
            for number, c in enumerate(channels, start=1)
        ],
    )
    for channel in channels:
        if "expression" in channel:
            print_line(f"Derived: {channel['name']} = {channel['expression']}")
    for name, text in filters_of([c["name"] for c in channels], file["metadata"]).items():
        print_line(f"Filtered: {name}, {text}")
    events = [(f"{e['time_s']:.3f}", e["text"]) for e in file["events"]]
    _print_list(["At, s", "Event"], events, "events")
    gaps = [(f"{g['start_s']:.3f}", f"{g['end_s']:.3f}", g["cause"]) for g in file["gaps"]]
    _print_list(["Gap from, s", "To, s", "Cause"], gaps, "gaps")
    if "axes_file" in file:
        print_line(f"Wrote {file['axes_file']}.")
    for warning in file["warnings"]:
        print_warning(warning)


def _print_list(headings: list[str], rows: Sequence[tuple[str, ...]], what: str) -> None:
    if len(rows) > _MOST_ROWS:
        print_table(headings, [*rows[:_FIRST_ROWS], ("...",) * len(headings), *rows[-_LAST_ROWS:]])
        shown = _FIRST_ROWS + _LAST_ROWS
        print_line(f"Showing {shown} of {len(rows)} {what}. --json lists them all.")
    elif rows:
        print_table(headings, rows)
