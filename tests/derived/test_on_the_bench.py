"""A rig's derived channels: live, in its recordings, in replay and under guards."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from hemobench import (
    Analysis,
    EditFile,
    InputError,
    Recording,
    Rejection,
    Signal,
    analyse_ecg,
    analyse_pressure,
    derive_channels,
    export_recording,
    load_rig,
    load_species,
    open_recording,
    plan_protocol,
    record,
)
from hemobench.acquisition.engine import Engine
from hemobench.acquisition.protocol.measurements import Measurements
from hemobench.acquisition.storage.damage import UNCHECKED_CHANNELS
from hemobench.analysis.derived import with_rigs_channels
from hemobench.analysis.survey import Survey
from hemobench.core.clock import VirtualClock
from hemobench.core.signal import Gap
from hemobench.instruments.rig import open_bench
from hemobench.instruments.subject import Subject, load_physiology
from hemobench.protocols import Guard
from hemobench.tui.readings.readings import readings_of
from support.manual import COMMAND_LINE
from support.protocols import DRUG, protocol_of, run, small_rig
from support.recordings import sealing_in_process
from support.screens import at_bench, driven, in_replay

RIG = """
species = "dog"
devices.daq = { driver = "nidaq", rate_hz = 1000, simulated = true }
ecg.ecg = { device = "daq", input = "ai0", gain = 1000 }
pressure.abp = { device = "daq", input = "ai1", mmhg_per_v = 100 }
pressure.pap = { device = "daq", input = "ai2", mmhg_per_v = 25, site = "pulmonary" }
[derived]
gradient = "abp - pap"
top = "abp.systolic_mmhg"
area = "integral(gradient, 4)"
"""
INFUSION = {"infuse": DRUG, "rate": "1 ug/kg/min", "duration": "4 s"}
TITRATION = {
    "titrate": DRUG,
    "watch": "slow.mean",
    "target": 120,
    "effect": "raises",
    "start_rate": "1 ug/kg/min",
    "max_rate": "2 ug/kg/min",
    "min_rate": "1 ug/kg/min",
    "on_limit": "abort",
    "max_dose": "10 ug/kg",
    "every": "10 s",
    "timeout": "5 min",
}


def rig_from(text, folder):
    (folder / "rig.toml").write_text(text, encoding="utf-8")
    return load_rig(folder / "rig.toml")


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("derived")
    with sealing_in_process():
        return record(rig_from(RIG, folder), folder / "run.h5", 25, speed=math.inf).path


@pytest.fixture
def path(recorded, tmp_path):
    (copy := tmp_path / "run.h5").write_bytes(recorded.read_bytes())
    return copy


def test_a_recording_stores_the_expressions_and_no_values(path):
    import h5py

    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
    assert not [name for name in names if "gradient" in name]
    with open_recording(path) as recording:
        abp, pap, gradient = (recording.channel(n).samples for n in ("abp", "pap", "gradient"))
        assert recording.metadata["derived"]["gradient"] == "abp - pap"
    np.testing.assert_allclose(gradient, abp - pap, atol=0.05)


def test_a_beats_trace_holds_what_the_analysis_gives(path):
    with open_recording(path) as opened:
        recording = derive_channels(opened, {"rate": "ecg.heart_rate_bpm"})
        top, rate = recording.channel("top"), recording.channel("rate")
        pulses = analyse_pressure(recording.channel("abp")).accepted_beats
        for beat in pulses[:-1]:
            held = top.between(beat.start_s + 0.005, beat.end_s - 0.005).samples
            assert held == pytest.approx(beat.systolic_mmhg, abs=0.01)
        for beat in analyse_ecg(recording.channel("ecg")).beats[2:-1]:
            held = rate.between(beat.r_s + 0.01, beat.r_s + 0.1).samples
            assert held == pytest.approx(60 / beat.rr_s, abs=0.1)
    assert len(pulses) > 30
    assert (top.unit, rate.unit) == ("mmHg", "/min")


def test_a_rejected_beat_leaves_a_hole_in_its_trace(path):
    with open_recording(path) as recording:
        EditFile(recording).add(Rejection(10, 12))
    for edits in (True, False):
        with open_recording(path, edits=edits) as recording:
            assert np.isnan(recording.channel("top").between(10.8, 11.9).samples).all() == edits


@driven
async def test_a_trace_follows_an_edit_in_replay_at_once(path):
    async with in_replay(path) as user:
        await user.press("down", "x")
        row = user.screen.chosen
        trace = user.screen.view.recording.channel("top")
        assert np.isnan(trace.between(row.end_s - 0.1, row.end_s).samples).all()
        assert "gradient (mmHg)" in user.text


@driven
async def test_replay_opens_when_a_flag_takes_the_role_of_a_traces_lead(tmp_path):
    second = 'ecg.other = { device = "daq", input = "ai3", gain = 1000 }\n[derived]'
    rig = rig_from(RIG.replace("[derived]", second) + 'rate = "ecg.heart_rate_bpm"', tmp_path)
    with sealing_in_process():
        path = record(rig, tmp_path / "run.h5", 6, speed=math.inf).path
    async with in_replay(path, ecg="other") as user:
        assert "do not follow" in user.screen.view.recording.warnings[-1]
        assert np.nanmean(user.screen.view.recording.channel("rate").samples) > 60


def test_a_flag_adds_a_channel_to_any_command(path, capsys):
    flags = ["--derive", "half = gradient / 2", "--derive", "kpa=to_unit(half,'kPa')"]
    COMMAND_LINE.main(["info", str(path), "--stats", "--json", *flags], standalone_mode=False)
    listed = {c["name"]: c for c in json.loads(capsys.readouterr().out)["channels"]}
    assert listed["kpa"]["mean"] == pytest.approx(listed["gradient"]["mean"] / 15.0012, rel=1e-5)
    assert listed["half"]["expression"] == "gradient / 2"
    doubled = Analysis("pressure", derive="twice=2*abp", pressure="twice").measure(path).summary
    plain = Analysis("pressure").measure(path).summary
    assert doubled.mean_mmhg == pytest.approx(2 * plain.mean_mmhg, rel=0.01)


def test_another_systems_file_takes_the_species_of_the_flag(tmp_path):
    ecg = Subject(load_physiology("mouse")).ecg_mv(np.arange(0, 5, 5e-4))
    export_recording(Recording((Signal(ecg, 2000, name="Ch 1"),)), table := tmp_path / "a.csv")
    options = {"derive": "rate='Ch 1'.ecg.heart_rate_bpm", "channel": "rate"}
    rate = Analysis("ecg", species="mouse").measure(table).summary.heart_rate_bpm
    told = Analysis("level", species="mouse", **options).measure(table)
    assert told.summary.mean == pytest.approx(rate, rel=0.02)
    assert "Assumed the species" in Analysis("level", **options).measure(table).warnings[0]


def test_a_trace_without_beats_says_so_once():
    flat = Recording((Signal(np.zeros(60_000), 500, name="ecg"),))
    recording = derive_channels(flat, {"rate": "ecg.heart_rate_bpm"}, "rat")
    for start_s in (0, 60):
        assert np.isnan(recording.channel("rate").between(start_s, start_s + 1).samples).all()
    (warning,) = recording.warnings
    assert "no beats were found" in warning


def test_a_copy_has_the_values_and_the_doubts_of_what_they_rest_on(path):
    with open_recording(path) as recording:
        expected = recording.channel("gradient").samples
        doubted = replace(recording, metadata={**recording.metadata, UNCHECKED_CHANNELS: ["pap"]})
        export_recording(doubted, copy := path.with_name("copy.h5"), channels=["gradient"])
    with open_recording(copy) as recording:
        np.testing.assert_array_equal(recording.channel("gradient").samples, expected)
        assert len(recording.channels) == len(recording.warnings) == 1
        assert "gradient" in recording.metadata[UNCHECKED_CHANNELS]


def test_an_edf_header_spells_a_product_of_units(path):
    with open_recording(path) as recording:
        export_recording(recording, copy := path.with_name("area.edf"), channels=["area"])
    with open_recording(copy) as recording:
        assert recording.channel("area").unit == "mmHg.s"


def test_an_expression_that_fails_never_keeps_a_recording_shut():
    stored = {"derived": {"lost": "gone * 2", "kept": "x * 2"}}
    recording = with_rigs_channels(Recording((Signal([1, 2], 1, name="x"),), metadata=stored))
    assert [channel.name for channel in recording.channels] == ["x", "kept"]
    assert "'lost = gone * 2'" in recording.warnings[0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('x = "abp +"', "in 'derived.x': It ends where"),
        ('x = "abps"', "No channel 'abps' comes before it. Did you mean 'abp'"),
        ('x = "x + 1"', "No channel 'x' comes before it"),
        ('ABP = "pap"', "of that name already"),
        ('x = "abp + ecg"', "cannot be added"),
        ('x = "lowpass(abp, 600)"', "has 1000 Hz"),
        ('x = "integral(abp)"', "too far for a running bench"),
    ],
)
def test_a_mistake_in_a_rig_is_refused_before_anything_is_recorded(line, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        record(rig_from(RIG + line, tmp_path), tmp_path / "run.h5", 1, speed=math.inf)
    assert [each.name for each in tmp_path.iterdir()] == ["rig.toml"]


@pytest.mark.parametrize("rate_hz", [999.97, 1000.03])
def test_a_wandering_clock_never_changes_what_is_refused(rate_hz):
    recording = Recording((Signal(np.ones(100), rate_hz, name="x"),))
    assert derive_channels(recording, {"y": "mean(x, 0.002)"}).channel("y").samples[50] == 1
    with pytest.raises(InputError, match="twice that"):
        derive_channels(recording, {"y": "lowpass(x, 500)"})


def test_a_live_view_looks_as_far_back_as_its_channels_need(tmp_path):
    with open_bench(rig_from(RIG, tmp_path), VirtualClock()) as opened, Engine(opened.bench) as e:
        e.wait(12)
        short, long = e.recent(1).channel("area"), e.recent(10).channel("area")
    assert len(short) < 1100
    assert np.isfinite(short.samples).all()
    np.testing.assert_allclose(short.samples, long.samples[-len(short) :], rtol=1e-4)


@driven
async def test_the_bench_draws_and_reads_them(tmp_path):
    async with at_bench(rig_from(RIG, tmp_path), tmp_path, size=(140, 50)) as user:
        await user.wait(8)
        assert "area (mmHg·s)" in user.text
        values = {reading.label: reading.values for reading in user.screen.monitor.readings}
    assert values["top"][0] == pytest.approx(values["abp"][0], abs=3)


def test_a_reading_goes_stale_with_the_first_channel_that_stops():
    channels = Signal(np.ones(7000), 1000, name="fast"), Signal(np.ones(400), 100, name="lost")
    recording = derive_channels(Recording(channels), {"both": "fast - lost", "one": "2 * fast"})
    readings = readings_of(Survey(recording, load_species("dog"), live=True))
    fresh = {reading.label: reading.fresh_until_s > 7 for reading in readings}
    assert (fresh["one"], fresh["both"]) == (True, False)


def test_a_guard_on_a_derived_channel_stops_the_pump():
    guard = Guard(watch="double.mean", max=100)
    done = run(protocol_of([INFUSION], guard), [(12, "abort")], more='derived.double = "2 * abp"')
    assert "double.mean is" in done.events("alarm")[0].text
    assert not done.events("infusion")


@pytest.mark.parametrize("site", ["systemic", "femoral", "left carotid artery"])
def test_a_loose_line_gives_its_derived_channel_no_value(site, tmp_path):
    measurements = Measurements(small_rig(tmp_path, 'derived.less = "abp - 2"'))
    samples = 6 + np.sin(np.linspace(0, 6 * np.pi, 1200))

    def guarded(site):
        line = Signal(samples, 100, name="line", unit="mmHg", role="pressure", site=site)
        recording = derive_channels(Recording((line,)), {"less": "line - 2"})
        return measurements.take(recording, ["less.mean"])["less.mean"]

    assert guarded(site) is None
    assert guarded("venous") == pytest.approx(4, abs=0.1)


def test_no_drug_flows_until_a_slow_guard_has_had_its_signal():
    guards = Guard(watch="slow.mean", max=1e5), Guard(watch="abp.mean_mmhg", min=20)
    done = run(protocol_of([INFUSION], *guards), more='derived.slow = "integral(abp, 15)"')
    assert not done.events("alarm")
    assert done.events("infusion")[0].time_s > 20
    assert done.outcome.state == "complete"


def test_a_slow_guard_keeps_no_other_waiting():
    guards = Guard(watch="slow.mean", max=1e5), Guard(watch="abp.mean_mmhg", max=20)
    more = 'derived.slow = "integral(abp, 15)"'
    done = run(protocol_of([{"wait": "30 s"}], *guards), [(10, "abort")], more=more)
    assert "abp.mean_mmhg is" in done.events("alarm")[0].text


def test_a_titration_on_a_slow_channel_raises_no_alarm_while_that_fills():
    step = TITRATION | {"target": 1e4, "every": "21 s"}
    done = run(protocol_of([step]), [(24, "abort")], more='derived.slow = "integral(abp, 15)"')
    assert not done.events("alarm")
    assert done.events("infusion")[0].time_s > 20


def test_a_condition_is_not_met_by_a_half_filled_mean():
    step = {"until": "slow.mean", "above": 20, "timeout": "40 s", "on_timeout": "abort"}
    done = run(protocol_of([step]), more='derived.slow = "mean(abp, 30)"')
    assert done.events("condition", met=True)[0].time_s > 20


def test_a_trace_of_two_vessels_gives_a_guard_no_value():
    rig = load_rig("sim-carotid")
    probe = rig.probes[0].name
    rig = rig.edited(["derived"], {"peak": f"{probe}.peak_m_s"})
    measurements = Measurements(rig)
    with open_bench(rig, VirtualClock()) as opened, Engine(opened.bench) as engine:

        def guarded_after(seconds):
            engine.wait(seconds)
            return measurements.take(engine.recent(measurements.window_s), ["peak.mean"])

        assert guarded_after(5)["peak.mean"] > 0
        engine.move_probe(probe, "")
        assert guarded_after(1)["peak.mean"] is None
    assert "has just been moved" in measurements.why_missing("peak.mean")


def test_a_titration_must_wait_for_a_lagging_channel(tmp_path):
    rig = small_rig(tmp_path, 'derived.slow = "mean(abp, 30)"')
    with pytest.raises(InputError, match=r"'every' must be at least the 20\.2 s"):
        plan_protocol(protocol_of([TITRATION]), rig)


def test_what_rests_on_a_twin_never_guards_a_real_pump(tmp_path):
    text = RIG.replace('"daq", input = "ai1"', '"real", input = "ai1"').replace(
        "[derived]",
        'devices.real.driver = "nidaq"\n'
        'pump = { port = "none", syringe_diameter_mm = 14.43, syringe_ml = 10 }\n[derived]',
    )
    measurements = Measurements(rig_from(text, tmp_path))
    assert measurements.find("top.mean")
    with pytest.raises(InputError, match="simulated device 'daq'"):
        measurements.find("area.mean")


def test_a_twins_pressure_gives_no_resistance_beside_a_real_pump(tmp_path):
    text = RIG.partition("[derived]")[0] + (
        'devices.real.driver = "nidaq"\n'
        'flow.aorta = { device = "real", input = "ai0", ml_min_per_v = 1000, site = "aortic" }\n'
        'derived.load = "aorta.resistance_mmhg_min_l"\n'
    )
    mmhg = Subject(load_physiology("dog")).pressure_mmhg("systemic", np.arange(0, 6, 1e-3))
    ml_min = 1e4 * np.maximum(np.gradient(mmhg), 0)
    channels = (
        Signal(mmhg, 1000, name="abp", unit="mmHg", role="pressure", site="systemic"),
        Signal(ml_min, 1000, name="aorta", unit="ml/min", role="flow", site="aortic"),
    )

    def guarded(more):
        rig = rig_from(text + more, tmp_path)
        recording = derive_channels(Recording(channels), rig.tables.derived, "dog")
        return Measurements(rig).take(recording, ["load.mean"])["load.mean"]

    assert guarded("") > 0
    assert guarded('pump = { port = "none", syringe_diameter_mm = 14.43, syringe_ml = 10 }') is None


def test_a_beats_value_is_not_held_across_a_short_gap():
    ecg = Subject(load_physiology("dog")).ecg_mv(np.arange(0, 10, 1e-3))
    r_s = analyse_ecg(Signal(ecg, 1000), "dog").beats[8].r_s
    gap = Gap(r_s + 0.2, r_s + 0.25, "lost")
    lead = Signal(ecg, 1000, name="ecg", unit="mV", role="ecg", gaps=[gap])
    trace = derive_channels(Recording((lead,)), {"rr": "ecg.rr_s"}, "dog").channel("rr")
    assert np.isfinite(trace.between(r_s + 0.05, r_s + 0.15).samples).all()
    assert np.isnan(trace.between(r_s + 0.26, r_s + 0.35).samples).all()
