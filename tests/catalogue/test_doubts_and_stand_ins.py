"""A number on the screen is under its own name, and says when it may be wrong."""

from dataclasses import replace

import numpy as np
import pytest

from hemobench import Probe, Recording, Signal, load_rig
from hemobench.acquisition.engine import Engine
from hemobench.acquisition.storage import write_recording
from hemobench.core.clock import VirtualClock
from hemobench.core.species import load_species
from hemobench.instruments.rig import open_bench
from hemobench.tui.live.monitor import Monitor
from support import fetal, heart
from support.screens import at_bench, driven, in_replay

MOTHER_BPM = 90


def shown(recording, species):
    """The live readings at the end of a recording, by their probes and labels."""
    monitor = Monitor(load_species(species))
    monitor.take(*monitor.measure(recording, recording.duration_s))
    return {f"{reading.probe} {reading.label}".strip(): reading for reading in monitor.readings}


def on_fetal_heart(sound, *others):
    channel = Signal(sound, fetal.RATE_HZ, name="heart", role="doppler")
    probe = Probe("audio", (channel,), "heart", "fetal-heart")
    return Recording((channel, *others), probes=(probe,), species=load_species("fetus"))


def mothers_line(duration_s):
    drawn = heart.pressure("human", 500, bpm=MOTHER_BPM, beats=2 * duration_s)
    samples = drawn.samples[: duration_s * 500]
    return Signal(samples, 500, name="abp", unit="mmHg", role="pressure", site="systemic")


@driven
async def test_replays_table_has_each_pressure_under_its_own_heading(tmp_path):
    drawn = heart.pressure("human", 500, systolic=140, diastolic=60, beats=12, noise=0)
    line = Signal(drawn.samples, 500, name="abp", unit="mmHg", role="pressure")
    write_recording(Recording((line,), species=load_species("human")), tmp_path / "abp.h5")
    async with in_replay(tmp_path / "abp.h5", size=(120, 50)) as user:
        lines = user.text.splitlines()
    top = next(number for number, text in enumerate(lines) if "Time s" in text)
    headings = lines[top].replace("Time s", "Time").split()
    rows = [dict(zip(headings, text.split(), strict=False)) for text in lines[top + 1 : top + 4]]
    assert [(row["Sys"], row["Dia"]) for row in rows] == [("140", "60")] * 3


def test_the_fetal_rate_comes_before_the_mothers_pulse():
    readings = shown(on_fetal_heart(fetal.heart(140, 10)[0], mothers_line(10)), "fetus")
    assert readings["FHR"].values == pytest.approx((140,), abs=3)
    assert "HR" not in readings


def test_the_mothers_pulse_never_stands_in_for_a_fetal_heart_that_is_not_heard():
    noise = np.random.default_rng(0).normal(size=10 * fetal.RATE_HZ)
    alone = shown(Recording((mothers_line(10),)), "fetus")
    assert alone["HR"].values == pytest.approx((MOTHER_BPM,), abs=5)

    readings = shown(on_fetal_heart(noise, mothers_line(10)), "fetus")
    assert "HR" not in readings
    assert readings["FHR"].text == "--"
    assert "No heartbeat was found" in readings["FHR"].doubt


def test_a_fetal_rate_that_may_be_doubled_is_in_doubt():
    clear = shown(on_fetal_heart(fetal.heart(140, 10)[0]), "fetus")["FHR"]
    assert (clear.values, clear.doubt) == (pytest.approx((140,), abs=3), "")

    # A slow heart whose two bursts lie half a cycle apart sounds like one twice as fast.
    unclear = shown(on_fetal_heart(fetal.heart(60, 10, second_at=0.5)[0]), "fetus")["FHR"]
    assert unclear.values
    assert "doubled or halved" in unclear.doubt


def test_what_is_timed_across_two_loose_clocks_is_in_doubt():
    with open_bench(load_rig("sim-dog"), VirtualClock()) as opened, Engine(opened.bench) as engine:
        engine.wait(5)
        together = engine.recent(5)
    ecg, *others = together.channels
    loose = Signal(
        ecg.read(),
        ecg.rate_hz,
        name=ecg.name,
        unit=ecg.unit,
        role="ecg",
        timebase=ecg.timebase,
        clock="another",
        timing_uncertainty_s=0.02,
    )

    def doubted(recording):
        readings = shown(recording, "dog").items()
        return {name for name, r in readings if r.values and "different clocks" in r.doubt}

    assert doubted(together) == set()
    apart = replace(together, channels=(loose, *others))
    assert doubted(apart) == {"pulmonary PEP", "aortic PEP", "PASP est."}


@driven
async def test_the_readings_of_a_clipped_input_are_in_doubt_and_no_others(tmp_path):
    # A sound of 5 V RMS, on an input whose range ends at 5 V.
    rig = load_rig("sim-dog").edited(["doppler", "aortic", "twin"], {"level": 5})
    async with at_bench(rig, tmp_path) as user:
        await user.wait(5)
        readings = user.screen.readings
        clipped = [r for r in readings if r.doubt == "Its input is at the end of its range."]
        assert clipped == [r for r in readings if r.probe == "aortic"]
        assert any(reading.values for reading in clipped)
        assert "is clipped." in user.text
