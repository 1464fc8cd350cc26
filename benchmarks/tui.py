"""How fast the bench and replay are, measured in a pseudo-terminal. Linux only.

    python benchmarks/tui.py live [--seconds 600]    frames, processor, latency and memory
        [--graphics kitty|sixel|text] [--fps 30]
    python benchmarks/tui.py blocked                 a terminal that stops reading
    python benchmarks/tui.py seek [FILE ...]         opening and seeking, short against long

It exits with 1 if a target is missed.
"""

import argparse
import asyncio
import fcntl
import json
import math
import os
import pty
import struct
import subprocess
import sys
import tempfile
import termios
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.record import record
from hemobench.tui.app import Shell
from hemobench.tui.replay.run import replay_screen

COLUMNS, ROWS = 160, 48
CELL_WIDTH, CELL_HEIGHT = 10, 20
FIRST_FRAME_BYTES = 5000
# The first analyses import much.
WARM_UP_S = 6
# The history fills in the first two minutes.
HISTORY_FULL_S = 150


def system_says(name):
    return Path("/proc", name).read_text(encoding="ascii").split()


def usage(screen):
    """The time, each process's processor time, the screen's memory, and what the host withheld."""
    recorder = system_says(f"{screen}/task/{screen}/children")[0]
    ticks = [sum(map(int, system_says(f"{pid}/stat")[13:15])) for pid in (screen, recorder)]
    *processor_s, withheld_s = np.divide(
        [*ticks, int(system_says("stat")[8])], os.sysconf("SC_CLK_TCK")
    )
    memory_mb = int(system_says(f"{screen}/statm")[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
    return time.monotonic(), *processor_s, memory_mb, withheld_s


def in_terminal(arguments, seconds, blocked_s=0):
    """Runs `hemobench bench RIG --record` as a user does, and then `hemobench stop`."""
    controller, terminal = pty.openpty()
    size = struct.pack("4H", ROWS, COLUMNS, COLUMNS * CELL_WIDTH, ROWS * CELL_HEIGHT)
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, size)
    reading, received, samples = threading.Lock(), [0, b""], []

    def read():
        with suppress(OSError):
            while data := os.read(controller, 1 << 16):
                with reading:
                    received[:] = received[0] + len(data), data

    with tempfile.TemporaryDirectory() as folder:
        notes, recorded = Path(folder, "notes.json"), Path(folder, "bench.h5")
        settings = {k: v for k, v in os.environ.items() if not k.endswith("_THREADS")}
        settings |= {"TERM": "xterm-256color", "COLORTERM": "truecolor", "HEMOBENCH_STATE": folder}
        settings |= {"COLUMNS": str(COLUMNS), "LINES": str(ROWS)}
        command = [sys.executable, Path(__file__).with_name("timed_screen.py"), notes, "bench"]
        command += [arguments.rig, "--record", "--out", recorded]
        command += ["--graphics", arguments.graphics, "--fps", str(arguments.fps)]
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
        with subprocess.Popen(command, env=settings, **streams) as screen:
            os.close(terminal)
            threading.Thread(target=read, daemon=True).start()
            try:
                while received[0] < FIRST_FRAME_BYTES and screen.poll() is None:
                    time.sleep(0.1)
                time.sleep(WARM_UP_S)
                if screen.poll() is not None:
                    sys.exit(received[1].decode(errors="replace"))
                received[0] = 0
                for second in range(round(seconds) + 1):
                    samples.append(usage(screen.pid))
                    with reading:
                        time.sleep(blocked_s if second == 2 else 0)
                    time.sleep(1)
            finally:
                screen.terminate()
                stop = [sys.executable, "-m", "hemobench", "stop", recorded]
                subprocess.run(stop, env=settings, stdout=subprocess.DEVNULL, check=False)
        figures = figures_of(json.loads(notes.read_text("utf-8")), np.array(samples))
        with open_recording(recorded) as recording:
            channel = recording.channels[0]
            return figures | {
                "output_kb_s": received[0] / 1e3 / (seconds + 1),
                "gaps": len(recording.gaps),
                "missing_ms": 1000 * (recording.duration_s - len(channel) / channel.rate_hz),
            }


def figures_of(notes, samples):
    times_s, screen_s, recorder_s, memory_mb, withheld_s = samples.T
    drawn_s, newest_s, written_s = notes["drawn_s"], notes["newest_s"], notes["written_s"]
    frames = np.arange(*np.searchsorted(drawn_s, times_s[[0, -1]]))
    # The longest wait of any sample is that of the first one that the frames before lacked.
    shown_s = np.maximum.accumulate(newest_s)
    fresh = frames[shown_s[frames] > shown_s[frames - 1] + 0.001]
    writes = np.searchsorted(written_s, np.take(drawn_s, fresh), "right")
    waits_s = np.take(written_s, writes) - shown_s[fresh - 1]
    settled = times_s >= times_s[0] + min(HISTORY_FULL_S, np.ptp(times_s) / 2)
    return {
        "frames_per_s": len(frames) / np.ptp(times_s),
        "with_new_samples_per_s": len(fresh) / np.ptp(times_s),
        "screen_cores": np.ptp(screen_s) / np.ptp(times_s),
        "recorder_and_twin_cores": np.ptp(recorder_s) / np.ptp(times_s),
        "latency_median_ms": 1000 * np.median(waits_s),
        "latency_p99_ms": 1000 * np.quantile(waits_s, 0.99),
        "latency_max_ms": 1000 * max(waits_s),
        "cores_withheld_by_host": np.ptp(withheld_s) / np.ptp(times_s),
        "memory_least_mb": memory_mb[settled].min(),
        "memory_most_mb": memory_mb[settled].max(),
        "memory_growth_mb_min": 60 * np.polyfit(times_s[settled], memory_mb[settled], 1)[0],
    }


async def open_and_seek(path):
    """Until the chart has been drawn, and until its beats have been found too."""
    drawn, began_s = asyncio.Event(), time.perf_counter()

    async def timed(since_s):
        await drawn.wait()
        drawn_s = time.perf_counter() - since_s
        while not (screen.found and screen.found.start_s <= screen.place_s <= screen.found.end_s):
            await asyncio.sleep(0.005)
        return drawn_s, time.perf_counter() - since_s

    def timed_draw(canvas):
        draw(canvas)
        processor_s.append(time.thread_time())
        drawn.set()

    processor_s = [time.thread_time()]
    with open_recording(path, edits=False) as recording:
        screen = replay_screen(recording)
        draw, screen.chart.draw = screen.chart.draw, timed_draw
        async with Shell(screen).run_test(size=(COLUMNS, ROWS)):
            opening, seeks = await timed(began_s), []
            for time_s in np.random.default_rng(0).uniform(0, recording.duration_s, 20):
                await asyncio.sleep(0.1)
                drawn.clear()
                since_s = time.perf_counter()
                screen.seek(time_s)
                seeks.append(await timed(since_s))
    return {
        "duration_s": recording.duration_s,
        "open_ms": 1000 * opening[0],
        "open_processor_ms": 1000 * (processor_s[1] - processor_s[0]),
        "seek_median_ms": 1000 * np.median(seeks, axis=0)[0],
        "seek_max_ms": 1000 * np.max(seeks, axis=0)[0],
        "seek_with_beats_median_ms": 1000 * np.median(seeks, axis=0)[1],
    }


def seek(paths):
    with tempfile.TemporaryDirectory() as folder:
        paths = paths or [
            record("sim-dog", Path(folder, f"{seconds}.h5"), seconds, speed=math.inf).path
            for seconds in (600, 7200)
        ]
        # The first round pays for Python's imports, whichever file it is on.
        asyncio.run(open_and_seek(paths[0]))
        targets = {"open_ms": (0, 300), "seek_max_ms": (0, 300)}
        return all([show(asyncio.run(open_and_seek(path)), targets) for path in paths])  # noqa: C419


def show(figures, targets):
    missed = [name for name, (low, high) in targets.items() if not low <= figures[name] <= high]
    for name, value in figures.items():
        verdict = "  MISSED" if name in missed else ""
        print(f"{name:28}{value:10.2f}{verdict}")
    print()
    return not missed


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=["live", "blocked", "seek"])
    parser.add_argument("paths", nargs="*", type=Path)
    parser.add_argument("--rig", default="sim-mouse")
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--graphics", choices=["kitty", "sixel", "text"], default="kitty")
    parser.add_argument("--fps", type=int, help="30 in pixels, and 20 in text")
    arguments = parser.parse_args()
    whole = {"gaps": (0, 0), "missing_ms": (-1, 1)}
    is_text = arguments.graphics == "text"
    arguments.fps = arguments.fps or (20 if is_text else 30)
    if arguments.what == "seek":
        return seek(arguments.paths)
    if arguments.what == "blocked":
        figures = in_terminal(arguments, 8, blocked_s=10)
        # The longest wait shows that the terminal was indeed blocked.
        targets = whole | {"latency_max_ms": (9000, math.inf)}
        return show({name: figures[name] for name in targets}, targets)
    targets = {
        "frames_per_s": (arguments.fps - 0.5, arguments.fps + 1),
        "screen_cores": (0, 0.44 if is_text else 0.4),
        "latency_p99_ms": (0, 200 if is_text else 150),
    }
    if arguments.seconds > 2 * HISTORY_FULL_S:
        targets["memory_growth_mb_min"] = (-math.inf, 1)
    return show(in_terminal(arguments, arguments.seconds), targets | whole)


if __name__ == "__main__":
    sys.exit(not main())
