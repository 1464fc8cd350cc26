"""Types from Linux at hemobench in Wine's console. The arguments are the command that starts it."""

import json
import subprocess
import sys
from pathlib import Path

from terminal import converse, open_and_quit_the_bench

HEMOBENCH = sys.argv[1:]
PROTOCOL = """
rig = "sim-dog"
drugs.dobutamine = { concentration = "1 mg/ml", max_rate = "20 ug/kg/min", max_total = "1 mg/kg" }
steps = [{ infuse = "dobutamine", rate = "10 ug/kg/min", duration = "10 min" }]
"""

open_and_quit_the_bench(HEMOBENCH)
print("Passed: the bench in a console", flush=True)

Path("long.toml").write_text(PROTOCOL, encoding="utf-8")
dialogue = [(b"Load", b"\r"), (b"starts", b"\x1b"), (b"paused", b"abort\r")]
converse([*HEMOBENCH, "run", "long.toml", "--out", "escaped.h5"], dialogue, code=1)
info = subprocess.run(
    [*HEMOBENCH, "info", "escaped.h5", "--json"], input=b"", capture_output=True, check=True
)
events = [event["data"] for event in json.loads(info.stdout)["events"]]
if [data["outcome"] for data in events if "delivered_ml" in data] != ["stopped by the operator"]:
    sys.exit(f"Esc did not stop the dose: {events}")
print("Passed: Esc stops the pump in a console")
