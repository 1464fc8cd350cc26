"""An instrument that is stored more slowly than its card samples."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from hemobench.acquisition.doctor.examination import check_rig
from hemobench.acquisition.engine import Engine
from hemobench.acquisition.engine.history import RecentSamples
from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.protocol.measurements import Measurements
from hemobench.acquisition.session.calibrator import Calibrator
from hemobench.acquisition.session.session import open_session
from hemobench.acquisition.storage import write_recording
from hemobench.acquisition.storage.decimation import REACH, Decimation, factor_for
from hemobench.acquisition.storage.following import JournalFollower
from hemobench.acquisition.storage.names import journal_of
from hemobench.acquisition.storage.rebuild import rebuild
from hemobench.acquisition.storage.run import DeviceBlocks
from hemobench.acquisition.sync.arrivals import READING
from hemobench.analysis.pressure import analyse_pressure
from hemobench.core.clock import VirtualClock
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from hemobench.instruments.bench import Calibration
from hemobench.instruments.rig import open_bench, opening
from hemobench.instruments.rig.loading import parse_rig
from support.devices import tone
from support.screens import at_bench, driven

CARD = """species = "dog"
devices.daq = { driver = "nidaq", simulated = true, rate_hz = 4000, twin.model = "USB-6212" }
"""
PAIR = """channels.slow = { device = "daq", input = "ai0", rate_hz = 50 }
channels.fast = { device = "daq", input = "ai1" }
"""
FAULTS = """faults = [
    { device = "daq", kind = "unplug", at_s = 3 },
    { device = "daq", kind = "overflow", at_s = 7 },
]
"""
WAVE, HUM = tone(2, 2), tone(53, 0.2)


def decimated(counts, factor):
    slow = Decimation(factor, [(0, len(counts), 0)])
    return slow.read(lambda a, b: counts[None, a:b], [(-9, 9)], 0, slow.count)[0]


@pytest.mark.parametrize("factor", [2, 7, 400])
def test_the_filter_is_flat_delays_nothing_and_stops_all_that_could_alias(factor):
    periods = np.arange(80 * factor) / factor
    inner = slice(REACH, -REACH)
    for frequency in np.linspace(0, 0.3, 13):
        wave = np.cos(2 * np.pi * frequency * periods)
        error = decimated(wave, factor) - wave[factor::factor]
        assert np.abs(error[inner]).max() < 0.001
    for frequency in [*np.linspace(0.5, 1, 41), factor / 2]:
        left = decimated(np.cos(2 * np.pi * frequency * periods), factor)
        assert np.abs(left[inner]).max() < 0.001


def test_nothing_reaches_across_a_gap_and_a_scrap_gives_no_sample():
    counts = np.repeat([1.0, 8.0, -3.0], [95, 12, 33])[None]
    slow = Decimation(10, [(0, 95, 3), (95, 107, 500), (107, 140, 0)])
    values = slow.read(lambda a, b: counts[:, a:b], [(-9, 9)], 0, slow.count)[0]
    np.testing.assert_allclose(values, [1] * 7 + [-3] * 2)


def test_a_gap_of_unknown_length_ends_a_run_though_the_indices_go_on():
    blocks = [(0, 0, 5, 0.1, 0), (0, 5, 5, 0.2, 0), (0, 10, 5, 2.0, 1), (1, 15, 5, 9.0, 0)]
    track = DeviceBlocks(np.array(blocks, READING), {}, lambda number: None)
    assert track.runs() == [(0, 10, 0), (10, 15, 10), (15, 20, 15)]


@pytest.mark.parametrize(
    ("card_hz", "own_hz", "factor"),
    [(40000, 10, 4000), (48007.68, 1000, 48), (19990, 1000, 20), (4000, 1500, 2), (4000, 4000, 1)],
)
def test_the_rate_is_a_whole_part_of_the_cards_and_not_slower_than_asked(card_hz, own_hz, factor):
    assert factor_for(card_hz, own_hz) == factor


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """One run with two faults and a calibration, as each way of reading it gives it."""
    folder = tmp_path_factory.mktemp("own-rate")
    path, rig = folder / "run.h5", parse_rig(folder / "rig.toml", CARD + PAIR + FAULTS)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(opening, "wire", lambda *_: {"ai0": lambda t: WAVE(t) + HUM(t), "ai1": WAVE})
        with open_bench(rig, VirtualClock()) as opened, Engine(opened.bench) as engine:
            recorder = engine.start_recording(path)
            engine.wait(10)
            for name in ("slow", "fast"):
                engine.calibrate(name, Calibration(10, 100))
            engine.wait(2)
            engine.add_event("on the disk", durable=True)
            shutil.copy(journal_of(path), journal_of(folder / "crashed.h5"))
            views = {"live": engine.history.since(recorder.origin_s), "short": engine.recent(1)}
            copy = RecentSamples(engine.history.setup, 60)
            for entry in engine.history.after([], 0)[0]:
                (copy.add_samples if hasattr(entry, "block") else copy.add_note)(entry)
            views["copied"] = copy.since(recorder.origin_s)
    rebuild(journal_of(folder / "crashed.h5"), folder / "recovered.h5")
    with (
        JournalFollower(folder / "crashed.h5") as follower,
        open_recording(path) as sealed,
        open_recording(folder / "recovered.h5") as recovered,
    ):
        yield views | {"running": follower.recording(), "sealed": sealed, "recovered": recovered}


@pytest.mark.parametrize("view", ["live", "copied", "running", "sealed", "recovered"])
def test_it_shows_what_the_fast_channel_shows_at_the_same_times(run, view):
    slow, fast = (run[view].channel(name) for name in ("slow", "fast"))
    assert (slow.rate_hz, slow.clock) == (50, fast.clock)
    assert slow.gaps == fast.gaps
    assert len(slow.stretches()) == len(fast.stretches()) == 3
    assert slow.end_s <= fast.end_s + 1e-3
    assert slow.samples[-1] > 70
    for part, whole in zip(slow.stretches(), fast.stretches(), strict=True):
        gains = np.where(part.samples > 50, 10, 1)
        errors = np.abs(part.samples - np.interp(part.times_s, whole.times_s, whole.samples))
        # The wave moves by 6 mV in one of the card's samples.
        assert (errors / gains)[REACH:-REACH].max() < 0.004
        assert (errors / gains).max() < 0.05


def test_a_short_view_has_the_samples_of_a_long_one(run):
    short, long = (run[view].channel("slow").samples for view in ("short", "live"))
    np.testing.assert_array_equal(short, long[-len(short) :])


def test_the_file_holds_the_slow_rate_and_states_the_filter(run, cli):
    with h5py.File(run["sealed"].path, locking=False) as file:
        fast, slow = file["devices"].values()
        assert (slow.attrs["rate_hz"], slow.attrs["clock_name"]) == (50, b"daq")
        assert slow["counts"].shape[1] == pytest.approx(fast["counts"].shape[1] / 80, abs=6)
        assert fast["counts"].shape[0] == slow["counts"].shape[0] == 1
    assert run["sealed"].metadata["filters"]["slow"]["taps"] == 1601
    assert "Filtered: slow, from 4000 Hz to 50 Hz" in cli("info", run["sealed"].path).out
    assert cli("verify", run["sealed"].path).code == 0


def slow_mouse():
    """Its windows are shorter than its temperature's samples are old."""
    wiring = 'channels.temperature = { device = "daq", input = "ai0", scale = 10, rate_hz = 1 }'
    rig = parse_rig(Path("mouse.toml"), CARD.replace("dog", "mouse") + wiring)
    return rig.edited(["channels", "temperature", "twin"], {"level": 37.25})


def test_a_guard_always_has_a_value_of_the_slowest_channel():
    rig, name = slow_mouse(), "temperature.mean"
    measurements = Measurements(rig)
    with open_bench(rig, VirtualClock()) as opened, Engine(opened.bench) as engine:
        engine.wait(measurements.settling_s(name))
        for _ in range(6):
            recent = engine.recent(measurements.span_s(name))
            assert measurements.take(recent, [name])[name] == pytest.approx(37, abs=1)
            engine.wait(0.19)


def test_a_step_shows_in_full_once_a_value_has_settled(monkeypatch):
    rig, name = slow_mouse(), "temperature.mean"
    measurements = Measurements(rig)
    monkeypatch.setattr(opening, "wire", lambda *_: {"ai0": lambda t: 1.0 * (t > 4.1)})
    with open_bench(rig, VirtualClock()) as opened, Engine(opened.bench) as engine:
        engine.wait(4.1 - engine.clock.now_s() + measurements.settling_s(name))
        recent = engine.recent(measurements.span_s(name))
        assert measurements.take(recent, [name])[name] == pytest.approx(10, abs=0.05)


def test_a_run_too_short_for_a_slow_sample_is_sealed(tmp_path, cli):
    rig = parse_rig(tmp_path / "rig.toml", CARD + PAIR.replace("50", "1"))
    with open_bench(rig, VirtualClock()) as opened, Engine(opened.bench) as engine:
        engine.start_recording(tmp_path / "short.h5", duration_s=0.5)
        engine.wait(1)
    with open_recording(tmp_path / "short.h5") as sealed:
        assert [len(sealed.channel(name).samples) for name in ("slow", "fast")] == [0, 2000]
    assert cli("verify", tmp_path / "short.h5").code == 0


@pytest.mark.parametrize("own", ["notch on x", {"x": "0.5 to 40 Hz"}, {"x": {"low_hz": 1}}])
def test_filters_that_a_user_has_noted_are_not_taken_for_ours(tmp_path, cli, own):
    recording = Recording((Signal(np.zeros(9), 10, name="x"),), metadata={"filters": own})
    write_recording(recording, tmp_path / "old.h5")
    outcome = cli("info", tmp_path / "old.h5")
    assert outcome.code == 0
    assert "Filtered" not in outcome.out


@driven
async def test_the_bench_shows_it_over_its_link(tmp_path):
    async with at_bench(slow_mouse(), tmp_path, size=(100, 24)) as user:
        await user.wait(3.6)
        assert user.app.screen.readings[0].values == pytest.approx([37.25], abs=0.01)


def test_a_calibration_at_the_bench_does_not_read_what_came_before_it(tmp_path):
    with open_session(slow_mouse(), VirtualClock(), tmp_path) as session:
        session.engine.wait(3)
        calibrator = Calibrator(session, "temperature", [0])
        session.engine.wait(calibrator.listen()[1] - session.now_s)
        calibrator.read(was_clipped=False)
    assert "read 0.00 at 0" in calibrator.verdict()


def test_clipping_is_still_noticed(tmp_path):
    wiring = 'pressure.abp = { device = "daq", input = "ai0", mmhg_per_v = 10.3, rate_hz = 200 }'
    rig = parse_rig(tmp_path / "rig.toml", CARD + wiring)
    with open_bench(rig, VirtualClock()) as opened, Engine(opened.bench) as engine:
        clipped = set()
        for _ in range(16):
            engine.wait(0.5)
            clipped.update(engine.health()[0].clipped)
        result = analyse_pressure(engine.recent(8).channel("abp"), rig.species)
    assert clipped == {"abp"}
    assert result.summary.systolic_mmhg is None
    assert result.summary.diastolic_mmhg


@pytest.mark.parametrize(("rate_hz", "warns"), [(20, True), (200, False)])
def test_doctor_warns_of_a_rate_that_would_blunt_a_pulse(tmp_path, rate_hz, warns):
    wiring = 'pressure.abp = { device = "daq", input = "ai0", mmhg_per_v = 50 }'
    rig = parse_rig(tmp_path / "rig.toml", CARD + wiring)
    rig = rig.edited(["pressure", "abp", "rate_hz"], rate_hz)
    (found,) = [f for f in check_rig(rig, folder=tmp_path) if (f.part, f.check) == ("abp", "rate")]
    assert found.status == ("warning" if warns else "ok")
    assert f"{rate_hz} Hz" in found.detail


@pytest.mark.parametrize(
    ("wiring", "words"),
    [
        ('channels.x = { device = "daq", input = "ai0", rate_hz = 5000 }', "above the 4000 Hz"),
        ('channels.x = { device = "daq", input = "ai0", rate_hz = 0.1 }', "rate_hz"),
        ('sync.x = { device = "daq", input = "ai0", rate_hz = 100 }', "sharp edges"),
        (
            '[doppler.x]\ndevice = "daq"\nformat = "audio"\ninputs = ["ai0"]\ncarrier_hz = 8e6\n'
            "rate_hz = 100",
            "fastest flow",
        ),
    ],
)
def test_a_rate_that_cannot_serve_is_refused(tmp_path, wiring, words):
    with pytest.raises(InputError, match=words):
        parse_rig(tmp_path / "rig.toml", CARD + wiring)
