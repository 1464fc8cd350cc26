"""What one surface knows about a channel or a probe, the others know too."""

import numpy as np
import pytest

from hemobench import load_rig
from hemobench.protocols import Guard, Measure, MoveProbe, Protocol, Until, Wait
from support import heart
from support.protocols import run
from support.reports import rows_of
from support.screens import driven, in_replay

CARD = 'devices.daq = { driver = "nidaq", simulated = true, rate_hz = 12000, range_v = 5 }'
ECG = 'ecg.ecg = { device = "daq", input = "ai0", gain = 1000 }'
LINE = 'pressure.abp = { device = "daq", input = "ai1", mmhg_per_v = 100 }'
THERMOMETER = """
[channels.temperature]
device = "daq"
input = "ai2"
unit = "degC"
scale = 10
twin.level = 37
"""


def probe_on(site):
    wiring = 'device = "daq", format = "iq", inputs = ["ai3", "ai4"]'
    return f'doppler.probe = {{ {wiring}, site = "{site}", carrier_hz = 3.5e6, angle_deg = 40 }}'


def rig_of(folder, species, *tables):
    path = folder / "rig.toml"
    path.write_text("\n".join([f'species = "{species}"', CARD, *tables]), encoding="utf-8")
    return load_rig(path)


def alarms_of(rig, *guards, actions=()):
    """An alarm holds a run until it is confirmed, so this one is ended from outside."""
    done = run(
        Protocol(guards=list(guards), steps=[Wait("60 s")]), [*actions, (9, "abort")], rig=rig
    )
    assert done.outcome.state == "aborted"
    return [event.text for event in done.events("alarm")]


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """75 beats a minute, at 120/80 mmHg."""
    ecg = heart.ecg("human", 500, bpm=75, beats=12, variation=0)
    line = heart.pressure("human", 500, bpm=75, beats=12, variation=0)
    path = tmp_path_factory.mktemp("table") / "export.csv"
    columns = np.column_stack([ecg.times_s, ecg.samples, np.roll(line.samples, 75)])
    np.savetxt(path, columns, "%.4f", ",", header="time (s),ecg (mV),abp (mmHg)", comments="")
    return path


@driven
async def test_replay_knows_a_tables_channels_by_their_names_and_units(table):
    async with in_replay(table) as user:
        shown = {reading.label: reading.text for reading in user.screen.readings}
    assert list(shown) == ["HR", "abp", "PR", "QRS", "QT"]
    assert (shown["HR"], shown["abp"]) == ("75", "120/80")


def test_analyse_knows_them_too(table, cli):
    ecg = cli("analyse", "ecg", table, "--json").json["summary"]
    line = cli("analyse", "pressure", table, "--json").json["summary"]
    assert ecg["heart_rate_bpm"] == pytest.approx(75, abs=0.5)
    assert (line["systolic_mmhg"], line["diastolic_mmhg"]) == pytest.approx((120, 80), abs=0.5)


def test_the_report_knows_them_too(table, cli, tmp_path):
    done = cli("report", table, "--out", tmp_path / "page.html")
    assert done.code == 0, done.err
    (row,) = rows_of(tmp_path / "page-stages.csv")
    keys = "heart_rate_bpm", "pressure_abp_systolic_mmhg", "pressure_abp_diastolic_mmhg"
    assert [float(row[key]) for key in keys] == pytest.approx([75, 120, 80], abs=0.5)


def test_a_probe_that_is_moved_to_the_aorta_gives_intervals_and_indices(tmp_path):
    rig = rig_of(tmp_path, "dog", ECG, probe_on("carotid"))
    steps = [Measure("4 s"), MoveProbe("probe", to="aortic"), Measure("4 s")]
    done = run(Protocol(steps=steps), rig=rig)
    carotid, aortic = (event.data["values"] for event in done.events("measure"))
    assert carotid["probe.pep_s"] is None
    assert 0.5 < carotid["probe.ri"] < 0.95
    assert 0.03 < aortic["probe.pep_s"] < 0.1
    # No blood leaves the heart in diastole.
    assert aortic["probe.ri"] == pytest.approx(1, abs=0.05)


def test_a_protocol_may_wait_for_what_the_probe_hears_only_after_its_move(tmp_path):
    rig = rig_of(tmp_path, "dog", ECG, probe_on("carotid"))
    waits = [
        Until(name, above=0.01, timeout="10 s", on_timeout="abort")
        for name in ("probe.pep_s", "probe.ri")
    ]
    done = run(Protocol(steps=[MoveProbe("probe", to="aortic"), *waits]), rig=rig)
    assert done.outcome.state == "complete"
    assert [event.data["met"] for event in done.events("condition")] == [True, True]


def test_a_fetal_probe_without_a_site_raises_no_false_alarm(tmp_path):
    handheld = (
        'doppler.heart = { device = "daq", format = "audio", inputs = ["ai0"], carrier_hz = 2e6 }'
    )
    rig = rig_of(tmp_path, "fetus", handheld)
    # Only the twin learns where the probe lies, as when a hand puts a real one there.
    placed = [(0, lambda running: running.engine.bench.on_probe_moved("heart", "fetal-heart"))]
    met = Guard(watch="heart_rate_bpm", min=110, max=170)
    (alarm,) = alarms_of(rig, met, Guard(watch="heart_rate_bpm", min=200), actions=placed)
    assert "below its limit of 200" in alarm


@pytest.mark.parametrize(
    ("instrument", "name", "low", "high"),
    [
        (probe_on("aortic"), "heart_rate_bpm", 80, 150),
        (LINE, "abp.end_diastolic_mmhg", 60, 105),
        (THERMOMETER, "temperature.mean", 36, 38),
    ],
    ids=["aortic probe", "pressure", "thermometer"],
)
def test_what_a_lone_instrument_shows_can_be_guarded(tmp_path, instrument, name, low, high):
    rig = rig_of(tmp_path, "dog", instrument)
    met, breached = Guard(watch=name, min=low, max=high), Guard(watch=name, min=2 * high)
    (alarm,) = alarms_of(rig, met, breached)
    assert name in alarm
    assert f"below its limit of {2 * high}" in alarm
