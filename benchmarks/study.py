"""Nine seeded dogs through `dog-pulmonary`, against the catheter means of Wang et al. (2000).

python -m benchmarks.study [FOLDER]

A FOLDER keeps the recordings (under 1 GB) and the study report, and a later run uses the
recordings that are there. The exit code is 1 if a mean lies over one SD from the paper's.
"""

import csv
import math
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.protocol import run_protocol
from hemobench.cli.printing import print_status, print_table
from hemobench.report import write_report

SEEDS = range(1, 10)
# Mean and SD in kPa, of PASP and of PAMP.
PAPER = {
    "Baseline 1": ((3.19, 0.19), (2.39, 0.25)),
    "Preload": ((4.55, 0.41), (3.41, 0.40)),
    "Baseline 2": ((3.27, 0.39), (2.61, 0.37)),
    "Afterload": ((5.52, 1.03), (4.25, 0.93)),
    "Baseline 3": ((3.16, 0.38), (2.49, 0.33)),
    "Contractility": ((4.77, 0.61), (3.41, 0.48)),
}


def recorded(folder: Path, seed: int) -> Path:
    path = folder / f"dog-{seed}.h5"
    if not path.exists():
        print_status(f"Recording dog {seed}")
        run_protocol("dog-pulmonary", path, "sim-dog", seed=seed, speed=math.inf)
    return path


def agrees_with_paper(folder: Path) -> bool:
    """Judges the table that the report itself writes."""
    paths = [recorded(folder, seed) for seed in SEEDS]
    with ExitStack() as stack:
        recordings = [stack.enter_context(open_recording(path)) for path in paths]
        write_report(recordings, folder / "study.html", show_unit="kPa", force=True)
    with (folder / "study-summary.csv").open(encoding="utf-8") as file:
        summary = {row["stage"]: row for row in csv.DictReader(file)}
    rows = []
    for stage, published in PAPER.items():
        for name, (mean, sd) in zip(("pasp", "pamp"), published, strict=True):
            count, ours, our_sd = (
                float(summary[stage][f"catheter_{name}_{part}"])
                for part in ("n", "mean_kpa", "sd_kpa")
            )
            shown = f"{ours:.2f} ± {our_sd:.2f}", f"{mean:.2f} ± {sd:.2f}"
            rows.append((stage, name.upper(), int(count), *shown, (ours - mean) / sd))
    print_table(("Stage", "Catheter", "n", "Ours (kPa)", "Paper (kPa)", "Apart (SD)"), rows)
    return all(row[2] == len(SEEDS) and abs(row[-1]) <= 1 for row in rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        chosen = Path(sys.argv[1] if sys.argv[1:] else scratch)
        chosen.mkdir(parents=True, exist_ok=True)
        sys.exit(0 if agrees_with_paper(chosen) else 1)
