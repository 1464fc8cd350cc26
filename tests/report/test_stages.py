import json
from dataclasses import replace

import numpy as np
import pytest

from hemobench.acquisition.edits import with_edits
from hemobench.acquisition.formats import open_recording
from hemobench.core.edits import Rejection
from hemobench.core.probe import Probe
from hemobench.core.recording import Event
from hemobench.core.signal import Signal
from hemobench.report import measure_stages
from support.reports import measure_event, pressure_recording, pulse


def spans(recording):
    return [(s.name, s.start_s, s.end_s, s.covers) for s in measure_stages(recording)]


def test_each_measured_span_gets_its_own_catheter_values():
    stages = measure_stages(pressure_recording({"Rest": 25, "Snare": 40}))
    assert [(s.name, s.start_s, s.end_s) for s in stages] == [("Rest", 4, 10), ("Snare", 14, 20)]
    assert [s.catheter_pasp_mmhg for s in stages] == pytest.approx([25, 40], abs=0.2)
    assert stages[0].heart_rate_bpm == pytest.approx(120, abs=0.5)
    assert stages[0].pasp_mmhg is stages[0].systemic_mean_mmhg is None


def test_a_stage_without_a_measurement_is_taken_whole_and_repeats_are_numbered():
    events = [measure_event(1, 4, "A"), measure_event(5, 8, "A"), measure_event(8, 10, "A", "late")]
    events.append(Event(18, "Protocol complete", {"kind": "protocol"}))
    assert spans(pressure_recording({"A": 25, "B": 30}, events=events, measured=False)) == [
        ("A", 1, 4, "span"),
        ("A (2)", 5, 8, "span"),
        ("A: late", 8, 10, "span"),
        ("B", 10, 18, "stage"),
    ]


@pytest.mark.parametrize("data", [{}, {"start_s": "one", "end_s": 2}, {"start_s": 5, "end_s": 5}])
def test_without_usable_events_the_whole_recording_is_one_row(data):
    events = (Event(5, "", {"kind": "measure"} | data),)
    recording = replace(pressure_recording({"A": 25}), events=events)
    assert spans(recording) == [("Whole recording", 0, pytest.approx(10), "recording")]


def test_a_channel_that_cannot_be_analysed_spares_the_others():
    recording = pressure_recording({"A": 25})
    unitless = Signal(np.zeros(5000), 500, name="abp", role="pressure", site="systemic")
    (stage,) = measure_stages(replace(recording, channels=(*recording.channels, unitless)))
    assert stage.catheter_pasp_mmhg == pytest.approx(25, abs=0.2)
    assert stage.systemic_mean_mmhg is None
    assert "'abp' has no unit" in stage.warnings[0]


def test_a_vessel_is_reported_only_while_its_probe_is_there_and_a_loss_is_named():
    trace = Signal(0.2 + pulse(np.arange(0, 20, 0.002)), 500, name="v", unit="m/s")
    move = Event(14.1, "", {"kind": "probe", "probe": "doppler", "site": "femoral"})
    probes = (Probe("envelope", (trace,), site="carotid"),)
    recording = pressure_recording(dict.fromkeys("ABC", 25), events=[move], probes=probes)
    first, moved, lost = measure_stages(recording)
    assert first.readings["Carotid flow"].value("sd_ratio") == pytest.approx(6, rel=0.1)
    assert list(moved.readings) == ["Pulmonary catheter", "Femoral flow"]
    assert lost.warnings == ("Femoral flow: The span has no samples.",)


def test_beats_rejected_in_replay_leave_the_values():
    recording = replace(pressure_recording({"A": 25, "B": 40, "C": 40}), events=())
    edited = with_edits(recording, [Rejection(10, 30)])
    assert measure_stages(recording)[0].catheter_pasp_mmhg == pytest.approx(40, abs=0.2)
    assert measure_stages(edited)[0].catheter_pasp_mmhg == pytest.approx(25, abs=0.2)


def test_the_estimate_is_that_of_analyse_pap_and_the_catheter_is_near_the_truth(dog, cli):
    path, true_mmhg = dog
    with open_recording(path) as recording:
        stages = measure_stages(recording)
    assert [stage.catheter_pamp_mmhg for stage in stages] == pytest.approx(true_mmhg, rel=0.03)
    for stage in stages:
        row = json.loads(json.dumps(stage.to_dict(), allow_nan=False))
        span = "--start", row["start_s"], "--end", row["end_s"]
        summary = cli("analyse", "pap", path, *span, "--json").json["summary"]
        assert row["pasp_mmhg"] == summary["pasp_mmhg"] > 0
        assert row["pamp_mmhg"] == summary["pamp_mmhg"]
        assert row["aortic_at_s"] == summary["aortic"]["at_s"]
        assert row["systemic_mean_mmhg"] == summary["systemic_mean_mmhg"]


def test_a_moved_probe_gives_both_sites_without_mixing_them(dog):
    with open_recording(dog[0]) as recording:
        part = replace(recording, events=()).between(0, 7)
        (both,) = measure_stages(part)
        pulmonary, aortic = part.probes
        turn = aortic.channels[0].index_at(3.5)
        channels = tuple(
            Signal(np.r_[a.read(0, turn), b.read(turn)], a.rate_hz, name=a.name, start_s=a.start_s)
            for a, b in zip(pulmonary.channels, aortic.channels, strict=True)
        )
        move = Event(3.5, "", {"kind": "probe", "probe": pulmonary.name, "site": "aortic"})
        moved = replace(part, probes=(replace(pulmonary, channels=channels),), events=(move,))
        (in_turn,) = measure_stages(moved)
    assert both.pulmonary_at_s > 1.5 * both.aortic_at_s
    assert in_turn.pulmonary_at_s == pytest.approx(both.pulmonary_at_s, rel=0.1)
    assert in_turn.aortic_at_s == pytest.approx(both.aortic_at_s, rel=0.1)
