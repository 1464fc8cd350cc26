"""`hemobench calibrate delay`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from hemobench.cli.options import Force, Json, RigName
from hemobench.cli.printing import print_json, print_line
from hemobench.cli.progress import progress_line


def command(
    rig: RigName,
    channels: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="One signal on two devices. Default: the sync pulse."),
    ] = None,
    duration: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long to listen: 10 to 600.")
    ] = 60,
    out: Annotated[
        Path | None, typer.Option(help="Save a copy of the rig, and leave the rig as it is.")
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Measure a device's constant link delay against the fastest device, and save it in the rig."""
    from hemobench.acquisition.doctor.delay import calibrate_delay
    from hemobench.instruments.rig import load_rig
    from hemobench.instruments.rig.saving import check_saving, save_rig

    loaded = load_rig(rig)
    path = out or loaded.path
    check_saving(loaded, path, force=force)
    with progress_line():
        found = calibrate_delay(loaded, channels.split(",") if channels else None, duration)
    # Read again, so that an edit made meanwhile is kept.
    save_rig(found.applied_to(load_rig(rig)), path, force=force)
    if json:
        print_json({"rig": str(path), **asdict(found)})
    else:
        print_line(
            f"The link of '{found.device}' delays its samples by {1000 * found.delay_s:.1f} ms "
            f"(spread {1000 * found.spread_s:.1f} ms). Saved as delay_s in {path}."
        )
