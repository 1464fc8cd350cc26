"""The drivers as a user meets them: from a rig to a recording."""

import re
import sys
import threading
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

from hemobench.acquisition.formats import open_recording
from hemobench.analysis.doppler import complex_sound
from hemobench.instruments.rig import drivers, opening
from support.devices import tone

GUIDE = Path(__file__).parents[2] / "docs" / "adding-a-driver.md"


@pytest.fixture
def record(cli, tmp_path, monkeypatch):
    def run(device, wiring, sources, duration_s):
        monkeypatch.setattr(opening, "wire", lambda *_: sources)
        rig, out = tmp_path / "rig.toml", tmp_path / "out.h5"
        text = f'species = "dog"\ndevices.d = {{ simulated = true, {device} }}\n{wiring}'
        rig.write_text(text, encoding="utf-8")
        threads = set(threading.enumerate())
        outcome = cli("record", rig, "--duration", duration_s, "--speed", "max", "--out", out)
        assert outcome.code == 0, outcome.err
        assert set(threading.enumerate()) <= threads
        return open_recording(out)

    return run


def test_with_14_microseconds_of_skew_false_reverse_flow_is_below_40_db(record):
    with record(
        'driver = "nidaq", twin.model = "USB-6211"',
        'doppler.p = { device = "d", format = "iq", inputs = ["ai0", "ai1"], carrier_hz = 8e6 }',
        {"ai0": tone(5000, phase=np.pi / 2), "ai1": tone(5000)},
        1,
    ) as recording:
        i, q = recording.probe().channels
        sound = complex_sound(recording.probe())
    assert q.start_s - i.start_s == pytest.approx(14e-6)
    turn = np.hanning(len(sound)) * np.exp(2j * np.pi * 5000 * np.arange(len(sound)) / i.rate_hz)
    assert 20 * np.log10(abs(sound @ turn) / abs(sound @ turn.conj())) < -40


@pytest.mark.parametrize(
    ("device", "name"),
    [
        ('driver = "nidaq", rate_hz = 5000, range_v = 1', "ai0"),
        ('driver = "bitalino", delay_s = 0.02', "A1"),
        ('driver = "keysight-34465a", range_v = 1, timeout_s = 0.5', "dcv"),
        ('driver = "soundcard"', "left"),
    ],
)
def test_every_fault_leaves_a_gap_and_the_rest_in_its_place(record, device, name):
    faults = {"stall": 8, "overflow": 16, "unplug": 24, "corrupt": 32}
    wiring = f'channels.x = {{ device = "d", input = "{name}", unit = "V" }}\n' + "".join(
        f'[[faults]]\ndevice = "d"\nkind = "{kind}"\nat_s = {at_s}\n'
        for kind, at_s in faults.items()
    )
    wave = tone(0.5, 0.9)
    with record(device, wiring, {name: wave}, 40) as recording:
        channel = recording.channel("x")
        heard = [(part.times_s, part.samples) for part in channel.stretches()]
    # Faults are timed from when the twins started, which is before the recording did.
    opened_s = recording.metadata["host_time_at_start_s"]
    for at_s in faults.values():
        assert any(gap.cause and abs(opened_s + gap.start_s - at_s) < 1 for gap in recording.gaps)
    assert channel.end_s > 39.5
    times_s, volts = heard[0]
    basis = np.column_stack([np.sin(np.pi * times_s), np.cos(np.pi * times_s)])
    sine, cosine = np.linalg.lstsq(basis, volts)[0]
    origin_s = np.arctan2(cosine, sine) / np.pi
    # The wave moves by up to 2.8 mV a millisecond, and a turn of the BITalino's counter is 16.
    assert max(np.abs(v - wave(t + origin_s)).max() for t, v in heard) < 0.015


def test_a_long_aperture_does_not_make_the_meters_readings_late(record):
    with record(
        'driver = "keysight-34465a", range_v = 100, rate_hz = 23, aperture_s = 0.04',
        'channels.x = { device = "d", input = "dcv", unit = "V" }',
        {"dcv": lambda times_s: times_s},
        20,
    ) as recording:
        channel = recording.channel("x")
        clock_s = recording.metadata["host_time_at_start_s"] + channel.times_s
        assert np.abs(np.mean(clock_s - channel.samples)) < 0.01


def test_the_guides_example_records(record, monkeypatch):
    module = ModuleType("acme")
    monkeypatch.setitem(sys.modules, "acme", module)
    monkeypatch.setitem(drivers._BUILT_IN, "acme", "acme")
    exec(re.search(r"```python\n(.*?)```", GUIDE.read_text("utf-8"), re.DOTALL)[1], vars(module))
    wiring = 'channels.x = { device = "d", input = "in", unit = "V" }'
    with record('driver = "acme"', wiring, {"in": tone(5, 2)}, 2) as recording:
        volts = recording.channel("x").samples
    assert len(volts) == pytest.approx(1000, abs=30)
    assert np.ptp(volts) == pytest.approx(4, abs=0.001)
