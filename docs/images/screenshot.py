"""Takes bench.png again: a real xterm, a minute into a recording of the simulated dog.

    PYTHONPATH=tests python docs/images/screenshot.py

It needs what tests/support/xterm.py needs, and the font DejaVu Sans Mono.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from PIL import Image

from support.xterm import eventually, xterm

HEMOBENCH = [sys.executable, "-m", "hemobench"]
FONT = ["-fa", "DejaVu Sans Mono", "-fs", "10"]

with tempfile.TemporaryDirectory() as folder:
    os.environ |= {"HEMOBENCH_STATE": folder, "COLORTERM": "truecolor"}
    bench = [*HEMOBENCH, "bench", "sim-dog", "--record", "--out", "dog-12.h5"]
    with xterm(bench, (170, 54), *FONT, folder=folder) as window:
        try:
            eventually(lambda: window.screenshot().any(axis=2).mean() > 0.05)
            time.sleep(50)
            picture = Image.fromarray(window.screenshot())
        finally:
            subprocess.run([*HEMOBENCH, "stop"], check=False)
picture.save(Path(__file__).with_name("bench.png"), optimize=True)
