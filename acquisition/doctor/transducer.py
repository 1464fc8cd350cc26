"""Zeroing a pressure transducer, or calibrating it at two points."""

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
from hemobench.instruments.bench import Calibration, undeclared_twin
from hemobench.instruments.frontends.transducer import TAKEN_ON_TWIN
from hemobench.instruments.rig import Rig, load_rig, open_bench

_READING_S = 3.0
# A whole number of cycles of both 50 and 60 Hz.
_HUM_FREE_S = 0.1
_MAX_DRIFT_MMHG = 1.0
_MAX_RIPPLE_MMHG = 2.0
_MIN_SPAN_MMHG = 10.0
_SENSITIVITY_RANGE = (0.5, 2.0)
_USUAL_SENSITIVITY_ERROR = 0.1
_USUAL_OFFSET_MMHG = 25.0


@dataclass(frozen=True)
class TransducerCalibration:
    """`read_mmhg` is what the rig made of each applied pressure until now."""

    channel: str
    applied_mmhg: tuple[float, ...]
    readings: tuple[float, ...]
    read_mmhg: tuple[float, ...]
    warnings: tuple[str, ...]

    def applied_to(self, rig: Rig) -> Rig:
        table, note = ["pressure", self.channel], f"{datetime.now().astimezone():%Y-%m-%d %H:%M %z}"
        if rig.tables.pressure[self.channel].device not in rig.real_devices:
            note += TAKEN_ON_TWIN
        if len(self.readings) == 1:
            return rig.edited([*table, "zero"], {"reading": self.readings[0], "note": note})
        points = {"readings": list(self.readings), "mmhg": list(self.applied_mmhg), "note": note}
        # A zero takes precedence over the calibration points, so the old one is removed.
        return rig.edited([*table, "zero"], None).edited([*table, "calibration"], points)


def choose_transducer(rig: Rig, name: str | None) -> str:
    names = list(rig.tables.pressure)
    if not names:
        raise InputError(f"{rig.path} has no transducer. Add a [pressure.NAME] table.")
    if name is None and len(names) > 1:
        raise InputError(f"Choose a transducer with --channel: {', '.join(names)}.")
    found = [each for each in names if name is None or each.casefold() == name.casefold()]
    if not found:
        raise InputError(f"There is no transducer '{name}'. {suggest(name or '', names)}")
    return found[0]


def calibrate_transducer(
    rig: str | Path | Rig,
    channel: str,
    points_mmhg: Sequence[float],
    wait_for: Callable[[float], None],
) -> TransducerCalibration:
    """Read a pressure transducer at known pressures.

    Args:
        rig: A rig, the name of a shipped one, or a TOML file.
        channel: The name of the pressure channel.
        points_mmhg: The pressures to apply. With the one point 0 this is zeroing.
        wait_for: Is called with each pressure in mmHg, and returns once that is applied. It is not
            called for a simulated device.

    Returns:
        The readings. `applied_to(rig)` gives the calibrated rig, for `save_rig`.

    Example:
        from hemobench.rigs import calibrate_transducer
        def wait_for(mmhg):
            input(f"Apply {mmhg} mmHg, then press Enter.")
        print(calibrate_transducer("sim-dog", "abp", [0, 100], wait_for).read_mmhg)
    """
    rig = load_rig(rig)
    check_points(points_mmhg)
    scale, readings = scale_of(rig, channel), []
    clock = quickest_clock(rig)
    with open_bench(rig, clock) as opened:
        device = next(d for d in opened.bench.devices if channel in [c.name for c in d.channels])
        row = [each.name for each in device.channels].index(channel)
        for mmhg in points_mmhg:
            if device.simulated:
                opened.apply_pressure(channel, mmhg)
                clock.sleep(rig.tables.pressure[channel].delay_s + _HUM_FREE_S)
            else:
                wait_for(mmhg)
            capture = capture_whole(device.driver, clock, _READING_S)
            if capture.info.simulated and not device.simulated:
                raise undeclared_twin(device.name)
            if clipped_share(capture.counts(row), capture.info.inputs[row]):
                raise HemobenchError(
                    f"'{channel}' is at the end of its input's range, so nothing was saved. "
                    "Check its wires, or raise range_v."
                )
            values = capture.values(row)
            check_steady(channel, scale.gain * values, capture.info.rate_hz)
            readings.append(float(f"{values.mean():.8g}"))
    return from_readings(rig, channel, points_mmhg, readings)


def check_points(points_mmhg: Sequence[float]) -> None:
    if len(points_mmhg) == 2 and abs(points_mmhg[1] - points_mmhg[0]) < _MIN_SPAN_MMHG:
        raise InputError(f"The two pressures must be at least {_MIN_SPAN_MMHG:g} mmHg apart.")


def from_readings(
    rig: Rig, channel: str, points_mmhg: Sequence[float], readings: Sequence[float]
) -> TransducerCalibration:
    """`readings` are the input's steady values at those pressures, in its own unit."""
    scale = scale_of(rig, channel)
    read_mmhg = tuple(scale.gain * reading + scale.offset for reading in readings)
    nominal = scale_of(rig.edited(["pressure", channel, "calibration"], None), channel)
    warnings = _review(channel, points_mmhg, read_mmhg, nominal.gain / scale.gain)
    return TransducerCalibration(channel, tuple(points_mmhg), tuple(readings), read_mmhg, warnings)


def scale_of(rig: Rig, channel: str) -> Calibration:
    return next(each.calibration for each in rig.channels if each.name == channel)


def check_steady(channel: str, mmhg: Floats, rate_hz: float) -> None:
    length = max(round(_HUM_FREE_S * rate_hz), 1)
    means = mmhg[: len(mmhg) // length * length].reshape(-1, length).mean(axis=1)
    # A mouse's whole pulse fits in one of those means, so look under the mains frequency too.
    spectrum = np.abs(np.fft.rfft(mmhg)) / len(mmhg)
    frequencies_hz = np.fft.rfftfreq(len(mmhg), 1 / rate_hz)
    slow = spectrum[(frequencies_hz > 0) & (frequencies_hz < 30)]
    ripple_mmhg = 4 * np.sqrt(np.sum(slow**2))
    if np.ptp(means) > _MAX_DRIFT_MMHG or ripple_mmhg > _MAX_RIPPLE_MMHG:
        raise HemobenchError(
            f"'{channel}' moved by {max(np.ptp(means), ripple_mmhg):.1f} mmHg, so nothing was "
            "saved. Close the stopcock to the subject, check for a leak, and try again."
        )


def _review(
    channel: str, applied: Sequence[float], read: Sequence[float], nominal_over_present: float
) -> tuple[str, ...]:
    if len(applied) == 1:
        is_far = abs(read[0]) > _USUAL_OFFSET_MMHG
        warning = f"'{channel}' read {read[0]:.0f} mmHg. Check that it was open to air."
        return (warning,) if is_far else ()
    sensitivity = nominal_over_present * (read[1] - read[0]) / (applied[1] - applied[0])
    moved = f"'{channel}' moved by {100 * sensitivity:.0f} % of what its nominal scale predicts"
    if not _SENSITIVITY_RANGE[0] < abs(sensitivity) < _SENSITIVITY_RANGE[1]:
        raise HemobenchError(
            f"{moved}, so nothing was saved. "
            "Check that both pressures reached it, and check its scale in the rig."
        )
    is_far = abs(sensitivity - 1) > _USUAL_SENSITIVITY_ERROR
    advice = "Check the order of the two pressures, its wires and its scale in the rig."
    return (f"{moved}. {advice}",) if is_far else ()
