"""How often the interval of EC50 covers the truth, in seeded trials with Gaussian scatter."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.accuracy import print_table
from hemobench import fit_dose_response

HALF_LOGS = (0, 0.03, 0.1, 0.3, 1, 3, 10, 30)


@dataclass(frozen=True)
class Design:
    """The true EC50 is near 1, and the response falls by 1. Animals differ by `log_sd`."""

    doses: tuple[float, ...]
    scatter: float
    hill: float = 1.0
    animals: int = 0
    log_sd: float = 0.4
    baseline: float | None = None


DESIGNS = {
    "8 doses in triplicate, 5 %": Design(HALF_LOGS * 3, 0.05),
    "8 doses in triplicate, 10 %": Design(HALF_LOGS * 3, 0.1),
    "7 doubling doses in triplicate, slope 3, 7 %": Design((0, 0.25, 0.5, 1, 2, 4, 8) * 3, 0.07, 3),
    "8 doses once, 5 %": Design(HALF_LOGS, 0.05),
    "5 doses once, baseline held, 3 %": Design((0.1, 0.3, 1, 3, 10), 0.03, 1.3, baseline=0),
    "3 animals, 8 doses each, 5 %": Design(HALF_LOGS, 0.05, animals=3),
    "Doses that stop at the EC50, in triplicate, 5 %": Design(HALF_LOGS[:5] * 3, 0.05),
    "No effect, 8 doses once": Design(HALF_LOGS, 0.05, hill=0),
}


def trials(design: Design, count: int) -> tuple[int, int, int]:
    """How many gave an interval, how many of those cover the truth, and how many miss unwarned."""
    rng, animals = np.random.default_rng(0), design.animals or 1
    doses = np.tile(design.doses, animals)
    subjects = np.repeat(np.arange(animals), len(design.doses))
    given = covered = unwarned = 0
    for _ in range(count):
        truth = np.exp(rng.uniform(-0.3, 0.3))
        own = truth * np.exp(rng.normal(0, design.log_sd if design.animals else 0, animals))
        ratio = (doses / own[subjects]) ** design.hill
        responses = rng.normal(-ratio / (1 + ratio), design.scatter)
        fit = fit_dose_response(
            doses,
            responses,
            subjects=subjects if design.animals else None,
            baseline=design.baseline,
        )
        if ends := fit.summary.ec50_ci:
            covers = bool(ends[0] <= truth <= ends[1])
            given, covered = given + 1, covered + covers
            unwarned += not (covers or fit.warnings)
    return given, covered, unwarned


def run(data: Path, count: int = 1000) -> None:
    results = ((name, *trials(design, count)) for name, design in DESIGNS.items())
    print_table(
        ["Design, and scatter as a share of the effect", "Given", "Covered", "Missed unwarned"],
        (
            [name, given, f"{100 * covered / max(given, 1):.1f} %", unwarned]
            for name, given, covered, unwarned in results
        ),
    )
