"""`hemobench calibrate pressure`."""

import math
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from hemobench.cli.options import Force, Json, RigName
from hemobench.cli.printing import print_json, print_line, print_status, print_table, print_warning
from hemobench.core.errors import InputError


def command(
    rig: RigName,
    channel: Annotated[
        str | None, typer.Option(help="The transducer, if the rig has several.")
    ] = None,
    points: Annotated[
        str | None,
        typer.Option(metavar="LOW,HIGH", help="Calibrate at two pressures in mmHg, as in 0,100."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Save a copy of the rig, and leave the rig as it is.")
    ] = None,
    yes: Annotated[
        bool, typer.Option("--yes", help="The first pressure is already applied: do not ask.")
    ] = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Zero a pressure transducer, or calibrate it at two pressures, and save that in the rig."""
    from hemobench.acquisition.doctor import transducer
    from hemobench.instruments.rig import load_rig
    from hemobench.instruments.rig.saving import check_saving, save_rig

    loaded = load_rig(rig)
    name, points_mmhg = transducer.choose_transducer(loaded, channel), _parse(points)
    path = out or loaded.path
    check_saving(loaded, path, force=force)

    def wait_for(mmhg: float) -> None:
        if not (yes and mmhg == points_mmhg[0]):
            action = f"Apply {mmhg:g} mmHg to '{name}'" if mmhg else f"Open '{name}' to air"
            print_status(f"{action}, at the height of the heart. Then press Enter.", "bold")
            if not sys.stdin.readline():
                raise InputError("No answer came, so nothing was saved. Run this in a terminal.")
        print_status("Reading.")

    result = transducer.calibrate_transducer(loaded, name, points_mmhg, wait_for)
    # Read again, so that an edit made meanwhile is kept.
    calibrated = result.applied_to(load_rig(rig))
    save_rig(calibrated, path, force=force)
    if as_json:
        scale = transducer.scale_of(calibrated, name)
        figures = {"mmhg_per_unit": scale.gain, "offset_mmhg": scale.offset}
        print_json({"rig": str(path), **asdict(result), **figures})
        return
    rows = zip(result.applied_mmhg, (round(mmhg, 2) for mmhg in result.read_mmhg), strict=True)
    print_table(("Applied (mmHg)", "Read until now (mmHg)"), rows)
    for warning in result.warnings:
        print_warning(warning)
    print_line(f"Saved the {'calibration' if points else 'zero'} of '{name}' in {path}.")


def _parse(points: str | None) -> tuple[float, ...]:
    if points is None:
        return (0.0,)
    try:
        low, high = map(float, points.split(","))
    except ValueError:
        low = high = math.nan
    if not (math.isfinite(low) and math.isfinite(high)):
        raise InputError(f"--points takes two pressures in mmHg, as in 0,100, not '{points}'.")
    return low, high
