"""`hemobench convert`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from hemobench.acquisition.format_table import NWB, WRITTEN, endings_text
from hemobench.cli.options import Force, Json, SpeciesName, SubjectDetails, grouped
from hemobench.cli.printing import print_json, print_line, print_warning
from hemobench.cli.progress import progress_line
from hemobench.cli.recording import parse_subject
from hemobench.measuring import ReadOptions, SpanOptions

Source = Annotated[Path, typer.Argument(metavar="FROM", help="Any readable file.")]
Target = Annotated[Path, typer.Argument(metavar="TO", help=f"Ends in {endings_text(WRITTEN)}.")]
Channels = Annotated[
    list[str] | None,
    typer.Option(
        "--channels",
        "--channel",
        metavar="CH,...",
        help="Only these, in this order, by name or by number from 1.",
    ),
]


@grouped
def command(
    source: Source,
    target: Target,
    reading: ReadOptions,
    span: SpanOptions,
    channels: Channels = None,
    species: SpeciesName = None,
    subject: SubjectDetails = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Write a file, or a part of it, in another format."""
    from hemobench.acquisition.formats.export import check_target, export_recording
    from hemobench.core.species import load_species

    details = parse_subject(subject)
    named = load_species(species) if species and NWB.is_named(target) else None
    check_target(target, source, force=force)
    with progress_line(), reading.open(source, species) as recording:
        names = {channel.name.casefold() for channel in recording.channels}
        wanted = [
            name
            for given in channels or ()
            for name in ([given] if given.casefold() in names else given.split(","))
        ]
        span.of(recording)  # Refuses a span that lies outside.
        losses = export_recording(
            replace(recording, species=named or recording.species),
            target,
            channels=wanted or None,
            start_s=span.start,
            end_s=span.end,
            subject=details,
            force=force,
        )
        warnings = [*recording.warnings, *losses]
    if json:
        print_json({"file": str(source), "written": str(target), "warnings": warnings})
    else:
        print_line(f"Wrote {target}.")
        for warning in warnings:
            print_warning(warning)
