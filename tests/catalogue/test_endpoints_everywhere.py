"""Loops, breathing and variability on the screens, in protocols and in reports."""

import math
from dataclasses import replace

import numpy as np
import pytest

from hemobench import (
    InputError,
    Recording,
    Signal,
    export_recording,
    load_rig,
    load_species,
    measure_stages,
    open_recording,
    plan_protocol,
    record,
)
from hemobench.acquisition.engine import Engine
from hemobench.acquisition.protocol.measurements import Measurements
from hemobench.analysis.naming import ReplayChannels, ReportChannels
from hemobench.core.clock import VirtualClock
from hemobench.instruments.rig import open_bench
from hemobench.instruments.subject import Subject, load_physiology
from hemobench.protocols import Guard, Protocol, Wait
from hemobench.tui.replay.selection import statistics_tables
from support.protocols import run
from support.recordings import sealing_in_process
from support.screens import at_bench, driven
from support.study import read_table


@pytest.fixture(scope="module")
def loops(tmp_path_factory):
    with sealing_in_process():
        path = tmp_path_factory.mktemp("loops") / "mouse.h5"
        return record("sim-mouse-pv", path, 12, speed=math.inf).path


def test_a_report_reads_a_mouses_loops_in_microlitres_and_saves_millilitres(loops, cli, tmp_path):
    summary = cli("analyse", "pv-loop", loops, "--json").json["summary"]
    assert cli("report", loops, "--out", tmp_path / "r.html").code == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    (row,) = read_table(tmp_path / "r-stages.csv")
    assert f"{1000 * summary['stroke_volume_ml']:.4g}" in page
    assert "Pressure-volume loops, continued" in page
    assert "Steady loops are black" in page
    assert "Diastolic" not in page
    for key in ("stroke_volume_ml", "ees_mmhg_ml"):
        assert float(row[f"pressure_volume_loops_{key}"]) == pytest.approx(summary[key])
    assert float(row["pressure_lvp_systolic_mmhg"]) > 80


def test_flags_name_another_systems_ventricle(loops, cli, tmp_path):
    with open_recording(loops) as recording:
        pressure, volume = (recording.channel(name) for name in ("lvp", "lvv"))
        channels = (
            Signal(pressure.samples, pressure.rate_hz, name="Ch 1"),
            Signal(1000 * volume.samples, volume.rate_hz, name="Ch 2", unit="uL"),
        )
    export_recording(Recording(channels), table := tmp_path / "export.csv")
    flags = "--species", "mouse", "--ventricle", "Ch 1,Ch 2", "--pressure-unit", "mmHg"
    assert cli("report", table, "--out", tmp_path / "r.html", *flags).code == 0
    (row,) = read_table(tmp_path / "r-stages.csv")
    own = cli("analyse", "pv-loop", loops, "--json").json["summary"]["ees_mmhg_ml"]
    assert float(row["pressure_volume_loops_ees_mmhg_ml"]) == pytest.approx(own, rel=0.01)
    assert "pressure_ch_1_tau_weiss_ms" in row


def test_flags_name_a_flow_probe_and_its_vessel():
    meter = Signal([1, 2], 100, name="Q, aorta", unit="l/min")
    recording = Recording((meter, Signal([1, 2], 100, name="raw", unit="V")))
    by_name = ReplayChannels(flow="q, aorta").named(recording).channels[0]
    on_site = ReportChannels(flow="1,Aortic").named(recording, None).channels[0]
    assert (by_name.role, by_name.site, on_site.site) == ("flow", "", "aortic")
    with pytest.raises(InputError, match="with_unit"):
        ReplayChannels(flow="raw").named(recording)


def test_replays_statistics_have_what_only_a_span_has(loops):
    with open_recording(loops) as recording:
        text = " ".join(map(str, statistics_tables(recording, recording.species, 0, 12)))
    for expected in ("QTc", "Tau, Weiss", "PRSW", "mmHg/µl", "RMSSD", "Breathing rate 130"):
        assert expected in text


@driven
async def test_the_bench_looks_further_back_for_breaths(tmp_path):
    rig = load_rig("sim-mouse-pv").edited(["simulation", "changes"], None)
    async with at_bench(rig, tmp_path) as user:
        await user.wait(9)
        found = user.screen.monitor.found
    assert found["breathing.breaths_per_min"].value == pytest.approx(130, abs=1)
    assert found["breathing.accepted_beats"].value > 12
    assert "hrv" not in [finding.kind.name for finding in found.shown]


def test_an_apnoea_leaves_a_guard_no_rate():
    measurements, name = Measurements(load_rig("sim-mouse-pv")), "breathing.breaths_per_min"
    times_s = np.arange(0, measurements.span_s(name), 1e-3)

    def guarded(quiet_s):
        chest = np.sin(4 * np.pi * times_s) * (times_s < times_s[-1] - quiet_s)
        belt = Signal(chest, 1000, name="breathing", role="breathing")
        return measurements.take(Recording((belt,), species=load_species("mouse")), [name])[name]

    assert guarded(0) == pytest.approx(120, abs=1)
    assert guarded(2) is None
    assert "No breath was found in the last" in measurements.why_missing(name)


@pytest.mark.parametrize("name", ["ecg.rmssd_s", "abp.mean_systolic_mmhg"])
def test_the_minute_before_a_loose_lead_leaves_a_guard_no_value(name):
    measurements, subject = Measurements(load_rig("sim-dog")), Subject(load_physiology("dog"))
    times_s = np.arange(0, measurements.span_s(name), 2e-3)
    traces = subject.ecg_mv(times_s), subject.pressure_mmhg("systemic", times_s)

    def guarded(quiet_s):
        ecg, abp = (trace * (times_s <= times_s[-1] - quiet_s) for trace in traces)
        channels = (
            Signal(ecg, 500, name="ecg", unit="mV", role="ecg"),
            Signal(abp, 500, name="abp", unit="mmHg", role="pressure", site="systemic"),
        )
        return measurements.take(Recording(channels), [name])[name]

    assert guarded(0) > 0
    assert guarded(7) is None
    assert "no beat was usable in the last 5.2 s" in measurements.why_missing(name)


def test_a_guard_on_a_mitral_probe_keeps_the_names_of_a_vessel():
    rig = load_rig("sim-dog").edited(["doppler", "pulmonary", "site"], "mitral")
    measurements = Measurements(rig)
    names = [f"pulmonary.{key}" for key in ("peak_m_s", "e_m_s", "heart_rate_bpm")]
    with open_bench(rig, VirtualClock()) as opened, Engine(opened.bench) as engine:
        engine.wait(5)
        values = measurements.take(engine.recent(5), [*names, "heart_rate_bpm"])
    peak, e_wave, rate, ecgs_rate = values.values()
    assert peak == pytest.approx(e_wave, rel=0.15)
    assert rate == pytest.approx(ecgs_rate, rel=0.03)


def test_a_guard_on_variability_begins_after_a_minute(tmp_path):
    text = 'species = "dog"\ndevices.b = { driver = "bitalino", simulated = true }\n'
    text += 'ecg.ecg = { device = "b", input = "A2", gain = 300 }'
    (tmp_path / "rig.toml").write_text(text, encoding="utf-8")
    protocol = Protocol(guards=[Guard(watch="ecg.rmssd_s", max=1e-5)], steps=[Wait("90 s")])
    done = run(protocol, [(66, "abort")], rig=load_rig(tmp_path / "rig.toml"))
    (alarm,) = done.events("alarm")
    assert "above its limit" in alarm.text
    assert alarm.time_s > 60


@pytest.fixture(scope="module")
def examination(tmp_path_factory):
    steps = [{"measure": "4 s", "name": "aortic"}]
    for site in ("mitral", "abdominal", "coronary"):
        steps += [{"move_probe": "probe", "to": site}, {"measure": "4 s", "name": site}]
    rig = load_rig("sim-dog").edited(["pressure"], None).edited(["doppler", "pulmonary"], None)
    steps = [step | {"move_probe": "aortic"} if "to" in step else step for step in steps]
    path = tmp_path_factory.mktemp("examination") / "exam.h5"
    run(Protocol(steps=steps), rig=rig.with_subject({"aortic_to_abdominal_m": 0.3}), out=path)
    return path


def test_a_report_times_the_pulse_between_two_measured_spans(examination, cli):
    whole = cli("analyse", "pulse-wave", examination, "--json").json["summary"]
    with open_recording(examination) as recording:
        timed = [s for s in measure_stages(recording) if "Pulse wave" in s.readings]
    assert [stage.name for stage in timed] == ["abdominal"]
    velocity_m_s = timed[0].readings["Pulse wave"].value("velocity_m_s")
    assert velocity_m_s == pytest.approx(whole["velocity_m_s"], rel=0.05)
    assert any("aortic site was heard earlier" in warning for warning in timed[0].warnings)


def test_a_batch_passes_over_the_spans_on_other_sites(examination, cli, tmp_path):
    table = tmp_path / "table.csv"
    assert cli("batch", "pulse-wave,mitral", examination, "--out", table, "--serial").code == 0
    rows = {(row["analysis"], row["span"]) for row in read_table(table)}
    assert rows == {("pulse-wave", ""), ("mitral", "mitral")}


def test_a_lone_ventricle_gives_the_report_its_heart_rate(loops):
    with open_recording(loops) as recording:
        (stage,) = measure_stages(replace(recording, channels=(recording.channel("lvp"),)))
    assert stage.heart_rate_bpm == pytest.approx(500, abs=15)


def test_a_plan_warns_of_limits_that_were_copied_from_a_table():
    guards = [
        Guard(watch="lvp.tau_weiss_s", max=40),
        Guard(watch="lvv.stroke_volume_ml", min=0.01, max=30),
        Guard(watch="lvp.systolic_mmhg", max=150),
    ]
    until = {"until": "lvv.ejection_fraction", "above": 50, "timeout": "5 s", "on_timeout": "abort"}
    warnings = plan_protocol(Protocol(guards=guards, steps=[until]), "sim-mouse-pv").warnings
    assert sorted(warning.rpartition(". For ")[2] for warning in warnings) == [
        "30 µl, write 0.03.",
        "40 ms, write 0.04.",
        "50 %, write 0.5.",
    ]
