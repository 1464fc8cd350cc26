"""Running a rig for a few seconds, and passing what it gives to each check."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path

from hemobench.acquisition.doctor.capture import Capture, capture_all
from hemobench.acquisition.doctor.devices import bytes_per_s, check_device, check_disk
from hemobench.acquisition.doctor.findings import Finding
from hemobench.acquisition.doctor.levels import level_fault
from hemobench.acquisition.doctor.probes import check_probe
from hemobench.acquisition.doctor.pump import check_pump
from hemobench.acquisition.doctor.signals import (
    check_ecg,
    check_flow,
    check_own_rate,
    check_pressure,
    check_sync,
    check_volume,
)
from hemobench.acquisition.engine.pace import quickest_clock
from hemobench.acquisition.storage.decimation import factor_for
from hemobench.core.errors import InputError, suggest
from hemobench.core.probe import Probe
from hemobench.core.signal import Signal
from hemobench.instruments.rig import Rig, load_rig, open_bench
from hemobench.instruments.rig.loading import RigDevice

_MIN_DURATION_S, _MAX_DURATION_S = 2.0, 60.0
_USUAL_DURATION_S, _USUAL_CYCLES = 5.0, 10


def check_rig(
    rig: str | Path | Rig,
    *,
    folder: Path = Path(),
    duration_s: float | None = None,
    flows_toward: Mapping[str, bool] | None = None,
    seed: int = 0,
) -> list[Finding]:
    """Check each device, each signal and the disk. Plays nothing and saves nothing.

    Args:
        rig: A rig, the name of a shipped one, or a TOML file.
        folder: Where recordings will go, whose disk is checked. Default: the working folder.
        duration_s: How long to listen. Default: 5 s, or ten typical cycles if that is longer.
        flows_toward: Says, by probe, whether the blood is known to run toward it. Default: not
            known.
        seed: Chooses a simulation's random numbers. The same seed gives the same signals.

    Returns:
        A finding for each check. Only the status "failed" fails the rig.

    Example:
        from hemobench.rigs import check_rig
        for finding in check_rig("sim-rat"):
            print(finding.part, finding.status, finding.detail)
    """
    rig = load_rig(rig)
    if duration_s is None:
        duration_s = max(_USUAL_DURATION_S, _USUAL_CYCLES * rig.species.typical_cycle_s)
    elif not _MIN_DURATION_S <= duration_s <= _MAX_DURATION_S:
        raise InputError(f"--duration must be from {_MIN_DURATION_S:g} to {_MAX_DURATION_S:g} s.")
    directions = flows_toward or {}
    paired = [probe.name for probe in rig.probes if len(probe.channels) == 2]
    for name in directions:
        if name not in paired:
            raise InputError(
                f"There is no probe '{name}' with a direction. {suggest(name, paired)}"
            )
    clock = quickest_clock(rig)
    with open_bench(rig, clock, seed=seed) as opened:
        outcomes = capture_all([each.driver for each in opened.bench.devices], clock, duration_s)
        pump = [each for line in opened.lines.values() for each in check_pump(line.pump, clock)]
    findings: list[Finding] = []
    for device, outcome in zip(rig.devices, outcomes, strict=True):
        if isinstance(outcome, Capture):
            findings += check_device(device, outcome)
            # What a broken link leaves is too short to judge a signal by.
            if len(outcome.counts(0)) / outcome.info.rate_hz > duration_s / 2:
                findings += _check_signals(rig, device, outcome, directions)
        else:
            findings.append(Finding(device.name, "device", "failed", "Not working.", str(outcome)))
    streamed = sum(bytes_per_s(each) for each in outcomes if isinstance(each, Capture))
    return [*findings, *pump, *check_disk(folder, streamed)]


def _check_signals(
    rig: Rig, device: RigDevice, capture: Capture, flows_toward: Mapping[str, bool]
) -> Iterator[Finding]:
    rate_hz, doppler = capture.rate_hz, {}
    for row, (channel, info) in enumerate(zip(device.channels, capture.info.inputs, strict=True)):
        values = channel.calibration.gain * capture.values(row) + channel.calibration.offset
        signal = Signal(
            values, rate_hz, name=channel.name, unit=channel.unit, start_s=-info.delay_s
        )
        if (factor := factor_for(capture.info.rate_hz, channel.rate_hz)) > 1:
            yield check_own_rate(channel.name, channel.role, rate_hz / factor, rig.species)
        if channel.role == "sync":
            yield check_sync(signal)
        elif fault := level_fault(channel, capture.counts(row), info, rate_hz):
            yield fault
        elif channel.role == "ecg":
            yield from check_ecg(signal, rig.species)
        elif channel.role == "pressure":
            transducer = rig.tables.pressure[channel.name]
            is_zeroed = bool(transducer.zero or transducer.calibration or device.settings.simulated)
            yield from check_pressure(signal, rig.species, is_zeroed=is_zeroed)
        elif channel.role == "flow":
            yield check_flow(signal)
        elif channel.role == "volume":
            yield check_volume(signal, rig.species)
        elif channel.role == "doppler":
            doppler[channel.name] = signal
        else:
            yield Finding(channel.name, "signal", "ok", f"{values.mean():.4g} {channel.unit}")
    for spec in rig.probes:
        if all(name in doppler for name in spec.channels):
            keys = asdict(spec)
            keys["channels"] = tuple(doppler[name] for name in spec.channels)
            yield from check_probe(Probe(**keys), rig.species, flows_toward.get(spec.name))
