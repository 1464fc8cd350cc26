"""`hemobench simulate`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import typer

from hemobench.cli.options import Force, Json, Seed, grouped
from hemobench.cli.printing import print_json, print_line, print_warning
from hemobench.cli.progress import progress_line
from hemobench.core.errors import InputError


@dataclass(frozen=True)
class Beam:
    site: Annotated[
        str, typer.Option(help="Such as carotid, aortic, pulmonary, mitral, coronary or umbilical.")
    ] = "carotid"
    model: Annotated[
        Literal["profile", "gaussian"],
        typer.Option(help="A velocity profile with clutter, or Wang and Fish's Gaussian spectrum."),
    ] = "profile"
    format: Annotated[
        Literal["iq", "forward-reverse", "audio"], typer.Option(help="The unit's outputs.")
    ] = "iq"
    carrier_hz: Annotated[float, typer.Option(help="The probe's frequency.")] = 5e6
    angle_deg: Annotated[float, typer.Option(help="Between beam and flow.")] = 45.0
    snr_db: Annotated[
        float | None, typer.Option(help="Default: 20, and no noise for the Gaussian model.")
    ] = None
    wall_filter_hz: Annotated[
        float | None,
        typer.Option(help="Default: the shift of 3 cm/s, and none for the Gaussian model."),
    ] = None
    bandwidth_fraction: Annotated[
        float, typer.Option(help="Gaussian model: bandwidth over mean. A stenosis widens it.")
    ] = 0.1
    ripple_fraction: Annotated[float, typer.Option(help="How far vortices swing the shift.")] = 0.0


@grouped
def command(
    out: Annotated[Path, typer.Option(help="The WAV file to write.")],
    beam: Beam,
    species: Annotated[
        str, typer.Option(help="A shipped species, or a physiology file.")
    ] = "human",
    duration: Annotated[float, typer.Option(help="In seconds.")] = 10.0,
    rate_hz: Annotated[
        int, typer.Option(min=500, max=1_000_000, help="Shifts beyond half of it alias.")
    ] = 22050,
    intervention: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[=LEVEL]", help="A state to hold, such as afterload=1."),
    ] = None,
    ecg: Annotated[bool, typer.Option("--ecg", help="Add lead II as the last channel.")] = False,
    truth: Annotated[
        Path | None, typer.Option(help="A JSON file for the true beats and curves.")
    ] = None,
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write simulated Doppler sound whose truth is known."""
    from hemobench.core.output import check_writable
    from hemobench.core.stored import JsonFormat
    from hemobench.instruments.frontends.sound_file import simulate_doppler

    if truth and truth.resolve() == out.resolve():
        raise InputError("--truth and --out name the same file. Choose another name.")
    if truth:
        check_writable(truth, force=force)
    interventions = dict(map(_level, intervention or []))
    with progress_line():
        sound = simulate_doppler(
            out,
            species,
            duration,
            rate_hz=rate_hz,
            interventions=interventions,
            ecg=ecg,
            seed=seed,
            force=force,
            **vars(beam),
        )
    for warning in sound.warnings:
        print_warning(warning)
    summary = {
        "file": str(out),
        "channels": sound.channels,
        "rate_hz": rate_hz,
        "duration_s": duration,
        "species": species,
        "seed": seed,
        "interventions": interventions,
        **vars(beam),
    }
    if truth:
        JsonFormat("hemobench-truth").write(truth, summary | sound.truth(), force=force)
    if as_json:
        print_json(summary)
    else:
        print_line(f"Wrote {out}: {duration:g} s of {', '.join(sound.channels)}.")


def _level(text: str) -> tuple[str, float]:
    name, _, level = text.partition("=")
    try:
        return name.strip(), float(level or 1)
    except ValueError as error:
        raise InputError(f"In --intervention {text}, the level is not a number.") from error
