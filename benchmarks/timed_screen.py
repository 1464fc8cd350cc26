"""`hemobench`, with a note of when each frame was drawn and written. `tui.py` runs it.

python benchmarks/timed_screen.py NOTES.json bench RIG ...
"""

import json
import sys
import time
from array import array
from pathlib import Path

from hemobench import cli


def main():
    path = Path(sys.argv.pop(1))
    # As the command itself does, before anything imports NumPy.
    cli.limit_threads()
    from hemobench.tui import terminal
    from hemobench.tui.chart.widget import Chart

    # Arrays, so that these notes do not show as growing memory.
    notes = {name: array("d") for name in ("drawn_s", "newest_s", "written_s")}
    draw, flush = Chart.draw, terminal._Stream.flush

    def timed_draw(chart, canvas):
        draw(chart, canvas)
        newest_s = min(chart.view.end_s, chart.view.recording.channels[0].end_s)
        notes["newest_s"].append(time.monotonic() - (chart.screen.session.now_s - newest_s))
        notes["drawn_s"].append(time.monotonic())

    def timed_flush(stream):
        flush(stream)
        notes["written_s"].append(time.monotonic())

    Chart.draw, terminal._Stream.flush = timed_draw, timed_flush
    try:
        cli.main()
    finally:
        path.write_text(json.dumps({name: [*times] for name, times in notes.items()}), "utf-8")


if __name__ == "__main__":
    main()
