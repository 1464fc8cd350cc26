"""What a user does on Windows, each command in a process of its own. `.ci/windows` runs this."""

import csv
import json
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

HEMOBENCH = [sys.executable, "-m", "hemobench"]
# Far more than any command needs on a busy machine. It only turns a hang into a failure.
TIMEOUT_S = 600
# Over two seconds of the simulated dog.
JOURNAL_BYTES = 500_000
FOLDER = Path("Łatka's study")
PRESS_CTRL_C = """
import ctypes, sys
kernel = ctypes.windll.kernel32
kernel.FreeConsole()
assert kernel.AttachConsole(int(sys.argv[1]))
assert kernel.SetConsoleCtrlHandler(None, True)
assert kernel.GenerateConsoleCtrlEvent(0, 0)
"""
PROTOCOL = """
rig = "sim-dog"
drugs.dobutamine = { concentration = "1 mg/ml", max_rate = "20 ug/kg/min", max_total = "4 ug/kg" }
steps = [
    { ask = "How deep?", name = "depth", unit = "mm" },
    { infuse = "dobutamine", rate = "18 ug/kg/min", duration = "10 s", measure = "5 s" },
]
"""


def expect(holds, what, seen):
    if not holds:
        sys.exit(f"Expected {what}, and saw: {seen!a}")


def run(*arguments, code=0, typed=b""):
    command = [*HEMOBENCH, *map(str, arguments)]
    done = subprocess.run(command, input=typed, capture_output=True, timeout=TIMEOUT_S)
    expect(done.returncode == code, f"exit code {code}", done)
    return done


def json_of(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


def expect_refusal(words, *arguments):
    message = run(*arguments, code=2).stderr
    expect(words.encode() in message, f"'{words}'", message)


@contextmanager
def recorder(path):
    """A recorder in real time, once it has some seconds in its journal. It is killed at the end."""
    journal, deadline = Path(f"{path}.journal"), time.monotonic() + TIMEOUT_S
    with subprocess.Popen(
        [*HEMOBENCH, "record", "sim-dog", "--out", path],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        # A console of its own, which is not shown.
        creationflags=subprocess.CREATE_NO_WINDOW,
    ) as process:
        try:
            while not journal.exists() or journal.stat().st_size < JOURNAL_BYTES:
                if process.poll() is not None:
                    sys.exit(f"The recorder ended early: {process.stderr.read()!a}")
                expect(time.monotonic() < deadline, "a journal that grows", journal)
                time.sleep(0.1)
            yield process
        finally:
            process.kill()


def expect_sound(path):
    """Sealed, with the seconds that its journal held, and the dog's pressure in them."""
    run("verify", path)
    info = json_of("info", path, "--stats")
    expect(info["duration_s"] > 2, "over 2 s", info["duration_s"])
    expect(not Path(f"{path}.journal").exists(), "no journal", list(FOLDER.iterdir()))
    abp = next(channel for channel in info["channels"] if channel["name"] == "abp")
    expect(60 < abp["min"] < abp["mean"] < abp["max"] < 150, "an arterial pressure", abp)
    return info


def the_demo():
    stages = json_of("demo")["stages"]
    expect(sum(stage["pasp_mmhg"] is not None for stage in stages) == 6, "six estimates", stages)


def a_killed_recording():
    path = FOLDER / "killed.h5"
    with recorder(path):
        pass
    expect_refusal("hemobench recover", "info", path)
    run("recover", path)
    expect_sound(path)


def two_recorders_on_one_name():
    path = FOLDER / "shared.h5"
    with recorder(path) as first:
        second = "record", "sim-dog", "--duration", 1, "--out", path, "--force"
        expect_refusal("still being recorded", *second)
        expect_refusal("still being recorded", "recover", path)
        expect(first.poll() is None, "the first to go on", first.returncode)
    run("recover", path)
    expect_sound(path)


def a_reader_during_the_sealing():
    import hemobench

    path = FOLDER / "read.h5"
    with recorder(path) as process, hemobench.open_recording(path) as early:
        expect("still being recorded" in early.warnings[0], "a warning", early.warnings)
        subprocess.run([sys.executable, "-c", PRESS_CTRL_C, str(process.pid)], check=True)
        expect(process.wait(TIMEOUT_S) == 0, "an orderly end", process.stderr.read())
        expect_sound(path)
        mean = early.channel("abp").samples[:].mean()
        expect(60 < mean < 150, "samples after the sealing", mean)


def ctrl_c():
    path = FOLDER / "stopped.h5"
    with recorder(path) as process:
        subprocess.run([sys.executable, "-c", PRESS_CTRL_C, str(process.pid)], check=True)
        expect(process.wait(TIMEOUT_S) == 0, "an orderly end", process.stderr.read())
    completion = expect_sound(path)["metadata"]["completion"]
    expect(completion == "stopped by Ctrl-C", "the key as the cause", completion)


def a_protocol():
    """It gives 3 of its 4 µg/kg, so a second run on the subject must be refused."""
    Path("mine.toml").write_text(PROTOCOL, encoding="utf-16")
    path = FOLDER / "dosed.h5"
    run("run", "mine.toml", "--out", path, "--speed", "max", typed=b"\r\n7\r\n")
    run("verify", path)
    events = [event["data"] for event in json_of("info", path)["events"]]
    expect(any(data.get("value") == 7 for data in events), "the answer", events)
    given_ml = sum(data.get("delivered_ml", 0) for data in events)
    expect(abs(given_ml - 3 * 11.3 / 1000) < 0.001, "3 ug/kg for 11.3 kg at 1 mg/ml", given_ml)
    expect_refusal("max_total", "run", "mine.toml", "--after", path, "--out", "again.h5", "--yes")


def a_batch():
    """Worker processes give the numbers of `analyse`."""
    study = FOLDER / "batch"
    study.mkdir()
    run("record", "sim-dog", "--duration", 8, "--speed", "max", "--out", study / "a.h5")
    shutil.copy(study / "a.h5", study / "ż.h5")
    run("batch", "ecg", study, "--out", "table.csv")
    with Path("table.csv").open(encoding="utf-8-sig", newline="") as table:
        rows = list(csv.DictReader(table))
    expect([Path(row["file"]).name for row in rows] == ["a.h5", "ż.h5"], "both files", rows)
    rate_bpm = json_of("analyse", "ecg", study / "a.h5")["summary"]["heart_rate_bpm"]
    errors_bpm = [abs(float(row["heart_rate_bpm"]) - rate_bpm) for row in rows]
    expect(max(errors_bpm) < 0.01, f"{rate_bpm} bpm", rows)


if __name__ == "__main__":
    expect(sys.platform == "win32", "Windows", sys.platform)
    FOLDER.mkdir()
    for scenario in (
        the_demo,
        a_killed_recording,
        two_recorders_on_one_name,
        ctrl_c,
        a_reader_during_the_sealing,
        a_protocol,
        a_batch,
    ):
        scenario()
        print(f"Passed: {scenario.__name__.replace('_', ' ')}", flush=True)
