"""How fast the bench and replay are, measured in a pseudo-terminal. Linux only.

    python benchmarks/tui.py live [--seconds 600]    frames, processor, latency and memory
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
from array import array
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.record import record
from hemobench.acquisition.session.session import open_session
from hemobench.core.clock import SystemClock
from hemobench.instruments.rig import load_rig
from hemobench.tui.app import Shell
from hemobench.tui.live.screen import BenchScreen
from hemobench.tui.replay.run import replay_screen
from hemobench.tui.terminal import Terminal

COLUMNS, ROWS = 160, 48
WARM_UP_S, WITHOUT_SCREEN_S = 5, 10
# The engine's history fills in the first two minutes.
HISTORY_FULL_S = 150


def resident_mb():
    pages = int(Path("/proc/self/statm").read_text(encoding="ascii").split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def stolen_s():
    """The processor time that the host of a virtual machine has withheld from it."""
    ticks = int(Path("/proc/stat").read_text(encoding="ascii").split()[8])
    return ticks / os.sysconf("SC_CLK_TCK")


def child(rig, seconds, folder):
    """Runs the bench as `hemobench bench RIG --record` does, and notes what it draws and when."""
    # Arrays, so that these notes do not show as growing memory.
    drawn_s, newest_s, written_s, usage = array("d"), array("d"), array("d"), []
    with open_session(load_rig(rig), SystemClock(), folder) as session, session.supervised():
        session.start_recording()
        before_s = time.process_time()
        time.sleep(WITHOUT_SCREEN_S)
        engine_share = (time.process_time() - before_s) / WITHOUT_SCREEN_S

        class Timed(Terminal):
            @contextmanager
            def writing(self):
                with super().writing():
                    yield
                written_s.append(session.now_s)

        screen = BenchScreen(session)
        draw, first_s = screen.chart.draw, session.now_s + WARM_UP_S

        def timed_draw(canvas):
            draw(canvas)
            newest_s.append(min(screen.view.end_s, screen.view.recording.channels[0].end_s))
            drawn_s.append(session.now_s)

        def watch():
            while session.now_s < first_s + seconds:
                time.sleep(1)
                if session.now_s >= first_s:
                    usage.append((session.now_s, time.process_time(), resident_mb(), stolen_s()))
            session.has_ended = True

        screen.chart.draw, app = timed_draw, Shell(screen)
        app.terminal = Timed()
        threading.Thread(target=watch, daemon=True).start()
        app.show()
    frames = np.arange(*np.searchsorted(drawn_s, [usage[0][0], usage[-1][0]]))
    # The longest wait of any sample is that of the first one that the frame before lacked.
    writes = np.searchsorted(written_s, np.take(drawn_s, frames), "right")
    waits_s = np.take(written_s, writes) - np.take(newest_s, frames - 1)
    times_s, processor_s, memory_mb, withheld_s = np.array(usage).T
    settled = times_s > min(HISTORY_FULL_S, times_s[0] + seconds / 2)
    with open_recording(session.sealed[0].path) as recording:
        channel = recording.channels[0]
        figures = {
            "frames_per_s": len(frames) / np.ptp(times_s),
            "engine_and_twin_cores": engine_share,
            "display_cores": np.ptp(processor_s) / np.ptp(times_s) - engine_share,
            "latency_median_ms": 1000 * np.median(waits_s),
            "latency_p99_ms": 1000 * np.quantile(waits_s, 0.99),
            "latency_max_ms": 1000 * max(waits_s),
            "cores_withheld_by_host": np.ptp(withheld_s) / np.ptp(times_s),
            "memory_least_mb": memory_mb[settled].min(),
            "memory_most_mb": memory_mb[settled].max(),
            "memory_growth_mb_min": 60 * np.polyfit(times_s[settled], memory_mb[settled], 1)[0],
            "gaps": len(recording.gaps),
            "missing_ms": 1000 * (recording.duration_s - len(channel) / channel.rate_hz),
        }
    (folder / "figures.json").write_text(json.dumps(figures), encoding="utf-8")


def in_terminal(rig, seconds, blocked_s=0):
    controller, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", ROWS, COLUMNS, 0, 0))
    with tempfile.TemporaryDirectory() as folder:
        settings = {"TERM": "xterm-256color", "COLORTERM": "truecolor", "HEMOBENCH_STATE": folder}
        settings |= {"COLUMNS": str(COLUMNS), "LINES": str(ROWS)}
        arguments = ["child", folder, "--rig", rig, "--seconds", str(seconds)]
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
        command = [sys.executable, __file__, *arguments]
        with subprocess.Popen(command, env=os.environ | settings, **streams) as process:
            os.close(terminal)
            first_s, total, tail = None, 0, b""
            with suppress(OSError):
                while data := os.read(controller, 1 << 16):
                    first_s, total, tail = first_s or time.monotonic(), total + len(data), data
                    if blocked_s and time.monotonic() > first_s + 2 * WARM_UP_S:
                        time.sleep(blocked_s)
                        blocked_s = 0
        if process.returncode:
            sys.exit(tail.decode(errors="replace"))
        figures = json.loads(Path(folder, "figures.json").read_text(encoding="utf-8"))
    return figures | {"output_kb_s": total / 1e3 / (seconds + WARM_UP_S)}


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
    parser.add_argument("what", choices=["live", "blocked", "seek", "child"])
    parser.add_argument("paths", nargs="*", type=Path)
    parser.add_argument("--rig", default="sim-mouse")
    parser.add_argument("--seconds", type=float, default=600)
    arguments = parser.parse_args()
    whole = {"gaps": (0, 0), "missing_ms": (-1, 1)}
    if arguments.what == "child":
        child(arguments.rig, arguments.seconds, arguments.paths[0])
        return True
    if arguments.what == "seek":
        return seek(arguments.paths)
    if arguments.what == "blocked":
        figures = in_terminal(arguments.rig, 25, blocked_s=10)
        # The longest wait shows that the terminal was indeed blocked.
        targets = whole | {"latency_max_ms": (9000, math.inf)}
        return show({name: figures[name] for name in targets}, targets)
    targets = {"frames_per_s": (19.5, 21), "display_cores": (0, 0.5), "latency_p99_ms": (0, 200)}
    if arguments.seconds > 2 * HISTORY_FULL_S:
        targets["memory_growth_mb_min"] = (-math.inf, 1)
    return show(in_terminal(arguments.rig, arguments.seconds), targets | whole)


if __name__ == "__main__":
    sys.exit(not main())
