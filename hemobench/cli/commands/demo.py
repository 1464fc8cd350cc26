"""`hemobench demo`."""

from pathlib import Path
from typing import Annotated

import typer

from hemobench.cli.options import Force, Json, Seed, Speed
from hemobench.cli.printing import print_json, print_line, print_table
from hemobench.cli.progress import progress_line

_CAUTION = "The dog is simulated, so this checks the measuring chain, not the formula."
_WIDTH = 9
_COLUMNS = {
    "Rate (/min)": "heart_rate_bpm",
    "PASP estimated": "pasp_mmhg",
    "PASP catheter": "catheter_pasp_mmhg",
    "PAMP estimated": "pamp_mmhg",
    "PAMP catheter": "catheter_pamp_mmhg",
}


def command(
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write. Default: a new folder, hemobench-demo."),
    ] = None,
    seed: Seed = 0,
    speed: Speed = "max",
    force: Force = False,
    json: Json = False,
) -> None:
    """Record a simulated dog, and estimate its pulmonary artery pressure in six stages."""
    from hemobench.acquisition.engine import parse_speed
    from hemobench.demo import run_demo

    with progress_line():
        demo = run_demo(out, seed=seed, speed=parse_speed(speed or "max"), force=force)
    stages = [stage.to_dict() for stage in demo.stages]
    if json:
        paths = {"recording": str(demo.recording), "report": str(demo.report)}
        print_json({**paths, "stages": stages, "warnings": [_CAUTION]})
        return
    rows = [[stage["name"], *(_cell(stage[key]) for key in _COLUMNS.values())] for stage in stages]
    headings = ["\n".join(word.rjust(_WIDTH) for word in name.split()) for name in _COLUMNS]
    title = "Pulmonary artery systolic (PASP) and mean (PAMP) pressure, in mmHg"
    print_table(["Stage", *headings], rows, title)
    print_line(_CAUTION)
    print_line(f"Recording: {demo.recording}")
    print_line(f"Report:    {demo.report}")


def _cell(value: float | None) -> str:
    return ("-" if value is None else f"{value:.1f}").rjust(_WIDTH)
