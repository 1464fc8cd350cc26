"""Zeroed blocks and cuts in sealed files: `python -m benchmarks.damage [FILE...]`.

Each trial damages a file anywhere past its first tenth, opens it, salvages it, and compares both
with the whole file. Without FILE, it makes recordings of several shapes.
"""

import argparse
import math
import sys
import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

from benchmarks.counting import CountingDriver, bench_of
from hemobench import InputError, export_recording, load_rig, open_recording, record, recover
from hemobench.acquisition.engine import Engine
from hemobench.core.clock import VirtualClock
from hemobench.instruments.bench import Calibration, ProbeSpec

BLOCK_BYTES = 4096
TIME_TOLERANCE_S = 1e-9


def _counting(path, rates_hz, duration_s, events_per_s=1, probes=()):
    """With doses, a recalibration every three seconds, and a gap in the middle of a long run."""
    clock = VirtualClock()
    drivers = [CountingDriver(clock, rate_hz) for rate_hz in rates_hz]
    with Engine(bench_of(*drivers, probes=probes)) as engine:
        engine.start_recording(path)
        for second in range(duration_s):
            for number in range(events_per_s):
                engine.add_event(f"Dose {second}.{number}", {"kind": "dose", "ml": number / 7})
            engine.wait(1)
            if second % 3 == 1:
                engine.calibrate(f"a{second % 2}", Calibration(gain=second + 0.5, offset=second))
            if second == duration_s // 2 > 3:
                clock.sleep(5.3)


def small(path):
    _counting(path, [100.0], 4)


def slow(path):
    _counting(path, [10.0, 2.0], 300)


def many_devices(path):
    probe = ProbeSpec("probe", "iq", ("a1", "a2"), "aortic")
    _counting(path, [1000.0 - 80 * number for number in range(12)], 8, probes=(probe,))


def many_events(path):
    _counting(path, [1000.0], 30, events_per_s=100)


def dog(path):
    fault = {"device": "daq", "kind": "unplug", "at_s": 4.0, "duration_s": 1.5}
    record(load_rig("sim-dog-split").edited(["faults"], [fault]), path, 12, speed=math.inf)


def converted(path):
    dog(source := path.with_name(f"source-{path.name}"))
    with open_recording(source) as recording:
        export_recording(recording, path, start_s=1.5)


SHAPES = [small, slow, many_devices, many_events, dog, converted]


class Whole:
    """A sound file, with where each second of each channel lies in it, going by h5py alone."""

    def __init__(self, path):
        self.data = path.read_bytes()
        with open_recording(path) as recording:
            self.channels = {c.name: (c.times_s, c.samples) for c in recording.channels}
            self.events = recording.events
        self.seconds = []
        with h5py.File(path) as file:
            for device in file["devices"].values():
                counts = device["counts"]
                step, size = int(counts.attrs["samples_per_checksum"]), counts.dtype.itemsize
                count = counts.shape[1]
                for row, name in enumerate(device["channels"]["name"]):
                    for first in range(0, count, step):
                        stop = min(count, first + step)
                        at = counts.id.get_offset() + row * count * size
                        place = slice(at + first * size, at + stop * size)
                        self.seconds.append((name.decode(), slice(first, stop), place))

    def score(self, path, damaged_data):
        """What is read from `path`, which is the damaged file or its salvage."""
        tally, back = Counter(), {}
        with suppress(InputError), open_recording(path) as recording:
            for channel in recording.channels:
                back[channel.name], false = self._compare(channel)
                is_unchecked = channel.name in recording.metadata.get("unchecked_channels", ())
                tally["false"] += false
                tally["unchecked"] += is_unchecked
            tally["events back"] = len(_keys(self.events) & _keys(recording.events))
            tally["false"] += len(_keys(recording.events) - _keys(self.events))
        tally["events"] = len(_keys(self.events))
        for name, samples, place in self.seconds:
            if damaged_data[place] == self.data[place]:
                tally["undamaged"] += 1
                tally["back"] += bool(name in back and back[name][samples].all())
        return tally

    def _compare(self, channel):
        """Which samples came back, and how many have a time or a value that no true one has."""
        true_times_s, true_values = self.channels[channel.name]
        values = channel.samples
        times_s, values = channel.times_s[~np.isnan(values)], values[~np.isnan(values)]
        at = np.searchsorted(true_times_s, times_s - TIME_TOLERANCE_S).clip(0, len(true_values) - 1)
        is_true = (abs(true_times_s[at] - times_s) < TIME_TOLERANCE_S) & (true_values[at] == values)
        back = np.zeros(len(true_values), bool)
        back[at[is_true]] = True
        return back, len(values) - int(back.sum())


def _keys(events):
    return {(event.time_s, event.text, event.data.get("ml")) for event in events}


def zeroed(data, at):
    return data[:at] + bytes(len(data[at : at + BLOCK_BYTES])) + data[at + BLOCK_BYTES :]


def cut(data, at):
    return data[:at]


def outcomes(whole, data, folder):
    """The scores of these bytes when they are opened, and when they are salvaged."""
    path, out = folder / "damaged.h5", folder / "salvaged.h5"
    path.write_bytes(data)
    out.unlink(missing_ok=True)
    with suppress(InputError):
        recover(path, out)
    return whole.score(path, data), whole.score(out, data)


def trial(whole, seed, folder):
    at = int(np.random.default_rng(seed).integers(len(whole.data) // 10, len(whole.data)))
    spoil = cut if seed % 2 else zeroed
    return outcomes(whole, spoil(whole.data, at), folder)


def _share(part, total):
    return f"{part} of {total}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="*", metavar="FILE")
    parser.add_argument("--trials", type=int, default=200, help="For each file.")
    options = parser.parse_args()
    failed = False
    print("| File | kB | Undamaged seconds back | Events back | Trials with unchecked | False |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as root:
        paths = options.files or [Path(root, f"{shape.__name__}.h5") for shape in SHAPES]
        for shape, path in zip([] if options.files else SHAPES, paths, strict=False):
            shape(path)
        for path in paths:
            whole, total = Whole(path), Counter()
            for seed in range(options.trials):
                opened, salvaged = trial(whole, seed, Path(root))
                failed |= opened["back"] != salvaged["back"]
                salvaged["false"] += opened["false"]
                salvaged["unchecked"] = min(1, salvaged["unchecked"])
                total += salvaged
            seconds = _share(total["back"], total["undamaged"])
            events = _share(total["events back"], total["events"])
            cells = path.stem, len(whole.data) // 1000, seconds, events, total["unchecked"]
            print("", *cells, total["false"], "", sep=" | ", flush=True)
            failed |= total["false"] > 0 or total["back"] < total["undamaged"]
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
