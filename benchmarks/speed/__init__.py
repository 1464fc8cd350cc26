"""Measures speed beside a peer in the same run: `python -m benchmarks.speed [PART...]`.

A part is a module here with `rows(data: Path | None) -> Iterator[SpeedRow]`. `data` is the folder
of reference recordings, if one was given. A part raises `NotMeasuredError` if it lacks what it
needs.
"""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version


class NotMeasuredError(Exception):
    """Says what to install or to give."""


@dataclass(frozen=True)
class SpeedRow:
    """`ours` and `theirs` carry their units. `holds` is None for a row without a target."""

    work: str
    ours: str
    beside: str = ""
    theirs: str = ""
    ratio: float | None = None
    target: str = ""
    holds: bool | None = None


def time_row(
    work: str, ours_s: float, beside: str, theirs_s: float, at_most: float | None
) -> SpeedRow:
    """A row whose ratio is our time over the peer's."""
    ratio = ours_s / theirs_s
    target = "" if at_most is None else f"at most {at_most:g}"
    holds = None if at_most is None else ratio <= at_most
    return SpeedRow(work, f"{ours_s:.3g} s", beside, f"{theirs_s:.3g} s", ratio, target, holds)


def side_by_side(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """The median wall-clock seconds of each work, after a round that warms the caches.

    The works take turns, so that a change in the machine's load falls on all of them.
    """
    times_s: list[list[float]] = [[] for _ in works]
    for _ in range(1 + rounds):
        for work, own_s in zip(works, times_s, strict=True):
            start_s = time.perf_counter()
            work()
            own_s.append(time.perf_counter() - start_s)
    return [statistics.median(own_s[1:]) for own_s in times_s]


def run_python(*arguments: object) -> bytes:
    """The output of a new interpreter, as in `run_python("-m", "hemobench", "--help")`."""
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr.decode(errors="replace"))
    return done.stdout


def peer(package: str, name: str) -> str:
    """A peer's name with its installed version."""
    try:
        return f"{name} {version(package)}"
    except PackageNotFoundError:
        raise NotMeasuredError(f"it needs `pip install {package}`") from None
