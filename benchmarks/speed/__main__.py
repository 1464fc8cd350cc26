"""Runs the parts that are named, or all of them, and prints one table."""

import argparse
import os
import pkgutil
import platform
import sys
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.accuracy import print_table
from benchmarks.speed import NotMeasuredError, SpeedRow

_HEADER = ("Work", "hemobench", "Beside", "Its figure", "Ratio", "Target", "Holds")


def main() -> int:
    """Returns 1 if a target was missed or could not be measured."""
    parts, data = _arguments()
    problems: list[str] = []

    def measured() -> Iterator[tuple[str, ...]]:
        for name in parts:
            try:
                for row in import_module(f"benchmarks.speed.{name}").rows(data):
                    if row.holds is not None and not row.holds:
                        problems.append(f"Missed: {row.work}.")
                    yield _cells(row)
            except NotMeasuredError as error:
                problems.append(f"Part '{name}' was not measured in full: {error}.")

    print(
        f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}. A ratio is hemobench's figure over the other.\n"
    )
    with TemporaryDirectory() as folder:
        # As in a usual installation, so that no child process is timed compiling.
        os.environ.update(PYTHONDONTWRITEBYTECODE="", PYTHONPYCACHEPREFIX=folder)
        print_table(_HEADER, measured())
    for problem in problems:
        print(problem, file=sys.stderr)
    return int(bool(problems))


def _arguments() -> tuple[list[str], Path | None]:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    names = [module.name for module in modules if not module.name.startswith("_")]
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.speed",
        description="Measure speed beside peers in the same run, as a Markdown table.",
    )
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"{', '.join(names)}; by default all"
    )
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("HEMOBENCH_DATA") or None,
        help="the folder of reference recordings; by default HEMOBENCH_DATA",
    )
    arguments = parser.parse_args()
    if arguments.data and not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder")
    for name in arguments.parts:
        if name not in names:
            parser.error(f"there is no part '{name}'; choose from {', '.join(names)}")
    return arguments.parts or names, arguments.data


def _cells(row: SpeedRow) -> tuple[str, ...]:
    ratio = "" if row.ratio is None else f"{row.ratio:.2f}"
    holds = "" if row.holds is None else "yes" if row.holds else "**no**"
    return row.work, row.ours, row.beside, row.theirs, ratio, row.target, holds


if __name__ == "__main__":
    sys.exit(main())
