"""The bench's two processes, tried through a pseudo-terminal as a user runs them. POSIX only.

    python -m benchmarks.lost_screens kills [--count 50]    kill the screen, and attach again
    python -m benchmarks.lost_screens busy                  the stop key and guards of a busy screen

The twins run in this process, so the pump is judged by what left its syringe, and when. It exits
with 1 if a target is missed.
"""

import argparse
import os
import pty
import random
import signal
import subprocess
import sys
import tempfile
import termios
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.session.running import running_benches
from hemobench.analysis.stages import events_of
from hemobench.core.clock import SystemClock
from hemobench.instruments.rig import load_rig, open_bench
from hemobench.instruments.rig.loading import parse_rig

HEMOBENCH = [sys.executable, "-m", "hemobench"]
# Plain Python that never waits, which is the worst that an analysis could do to the other threads.
BUSY_HEMOBENCH = """
import threading
from hemobench.cli import main
from hemobench.tui.live.screen import BenchScreen

def spin():
    while True:
        sum(range(1000))

def mount(screen):
    threading.Thread(target=spin, daemon=True).start()
    usual_mount(screen)

usual_mount, BenchScreen.on_mount = BenchScreen.on_mount, mount
main()
"""
SMALL_RIG = """
species = "dog"
subject.weight_kg = 10
devices.board = { driver = "bitalino", simulated = true, rate_hz = 1000 }
pressure.abp = { device = "board", input = "A1", mmhg_per_v = 150 }
pump = { simulated = true, syringe_diameter_mm = 14.43, syringe_ml = 10 }
"""
DRUG = 'drugs.saline = { max_rate = "2 ml/min", max_total = "9 ml" }\n'
# It only turns a hang into a failure.
PATIENCE_S = 120
WHERE_IS_THE_CURSOR = b"\x1b[6n"


def until(condition, what):
    given_up_at = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        if time.monotonic() > given_up_at:
            raise TimeoutError(f"Waited in vain for {what}.")
        time.sleep(0.02)
    return found


class Screen:
    """A command in a terminal of its own. While `is_linked`, the terminal answers questions."""

    def __init__(self, command, folder):
        self._terminal, its_end = pty.openpty()
        termios.tcsetwinsize(its_end, (48, 160))
        self.process = subprocess.Popen(
            command,
            cwd=folder,
            env=os.environ | {"TERM": "xterm-256color"},
            start_new_session=True,
            **dict.fromkeys(("stdin", "stdout", "stderr"), its_end),
        )
        os.close(its_end)
        self.shown, self.is_linked = bytearray(), True
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def wait_for(self, text):
        until(lambda: text.encode() in self.shown or self.process.poll() is not None, repr(text))
        if text.encode() not in self.shown:
            self._reader.join(1)
            if text.encode() not in self.shown:
                raise RuntimeError(self.shown[-2000:].decode(errors="replace"))
        self.shown = bytearray()

    def type(self, keys):
        os.write(self._terminal, keys.encode())

    def kill(self, number=signal.SIGKILL):
        self.process.send_signal(number)
        self.process.wait()
        self._reader.join()
        os.close(self._terminal)

    def _read(self):
        with suppress(OSError):
            while piece := os.read(self._terminal, 1 << 16):
                self.shown += piece
                if self.is_linked and WHERE_IS_THE_CURSOR in piece:
                    self.type("\x1b[2;2R")


class Lab:
    """A rig's twins, and a rig file that takes them for real devices."""

    def __init__(self, served, folder):
        self.served, self.folder, self.pump = served, folder, served.line.twin
        self.screens = []
        rig = served.rig
        for device in rig.devices:
            reached = served.settings[device.name].model_dump(mode="json")
            for key, value in device.settings.model_dump(mode="json").items():
                if reached[key] != value:
                    rig = rig.edited(["devices", device.name, key], reached[key])
            rig = rig.edited(["devices", device.name, "simulated"], False)
        rig = rig.edited(["pump", "port"], served.line.pump.settings.port)
        (folder / "rig.toml").write_text(rig.edited(["pump", "simulated"], False).text, "utf-8")

    @property
    def state(self):
        (bench,) = running_benches()
        return bench.state

    @property
    def is_flowing(self):
        return self.pump.stopped_s is None

    def open(self, *arguments, program=HEMOBENCH):
        self.screens.append(Screen([*program, *arguments], self.folder))
        return self.screens[-1]

    def start(self, protocol, program=HEMOBENCH):
        (self.folder / "protocol.toml").write_text(DRUG + protocol, encoding="utf-8")
        arguments = ["bench", "rig.toml", "--out", "run.h5", "--protocol", "protocol.toml"]
        screen = self.open(*arguments, program=program)
        screen.wait_for("Start it")
        screen.type("2")
        screen.wait_for("Then press Enter")
        screen.type("\r")
        screen.wait_for("Done?")
        screen.type("\r")
        until(lambda: self.is_flowing, "the first dose")
        return screen

    def resume(self, screen):
        def press_if_paused():
            if (protocol := self.state.protocol) and protocol.state in ("paused", "alarm"):
                screen.type("h" if protocol.state == "paused" else "k")
                # A second press would pause it again.
                pressed_at = time.monotonic()
                until(lambda: self.is_flowing or time.monotonic() > pressed_at + 2, "the key")
            return self.is_flowing or not protocol

        until(press_if_paused, "the pump to go on")

    def time_to_stop_s(self, act):
        since_s = self.served.bench.clock.now_s()
        act()
        return max(0.0, until(lambda: self.pump.stopped_s, "the pump to stop") - since_s)

    def stop(self):
        subprocess.run([*HEMOBENCH, "stop"], cwd=self.folder, check=True, capture_output=True)


@contextmanager
def lab_of(rig, folder):
    with open_bench(rig, SystemClock(), external=True) as served:
        lab = Lab(served, folder)
        try:
            yield lab
        finally:
            for screen in lab.screens:
                if screen.process.returncode is None:
                    screen.kill()
            for bench in running_benches():
                os.kill(bench.card.pid, signal.SIGKILL)


def is_running(pid):
    """An orphan that has ended is listed until the system has taken note of it."""
    listed = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, check=False)
    return listed.stdout.strip()[:1] not in (b"", b"Z")


def kills(count, folder, seed=0):
    """The doses last for about two thirds of the kills. One in five comes during a start."""
    chance, steps = random.Random(seed), max(1, count // 3)
    step = '[[steps]]\ninfuse = "saline"\nrate = "1.5 ml/min"\ndose = "0.05 ml"\n'
    stops_s, unattended_ml, screen_count = [], 0.0, 0
    with lab_of(parse_rig(folder / "twins.toml", SMALL_RIG), folder) as lab:
        screen = lab.start(step * steps)
        (recorder,) = [bench.card.pid for bench in running_benches()]
        for _ in range(count):
            time.sleep(chance.uniform(0, 1.5))
            was_flowing, stop_s = lab.is_flowing, lab.time_to_stop_s(screen.kill)
            stops_s += [stop_s] * was_flowing
            # A start that was on its way when the screen died is stopped too.
            until(lambda: not (now := lab.state.protocol) or now.state == "paused", "a pause")
            given_ml = lab.pump.delivered_ml
            if chance.random() < 0.2:
                starting = lab.open("attach")
                time.sleep(chance.uniform(0, 3))
                starting.kill()
            screen = lab.open("attach", "run.h5")
            screen.wait_for("REC")
            screen_count += bool(lab.state.controller)
            unattended_ml += lab.pump.delivered_ml - given_ml
            lab.resume(screen)
        until(lambda: not lab.state.protocol, "the protocol's end")
        lab.stop()
        left_count = is_running(recorder) + bool(screen.process.wait(PATIENCE_S))
        given_ml = lab.pump.delivered_ml
    with open_recording(folder / "run.h5") as recording:
        channel, doses = recording.channels[0], events_of(recording, "infusion")
        return {
            "kills": count,
            "kills_while_flowing": len(stops_s),
            "attaches_in_control": screen_count,
            "longest_to_stop_s": max(stops_s, default=0.0),
            "unattended_ml": unattended_ml,
            "given_over_prescribed": given_ml / (0.05 * steps),
            "doses_over_prescribed": sum(e.data["state"] == "start" for e in doses) / steps,
            "gaps": len(recording.gaps),
            "missing_ms": 1000 * (recording.duration_s - len(channel) / channel.rate_hz),
            "processes_left": left_count,
        }


def reactions(folder, program, count=12):
    """On `sim-dog`, with a guard on the slowest of its measurements."""
    guards = '[[guards]]\nwatch = "abp.mean_mmhg"\nmin = 40\n'
    guards += '[[guards]]\nwatch = "pasp_mmhg"\nmax = 200\n'
    step = '[[steps]]\ninfuse = "saline"\nrate = "0.1 ml/min"\nduration = "2 min"\n'
    chance, heard_s, keys_s, silences_s = random.Random(0), [], [], []
    with lab_of(load_rig("sim-dog"), folder) as lab:
        receive = lab.pump.receive
        lab.pump.receive = lambda data: (heard_s.append(time.monotonic()), receive(data))
        screen = lab.start(guards + step * (count + 1), program)
        for _ in range(count):
            heard_s.clear()
            time.sleep(chance.uniform(2, 3))
            silences_s += [*np.diff(heard_s)]
            # A pump that something else has stopped gives no time, and fails the run.
            is_flowing = lab.is_flowing
            keys_s.append(lab.time_to_stop_s(lambda: screen.type("x")) if is_flowing else np.nan)
            lab.resume(screen)
        link_s = lab.time_to_stop_s(lambda: setattr(screen, "is_linked", False))
        screen.is_linked = True
        lab.resume(screen)
        guard_s = lab.time_to_stop_s(lambda: lab.served.apply_pressure("abp", 0))
        lab.stop()
    return {
        "stop_key_median_s": np.median(keys_s),
        "stop_key_longest_s": np.max(keys_s),
        "longest_between_commands_s": max(silences_s),
        "lost_pressure_to_stop_s": guard_s,
        "dropped_link_to_stop_s": link_s,
    }


def show(title, figures, targets):
    missed = [name for name, (low, high) in targets.items() if not low <= figures[name] <= high]
    print(title)
    for name, value in figures.items():
        print(f"  {name:28}{value:10.3f}{'  MISSED' if name in missed else ''}")
    return not missed


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=["kills", "busy"])
    parser.add_argument("--count", type=int, default=50)
    arguments = parser.parse_args()

    def in_new_folder(trial):
        with tempfile.TemporaryDirectory() as folder:
            os.environ["HEMOBENCH_STATE"] = folder
            return trial(Path(folder))

    if arguments.what == "kills":
        count = arguments.count
        targets = dict.fromkeys(("unattended_ml", "gaps", "processes_left"), (0, 0)) | {
            "attaches_in_control": (count, count),
            "longest_to_stop_s": (0, 4),
            "given_over_prescribed": (0.9, 1.001),
            "doses_over_prescribed": (1, 1),
            "missing_ms": (-2, 2),
        }
        return show("Kills", in_new_folder(lambda folder: kills(count, folder)), targets)
    targets = {
        "stop_key_longest_s": (0, 0.2),
        "longest_between_commands_s": (0, 1),
        "dropped_link_to_stop_s": (0, 4),
    }
    programs = {
        "An ordinary screen": HEMOBENCH,
        "A busy screen": [sys.executable, "-c", BUSY_HEMOBENCH],
    }
    results = [
        show(title, in_new_folder(lambda folder, p=program: reactions(folder, p)), targets)
        for title, program in programs.items()
    ]
    return all(results)


if __name__ == "__main__":
    sys.exit(not main())
