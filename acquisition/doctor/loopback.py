"""The hardware-in-the-loop test: an NI card plays a known signal into its own inputs."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from scipy.signal import correlate

from hemobench.acquisition.doctor.capture import Capture, capture_whole
from hemobench.acquisition.doctor.findings import Finding, judge
from hemobench.acquisition.doctor.loopback_signal import HEART_START_S, QUIET_S, LoopbackSignal
from hemobench.analysis.timing import analyse_timing
from hemobench.core.arrays import Floats
from hemobench.core.clock import Clock, SystemClock, VirtualClock
from hemobench.core.errors import InputError
from hemobench.core.probe import Probe
from hemobench.core.signal import Signal
from hemobench.instruments.driver import StreamInfo, TwinWorld
from hemobench.instruments.nidaq import KIND, NiSettings
from hemobench.instruments.nidaq.driver import NiDriver
from hemobench.instruments.rig import Rig
from hemobench.instruments.rig.loading import RigDevice

_MAX_V = 2.0
_ECG_PREFERENCE = {"ecg": 0, "doppler": 2}
# The inputs must meet the output's steps at every phase, or a delay shows only in whole steps.
_OUTPUT_OVER_INPUT_RATE = 7.318
_MAX_OUTPUT_RATE_HZ = 227e3
_GAIN_TOLERANCE = 0.01
_MAX_RESIDUE = 0.1
# Leaves false reverse flow under -40 dB at a quarter of the sample rate.
_SKEW_TOLERANCE_SAMPLES = 0.0127
_GOOD_OF_EJECTION, _BAD_OF_EJECTION = 0.05, 0.1


@dataclass(frozen=True)
class Loopback:
    """The wiring for one card. Rows count through the device's inputs."""

    rig: Rig
    device: RigDevice
    settings: NiSettings
    ecg_row: int
    doppler_rows: tuple[int, ...]
    outputs: tuple[str, str]

    @property
    def wires(self) -> dict[str, str]:
        """The output to join to each input."""
        inputs = self.device.inputs
        doppler = {inputs[row]: self.outputs[1] for row in self.doppler_rows}
        return {inputs[self.ecg_row]: self.outputs[0], **doppler}


def plan_loopback(rig: Rig, outputs: tuple[str, str] = ("ao0", "ao1")) -> Loopback:
    """Uses the rig's own ECG and Doppler inputs where it can. Touches no device."""
    for device in rig.devices:
        settings = device.settings
        if not isinstance(settings, NiSettings):
            continue
        if len({settings.physical(name, "ao").casefold() for name in outputs}) != 2:
            raise InputError("The loopback test needs two different outputs, such as ao0,ao1.")
        rows = [n for n, name in enumerate(device.inputs) if settings.input_unit(name) == "V"]
        if len(rows) >= 2:
            ecg_row = min(rows, key=lambda n: _ECG_PREFERENCE.get(device.channels[n].role, 1))
            rows.remove(ecg_row)
            beams = [[n for n in rows if device.channels[n].name in p.channels] for p in rig.probes]
            doppler_rows = next((beam for beam in beams if beam), rows[:1])
            return Loopback(rig, device, settings, ecg_row, tuple(doppler_rows), outputs)
    raise InputError(
        f"The loopback test needs an NI card with two voltage inputs, and {rig.path} has none."
    )


class _Player(NiDriver):
    """Arms the outputs as it opens. `signal_rate_hz` is the slower of input and output."""

    def __init__(self, plan: Loopback, settings: NiSettings, clock: Clock) -> None:
        super().__init__(settings, plan.device.inputs, clock)
        ranges_v = [settings.of_input(name).range_v or settings.range_v for name in plan.wires]
        self.signal = LoopbackSignal(plan.rig.species, min(_MAX_V, 0.8 * min(ranges_v)))
        self.signal_rate_hz = 0.0
        self._outputs = plan.outputs

    def open(self) -> StreamInfo:
        info = super().open()

        def volts_at(times_s: Floats) -> Floats:
            step_s = float(times_s[1])
            self.signal_rate_hz = min(info.rate_hz, 1 / step_s)
            # An output holds each value for a step, so it gets the value from mid-step.
            return self.signal.volts(times_s + step_s / 2, self.signal_rate_hz)

        wanted_hz = min(_OUTPUT_OVER_INPUT_RATE * info.rate_hz, _MAX_OUTPUT_RATE_HZ)
        self.play(self._outputs, volts_at, self.signal.duration_s, wanted_hz)
        return info


def run_loopback(plan: Loopback) -> list[Finding]:
    """Drives the outputs. The caller must have made sure that no subject is connected."""
    settings = plan.settings
    clock = VirtualClock() if settings.simulated else SystemClock()
    with ExitStack() as twin:
        if settings.simulated:
            wires = {"loopback": settings.twin.loopback or plan.wires}
            wired = settings.model_copy(update={"twin": settings.twin.model_copy(update=wires)})
            faults = [fault for fault in plan.rig.tables.faults if fault.device == plan.device.name]
            world = TwinWorld(clock, dict.fromkeys(plan.device.inputs, np.zeros_like), faults)
            settings = twin.enter_context(KIND.serve_twin(wired, world))
        player = _Player(plan, settings, clock)
        capture = capture_whole(player, clock, player.signal.duration_s)
    findings, delays_s = [], {}
    for row in (plan.ecg_row, *plan.doppler_rows):
        name, signal = plan.device.inputs[row], _signal(capture, row)
        fit = _fit_sweep(signal, player)
        if fit is None:
            detail = f"The signal from {plan.wires[name]} does not arrive, or is distorted."
            remedy = "Check the wire, and join AO GND to the input's ground or negative terminal."
            findings.append(Finding(name, "loopback", "failed", detail, remedy))
        else:
            findings += _judge_input(name, *fit, signal.rate_hz)
            delays_s[row] = fit[1]
    channel = plan.device.channels[plan.doppler_rows[0]]
    # A card that records no Doppler sound need not be fast enough for it.
    if len(delays_s) == len(plan.wires) and (channel.role, channel.unit) == ("doppler", "V"):
        findings += [*_judge_skew(plan, capture, delays_s), *_judge_chain(plan, capture, player)]
    return findings


def _signal(capture: Capture, row: int) -> Signal:
    """On the outputs' timeline, less the delay that the driver reports."""
    start_s = -capture.info.inputs[row].delay_s
    return Signal(capture.values(row), capture.info.rate_hz, unit="V", start_s=start_s)


def _fit_sweep(heard: Signal, player: _Player) -> tuple[float, float, float] | None:
    """Gain, delay and offset, or None if what was heard is not the sweep."""
    heard = heard.between(None, HEART_START_S)
    volts, times_s, nudge_s = heard.samples, heard.times_s, 0.01 / heard.rate_hz

    def sweep(delay_s: float) -> Floats:
        return player.signal.sweep_v(times_s - delay_s, player.signal_rate_hz)

    likeness = np.abs(correlate(volts - volts.mean(), sweep(0)))
    delay_s = (int(likeness.argmax()) - len(volts) + 1) / heard.rate_hz
    for _ in range(3):
        slope = (sweep(delay_s + nudge_s) - sweep(delay_s - nudge_s)) / (2 * nudge_s)
        basis = np.column_stack([sweep(delay_s), slope, np.ones(len(volts))])
        gain, moved, offset_v = weights = np.linalg.lstsq(basis, volts)[0]
        if np.std(volts - basis @ weights) >= _MAX_RESIDUE * np.std(volts) or not gain:
            return None
        delay_s += moved / gain
    return (float(gain), float(delay_s), float(offset_v)) if abs(delay_s) < QUIET_S else None


def _judge_input(
    name: str, gain: float, delay_s: float, offset_v: float, rate_hz: float
) -> Iterator[Finding]:
    yield judge(
        abs(gain - 1) < _GAIN_TOLERANCE,
        name,
        "gain",
        f"{gain:.4f}, with an offset of {1000 * offset_v:.1f} mV",
        "Check `terminal` and the polarity of the wires, and run the card's self-calibration.",
        gain=gain,
        offset_v=offset_v,
    )
    yield judge(
        abs(delay_s) < max(1 / rate_hz, 1e-4),
        name,
        "delay",
        f"{1000 * delay_s:.4f} ms beyond what the card reports",
        "Add this to delay_s of the instrument on this input, unless the output caused it.",
        delay_s=delay_s,
    )


def _judge_skew(plan: Loopback, capture: Capture, delays_s: dict[int, float]) -> Iterator[Finding]:
    if len(plan.doppler_rows) == 2:
        first, second = plan.doppler_rows
        left_s = delays_s[first] - delays_s[second]
        known_s = capture.info.inputs[first].delay_s - capture.info.inputs[second].delay_s
        skew_s = (known_s + left_s) / (second - first)
        yield judge(
            abs(left_s) * capture.info.rate_hz < _SKEW_TOLERANCE_SAMPLES,
            " and ".join(plan.device.inputs[row] for row in plan.doppler_rows),
            "skew",
            f"{1000 * (known_s + left_s):.4f} ms, of which {1000 * left_s:.4f} ms is uncorrected",
            f"Set skew_s = {skew_s:.3g} under [devices.{plan.device.name}].",
            skew_s=skew_s,
            uncorrected_s=left_s,
        )


def _judge_chain(plan: Loopback, capture: Capture, player: _Player) -> Iterator[Finding]:
    """The intervals that the analysis finds, against those that were played."""
    played = player.signal
    ecg, sound = (
        _signal(capture, row).between(HEART_START_S, played.duration_s - QUIET_S)
        for row in (plan.ecg_row, plan.doppler_rows[0])
    )
    found = analyse_timing(Probe("audio", (sound,)), ecg, played.species, series=False).summary
    true = [beat.systemic for beat in played.subject.beats(ecg.start_s, ecg.end_s)]
    ejection_s = float(np.median([each.et_s for each in true]))
    remedy = (
        "If gain and delay pass, the error arises in the analysis. The test's sound reaches "
        f"{player.signal_rate_hz / 4000:.2g} kHz, and a higher rate_hz may help."
    )
    for name, key in (("PEP", "pep_s"), ("AT", "at_s"), ("ET", "et_s")):
        true_s = float(np.median([getattr(each, key) for each in true]))
        if getattr(found, key) is None:
            yield Finding("whole chain", name, "failed", "It could not be measured.", remedy)
            continue
        error_s = getattr(found, key) - true_s
        share = abs(error_s) / ejection_s
        yield Finding(
            "whole chain",
            name,
            "ok"
            if share < _GOOD_OF_EJECTION
            else "warning"
            if share < _BAD_OF_EJECTION
            else "failed",
            f"{1000 * true_s:.1f} ms played, measured with {1000 * error_s:+.1f} ms of error",
            "" if share < _GOOD_OF_EJECTION else remedy,
            {"true_s": true_s, "error_s": error_s},
        )
