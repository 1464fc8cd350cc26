"""Runs the demo, and the bench on a pseudo-terminal, from whatever is installed."""

import json
import os
import subprocess
import sys
from pathlib import Path

from terminal import open_and_quit_the_bench

HEMOBENCH = Path(sys.executable).with_name("hemobench")
os.environ["HEMOBENCH_STATE"] = str(Path.cwd())

demo = json.loads(
    subprocess.run([HEMOBENCH, "demo", "--json"], stdout=subprocess.PIPE, check=True).stdout
)
if sum(stage["pasp_mmhg"] is not None for stage in demo["stages"]) != 6:
    sys.exit(f"The demo did not estimate six stages: {demo}")

open_and_quit_the_bench([HEMOBENCH])
print("The installed demo and bench work.")
