"""Recordings with known contents, and a reader of the pages made from them."""

import base64
import csv
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np

from hemobench.acquisition.engine import Engine
from hemobench.core.clock import VirtualClock
from hemobench.core.recording import Event, Recording
from hemobench.core.signal import Signal
from hemobench.core.species import load_species
from hemobench.instruments.rig import load_rig, open_bench

RATE_HZ = 500
STAGE_S = 10


def pulse(times_s):
    """120 beats a minute, from 0 to 1."""
    phase = times_s * 2 % 1
    wave = phase**2 * np.exp(-phase / 0.1) * (1 - phase)
    return wave / wave.max()


def pressure_recording(systolic_by_stage, *, events=(), measured=True, **fields):
    """A catheter whose pressure steps from stage to stage. Each stage's last 6 s are measured."""
    times_s = np.arange(len(systolic_by_stage) * STAGE_S * RATE_HZ) / RATE_HZ
    systolic = np.repeat(list(systolic_by_stage.values()), STAGE_S * RATE_HZ)
    samples = 10 + (systolic - 10) * pulse(times_s)
    channel = Signal(samples, RATE_HZ, name="pap", unit="mmHg", role="pressure", site="pulmonary")
    marks = []
    for k, name in enumerate(systolic_by_stage):
        marks.append(stage_event(k * STAGE_S, name))
        if measured:
            marks.append(measure_event(k * STAGE_S + 4, (k + 1) * STAGE_S, name))
    fields = {"species": load_species("dog")} | fields
    return Recording(channels=(channel,), events=(*marks, *events), **fields)


def stage_event(time_s, name):
    return Event(time_s, name, {"kind": "stage", "name": name})


def measure_event(start_s, end_s, stage, name=None):
    data = {"stage": stage, "name": name or stage, "start_s": start_s, "end_s": end_s}
    return Event(end_s, "Measured", {"kind": "measure"} | data)


def record_dog(path, seed):
    """Three stages of 7 s, of which the last 4 s are measured. Returns the true PAMPs."""
    rig, clock = load_rig("sim-dog").edited(["simulation", "response_speed"], 100), VirtualClock()
    true_mmhg = []
    with open_bench(rig, clock, seed=seed) as opened, Engine(opened.bench, history_s=2) as engine:
        engine.start_recording(path)
        for name, level in {"Baseline": 0, "Snared": 1, "Half released": 0.5}.items():
            engine.add_event(name, {"kind": "stage", "name": name})
            opened.subject.intervene("afterload", level, clock.now_s())
            engine.wait(7)
            end_s = clock.now_s()
            engine.add_event("Measured", measure_event(end_s - 4, end_s, name).data)
            true = opened.subject.pressure_mmhg("pulmonary", np.arange(end_s - 4, end_s, 0.001))
            true_mmhg.append(true.mean())
        engine.stop_recording()
    return true_mmhg


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


class Page(HTMLParser):
    """`text` is what a reader sees, `rows` the cells of all tables, and `drawn` figures' text."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.rows, self.drawn = [], [], [], []
        self._pieces = []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join("".join(self._pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes
        if tag == "tr":
            self.rows.append([])
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(dict(attributes)["src"].split(",")[1]))
            self.drawn += [text.text for text in svg.iterfind(".//{*}text")]

    def handle_data(self, data):
        if self.lasttag != "style":
            self._pieces.append(f"{data} ")
        if self.lasttag == "td" and data.strip():
            self.rows[-1].append(data)

    def row(self, first):
        return next(row for row in self.rows if row[:1] == [first])
