import sys
from contextlib import closing

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from hemobench.core.clock import SystemClock, VirtualClock
from hemobench.core.errors import DeviceError, InputError
from hemobench.instruments.bitalino import KIND, BitalinoSettings
from hemobench.instruments.bitalino.frames import (
    FRAMES_TO_LOCK,
    FrameParser,
    channel_bits,
    decode,
    encode,
    frame_size,
)
from hemobench.instruments.bitalino.twin import BitalinoTwin
from hemobench.instruments.driver import TwinWorld
from hemobench.instruments.transport.serial_port import serve_serial
from hemobench.instruments.transport.tcp import serve_tcp
from support.devices import fault, indices_of, poll, twin, twinned, values_of

SETTINGS = BitalinoSettings(driver="bitalino", simulated=True)
# From the maker's firmware in test-pattern mode, where the digital bits repeat the counter.
VECTORS = [
    ("e0 06 0f", 0, [440]),
    ("e0 16 13", 1, [440]),
    ("d1 e3 16 11", 1, [440, 977]),
    ("40 a7 d1 e3 16 1d", 1, [440, 977, 669]),
    ("e0 67 a7 d1 e3 16 12", 1, [440, 977, 669, 638]),
    ("c0 e8 67 a7 d1 e3 16 12", 1, [440, 977, 669, 638, 35]),
    ("df f7 df 7f b5 e1 06 06", 0, [440, 437, 511, 511, 31, 31]),
    ("e1 e8 67 a7 d1 e3 16 1e", 1, [440, 977, 669, 638, 35, 33]),
]


def level(count):
    return lambda times_s: np.full(len(times_s), (count / 1024 - 0.5) * 3.3)


def steps(times_s):
    """Its count is the time in milliseconds, modulo 1000."""
    return (np.round(times_s * 1000) % 1000 / 1024 - 0.5) * 3.3


def random_frames(channels, seed, count=120):
    rng = np.random.default_rng(seed)
    analogue = np.array([rng.integers(2**bits, size=count) for bits in channel_bits(channels)])
    return analogue, encode(np.arange(count), rng.integers(16, size=count), analogue)


def parse(data, channels, cuts=()):
    """The counter and the analogue values of every frame."""
    parser, edges = FrameParser(channels), [0, *sorted(cuts), len(data)]
    runs = [
        run for n in range(len(edges) - 1) for run in parser.feed(data[edges[n] : edges[n + 1]])
    ]
    return [
        ((run.first_counter + n) % 16, *values)
        for run in runs
        for n, values in enumerate(run.values[2:].T.tolist())
    ]


@pytest.mark.parametrize(("text", "counter", "values"), VECTORS)
def test_frames_match_the_firmware(text, counter, values):
    frame = encode(np.array([counter]), np.array([counter]), np.array(values)[:, None])
    assert frame.tobytes().hex(" ") == text
    assert decode(frame, len(values))[2:, 0].tolist() == values


def test_the_status_reply_matches_the_firmware():
    levels = {f"A{n}": level(c) for n, c in enumerate([102, 511, 306, 716, 920, 1023], 1)}
    board = BitalinoTwin(SETTINGS, TwinWorld(VirtualClock(), levels))
    board.receive(b"\x0b")
    assert board.transmit().hex(" ") == "66 00 ff 01 32 01 cc 02 98 03 ff 03 4d 02 00 00 c5"


def test_transcript_with_a_board_that_was_left_streaming():
    world = TwinWorld(VirtualClock(), {})
    board, heard = BitalinoTwin(SETTINGS, world), bytearray()
    board.receive(b"\x09\x07")
    assert board.outputs == 0b10
    board.receive(b"\xb3")
    receive = board.receive
    board.receive = lambda data: heard.extend(data) or receive(data)
    with serve_serial(board, world) as port:
        world.clock.sleep(1)
        driver = KIND.make_driver(SETTINGS.model_copy(update={"port": port}), ["A2"], world.clock)
        assert driver.open().identity["firmware"] == "5.2"
        driver.start()
        driver.close()
    assert heard.hex(" ") == "ff 07 c3 09 ff"
    assert board.outputs == 0


def test_six_channels_and_a_digital_input():
    sources = {f"A{n}": level(160 * n) for n in (6, 1, 2, 3, 4, 5)}
    sources["I1"] = lambda times_s: 5.0 * (times_s > 1)
    with twinned("bitalino", sources) as (driver, clock):
        info = driver.open()
        driver.start()
        started_s = clock.now_s()
        blocks = poll(driver, clock, 1)
    assert blocks[0].counts[:, 0].tolist() == [60, 160, 320, 480, 640, 50, 0]
    *volts, pulse = values_of(blocks, info)
    expected_v = (np.array([960, 160, 320, 480, 640, 800]) / 1024 - 0.5) * 3.3
    np.testing.assert_allclose(np.array(volts)[:, 0], expected_v)
    assert started_s + pulse.argmax() / 1000 == pytest.approx(1, abs=0.0011)
    assert info.inputs[1].coefficients[1] / 1100 == pytest.approx(2.93e-6, rel=1e-3)


@given(st.integers(1, 6), st.integers(0, 99), st.lists(st.integers(0, 360), max_size=30))
def test_splitting_the_bytes_changes_nothing(channels, seed, cuts):
    analogue, frames = random_frames(channels, seed)
    expected = [(n % 16, *values) for n, values in enumerate(analogue.T.tolist())]
    assert parse(frames.tobytes(), channels, cuts) == expected[:-1]


@given(
    st.integers(1, 6),
    st.integers(0, 99),
    st.integers(40, 200),
    st.sampled_from(["flip", "drop", "insert"]),
    st.binary(min_size=1, max_size=2),
    st.lists(st.integers(0, 350), max_size=10),
)
@example(1, 0, 40, "insert", b"\xde", [])
def test_damage_costs_only_the_frames_beside_it(channels, seed, at, damage, junk, cuts):
    frames = random_frames(channels, seed)[1]
    data = bytearray(frames.tobytes())
    if damage == "flip":
        data[at] ^= 1 << junk[0] % 8
    elif damage == "drop":
        del data[at : at + len(junk)]
    else:
        data[at:at] = junk
    clean, damaged = parse(frames.tobytes(), channels), parse(bytes(data), channels, cuts)
    assert damaged == parse(bytes(data), channels)
    assert set(damaged) <= set(clean)
    assert len(clean) - 2 * FRAMES_TO_LOCK <= len(damaged) < len(clean)


@given(st.integers(1, 6), st.binary(max_size=300), st.integers(0, 99))
def test_random_bytes_give_no_frames_and_do_not_pile_up(channels, junk, seed):
    parser = FrameParser(channels)
    assert parser.feed(junk + np.random.default_rng(seed).bytes(3000) + bytes(200)) == []
    assert len(parser._pending) < FRAMES_TO_LOCK * frame_size(channels)


def test_a_flat_signal_never_locks_onto_the_wrong_byte():
    for count in range(1024):
        data = encode(np.arange(34), np.zeros(34, int), np.full((1, 34), count)).tobytes()
        for offset in (1, 2):
            assert parse(data[offset:], 1) == [(n % 16, count) for n in range(2, 33)]


def test_frames_arrive_in_bursts_after_a_constant_delay():
    with twinned("bitalino", {"A2": steps}, twin={"link_delay_s": 0.04}) as (driver, clock):
        info = driver.open()
        driver.start()
        started_s = clock.now_s()
        blocks = poll(driver, clock, 2, interval_s=0.002)
    late_s = [b.host_time_s - started_s - indices_of([b])[-1] / 1000 for b in blocks]
    assert 0.04 <= min(late_s) < 0.041 < info.max_link_delay_s
    assert 15 < np.median([block.counts.shape[1] for block in blocks]) < 45


def stalled(kind, duration_s, seed=0):
    with twinned("bitalino", {"A2": steps}, [fault(kind, 1.5, duration_s)], seed) as (
        driver,
        clock,
    ):
        driver.open()
        driver.start()
        return poll(driver, clock, 4.5)


def test_a_stall_shorter_than_the_send_buffer_loses_nothing():
    blocks = stalled("stall", 0.4)
    assert (np.diff(indices_of(blocks)) == 1).all()
    assert len(indices_of(blocks)) > 4400
    assert not any(block.loss for block in blocks)


@pytest.mark.parametrize("kind", ["stall", "overflow"])
def test_a_loss_is_declared_even_when_the_counter_does_not_show_it(kind):
    hidden = 0
    for number in range(32):
        blocks = stalled(kind, 1 + number / 1000, seed=number)
        (at,) = [n for n, block in enumerate(blocks) if block.loss]
        assert blocks[at].index_step == 16
        before, after = (
            np.concatenate([b.counts[0] for b in part]) for part in (blocks[:at], blocks[at:])
        )
        assert (np.diff(before) % 1000 == 1).all()
        assert (np.diff(after) % 1000 == 1).all()
        behind = (after[0] - before[0] - blocks[at].first_index) % 1000
        assert any((behind + turns * 1000) % 16 == 0 for turns in (0, 1))
        hidden += len(before) + len(after) < 3000
    assert hidden


def test_a_slow_reader_is_not_mistaken_for_a_stalled_link():
    with twinned("bitalino", {"A2": steps}) as (driver, clock):
        driver.open()
        driver.start()
        blocks = poll(driver, clock, 20, interval_s=1)
    assert [block.loss for block in blocks] == [""] * 20


def test_a_late_reader_loses_nothing():
    with twinned("bitalino", {"A2": steps}) as (driver, clock):
        driver.open()
        driver.start()
        blocks = [*poll(driver, clock, 1), *poll(driver, clock, 2, 2), *poll(driver, clock, 2)]
    assert (np.diff(indices_of(blocks)) == 1).all()
    assert not any(block.loss for block in blocks)


@pytest.mark.parametrize(
    ("sends", "message"), [(b"", "No BITalino answers"), (b"$GPGGA,", "does not stop sending")]
)
def test_another_device_on_the_port_is_named_as_the_cause(sends, message):
    world = TwinWorld(VirtualClock(), {})
    other = BitalinoTwin(SETTINGS, world)
    other.transmit = lambda: sends
    with serve_serial(other, world) as port:
        driver = KIND.make_driver(SETTINGS.model_copy(update={"port": port}), ["A2"], world.clock)
        with closing(driver), pytest.raises(DeviceError, match=message):
            driver.open()


def test_a_port_that_is_not_there(tmp_path):
    for port, kind in ((str(tmp_path / "none"), DeviceError), ("nonesuch://1", InputError)):
        driver = KIND.make_driver(
            SETTINGS.model_copy(update={"port": port}), ["A2"], VirtualClock()
        )
        with pytest.raises(kind, match="port"):
            driver.open()


def test_over_the_operating_systems_port_until_it_is_unplugged():
    clock = SystemClock()
    with twin("bitalino", {"A2": level(700)}, clock, external=True) as settings:
        assert settings.port.startswith("socket://" if sys.platform == "win32" else "/dev/")
        driver = KIND.make_driver(settings, ["A2"], clock)
        driver.open()
        driver.start()
        while not (blocks := poll(driver, clock, 0.1)):
            pass
        assert (blocks[0].counts == 700).all()
    with closing(driver), pytest.raises(DeviceError, match="unplugged"):
        poll(driver, clock, 5)


@pytest.mark.parametrize("channels", range(1, 7))
def test_the_makers_client_reads_the_twin(channels):
    bitalino = pytest.importorskip("bitalino")
    world = TwinWorld(SystemClock(), {f"A{n}": level(160 * n) for n in range(1, 7)}, external=True)
    board = BitalinoTwin(SETTINGS, world)
    on_windows = sys.platform == "win32"
    with serve_tcp(board, world) if on_windows else serve_serial(board, world) as address:
        client = bitalino.BITalino(f"127.0.0.1:{address}" if on_windows else address, timeout=10)
        try:
            assert client.version() == "BITalino_v5.2-simulated"
            assert client.state()["analogChannels"] == [160, 320, 480, 640, 800, 960]
            client.start(1000, list(range(channels)))
            rows = client.read(40)
            client.stop()
        finally:
            client.close()
    assert rows[:, 0].tolist() == [n % 16 for n in range(40)]
    assert (rows[:, 1:] == [1, 1, 0, 0, *[160, 320, 480, 640, 50, 60][:channels]]).all()
