"""Zeroing or calibrating a transducer or another sensor while the bench runs."""

from collections.abc import Sequence

import numpy as np

from hemobench.acquisition.doctor.transducer import Reading, choose_transducer, transducers_of
from hemobench.acquisition.session.session import Session
from hemobench.acquisition.session.state import Sensor
from hemobench.core.errors import HemobenchError, InputError
from hemobench.instruments.rig import Rig, load_rig
from hemobench.instruments.rig.saving import is_shipped, save_rig

_SETTLE_S, _READING_S, _ARRIVAL_S = 0.5, 3.0, 0.3


def sensors_of(rig: Rig) -> list[Sensor]:
    return [
        Sensor(
            wired.name,
            wired.channel.unit,
            wired.settings.handling.points,
            wired.settings.handling.usual_points,
        )
        for wired in transducers_of(rig)
    ]


class Calibrator:
    """One calibration: `listen` and `read` for each point, and then `use`."""

    def __init__(self, session: Session, channel: str, points: Sequence[float]) -> None:
        self._session, self._points = session, points
        self._wired = choose_transducer(session.rig, channel)
        self._wired.check_points(points)
        self._readings: list[Reading] = []
        self._since_s = 0.0

    @property
    def instruction(self) -> str:
        """For the next point. It is empty after the last."""
        left = self._points[len(self._readings) :]
        return self._wired.instruction(left[0], self._wired.name) if left else ""

    @property
    def rig_file(self) -> str:
        """The name of the rig's file, if the calibration may be saved there."""
        path = self._session.rig.path
        # A served twin's zero must not be kept as that of the real transducer.
        return "" if is_shipped(path) or self._session.engine.undeclared_twins else path.name

    def listen(self) -> tuple[float, float]:
        """Gives the time from which it reads, and the time at which `read` is due."""
        self._apply(self._points[len(self._readings)])
        self._since_s = self._session.now_s + _SETTLE_S
        held = {"held": self._wired.name, "held_s": _SETTLE_S + _READING_S + _ARRIVAL_S}
        self._session.engine.add_event(self.instruction.partition(",")[0], {"kind": "note", **held})
        return self._since_s, self._since_s + _READING_S + _ARRIVAL_S

    def read(self, *, was_clipped: bool) -> None:
        self.release()
        engine, name = self._session.engine, self._wired.name
        # A slow channel's filter would carry the pressure from before into the reading.
        signal = engine.history.unfiltered_since(self._since_s).channel(name)
        signal, scale = signal.between(None, self._since_s + _READING_S), engine.calibrations[name]
        values = signal.samples
        is_whole = not signal.gaps and len(values) > 0.8 * _READING_S * signal.rate_hz
        if was_clipped or not is_whole or not np.isfinite(values).all():
            raise HemobenchError(
                f"'{name}' was clipped or lost samples, so nothing was changed. Check its wires."
            )
        inputs = (values - scale.offset) / scale.gain
        self._readings.append(self._wired.steady_reading(inputs, signal.rate_hz))

    def verdict(self) -> str:
        wired = self._wired
        result = wired.from_readings(self._points, self._readings)
        pairs = zip(map(wired.digits, result.read_mmhg), self._points, strict=True)
        read = " and ".join(f"{was} at {applied:g} {wired.channel.unit}" for was, applied in pairs)
        return " ".join([f"{wired.name} read {read}.", *result.warnings])

    def use(self, *, save: bool) -> None:
        session, name = self._session, self._wired.name
        if self.instruction or (save and not self.rig_file):
            raise InputError("This calibration cannot be used so. Start it again.")
        result = self._wired.from_readings(self._points, self._readings)
        session.rig = result.applied_to(session.rig)
        session.engine.calibrate(name, choose_transducer(session.rig, name).channel.calibration)
        if save:
            save_rig(result.applied_to(load_rig(session.rig.path)), session.rig.path)

    def release(self) -> None:
        self._apply(None)

    def _apply(self, value: float | None) -> None:
        """On a simulated transducer, does what the operator would."""
        name = self._wired.name
        for device in self._session.engine.bench.devices:
            if device.simulated and name in [channel.name for channel in device.channels]:
                self._session.opened.apply_pressure(name, value)
