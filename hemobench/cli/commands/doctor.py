"""`hemobench doctor`."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hemobench.cli.options import Json, RigName, Seed
from hemobench.cli.printing import print_json, print_line, print_status, print_table
from hemobench.core.errors import InputError

if TYPE_CHECKING:
    from hemobench.acquisition.doctor import Finding
    from hemobench.instruments.rig import Rig

_LOOPBACK = "Loopback test"


def command(
    rig: RigName,
    duration: Annotated[
        float | None, typer.Option(help="Seconds to listen for. Default: ten beats, or 5.")
    ] = None,
    folder: Annotated[Path, typer.Option(help="Where the recordings will go.")] = Path(),
    toward: Annotated[
        list[str] | None, typer.Option(metavar="PROBE", help="Blood runs toward this probe.")
    ] = None,
    away: Annotated[
        list[str] | None, typer.Option(metavar="PROBE", help="Blood runs away from this probe.")
    ] = None,
    loopback: Annotated[
        bool,
        typer.Option(
            "--loopback",
            help="Play a known signal from the NI card's outputs into its inputs.",
            rich_help_panel=_LOOPBACK,
        ),
    ] = False,
    outputs: Annotated[
        str, typer.Option(help="For the ECG and the Doppler.", rich_help_panel=_LOOPBACK)
    ] = "ao0,ao1",
    yes: Annotated[
        bool,
        typer.Option(
            "--yes", help="Confirm that no subject is connected.", rich_help_panel=_LOOPBACK
        ),
    ] = False,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Check a rig's devices, its signals and the disk, and say how to mend what is wrong."""
    from hemobench.acquisition.doctor import check_rig
    from hemobench.acquisition.doctor.findings import SIMULATED_PREFIX
    from hemobench.instruments.rig import load_rig

    loaded = load_rig(rig)
    if loopback:
        findings = _loop_back(loaded, outputs, confirmed=yes)
    else:
        if both := set(toward or ()) & set(away or ()):
            raise InputError(f"Give either --toward or --away for '{min(both)}'.")
        flows = dict.fromkeys(toward or (), True) | dict.fromkeys(away or (), False)
        print_status(f"Checking {loaded.name}.")
        findings = check_rig(
            loaded, folder=folder, duration_s=duration, flows_toward=flows, seed=seed
        )
    passed = all(finding.status != "failed" for finding in findings)
    simulated = loaded.simulated or any(f.detail.startswith(SIMULATED_PREFIX) for f in findings)
    if as_json:
        checks = [asdict(finding) for finding in findings]
        print_json({"rig": rig, "simulated": simulated, "passed": passed, "checks": checks})
    else:
        _show(findings, simulated=simulated)
    if not passed:
        raise typer.Exit(1)


def _loop_back(rig: "Rig", outputs: str, *, confirmed: bool) -> "list[Finding]":
    from hemobench.acquisition.doctor.loopback import plan_loopback, run_loopback

    first, _, second = outputs.partition(",")
    plan = plan_loopback(rig, (first.strip(), second.strip()))
    print_status("The card will put out up to 2 V. Disconnect the subject from the whole bench.")
    wires = ", ".join(f"{output} to {name}" for name, output in plan.wires.items())
    print_status(
        f"On '{plan.device.name}', take the instruments off these inputs and join {wires}."
    )
    if not confirmed:
        print_status("Type yes to confirm that no subject is connected:", "bold")
        # A stray "yes" in a pipe is no operator's word.
        if not sys.stdin.isatty() or sys.stdin.readline().strip().casefold() != "yes":
            raise InputError(
                "Nothing was played. Confirm that no subject is connected: type yes, or give --yes."
            )
    return run_loopback(plan)


def _show(findings: "list[Finding]", *, simulated: bool) -> None:
    rows = [(each.part, each.check, each.status, each.detail.rstrip(".")) for each in findings]
    print_table(("Part", "Check", "Result", "Found"), rows)
    for each in findings:
        if each.remedy:
            print_line(
                f"{each.part}: {each.remedy}", "red" if each.status == "failed" else "yellow"
            )
    statuses = [each.status for each in findings]
    counts = f"{statuses.count('failed')} failed, {statuses.count('warning')} with a warning"
    note = " Simulated devices say nothing about real ones." if simulated else ""
    print_line(f"{len(findings)} checks: {counts}.{note}", "bold")
