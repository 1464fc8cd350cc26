"""Boards that print lines of numbers, as they really behave."""

from contextlib import closing, contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hemobench.acquisition.doctor.examination import check_rig
from hemobench.acquisition.engine import Engine
from hemobench.acquisition.formats import open_recording
from hemobench.analysis.pressure import analyse_pressure
from hemobench.core.clock import SystemClock, VirtualClock
from hemobench.core.errors import DeviceError, InputError
from hemobench.instruments.driver import TwinWorld
from hemobench.instruments.rig import load_rig, open_bench
from hemobench.instruments.rig.loading import parse_rig
from hemobench.instruments.serial_lines import KIND, SerialLinesSettings
from hemobench.instruments.serial_lines.lines import Flaw, Line, LineParser
from hemobench.instruments.serial_lines.numbering import Numbering
from hemobench.instruments.transport.serial_port import serve_serial
from support.devices import indices_of, poll, tone, twin

BARE = {"columns": ("a",)}
COUNTED = {"columns": ("n", "a"), "counter_column": "n"}
CLOCKED = {"columns": ("t", "a"), "clock_column": "t", "clock_unit": "ms"}
SUMMED = COUNTED | {"columns": ("n", "a", "s"), "sum_column": "s"}


def keys_of(**keys):
    usual = {"driver": "serial-lines", "port": "COM5", "rate_hz": 100, "range": (-5000, 5000)}
    return SerialLinesSettings(**usual | keys)


class Script:
    """A board that prints each text at its time, counted from when its port is opened."""

    def __init__(self, clock, timed):
        self.clock, self.timed = clock, timed

    def connect(self):
        self.opened_s, self.sent = self.clock.now_s(), 0

    def transmit(self):
        first, now_s = self.sent, self.clock.now_s() - self.opened_s
        while self.sent < len(self.timed) and self.timed[self.sent][0] <= now_s:
            self.sent += 1
        return b"".join(text for _, text in self.timed[first : self.sent])


@contextmanager
def scripted(timed, **keys):
    clock = VirtualClock()
    with (
        serve_serial(Script(clock, timed), TwinWorld(clock, {})) as port,
        closing(KIND.make_driver(keys_of(port=port, **keys), ["a"], clock)) as driver,
    ):
        yield driver, clock


def blocks_of(timed, **keys):
    with scripted(timed, **keys) as (driver, clock):
        driver.open()
        driver.start()
        return poll(driver, clock, timed[-1][0] - clock.now_s())


def ramp(form, count=600, rate_hz=100):
    """Each line's value is its own number, so that a wrong or misplaced one shows."""
    return [(n / rate_hz, f"{form(n)}\r\n".encode()) for n in range(count)]


def stretches_of(blocks):
    """The values between losses whose length is unknown, less the indices that they were given."""
    starts = [n for n, block in enumerate(blocks) if block.index_step]
    parts = [blocks[a:b] for a, b in zip([0, *starts], [*starts, None], strict=True)]
    return [np.concatenate([b.counts[0] for b in part]) - indices_of(part) for part in parts]


@pytest.mark.parametrize(
    "text",
    [
        b"7,-1.5\n",
        b"7 -1.5\r\n",
        b"7\t-1.5\t\r",
        b" 7; -15e-1,\n\r",
        b"N:7,a:-1.5\n",
        b"n = 7 a: -1.5\n",
    ],
)
def test_the_usual_ways_to_print_a_line_are_read(text):
    assert LineParser(keys_of(**COUNTED), ["A"]).feed(text) == [Line((-1.5,), 7)]


@pytest.mark.parametrize(
    "text", [b"nan", b"ovf", b"1_0", b"5\xb32", b"1,2", b"battery:87", b"1.2.3", b"-", b"5001"]
)
def test_what_is_not_quite_a_sample_is_none(text):
    (found,) = LineParser(keys_of(**BARE), ["a"]).feed(text + b"\r\n")
    assert isinstance(found, Flaw)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 999), st.integers(0, 30), st.binary(max_size=2)), max_size=4),
    st.integers(1, 200),
)
def test_no_damage_makes_up_a_sample_or_hides_a_gap_however_the_bytes_are_split(damage, size):
    data = b"".join(text for _, text in ramp(lambda n: f"{n},{7 * n},{8 * n}", 100))
    for at, lost, noise in damage:
        data = data[:at] + noise + data[at + lost :]
    keys = keys_of(**SUMMED)
    parser, numbering = LineParser(keys, ["a"]), Numbering(keys, 100, 1)
    blocks = [
        block
        for at in range(0, len(data), size)
        for block in numbering.blocks(parser.feed(data[at : at + size]), at / 1100)
    ]
    assert sum(block.counts.size for block in blocks) > 50
    last = None
    for block in blocks:
        numbers = block.counts[0] / 7
        np.testing.assert_array_equal(numbers, round(numbers[0]) + np.arange(len(numbers)))
        assert last is None or block.loss or numbers[0] == last + 1
        last = numbers[-1]


def test_old_lines_a_reset_and_a_banner_come_before_the_samples():
    before = [
        (0, b"2\r\n901\r\n902\r\n9"),
        (0.01, b"\xf8\x00"),
        (1.9, b"\r\nLogger v2\r\n9600\r\n"),
    ]
    timed = before + [(2 + at_s, text) for at_s, text in ramp(str, 400)]
    blocks = blocks_of(timed, **BARE)
    assert not any(block.loss for block in blocks)
    assert np.ptp(stretches_of(blocks)[0]) == 0


@pytest.mark.parametrize(
    ("keys", "form"),
    [
        (COUNTED | {"wraps_at": 256}, lambda n: f"{n % 256},{n}"),
        (COUNTED | {"wraps_at": 65536}, lambda n: f"{(n - 400) % 65536 - 32768},{n}"),
        (CLOCKED, lambda n: f"{(10 * n - 4000 + n % 2) % 2**32},{n}"),
    ],
)
def test_a_wrap_or_a_message_is_no_gap_and_lost_lines_are_counted(keys, form):
    timed = ramp(form)
    timed.insert(450, (timed[450][0], b"Battery is low\r\n"))
    del timed[300:303]
    blocks = blocks_of(timed, **keys)
    assert sum(bool(block.loss) for block in blocks) == 1
    (offsets,) = stretches_of(blocks)
    assert np.ptp(offsets) == 0


def test_two_lines_that_lost_bytes_have_joined_give_no_sample():
    timed = ramp(lambda n: f"{n},{n}")
    timed[300:303] = [(3.02, b"300,3" + b"2\r\n")]
    (offsets,) = stretches_of(blocks_of(timed, **COUNTED))
    assert np.ptp(offsets) == 0


@pytest.mark.parametrize(
    ("keys", "form"),
    [
        (BARE, str),
        (COUNTED | {"wraps_at": 32}, lambda n: f"{n % 32},{n}"),
        (COUNTED, lambda n: f"{n - 64 * (n > 300)},{n}"),
        (COUNTED | {"wraps_at": 65536}, lambda n: f"{n % 364},{n}"),
    ],
    ids=["bare", "whole turns", "pause", "reset"],
)
def test_time_that_no_counter_accounts_for_is_a_gap_of_unknown_length(keys, form):
    timed = ramp(form)
    del timed[300:364]
    before, after = stretches_of(blocks_of(timed, **keys))
    assert np.ptp(before) == np.ptp(after) == 0
    assert len(after) > 150


def test_lines_that_were_only_held_up_are_all_kept():
    timed = [(3.4 if 3 < at_s < 3.4 else at_s, text) for at_s, text in ramp(str)]
    blocks = blocks_of(timed, **BARE)
    assert not any(block.loss for block in blocks)
    assert np.ptp(stretches_of(blocks)[0]) == 0


@pytest.mark.parametrize(
    ("timed", "error", "words"),
    [
        ([], DeviceError, "prints nothing"),
        ([(0.1, b"\xe0\x1c" * 9000)], DeviceError, "`baud`"),
        (ramp(lambda n: "1,2,3"), DeviceError, "'1,2,3'.*`columns`"),
        (ramp(lambda n: f"{n},9999"), DeviceError, "outside the range"),
        (ramp(lambda n: f"{10 * n},1"), InputError, "gains 10 .* clock_column"),
    ],
)
def test_a_board_that_does_not_fit_its_rig_is_explained(timed, error, words):
    with scripted(timed, **COUNTED) as (driver, _), pytest.raises(error, match=words):
        driver.open()


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("counter_column", "m", "no column 'm'"),
        ("clock_column", "n", "not both"),
        ("sum_column", "A0", "no input 'A0'"),
        ("columns", ["n", "N", "sum"], "same name"),
        ("range", [1023, 0], "lowest number first"),
    ],
)
def test_mistakes_in_the_rig_are_named(key, value, words):
    with pytest.raises(InputError, match=words):
        load_rig("sim-arduino").edited(["devices", "board", key], value)


def test_a_twin_that_a_rig_calls_real_says_what_it_is():
    clock, keys = SystemClock(), BARE | {"rate_hz": 100, "range": (0, 9), "twin": {"boot_s": 0}}
    with twin("serial-lines", {"a": tone(1)}, clock, external=True, **keys) as served:
        real = keys_of(port=served.port, **BARE)
        with closing(KIND.make_driver(real, ["a"], clock)) as driver:
            assert driver.open().simulated


def arduino(error_ppm):
    return load_rig("sim-arduino").edited(
        ["devices", "board", "twin", "clock_error_ppm"], error_ppm
    )


@pytest.mark.parametrize("error_ppm", [-200_000, 15_000])
def test_the_heart_rate_is_right_whatever_rate_the_board_keeps(tmp_path, error_ppm):
    rig, path = arduino(error_ppm), tmp_path / "board.h5"
    with open_bench(rig, VirtualClock()) as opened, Engine(opened.bench) as engine:
        start_s = engine.start_recording(path, duration_s=10).origin_s
        engine.wait(10)
        live = engine.recent(10)
        onsets_s = [beat.qrs_onset_s for beat in opened.subject.beats(start_s, start_s + 10)]
    with open_recording(path) as sealed:
        assert sealed.duration_s == pytest.approx(10, abs=0.05)
        for recording in (live, sealed):
            abp = recording.channel("abp")
            assert abp.rate_hz == pytest.approx(500 * (1 + error_ppm * 1e-6), rel=0.001)
            rate_bpm = analyse_pressure(abp, rig.species).summary.heart_rate_bpm
            assert rate_bpm == pytest.approx(60 / np.median(np.diff(onsets_s)), rel=0.004)


@pytest.mark.parametrize(
    ("period_s", "causes"), [(0.0094, []), (0.0106, []), (0.0125, ["d: the board slowed down"])]
)
def test_samples_keep_their_times_when_the_board_changes_its_pace(tmp_path, period_s, causes):
    times_s = np.cumsum(np.repeat([0.01, period_s], [2000, 2500]))
    timed = [(at_s, f"{n},{at_s:.4f}\n".encode()) for n, at_s in enumerate(times_s)]
    clock = VirtualClock()
    with serve_serial(Script(clock, timed), TwinWorld(clock, {})) as port:
        text = f"""species = "dog"
            channels.time = {{ device = "d", input = "a" }}
            [devices.d]
            driver = "serial-lines"
            port = "{port}"
            rate_hz = 100
            columns = ["n", "a"]
            counter_column = "n"
            range = [0, 99]"""
        rig = parse_rig(tmp_path / "rig.toml", text)
        with open_bench(rig, clock) as opened, Engine(opened.bench) as engine:
            start_s = engine.start_recording(tmp_path / "board.h5").origin_s
            while clock.now_s() < 42:
                engine.wait(0.04)
    with open_recording(tmp_path / "board.h5") as sealed:
        signal = sealed.channel("time")
        assert [gap.cause for gap in signal.gaps] == causes
        assert "The rate of time strayed" in sealed.warnings[0]
        errors_s = np.abs(signal.times_s + start_s - signal.samples)
        assert errors_s[np.abs(signal.samples - 20) > 7].max() < 0.02
        assert errors_s.max() < 0.2


def test_a_card_keeps_the_time_even_beside_a_faster_board(tmp_path):
    more = '[devices.daq]\ndriver = "nidaq"\nsimulated = true\nrate_hz = 400\n'
    more += '[pressure.same]\ndevice = "daq"\ninput = "ai0"\nmmhg_per_v = 50\n'
    rig, path = parse_rig(tmp_path / "rig.toml", arduino(15_000).text + more), tmp_path / "two.h5"
    with open_bench(rig, VirtualClock()) as opened, Engine(opened.bench) as engine:
        engine.start_recording(path)
        engine.wait(11)
    with open_recording(path) as sealed:
        assert not sealed.warnings
        board, card = sealed.channel("abp"), sealed.channel("same")
        assert card.timing_uncertainty_s == 0
        lags_s = np.arange(-0.05, 0.05, 0.001)
        for part in (board.between(1, 2), board.between(6, 7)):
            seen = [np.interp(part.times_s + lag_s, card.times_s, card.samples) for lag_s in lags_s]
            lag_s = lags_s[np.argmin(np.std(seen - part.samples, axis=1))]
            assert abs(lag_s) <= board.timing_uncertainty_s < 0.03


@pytest.mark.parametrize(("error_ppm", "warns"), [(-4000, False), (-80_000, True)])
def test_doctor_measures_the_true_rate(tmp_path, error_ppm, warns):
    findings = [f for f in check_rig(arduino(error_ppm), folder=tmp_path) if f.part == "board"]
    assert findings[-1].figures["rate_hz"] == pytest.approx(500 + error_ppm * 5e-4, rel=0.001)
    assert any("true rate" in f.detail and f.status == "warning" for f in findings) == warns
