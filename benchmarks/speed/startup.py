"""What `hemobench --help` loads, and how long it takes."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed import SpeedRow, run_python, side_by_side

_HEAVY = ("scipy", "h5py", "textual", "matplotlib")
# Runs the command as `python -m hemobench --help` does, then lists the modules on a last line.
_HELP = """
import atexit, runpy, sys
atexit.register(lambda: print(*sys.modules))
sys.argv[1:] = ["--help"]
runpy.run_module("hemobench", run_name="__main__")
"""


def rows(data: Path | None) -> Iterator[SpeedRow]:
    modules = run_python("-c", _HELP).splitlines()[-1].decode().split()
    if "hemobench.cli.app" not in modules:
        raise RuntimeError("The list of loaded modules was not printed.")
    loaded = [name for name in _HEAVY if name in modules]
    (help_s,) = side_by_side(lambda: run_python("-m", "hemobench", "--help"))
    yield SpeedRow(
        "`hemobench --help`",
        f"{help_s:.2g} s, loads {', '.join(loaded) or 'none'}",
        target=f"loads none of {', '.join(_HEAVY)}",
        holds=not loaded,
    )
