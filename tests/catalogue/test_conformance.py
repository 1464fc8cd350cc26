"""For one span, every surface gives what `Analysis.measure` gives.

A protocol records each rig and measures a span of it. A kind is tried on every signal of those
rigs that it says it reads, so a new kind needs no entry here unless it needs options.
"""

import subprocess
import sys
from dataclasses import dataclass
from functools import cache, cached_property

import pytest

from hemobench import Analysis, load_rig, measure_stages, open_recording
from hemobench.acquisition.protocol.measurements import Measurements
from hemobench.analysis.catalogue import kinds
from hemobench.analysis.result import flatten, time_of
from hemobench.core.errors import InputError
from hemobench.core.quantity import MMHG
from hemobench.core.sites import VENTRICLES
from hemobench.protocols import Measure, Protocol, Wait
from hemobench.report.quantities import values_of
from hemobench.tui.live.monitor import Monitor
from hemobench.tui.readings.window import examine, window_s
from hemobench.tui.replay.beats import beats_of
from support.protocols import run
from support.study import read_table, write_ecg

THERMOMETER = {
    "device": "daq",
    "input": "ai7",
    "unit": "degC",
    "scale": 10,
    "twin": {"level": 37, "amplitude": 0.5, "frequency_hz": 0.05},
}
FLOW_METER = {"device": "daq", "input": "ai7", "site": "carotid", "ml_min_per_v": 500}
BEAM = {"device": "daq", "format": "iq", "carrier_hz": 3.5e6, "angle_deg": 30}
RIGS = {
    "dog": load_rig("sim-dog").edited(["channels"], {"temperature": THERMOMETER}),
    "fetus": load_rig("sim-fetal"),
    "three probes": load_rig("sim-dog")
    .edited(["pressure"], None)
    .edited(["doppler", "pulmonary"], None)
    .edited(["doppler", "mitral"], BEAM | {"site": "mitral", "inputs": ["ai1", "ai2"]})
    .edited(["doppler", "belly"], BEAM | {"site": "abdominal", "inputs": ["ai3", "ai4"]})
    .with_subject({"aortic_to_abdominal_m": 0.3}),
    "mouse": load_rig("sim-mouse-pv"),
    "adult": load_rig("sim-carotid").edited(["flow"], {"q": FLOW_METER}),
}
# These suit only one of the rigs, or are slow with their defaults.
ON_ONE_RIG = {
    "cerebral": ("adult", {"site": "beam1"}),
    "dual-beam": ("adult", {}),
    "fractal": ("fetus", {"site": "umbilical", "resample_hz": 2000}),
    "placental": ("fetus", {}),
    "poles": ("fetus", {"site": "umbilical"}),
    "pulse-wave": ("three probes", {}),
    "time-frequency": ("fetus", {"site": "umbilical", "method": "spectrogram"}),
}
OPTION_FOR = {
    "flow": "flow",
    "breathing": "channel",
    "volume": "volume",
    "ecg": "ecg",
    "pressure": "pressure",
    "doppler": "site",
    None: "channel",
}


@dataclass(eq=False)
class Case:
    """A kind on one channel or probe, or on a whole rig if there is no `source`."""

    kind: object
    rig: str
    options: dict
    source: str = ""
    site: str = ""

    @property
    def flags(self):
        return [f"--{name.replace('_', '-')}={value}" for name, value in self.options.items()]

    def __str__(self):
        return " ".join(filter(None, [self.kind.name, self.rig, self.source]))


def cases_of(kind):
    if kind.name in ON_ONE_RIG:
        yield Case(kind, *ON_ONE_RIG[kind.name])
        return
    for name, rig in RIGS.items():
        signals = [(c.name, c.role, c.site) for c in rig.channels if c.role != "doppler"]
        signals += [(probe.name, "doppler", probe.site) for probe in rig.probes]
        for source, role, site in signals:
            if not kind.reads.fits(role, site) or (kind.is_last_resort and role):
                continue
            # The mouse is there for its ventricle, where `pressure` shows nothing of its own.
            is_ventricle = site in VENTRICLES and kind.name != "pressure"
            if name == "mouse" and not is_ventricle and kind.name != "breathing":
                continue
            if kind.chooses_its_inputs:
                yield Case(kind, name, {})
                break
            yield Case(kind, name, {OPTION_FOR[kind.reads.role]: source}, source, site)


CASES = [case for kind in kinds().values() for case in cases_of(kind)]
LIVE = [case for case in CASES if case.kind.runs == "live"]
REPORTED = [
    case
    for case in CASES
    if case.kind.runs != "on request"
    and not any(
        (other.kind.stands_in_for, other.rig, other.source)
        == (case.kind.name, case.rig, case.source)
        for other in CASES
    )
]
IN_REPLAY = [
    case
    for case in LIVE
    if case.source and any(each.headline for each in case.kind.beat_quantities.values())
]


def each(cases):
    return pytest.mark.parametrize("case", cases, ids=str)


def name_in(measurements, case, key):
    """Where two kinds on one signal have a key, one of them is named with its kind."""
    try:
        return measurements.find(f"{case.source}.{case.kind.name}.{key}".lstrip("."))
    except InputError:
        return measurements.find(f"{case.source}.{key}".lstrip("."))


def as_logged(value):
    """A run measures before its device's clock is fitted for good, which moves the samples."""
    return None if value is None else pytest.approx(value, rel=1e-3)


def repeatable(summary):
    """Without the processor time that a method took."""
    return {key: value for key, value in flatten(summary).items() if "cpu_time" not in key}


class Bench:
    """A protocol's run on a rig. The span that it measures is not the whole recording."""

    def __init__(self, rig, path):
        self.rig, self.path = rig, path
        steps = [Wait("2.5 s"), Measure("5 s"), Wait("0.3 s")]
        run(Protocol(steps=steps), rig=rig, out=path)
        self.recording = open_recording(path)
        (event,) = (e for e in self.recording.events if e.data.get("kind") == "measure")
        self.start_s, self.end_s = event.data["start_s"], event.data["end_s"]
        self.logged = event.data["values"]
        self.result = cache(self._result)

    def _result(self, case):
        analysis = Analysis(case.kind.name, start=self.start_s, end=self.end_s, **case.options)
        return analysis.measure(self.path)

    def summary(self, case):
        return repeatable(self.result(case).to_dict()["summary"])

    def summary_of_window(self, case):
        """Over as much of the recording as the live panel looks back on."""
        species = self.rig.species
        start_s = self.end_s - max(window_s(species), case.kind.least_span_s(species))
        span = {"start": start_s if start_s > 0 else None, "end": self.end_s}
        return vars(Analysis(case.kind.name, **span, **case.options).measure(self.path).summary)

    @cached_property
    def stage(self):
        (stage,) = measure_stages(self.recording)
        return stage

    @cached_property
    def readings(self):
        monitor = Monitor(self.rig.species)
        monitor.take(*monitor.measure(self.recording, self.end_s))
        return monitor.readings

    @cached_property
    def beats(self):
        return beats_of(examine(self.recording, self.rig.species, self.start_s, self.end_s))


@pytest.fixture(scope="module")
def benches(tmp_path_factory):
    made = {
        name: Bench(rig, tmp_path_factory.mktemp(name) / "run.h5") for name, rig in RIGS.items()
    }
    yield made
    for bench in made.values():
        bench.recording.close()


@pytest.fixture
def bench(benches, case):
    return benches[case.rig]


def test_every_kind_is_tried():
    assert {case.kind.name for case in CASES} == set(kinds())


@each(CASES)
def test_analyse(case, bench, cli):
    span = "--start", bench.start_s, "--end", bench.end_s
    printed = cli("analyse", case.kind.name, bench.path, *case.flags, *span, "--json").json
    result = bench.result(case).to_dict()
    assert any(isinstance(value, float) for value in bench.summary(case).values())
    assert repeatable(printed["summary"]) == bench.summary(case)
    for part in ("analysis", "parameters", "beats", "warnings"):
        assert printed[part] == result[part]


@each(CASES)
def test_batch(case, bench, cli, tmp_path):
    table = tmp_path / "table.csv"
    done = cli("batch", case.kind.name, bench.path, *case.flags, "--out", table, "--serial")
    assert done.code == 0, done.err
    (row,) = read_table(table)
    numbers = {key: value for key, value in bench.summary(case).items() if type(value) is float}
    assert {key: float(row[key]) for key in numbers} == numbers
    assert int(row["beats"]) == len(bench.result(case).beats)


@each(REPORTED)
def test_the_report(case, bench):
    summary, stage = bench.summary(case), bench.stage
    cells = {
        (place.column.group or place.table, place.column.heading): value
        for place, value in values_of(stage, MMHG).items()
    }
    if case.kind.name == "pulse-wave":
        assert cells["Pulse wave", "Transit time"] == summary["transit_time_s"]
        assert cells["Pulse wave", "Pulse wave velocity"] == summary["velocity_m_s"]
        return
    if not case.source:
        assert flatten(stage.estimate.to_dict()["summary"]) == summary
        assert cells["Estimate", "PASP"] == summary["pasp_mmhg"]
        assert cells["Estimate", "PAMP"] == summary["pamp_mmhg"]
        return
    (reading,) = (
        reading
        for reading in stage.readings.values()
        if (reading.kind, reading.finding.name) == (case.kind.name, case.source)
    )
    numbers = {key: summary[key] for key in case.kind.number_keys}
    assert {key: reading.value(key) for key in numbers} == numbers
    if (case.kind.name, case.site) == ("pressure", "pulmonary"):
        assert cells["Catheter", "PASP"] == summary["systolic_mmhg"]
        assert cells["Catheter", "PAMP"] == summary["mean_mmhg"]
        return
    for key, quantity in reading.finding.quantities.items():
        if quantity.headline or quantity.reported:
            assert cells[reading.label, quantity.label] == summary[key], key


@each([case for case in LIVE if any(q.headline for q in case.kind.quantities.values())])
def test_the_live_readings(case, bench):
    place, shown = f"{case.source} {case.site} {case.kind.name} ", {}
    for reading in bench.readings:
        if reading.key.startswith(place):
            keys = reading.key.removeprefix(place).split()
            shown |= dict(zip(keys, reading.values or [None] * len(keys), strict=True))
    assert any(shown.values())
    summary = bench.summary_of_window(case)
    assert shown == {key: summary[key] for key in shown}


@each(IN_REPLAY)
def test_replays_table(case, bench):
    sources = case.source, case.site, f"{case.source} {case.site}"
    if case.kind.reads.role != "doppler":
        sources = (case.source,)
    columns = [
        column
        for column in bench.beats.columns
        if column.source in sources
        and column.quantity.label
        in (q.label for q in case.kind.beat_quantities.values() if q.headline)
    ]
    compared = 0
    for beat in bench.result(case).accepted_beats:
        for row in bench.beats.rows:
            if row.start_s <= time_of(beat) < row.end_s:
                measured = {column.name: getattr(beat, column.name) for column in columns}
                assert {column.name: row.values[column] for column in columns} == measured
                compared += 1
    assert columns
    assert compared >= max(3, len(bench.result(case).accepted_beats) - 2)


@each([case for case in CASES if case in LIVE or case.kind.live_span_s])
def test_a_protocols_measurements(case, bench):
    measurements, summary = Measurements(bench.rig), bench.summary(case)
    keys = {name_in(measurements, case, key): key for key in case.kind.number_keys}
    span = bench.recording.between(bench.start_s, bench.end_s)
    assert measurements.take(span, keys) == {name: summary[key] for name, key in keys.items()}
    for name, key in keys.items():
        if case.kind.quantities[key].headline and name in measurements.names:
            assert bench.logged[name] == as_logged(summary[key]), name


@pytest.mark.parametrize(
    ("rig", "source", "live_key"),
    [
        ("dog", "ecg dog ecg", "heart_rate_bpm"),
        ("adult", "ecg adult ecg", "heart_rate_bpm"),
        ("fetus", "fhr fetus heart", "latest_heart_rate_bpm"),
    ],
)
def test_the_heart_rate_has_the_same_source_everywhere(benches, rig, source, live_key):
    bench = benches[rig]
    case = next(case for case in CASES if str(case) == source)
    summary = bench.summary(case)
    assert bench.stage.heart_rate_bpm == summary["heart_rate_bpm"]
    assert bench.logged["heart_rate_bpm"] == as_logged(summary["heart_rate_bpm"])
    assert bench.readings[0].values == (bench.summary_of_window(case)[live_key],)


def test_measuring_from_python_needs_no_command_line(tmp_path):
    script = (
        "import sys, hemobench\n"
        "result = hemobench.Analysis('ecg', species='human').measure(sys.argv[1])\n"
        "print(result.summary.heart_rate_bpm, *sys.modules)"
    )
    command = [sys.executable, "-c", script, write_ecg(tmp_path / "ecg.wav", bpm=70)]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rate_bpm, *modules = printed.split()
    assert float(rate_bpm) == pytest.approx(70, abs=3)
    assert {"typer", "hemobench.cli"} & set(modules) == set()
