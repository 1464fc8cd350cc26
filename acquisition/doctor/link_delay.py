"""Measuring a link's constant delay, from one signal that is wired to two devices."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import correlate

from hemobench.acquisition.engine import Engine
from hemobench.acquisition.engine.reader import SILENCE_LIMIT_S
from hemobench.acquisition.sync.pulses import MAX_OFFSET_S
from hemobench.acquisition.sync.timeline import reference_of
from hemobench.core.errors import HemobenchError, InputError
from hemobench.core.progress import report
from hemobench.core.signal import Signal
from hemobench.instruments.bench import Bench, undeclared_twin

_PARTS = 3
_GRID_HZ = 10_000.0
_MIN_CORRELATION = 0.7
_MAX_SPREAD_S = 0.002


@dataclass(frozen=True)
class LinkDelay:
    """`spread_s` is the range of the delays found in three parts of the run."""

    device: str
    reference: str
    delay_s: float
    spread_s: float
    correlation: float


def measure_link_delay(bench: Bench, channels: tuple[str, str], duration_s: float) -> LinkDelay:
    """Run the bench, and compare two channels of which one is on the reference device."""
    # Alignment by pulses would hide the very delay that is looked for.
    devices = [
        replace(device, channels=tuple(replace(c, role="") for c in device.channels))
        for device in bench.devices
    ]
    with Engine(replace(bench, devices=tuple(devices)), history_s=duration_s + 1) as engine:
        if engine.undeclared_twins:
            raise undeclared_twin(engine.undeclared_twins[0])
        setups = {setup.name: setup for setup in engine.devices}
        leader = engine.devices[reference_of([d.stream for d in engine.devices])].name
        pair = [engine.recent(1).channel(name) for name in channels]
        pair.sort(key=lambda channel: channel.clock != leader)
        if pair[0].clock != leader or pair[1].clock == leader:
            raise InputError(
                f"One of the two channels must be on '{leader}', the fastest device, and the "
                "other on the device whose delay is to be measured."
            )
        for step in range(100):
            report("Measuring", step / 100)
            engine.wait(duration_s / 100)
        recording, end_s = engine.recent(duration_s), engine.clock.now_s()
    leading, lagging = (recording.channel(channel.name) for channel in pair)
    if gaps := [gap for gap in recording.gaps if {leading.name, lagging.name} & {*gap.channels}]:
        raise HemobenchError(f"Samples were lost ({gaps[0].cause}). Try again.")
    if min(leading.end_s, lagging.end_s) < end_s - SILENCE_LIMIT_S:
        raise HemobenchError("The devices stopped sending. Check their cables and try again.")
    lag_s, spread_s, correlation = _compare(leading, lagging)
    assumed_s = setups[lagging.clock].link_delay_s
    return LinkDelay(lagging.clock, leader, assumed_s + lag_s, spread_s, correlation)


def _compare(leading: Signal, lagging: Signal) -> tuple[float, float, float]:
    start_s, end_s = max(leading.start_s, lagging.start_s), min(leading.end_s, lagging.end_s)
    grid_s = np.arange(start_s, end_s, 1 / _GRID_HZ)
    first, second = (np.interp(grid_s, s.times_s, s.samples) for s in (leading, lagging))
    reach = round(MAX_OFFSET_S * _GRID_HZ)
    lags_s, correlations = [], []
    for a, b in zip(np.array_split(first, _PARTS), np.array_split(second, _PARTS), strict=True):
        a, b = a[reach:-reach] - a[reach:-reach].mean(), b - b.mean()
        match = np.abs(correlate(b, a, "valid", "fft"))
        best = int(np.argmax(match))
        norm = np.linalg.norm(a) * np.linalg.norm(b[best : best + len(a)])
        lags_s.append((best - reach) / _GRID_HZ)
        correlations.append(float(match[best] / norm) if norm else 0.0)
    spread_s = float(np.ptp(lags_s))
    if min(correlations) < _MIN_CORRELATION:
        raise HemobenchError(
            f"'{leading.name}' and '{lagging.name}' do not show the same signal (correlation "
            f"{min(correlations):.2f}). Wire one pulse or one ECG lead to both."
        )
    if spread_s > _MAX_SPREAD_S + 1 / lagging.rate_hz:
        raise HemobenchError(
            f"The delay moved by {1000 * spread_s:.1f} ms during the run. Use a signal with sharp, "
            "irregular edges, or leave a sync pulse wired while recording."
        )
    return float(np.median(lags_s)), spread_s, min(correlations)
