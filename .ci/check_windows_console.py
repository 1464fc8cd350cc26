"""Types from Linux at hemobench in Wine's console. The arguments start the Windows Python."""

import json
import subprocess
import sys
from pathlib import Path

from terminal import converse, open_and_quit_the_bench

HEMOBENCH = [*sys.argv[1:], "-m", "hemobench"]
# Wine 8 reports no key to a program that only looks for one, until it has once waited for one.
AFTER_A_KEY = """
import msvcrt
from hemobench.cli import main
print("Ready", flush=True)
msvcrt.getwch()
main()
"""
PROTOCOL = """
rig = "sim-dog"
drugs.dobutamine = { concentration = "1 mg/ml", max_rate = "20 ug/kg/min", max_total = "1 mg/kg" }
steps = [{ infuse = "dobutamine", rate = "10 ug/kg/min", duration = "10 min" }]
"""

open_and_quit_the_bench(HEMOBENCH)
print("Passed: the bench in a console", flush=True)

LEAVE_AND_COME_BACK = """
import json, subprocess, sys, time
from pathlib import Path

hemobench, journal = [sys.executable, "-m", "hemobench"], Path("left.h5.journal")

def wait_for_more():
    size = journal.stat().st_size if journal.exists() else 0
    while not journal.exists() or journal.stat().st_size < size + 500_000:
        time.sleep(0.1)

with subprocess.Popen([*hemobench, "bench", "sim-dog", "--record", "--out", "left.h5"]) as screen:
    wait_for_more()
    screen.kill()
print("Killed", flush=True)
wait_for_more()
subprocess.run([*hemobench, "attach"], check=True)
wait_for_more()
stopped = subprocess.run([*hemobench, "stop", "--json"], check=True, stdout=subprocess.PIPE)
assert json.loads(stopped.stdout)["completion"] == "complete" and not journal.exists()
assert subprocess.run([*hemobench, "stop"]).returncode == 2
"""
dialogue = [(b"Killed", b""), (b"SIMULATED", b"q"), (b"Leave", b"3")]
converse([*sys.argv[1:], "-c", LEAVE_AND_COME_BACK], dialogue)
print("Passed: a killed screen, attach and stop", flush=True)

Path("long.toml").write_text(PROTOCOL, encoding="utf-8")
# Wine takes one escape for the start of a sequence, and two for the key.
ESC, ARROW = b"\x1b\x1b", b"\x1b[A"
dialogue = [
    (b"Ready", b"x\r"),
    (b"Load", b"\r"),
    # Windows gives this letter the code of an arrow's first half. Neither may spoil the next key.
    (b"starts", "à".encode() + ESC),
    (b"paused", b"\r" + ARROW),
    (b"Commands", b"abort\r"),
]
command = [*sys.argv[1:], "-c", AFTER_A_KEY, "run", "long.toml", "--out", "escaped.h5"]
converse(command, dialogue, code=1)
info = subprocess.run(
    [*HEMOBENCH, "info", "escaped.h5", "--json"], input=b"", capture_output=True, check=True
)
events = [event["data"] for event in json.loads(info.stdout)["events"]]
if [data["outcome"] for data in events if "delivered_ml" in data] != ["stopped by the operator"]:
    sys.exit(f"Esc did not stop the dose: {events}")
print("Passed: Esc stops the pump in a console")
