"""The velocity that a simulated Doppler unit's envelope output follows."""

import numpy as np

from hemobench.core.arrays import Floats
from hemobench.instruments.frontends.doppler_sound import DopplerTwin
from hemobench.instruments.subject.flows import SiteFlow
from hemobench.instruments.subject.waveforms import hump

# The follower ignores blood that is this much fainter than the jet.
_RANGE_DB = 30.0
# It is too slow for a click: the spike lasts about one frame, and gets part of the way.
_SPIKE_CYCLES = 0.016
_SPIKE_OF_REACH = 0.6


def followed_m_s(twin: DopplerTwin, flow: SiteFlow, cycle_s: float) -> Floats:
    """Whatever is fastest, either way: at an outflow the jet, the slow blood or a click."""
    velocity_m_s = flow.velocity_m_s
    if flow.slow is not None and twin.jet_db < _RANGE_DB:
        velocity_m_s = _faster(velocity_m_s, flow.slow.reach_m_s)
    height = _SPIKE_OF_REACH * min(10 ** (twin.click_db / 20), 1)
    spike_s = _SPIKE_CYCLES * cycle_s
    spikes_m_s = np.zeros(len(velocity_m_s))
    for at_s, _, reach_m_s in flow.clicks:
        if reach_m_s is not None:
            low, high = np.searchsorted(flow.times_s, [at_s - spike_s / 2, at_s + spike_s / 2])
            shape = hump((flow.times_s[low:high] - at_s) / spike_s + 0.5)
            spikes_m_s[low:high] += height * reach_m_s * shape
    return _faster(velocity_m_s, spikes_m_s)


def _faster(one_m_s: Floats, other_m_s: Floats) -> Floats:
    return np.where(abs(other_m_s) > abs(one_m_s), other_m_s, one_m_s)
