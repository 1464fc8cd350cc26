"""`hemobench run`."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hemobench.cli.options import Force, Json, MinFreeMb, Seed, Speed, SubjectDetails
from hemobench.cli.printing import print_json, print_line, print_table, print_warning
from hemobench.cli.recording import announce_sealed, parse_subject
from hemobench.core.errors import HemobenchError, InputError

if TYPE_CHECKING:
    from hemobench.acquisition.protocol import Plan


def command(
    protocol: Annotated[
        str,
        typer.Argument(
            metavar="PROTOCOL", help="A shipped protocol's name, or a .toml or .py file."
        ),
    ],
    rig: Annotated[
        str | None, typer.Option(help="A shipped rig's name, or a file. Default: the protocol's.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The HDF5 file to write.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check, and print times and doses. Touches nothing.")
    ] = False,
    yes: Annotated[
        bool, typer.Option("--yes", help="Answer every prompt. For simulated rigs only.")
    ] = False,
    after: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="A run on this subject whose doses count against the limits. Repeatable.",
        ),
    ] = None,
    from_step: Annotated[
        str | None,
        typer.Option(metavar="N", help="Go on from this step, with no earlier dose repeated."),
    ] = None,
    subject: SubjectDetails = None,
    seed: Seed = 0,
    speed: Speed = None,
    min_free_mb: MinFreeMb = 100,
    force: Force = False,
    json: Json = False,
) -> None:
    """Run a protocol and record it. While it runs, Esc stops every test drug."""
    from hemobench.acquisition.engine import clock_for, parse_speed
    from hemobench.acquisition.protocol import Unattended, load_protocol, run_protocol
    from hemobench.acquisition.protocol.earlier_counting import history_for_run
    from hemobench.acquisition.protocol.plan import lay_out, rig_for
    from hemobench.acquisition.protocol.runner import check_operator
    from hemobench.acquisition.storage.names import quoted
    from hemobench.cli.operator import console_operator

    loaded = load_protocol(protocol)
    bench = rig_for(loaded, rig, parse_subject(subject))
    pace = None if speed is None else parse_speed(speed)
    clock_for(bench, pace)
    if yes:
        check_operator(Unattended(), bench)
    history = history_for_run(loaded, bench, after or (), out, goes_on=from_step is not None)
    plan = lay_out(loaded, history.rig, history.count, from_step)
    if dry_run:
        print_json(asdict(plan)) if json else _print_plan(plan)
        return
    if out is None:
        raise InputError("Give --out FILE.h5 to run the protocol, or --dry-run to check it.")
    if rig is None and bench.simulated:
        print_warning(f"This runs on the simulated rig {bench.name}. For your own, give --rig.")
    for warning in plan.warnings:
        print_warning(warning)
    with console_operator(yes=yes, racing=pace == math.inf) as operator:
        outcome, sealed = run_protocol(
            loaded,
            out,
            bench,
            operator=operator,
            after=after or (),
            from_step=from_step,
            seed=seed,
            speed=pace,
            force=force,
            min_free_mb=min_free_mb,
            on_start=operator.start,
        )
    announce_sealed(sealed, json=json, protocol=loaded.name, given=dict(outcome.given))
    given = ", ".join(f"{dose} of {drug}" for drug, dose in outcome.given.items())
    if outcome.state != "complete":
        note = f" Given so far, at most: {given}." if given else ""
        step = None if callable(loaded.steps) else outcome.resume_step or from_step
        if given or step:
            note += " To go on with this subject, run the same command with"
            note += f" --after {quoted(sealed.path)}"
            note += f" --from-step {step}" if step else ""
            note += " and another --out."
        ending = f"was {outcome}" if outcome.state == "aborted" else outcome
        raise HemobenchError(f"The protocol {ending}.{note}")
    if given and not json:
        print_line(f"Given{', with the earlier runs' if plan.after else ''}: {given}.")


def _print_plan(plan: "Plan") -> None:
    weight = f", for {plan.weight_kg:g} kg" if plan.weight_kg else ""
    rows = [
        (
            s.number,
            _times(s.earliest_start_s, s.latest_start_s),
            s.text,
            "" if s.rate_ml_min is None else s.rate_ml_min,
            "" if s.volume_ml is None else s.volume_ml,
        )
        for s in plan.steps
    ]
    columns = 5 if plan.doses else 3
    headings = ("Step", "Starts (min:s)", "What", "Pump (ml/min)", "Volume (ml)")[:columns]
    title = f"{plan.protocol} on {plan.rig}{weight}"
    print_table(headings, [row[:columns] for row in rows], title)
    if plan.doses:
        _print_doses(plan)
    for run in plan.after:
        print_line(f"After: {run}")
    for pump in plan.pumps:
        print_line(pump)
    for guard in plan.guards:
        print_line(f"Guard: {guard}")
    length = _times(plan.shortest_s, plan.longest_s)
    print_line(f"It takes {length} (min:s), besides the operator's time. Nothing was run.")
    for warning in plan.warnings:
        print_warning(warning)


def _print_doses(plan: "Plan") -> None:
    headings = ("Drug", "Solution", "Volume (ml)", "Total dose", "Limit", "Given earlier")
    rows = [
        (
            dose.drug,
            dose.concentration or "",
            dose.volume_ml,
            f"{dose.dose:.4g} {dose.dose_unit}",
            f"{dose.max_total:g} {dose.dose_unit}",
            f"{dose.earlier_dose:.4g} {dose.dose_unit}",
        )
        for dose in plan.doses
    ]
    columns = 6 if plan.after else 5
    print_table(headings[:columns], [row[:columns] for row in rows])


def _times(earliest_s: float, latest_s: float) -> str:
    texts = ("{}:{:02}".format(*divmod(round(s), 60)) for s in (earliest_s, latest_s))
    return " to ".join(dict.fromkeys(texts))
