"""What `calibrate pressure` and `calibrate channel` both do."""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from hemobench.cli.printing import print_json, print_line, print_status, print_table, print_warning
from hemobench.core.errors import InputError

Channel = Annotated[str | None, typer.Option(help="The transducer, if the rig has several.")]
Points = Annotated[
    str | None,
    typer.Option(
        metavar="LOW,HIGH", help="Calibrate at two values in the channel's unit, as in 0,100."
    ),
]
Copy = Annotated[
    Path | None, typer.Option(help="Save a copy of the rig, and leave the rig as it is.")
]
IsApplied = Annotated[
    bool, typer.Option("--yes", help="The first value is already applied: do not ask.")
]

_PRESSURE_KEYS = {
    "applied": "applied_mmhg",
    "read": "read_mmhg",
    "gain": "mmhg_per_unit",
    "offset": "offset_mmhg",
}


def calibrate(
    table: str | None,
    rig: str,
    channel: str | None,
    points: str | None,
    out: Path | None,
    *,
    yes: bool,
    force: bool,
    as_json: bool,
) -> None:
    from hemobench.acquisition.doctor.transducer import calibrate_transducer, choose_transducer
    from hemobench.instruments.rig import load_rig
    from hemobench.instruments.rig.saving import check_saving, save_rig

    loaded = load_rig(rig)
    wired = choose_transducer(loaded, channel, table)
    name, unit = wired.name, wired.channel.unit
    values = _parse(points, f"{wired.settings.handling.points} in {unit}")
    path = out or loaded.path
    check_saving(loaded, path, force=force)

    def wait_for(value: float) -> None:
        if not (yes and value == values[0]):
            instruction = wired.instruction(value, f"'{name}'")
            print_status(f"{instruction}. Then press Enter.", "bold")
            if not sys.stdin.readline():
                raise InputError("No answer came, so nothing was saved. Run this in a terminal.")
        print_status("Reading.")

    result = calibrate_transducer(loaded, name, values, wait_for)
    # Read again, so that an edit made meanwhile is kept.
    calibrated = result.applied_to(load_rig(rig))
    save_rig(calibrated, path, force=force)
    if as_json:
        scale = choose_transducer(calibrated, name).channel.calibration
        figures = {
            "rig": str(path),
            "channel": name,
            "applied": result.applied_mmhg,
            "readings": result.readings,
            "read": result.read_mmhg,
            "warnings": result.warnings,
            "gain": scale.gain,
            "offset": scale.offset,
        }
        if table == "pressure":
            print_json({_PRESSURE_KEYS.get(key, key): value for key, value in figures.items()})
        else:
            print_json(figures | {"unit": unit})
        return
    read = (float(wired.digits(value, finer=1)) for value in result.read_mmhg)
    print_table((f"Applied ({unit})", f"Read until now ({unit})"), zip(values, read, strict=True))
    for warning in result.warnings:
        print_warning(warning)
    print_line(f"Saved the {'calibration' if points else 'zero'} of '{name}' in {path}.")


def _parse(points: str | None, what: str) -> tuple[float, ...]:
    if points is None:
        return (0.0,)
    try:
        low, high = map(float, points.split(","))
    except ValueError:
        low = high = math.nan
    if not (math.isfinite(low) and math.isfinite(high)):
        raise InputError(f"--points takes two {what}, as in 0,100, not '{points}'.")
    return low, high
