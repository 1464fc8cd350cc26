"""What may guard or steer a pump, of all that a survey can give."""

import gc
from dataclasses import replace

import numpy as np
import pytest

from hemobench import InputError, Recording, Signal, analyse_pressure, load_rig, plan_protocol
from hemobench.acquisition.engine import Engine
from hemobench.acquisition.protocol.measurements import Measurements
from hemobench.analysis.survey import Survey
from hemobench.core.clock import VirtualClock
from hemobench.instruments.rig import open_bench
from hemobench.tui.live.monitor import Monitor
from support.protocols import protocol_of, run, small_rig

MIXED = """
species = "dog"
devices.real = { driver = "nidaq", rate_hz = 12000 }
devices.twin = { driver = "nidaq", rate_hz = 12000, simulated = true }
pump = { port = "none", syringe_diameter_mm = 14.43, syringe_ml = 10 }
ecg.ecg = { device = "real", input = "ai0", gain = 1000 }
pressure.abp = { device = "real", input = "ai1", mmhg_per_v = 100 }
doppler.pulmonary = { device = "real", format = "iq", inputs = ["ai2", "ai3"], site = "pulmonary" }
[doppler.aortic]
device = "twin"
format = "iq"
inputs = ["ai4", "ai5"]
site = "carotid"
carrier_hz = 4e6
"""
PROBE = """
species = "dog"
devices.daq = { driver = "nidaq", rate_hz = 12000, simulated = true }
[doppler.probe]
device = "daq"
format = "iq"
inputs = ["ai0", "ai1"]
site = "aortic"
carrier_hz = 4e6
"""


def rig_from(text, folder):
    (folder / "rig.toml").write_text(text, encoding="utf-8")
    return load_rig(folder / "rig.toml")


def test_a_pressures_level_is_watched_only_by_its_whole_name(tmp_path):
    measurements = Measurements(small_rig(tmp_path))
    with pytest.raises(InputError, match=r"Did you mean 'abp\.mean_mmhg'"):
        measurements.find("abp.mean")
    samples = 6 + np.sin(np.linspace(0, 6 * np.pi, 1200))
    loose = Signal(samples, 100, name="abp", unit="mmHg", role="pressure")
    assert analyse_pressure(loose, "dog").summary.mean_mmhg == pytest.approx(6, abs=0.1)
    values = measurements.take(Recording((loose,)), ["abp.mean_mmhg", "abp.level.mean"])
    assert values == {"abp.mean_mmhg": None, "abp.level.mean": pytest.approx(6, abs=0.1)}


def test_no_step_waits_for_a_baseline_that_is_never_taken(tmp_path):
    until = {
        "until": "abp.level.mean",
        "near_baseline": "5%",
        "timeout": "9 s",
        "on_timeout": "abort",
    }
    with pytest.raises(InputError, match="No baseline is taken"):
        plan_protocol(protocol_of([{"measure": "6 s"}, until]), small_rig(tmp_path))


def test_a_simulated_probe_has_no_part_in_what_steers_a_real_pump(tmp_path):
    measurements = Measurements(rig_from(MIXED, tmp_path))
    measurements.add_site("aortic", "aortic")
    with pytest.raises(InputError, match="simulated device 'twin'"):
        measurements.find("pasp_mmhg")

    with open_bench(load_rig("sim-dog"), VirtualClock()) as opened, Engine(opened.bench) as engine:
        engine.wait(6)
        recent = engine.recent(5)
    unmoved = Measurements(rig_from(MIXED, tmp_path))
    assert [p.name for p in unmoved._survey(recent).recording.probes] == ["pulmonary"]


def test_a_moved_probe_gives_no_value_from_its_first_beats(tmp_path):
    move = {"move_probe": "probe", "to": "carotid"}
    steps = [{"wait": "3 s"}, move, {"wait": "9 s"}]
    done = run(replace(protocol_of(steps), drugs={}), rig=rig_from(PROBE, tmp_path))
    measurements, recent = Measurements(done.opened.rig), done.engine.recent(20)
    measurements.add_site("probe", "carotid")
    moved_s = recent.moves_of(recent.probes[0])[-1][0]

    def shown_and_guarded(after_s):
        span = recent.between(moved_s - 2, moved_s + after_s)
        shown = Survey(span, done.opened.rig.species)["probe.ri"].value
        assert shown is not None
        return shown, measurements.take(span, ["probe.ri"])["probe.ri"]

    assert shown_and_guarded(1.5)[1] is None
    shown, guarded = shown_and_guarded(5)
    assert guarded == shown


def test_the_estimate_is_missing_as_soon_as_a_probe_has_left_its_outflow():
    steps = [{"wait": "6 s"}, {"move_probe": "pulmonary", "to": "carotid"}, {"wait": "2 s"}]
    rig = load_rig("sim-dog")
    recent = run(replace(protocol_of(steps), drugs={}), rig=rig).engine.recent(20)
    moves = recent.moves_of(recent.probes[0])

    def estimate_at(end_s):
        return Measurements(rig).take(recent.between(end_s - 5, end_s), ["pasp_mmhg"])["pasp_mmhg"]

    assert estimate_at(moves[0][0] - 0.1) > 15
    assert estimate_at(moves[-1][0] + 1) is None


def test_without_an_ecg_or_a_pressure_the_rate_comes_from_a_vessel_before_an_outflow(tmp_path):
    vessel = PROBE[PROBE.index("[doppler") :].replace("probe", "neck").replace("aortic", "carotid")
    rig = rig_from(PROBE + vessel.replace('"ai0", "ai1"', '"ai2", "ai3"'), tmp_path)
    assert Measurements(rig)._rate_name == "neck.heart_rate_bpm"


def test_the_live_readings_keep_no_earlier_survey():
    rig = load_rig("sim-rat")
    monitor = Monitor(rig.species)
    with open_bench(rig, VirtualClock()) as opened, Engine(opened.bench) as engine:
        engine.wait(2)
        for _ in range(5):
            engine.wait(0.5)
            monitor.take(*monitor.measure(engine.recent(3), engine.clock.now_s()))
    gc.collect()
    kept = [each for each in gc.get_objects() if type(each) is Survey]
    assert [each for each in kept if each.species is rig.species] == [monitor.found]
