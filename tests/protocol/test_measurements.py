from dataclasses import replace

import numpy as np
import pytest

from hemobench import Signal, load_rig
from hemobench.acquisition.engine import Engine
from hemobench.acquisition.protocol.measurements import Measurements
from hemobench.core.clock import VirtualClock
from hemobench.instruments.rig import open_bench


def test_the_beams_of_a_tilted_pair_agree_and_one_alone_gives_no_velocity():
    rig, names = load_rig("sim-carotid"), ["beam1.peak_m_s", "beam2.peak_m_s", "beam1.ri"]
    with open_bench(rig, VirtualClock()) as opened, Engine(opened.bench) as engine:
        engine.wait(6)
        recording = engine.recent(6)
    first_m_s, second_m_s, ri = Measurements(rig).take(recording, names).values()
    assert first_m_s == pytest.approx(second_m_s, rel=0.05)

    heard, lifted = recording.probes
    random = np.random.default_rng(0)
    noise = [
        Signal(random.normal(size=len(c)), c.rate_hz, name=c.name, timebase=c.timebase)
        for c in lifted.channels
    ]
    alone = replace(recording, probes=(heard, replace(lifted, channels=tuple(noise))))
    assert [*Measurements(rig).take(alone, names).values()] == [None, None, pytest.approx(ri)]
