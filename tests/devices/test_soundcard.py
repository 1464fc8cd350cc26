import builtins
import json
import os
import subprocess
import sys
import threading
from contextlib import closing
from ctypes.util import find_library
from importlib.util import find_spec
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from hemobench.core.clock import VirtualClock
from hemobench.core.errors import DeviceError, InputError
from hemobench.instruments.soundcard import KIND, SoundCardSettings, portaudio
from support.devices import poll, tone, twinned, values_of

ALSA_CARD = """
pcm.virtual_card {{
    type file
    slave.pcm null
    file /dev/null
    infile "{path}"
    format raw
    hint.show on
}}
pcm.converted {{
    type plug
    slave {{
        pcm virtual_card
        rate 48000
        channels 2
        format S16_LE
    }}
    hint.show on
}}
pcm.!default {{
    type null
}}
"""
# ALSA reads its configuration once, so this runs in a process of its own.
START = """
import json, sys
import numpy as np
from hemobench.core.clock import SystemClock
from hemobench.core.errors import InputError
from hemobench.instruments.soundcard import KIND

def make(device, inputs=("right", "left"), **keys):
    settings = KIND.settings(driver="soundcard", device=device, **keys)
    return KIND.make_driver(settings, inputs, SystemClock())
"""
BIT_FOR_BIT = """
driver = make("virtual_card")
driver.open()
info = driver.open()
driver.start()
blocks = []
while sum(block.counts.shape[1] for block in blocks) < 48000:
    blocks += driver.read()
driver.close()
np.save(sys.argv[1], np.concatenate([block.counts for block in blocks], axis=1)[:, :48000])
try:
    make("nonesuch").open()
except InputError as error:
    print(json.dumps([info.identity["model"], info.rate_hz, blocks[0].first_index, str(error)]))
"""
ONE_SIDE = """
driver = make("converted", ["left"])
usual = driver.open()
driver.start()
while not (blocks := driver.read()):
    pass
driver.close()
fast = make("converted", rate_hz=192000).open()
print(json.dumps([int(blocks[0].counts[0, 0]), usual.identity, fast.identity]))
"""
WITH_THE_SPEAKER = """
from hemobench.tui.sound import Speaker

driver = make("virtual_card")
driver.open()
speaker = Speaker(lambda: None)
driver.open()
speaker.close()
driver.start()
while not driver.read():
    pass
print(json.dumps(speaker.fault))
driver.close()
"""

if sys.platform == "linux":

    def through_portaudio(script, played, tmp_path):
        if not (find_spec("sounddevice") and find_library("portaudio")):
            pytest.skip("install sounddevice and libportaudio2")
        played.tofile(tmp_path / "sound.raw")
        (tmp_path / ".asoundrc").write_text(ALSA_CARD.format(path=tmp_path / "sound.raw"), "utf-8")
        run = subprocess.run(
            [sys.executable, "-c", START + script, tmp_path / "heard.npy"],
            env=os.environ | {"HOME": str(tmp_path)},
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert run.returncode == 0, run.stderr
        return json.loads(run.stdout)

    def test_alsa_mixes_no_side_in_and_its_resampling_is_pointed_out(tmp_path):
        played = np.tile(np.int16([10000, 2000]), (60000, 1))
        left, usual, fast = through_portaudio(ONE_SIDE, played, tmp_path)
        assert left == 10000
        assert "caution" not in usual
        assert "above 24000 Hz" in fast["caution"]

    def test_closing_the_speaker_after_a_reconnection_leaves_the_card_running(tmp_path):
        assert through_portaudio(WITH_THE_SPEAKER, np.zeros(120000, np.int16), tmp_path) == ""

    def test_portaudio_gives_a_virtual_alsa_cards_samples_bit_for_bit(tmp_path):
        played = np.random.default_rng(1).integers(-(2**15), 2**15, (60000, 2), np.int16)
        model, rate_hz, first_index, refusal = through_portaudio(BIT_FOR_BIT, played, tmp_path)
        assert (model, rate_hz, first_index) == ("virtual_card", 48000, 0)
        assert "Cards found" in refusal
        assert "virtual_card" in refusal
        np.testing.assert_array_equal(np.load(tmp_path / "heard.npy"), played[:48000, ::-1].T)


class Host:
    """Stands in for sounddevice, and notes each stream that opens or closes, and each restart."""

    __version__, PortAudioError = "0", RuntimeError

    def __init__(self, name="Line In", interface="MME", inputs=2, rate_hz=44100):
        card = {"name": name, "max_input_channels": inputs, "default_samplerate": rate_hz}
        self.query_devices = lambda *_: card | {"hostapi": 0}
        self.query_hostapis = lambda _: {"name": interface}
        self.notes, self.write = [], lambda block: self.notes.append("write")
        self.InputStream = lambda rate_hz, channels, **_: self._open(f"{channels} in", rate_hz)
        self.OutputStream = lambda rate_hz, **_: self._open("out", rate_hz)
        self._terminate = lambda: self.notes.append("restart")
        self._initialize = lambda: None

    def _open(self, name, rate_hz):
        self.notes.append(f"open {name}")
        stream = Mock(latency=0.01, samplerate=rate_hz, write=self.write)
        stream.close = lambda **_: self.notes.append(f"close {name}")
        return stream


def card_on(host, monkeypatch, **keys):
    monkeypatch.setitem(sys.modules, "sounddevice", host)
    settings = SoundCardSettings(driver="soundcard", **keys)
    return closing(KIND.make_driver(settings, ["left"], VirtualClock()))


def test_the_speakers_give_way_to_a_restart_and_play_on(monkeypatch):
    with card_on(host := Host(), monkeypatch) as driver, closing(portaudio.Output(48000)) as output:
        driver.open()
        host.notes.clear()
        driver.open()
        output.write(np.zeros((1, 2)))
        assert host.notes == [
            *("close 2 in", "close out", "restart", "open 2 in"),
            *("open out", "write"),
        ]


def test_speakers_that_have_hung_neither_hold_up_the_card_nor_lose_their_stream(monkeypatch):
    host, is_writing, release = Host(), threading.Event(), threading.Event()
    host.write = lambda block: is_writing.set() or release.wait(30)
    monkeypatch.setattr(portaudio, "_WRITE_WAIT_S", 0.01)
    with card_on(host, monkeypatch) as driver, closing(portaudio.Output(48000)) as output:
        driver.open()
        (writer := threading.Thread(target=output.write, args=[None])).start()
        assert is_writing.wait(30)
        driver.open()
        release.set()
        writer.join()
        assert host.notes == ["open out", "open 2 in", "close 2 in", "open 2 in"]


def test_one_cards_reconnection_leaves_another_running(monkeypatch):
    with card_on(host := Host(), monkeypatch) as first, card_on(host, monkeypatch) as second:
        for driver in (first, second, first):
            driver.open()
        assert "restart" not in host.notes


@pytest.mark.parametrize(("inputs", "opened"), [(1, 1), (2, 2), (4, 4), (128, 2)])
def test_one_input_opens_the_whole_card(monkeypatch, inputs, opened):
    with card_on(host := Host(inputs=inputs), monkeypatch) as driver:
        driver.open()
        assert host.notes == [f"open {opened} in"]


def test_a_card_with_fewer_inputs_at_a_high_rate_still_opens(monkeypatch):
    host = Host("USB Audio (hw:1,0)", "ALSA", inputs=6)
    open_input = host.InputStream

    def refusing(rate_hz, channels, **options):
        if channels > 4:
            raise host.PortAudioError("Invalid number of channels")
        return open_input(rate_hz, channels, **options)

    host.InputStream = refusing
    with card_on(host, monkeypatch, rate_hz=192000) as driver:
        driver.open()
        assert host.notes == ["open 2 in"]


@pytest.mark.parametrize(
    ("host", "rate_hz", "is_doubted"),
    [
        (Host(), 48000, False),
        (Host(), 96000, True),
        (Host(interface="Windows WASAPI"), 96000, False),
        (Host("USB Audio (hw:1,0)", "ALSA"), 96000, False),
        (Host(interface="Core Audio", rate_hz=96000), 96000, False),
        (Host(interface="Core Audio", rate_hz=96000), 192000, True),
    ],
)
def test_a_rate_that_the_host_may_make_up_gets_a_caution(monkeypatch, host, rate_hz, is_doubted):
    with card_on(host, monkeypatch, rate_hz=rate_hz) as driver:
        assert ("caution" in driver.open().identity) == is_doubted


def test_24_bits_fill_the_same_scale():
    with twinned("soundcard", {"1": tone(100, 2)}, bits=24) as (driver, clock):
        info = driver.open()
        driver.start()
        blocks = poll(driver, clock, 0.1)
    assert (blocks[0].counts.min(), blocks[0].counts.max()) == info.inputs[0].count_range
    assert np.ptp(values_of(blocks, info)) == pytest.approx(2)


def test_the_overflow_flag_is_a_loss_of_unknown_length_and_a_full_queue_of_known():
    with twinned("soundcard", {"left": tone(1)}, rate_hz=1000) as (driver, _):
        driver.open()
        driver.start()

        def deliver(count, overflow=False):
            status = SimpleNamespace(input_overflow=overflow)
            driver._on_samples(np.zeros((count, 1), np.int16), count, None, status)

        deliver(100)
        deliver(40000, overflow=True)
        deliver(500)
        blocks = driver.read()
        deliver(100)
        blocks += driver.read()
    assert [(b.first_index, b.loss, b.index_step) for b in blocks] == [
        (0, "", 0),
        (101, "the sound card overflowed", 1),
        (40601, "the computer's buffer overflowed", 0),
    ]


@pytest.mark.parametrize("device", [None, 1])
def test_an_unplugged_card_is_not_replaced_by_the_one_that_takes_its_place(monkeypatch, device):
    names = iter(["USB Audio (hw:1,0)", "Built-in Microphone", "USB Audio (hw:2,0)"])
    stream = Mock(latency=0.01, samplerate=48000)
    monkeypatch.setattr(
        "hemobench.instruments.soundcard.driver.open_stream",
        lambda *_, **__: (stream, {"model": next(names)}),
    )
    settings = SoundCardSettings(driver="soundcard", device=device)
    driver = KIND.make_driver(settings, ["left"], VirtualClock())
    driver.open()
    with pytest.raises(DeviceError, match="Built-in Microphone"):
        driver.open()
    driver.open()


@pytest.mark.parametrize(
    ("error", "advice"), [(ImportError, "pip install sounddevice"), (OSError, "libportaudio2")]
)
def test_it_says_what_to_install(monkeypatch, error, advice):
    real_import = builtins.__import__

    def refuse(name, *more, **keys):
        if name == "sounddevice":
            raise error
        return real_import(name, *more, **keys)

    driver = KIND.make_driver(SoundCardSettings(driver="soundcard"), ["left"], VirtualClock())
    monkeypatch.setattr(builtins, "__import__", refuse)
    with pytest.raises(InputError, match=advice):
        driver.open()
