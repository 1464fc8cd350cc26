import builtins
import json
import os
import subprocess
import sys
from ctypes.util import find_library
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pytest

from hemobench.core.clock import VirtualClock
from hemobench.core.errors import DeviceError, InputError
from hemobench.instruments.soundcard import KIND, SoundCardSettings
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
"""
# ALSA reads its configuration once, so this runs in a process of its own.
THROUGH_PORTAUDIO = """
import json, sys
import numpy as np
from hemobench.core.clock import SystemClock
from hemobench.core.errors import InputError
from hemobench.instruments.soundcard import KIND

def make(device):
    settings = KIND.settings(driver="soundcard", device=device)
    return KIND.make_driver(settings, ["right", "left"], SystemClock())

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

if sys.platform == "linux":

    def test_portaudio_gives_a_virtual_alsa_cards_samples_bit_for_bit(tmp_path):
        if not (find_spec("sounddevice") and find_library("portaudio")):
            pytest.skip("install sounddevice and libportaudio2")
        played = np.random.default_rng(1).integers(-(2**15), 2**15, (60000, 2), np.int16)
        played.tofile(tmp_path / "sound.raw")
        (tmp_path / ".asoundrc").write_text(ALSA_CARD.format(path=tmp_path / "sound.raw"), "utf-8")
        run = subprocess.run(
            [sys.executable, "-c", THROUGH_PORTAUDIO, tmp_path / "heard.npy"],
            env=os.environ | {"HOME": str(tmp_path)},
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert run.returncode == 0, run.stderr
        model, rate_hz, first_index, refusal = json.loads(run.stdout)
        assert (model, rate_hz, first_index) == ("virtual_card", 48000, 0)
        assert "Cards found" in refusal
        assert "virtual_card" in refusal
        np.testing.assert_array_equal(np.load(tmp_path / "heard.npy"), played[:48000, ::-1].T)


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
    stream = SimpleNamespace(latency=0.01, samplerate=48000, close=lambda ignore_errors: None)
    module = "hemobench.instruments.soundcard.driver"
    monkeypatch.setattr(f"{module}.open_stream", lambda *_, **__: stream)
    monkeypatch.setattr(f"{module}.identify", lambda *_: {"model": next(names)})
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
