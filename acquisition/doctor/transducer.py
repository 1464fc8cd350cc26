"""Zeroing a transducer or any other sensor, or calibrating it at two points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from hemobench.acquisition.doctor.capture import capture_whole
from hemobench.acquisition.doctor.levels import clipped_share
from hemobench.acquisition.engine.pace import quickest_clock
from hemobench.core.arrays import Floats
from hemobench.core.errors import HemobenchError, InputError, suggest
from hemobench.instruments.bench import ChannelSpec, undeclared_twin
from hemobench.instruments.frontends.transducer import TAKEN_ON_TWIN, Transducer
from hemobench.instruments.rig import Rig, load_rig, open_bench

_READING_S = 3.0
# A whole number of cycles of both 50 and 60 Hz.
_HUM_FREE_S = 0.1
# These two count in an instrument's tolerance, which for a pressure is 1 mmHg.
_MAX_RIPPLE = 2.0
_USUAL_OFFSET = 25.0
# Two readings closer than this many times their drift could be of one and the same value.
_LEAST_SPAN_OVER_DRIFT = 5.0
_SENSITIVITY_RANGE = (0.5, 2.0)
_USUAL_SENSITIVITY_ERROR = 0.1


@dataclass(frozen=True)
class TransducerCalibration:
    """`read_mmhg` is what the rig made of each applied pressure until now.

    For a channel that is no pressure, it and `applied_mmhg` are in the channel's own unit.
    """

    channel: str
    applied_mmhg: tuple[float, ...]
    readings: tuple[float, ...]
    read_mmhg: tuple[float, ...]
    warnings: tuple[str, ...]

    def applied_to(self, rig: Rig) -> Rig:
        wired = choose_transducer(rig, self.channel)
        table, note = [wired.table, wired.name], f"{datetime.now().astimezone():%Y-%m-%d %H:%M %z}"
        if wired.settings.device not in rig.real_devices:
            note += TAKEN_ON_TWIN
        if len(self.readings) == 1:
            return rig.edited([*table, "zero"], {"reading": self.readings[0], "note": note})
        key = wired.settings.handling.points_key
        points = {"readings": list(self.readings), key: list(self.applied_mmhg), "note": note}
        # A zero takes precedence over the calibration points, so the old one is removed.
        return rig.edited([*table, "zero"], None).edited([*table, "calibration"], points)


@dataclass(frozen=True)
class Reading:
    """An input's steady value and how far it drifted, both in the input's own unit."""

    mean: float
    drift: float


@dataclass(frozen=True)
class WiredTransducer:
    """One of a rig's instruments that can be calibrated, with the guards on doing so."""

    table: str
    settings: Transducer
    input_unit: str
    channel: ChannelSpec

    @property
    def name(self) -> str:
        return self.channel.name

    @property
    def tolerance(self) -> float:
        return self.settings.tolerance(self.input_unit)

    def amount(self, value: float) -> str:
        return f"{value:z.4g} {self.channel.unit}".rstrip()

    def digits(self, value: float, finer: int = 0) -> str:
        """To a tenth of its tolerance, and `finer` decimals more."""
        step = abs(self.settings.calibrated(self.input_unit).gain) * self.tolerance
        return f"{value:z.{max(0, 1 + finer - round(np.log10(step)))}f}"

    def instruction(self, value: float, name: str) -> str:
        handling = self.settings.handling
        wording = handling.to_apply if value else handling.to_zero
        return wording.format(name=name, value=f"{value:g} {self.channel.unit}".rstrip())

    def check_points(self, points: Sequence[float]) -> None:
        handling = self.settings.handling
        span = abs(points[1] - points[0]) if len(points) == 2 else np.inf
        if span < handling.least_span or not span:
            apart = f"be at least {self.amount(handling.least_span)} apart"
            raise InputError(
                f"The two {handling.points} must {apart if handling.least_span else 'differ'}."
            )

    def steady_reading(self, inputs: Floats, rate_hz: float) -> Reading:
        """From samples in the input's unit."""
        length = max(round(_HUM_FREE_S * rate_hz), 1)
        drift = np.ptp(inputs[: len(inputs) // length * length].reshape(-1, length).mean(axis=1))
        # A mouse's whole pulse fits in one of those means, so look under the mains frequency too.
        spectrum = np.abs(np.fft.rfft(inputs)) / len(inputs)
        frequencies_hz = np.fft.rfftfreq(len(inputs), 1 / rate_hz)
        ripple = 4 * np.sqrt(np.sum(spectrum[(frequencies_hz > 0) & (frequencies_hz < 30)] ** 2))
        if drift > self.tolerance or ripple > _MAX_RIPPLE * self.tolerance:
            moved = self.digits(max(drift, ripple) * abs(self.channel.calibration.gain))
            raise HemobenchError(
                f"'{self.name}' moved by {moved} {self.channel.unit}, so nothing was saved. "
                f"{self.settings.handling.to_steady}, and try again."
            )
        return Reading(float(f"{inputs.mean():.8g}"), float(drift))

    def from_readings(
        self, points: Sequence[float], readings: Sequence[Reading]
    ) -> TransducerCalibration:
        scale = self.settings.calibrated(self.input_unit)
        means = tuple(reading.mean for reading in readings)
        read = tuple(scale.gain * mean + scale.offset for mean in means)
        if len(points) == 1:
            warnings = self._review_zero(read[0], abs(scale.gain))
        else:
            warnings = self._review_gain(points, readings)
        return TransducerCalibration(self.name, tuple(points), means, read, warnings)

    def _review_zero(self, read: float, gain: float) -> tuple[str, ...]:
        if abs(read) <= _USUAL_OFFSET * self.tolerance * gain:
            return ()
        was = self.amount(float(f"{read:.3g}"))
        return (f"'{self.name}' read {was}. Check that {self.settings.handling.at_zero}.",)

    def _review_gain(self, points: Sequence[float], readings: Sequence[Reading]) -> tuple[str, ...]:
        span, what = readings[1].mean - readings[0].mean, self.settings.handling.points
        remedy = f"Check that both {what} reached it, and check its scale in the rig."
        sensitivity = 1.0
        if self.settings.has_nominal_scale:
            nominal = self.settings.nominal(self.input_unit)
            sensitivity = nominal.gain * span / (points[1] - points[0])
        percent = 100 * sensitivity
        moved = f"'{self.name}' moved by {percent:z.0f} % of what its nominal scale predicts"
        if not _SENSITIVITY_RANGE[0] < abs(sensitivity) < _SENSITIVITY_RANGE[1]:
            raise HemobenchError(f"{moved}, so nothing was saved. {remedy}")
        if abs(span) <= _LEAST_SPAN_OVER_DRIFT * max(reading.drift for reading in readings):
            raise HemobenchError(
                f"'{self.name}' read nearly the same at both {what}, so nothing was saved. {remedy}"
            )
        advice = f"Check the order of the two {what}, its wires and its scale in the rig."
        return (f"{moved}. {advice}",) if abs(sensitivity - 1) > _USUAL_SENSITIVITY_ERROR else ()


def transducers_of(rig: Rig) -> list[WiredTransducer]:
    """The pressures first. A sound card or a digital input gives no steady value to read."""
    found = [
        WiredTransducer(each.table, each.settings, each.unit, each.channels[0])
        for device in rig.devices
        for each in device.instruments
        if isinstance(each.settings, Transducer) and each.unit in ("V", "V/V")
    ]
    return sorted(found, key=lambda wired: wired.table != "pressure")


def choose_transducer(rig: Rig, name: str | None, table: str | None = None) -> WiredTransducer:
    """By its name, or else the only one. `table` narrows the choice to one sort."""
    by_name = {each.name: each for each in transducers_of(rig)}
    names = [each.name for each in by_name.values() if table in (None, each.table)]
    found = [each for each in by_name if name and each.casefold() == name.casefold()]
    if found and found[0] not in names:
        raise InputError(f"'{found[0]}' is no {table}. Use `hemobench calibrate channel`.")
    if not names:
        remedy = f"Add a [{table}.NAME] table." if table else "Wire one to a voltage input."
        raise InputError(f"{rig.path} has no transducer. {remedy}")
    if name is None and len(names) > 1:
        raise InputError(f"Choose a transducer with --channel: {', '.join(names)}.")
    if name is not None and not found:
        raise InputError(f"There is no transducer '{name}'. {suggest(name, names)}")
    return by_name[(found or names)[0]]


def calibrate_transducer(
    rig: str | Path | Rig,
    channel: str,
    points_mmhg: Sequence[float],
    wait_for: Callable[[float], None],
) -> TransducerCalibration:
    """Read a pressure transducer at known pressures, or any other sensor at known values.

    Args:
        rig: A rig, the name of a shipped one, or a TOML file.
        channel: The name of a pressure, a flow, a volume or one of `[channels]`.
        points_mmhg: The values to apply, in the channel's unit. With the one point 0 this is
            zeroing.
        wait_for: Is called with each of them, and returns once that is applied. It is not called
            for a simulated device.

    Returns:
        The readings. `applied_to(rig)` gives the calibrated rig, for `save_rig`.

    Example:
        from hemobench.rigs import calibrate_transducer
        def wait_for(mmhg):
            input(f"Apply {mmhg} mmHg, then press Enter.")
        print(calibrate_transducer("sim-dog", "abp", [0, 100], wait_for).read_mmhg)
    """
    rig = load_rig(rig)
    wired, readings = choose_transducer(rig, channel), []
    wired.check_points(points_mmhg)
    clock = quickest_clock(rig)
    with open_bench(rig, clock) as opened:
        device = next(d for d in opened.bench.devices if d.name == wired.settings.device)
        row = device.channels.index(wired.channel)
        for value in points_mmhg:
            if device.simulated:
                opened.apply_pressure(wired.name, value)
                clock.sleep(wired.settings.delay_s + _HUM_FREE_S)
            else:
                wait_for(value)
            capture = capture_whole(device.driver, clock, _READING_S)
            if capture.info.simulated and not device.simulated:
                raise undeclared_twin(device.name)
            if clipped_share(capture.counts(row), capture.info.inputs[row]):
                raise HemobenchError(
                    f"'{wired.name}' is at the end of its input's range, so nothing was saved. "
                    "Check its wires, or raise range_v."
                )
            readings.append(wired.steady_reading(capture.values(row), capture.info.rate_hz))
    return wired.from_readings(points_mmhg, readings)
