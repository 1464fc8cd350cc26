"""Zeroing and calibrating a transducer or another sensor while the bench runs."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hemobench.acquisition.doctor.transducer import (
    Reading,
    WiredTransducer,
    choose_transducer,
    transducers_of,
)
from hemobench.acquisition.session.session import Session
from hemobench.core.errors import HemobenchError
from hemobench.core.settings import shipped
from hemobench.instruments.rig import load_rig
from hemobench.instruments.rig.saving import save_rig
from hemobench.tui.dialogs import Choice, Form
from hemobench.tui.live.subject import number
from hemobench.tui.viewer import Viewer

_SETTLE_S, _READING_S, _ARRIVAL_S = 0.5, 3.0, 0.3
_TITLE = "Zero or calibrate"


class Calibrating:
    """Leads the operator through it. The screen calls `advance` for every frame."""

    _wired: WiredTransducer

    def __init__(self, screen: Viewer, session: Session) -> None:
        self._screen, self._session = screen, session
        self._points: Sequence[float] = ()
        self._readings: list[Reading] = []
        self._since_s: float | None = None
        self._was_clipped = False

    @property
    def is_offered(self) -> bool:
        return not self.is_reading and bool(transducers_of(self._session.rig))

    @property
    def _channel(self) -> str:
        return self._wired.name

    @property
    def is_reading(self) -> bool:
        return self._since_s is not None

    def begin(self) -> None:
        choices: dict[str, Callable[[], None]] = {}
        for wired in transducers_of(self._session.rig):
            name, points = wired.name, wired.settings.handling.points
            choices[f"Zero {name}"] = partial(self._start, wired, (0.0,))
            choices[f"Calibrate {name} at two {points}"] = partial(self._ask_points, wired)
        note = "It counts from then on. Earlier samples keep their scale."
        self._screen.open(Choice(_TITLE, note, choices), lambda start: start())

    def advance(self) -> None:
        if self._since_s is None:
            return
        session = self._session
        left_s = self._since_s + _READING_S + _ARRIVAL_S - session.now_s
        if session.now_s > self._since_s:
            self._was_clipped |= any(self._channel in d.clipped for d in session.engine.health())
        if left_s > 0:
            self._screen.info.say(f"Reading {self._channel}: {left_s:.0f} s more.")
            return
        since_s, self._since_s = self._since_s, None
        self._apply(None)
        self._screen.info.say("")
        self._screen.attempt(lambda: self._read(since_s))

    def _ask_points(self, wired: WiredTransducer) -> None:
        def parse(typed: dict[str, str]) -> list[float]:
            points = [number(field, text) for field, text in typed.items()]
            wired.check_points(points)
            return points

        unit, (low, high) = wired.channel.unit, wired.settings.handling.usual_points
        fields = {f"Low ({unit})": low, f"High ({unit})": high}
        form = Form(f"Calibrate {wired.name}", fields, parse)
        self._screen.open(form, partial(self._start, wired))

    def _start(self, wired: WiredTransducer, points: Sequence[float]) -> None:
        self._wired, self._points, self._readings = wired, points, []
        self._prompt()

    def _prompt(self) -> None:
        value = self._points[len(self._readings)]
        action = self._wired.instruction(value, self._channel)

        def listen(_: bool) -> None:
            self._apply(value)
            self._since_s, self._was_clipped = self._session.now_s + _SETTLE_S, False
            held = {"held": self._channel, "held_s": _SETTLE_S + _READING_S + _ARRIVAL_S}
            self._session.engine.add_event(action.partition(",")[0], {"kind": "note", **held})

        self._screen.open(Choice(_TITLE, f"{action}.", {"Done: read it": True}), listen)

    def _apply(self, value: float | None) -> None:
        """On a simulated transducer, does what the operator would."""
        for device in self._session.engine.bench.devices:
            if device.simulated and self._channel in [channel.name for channel in device.channels]:
                self._session.opened.apply_pressure(self._channel, value)

    def _read(self, since_s: float) -> None:
        session, name = self._session, self._channel
        signal = session.engine.recent(session.now_s - since_s).channel(name)
        signal, scale = (
            signal.between(None, since_s + _READING_S),
            session.engine.calibrations[name],
        )
        values = signal.samples
        is_whole = not signal.gaps and len(values) > 0.8 * _READING_S * signal.rate_hz
        if self._was_clipped or not is_whole or not np.isfinite(values).all():
            raise HemobenchError(
                f"'{name}' was clipped or lost samples, so nothing was changed. Check its wires."
            )
        inputs = (values - scale.offset) / scale.gain
        self._readings.append(self._wired.steady_reading(inputs, signal.rate_hz))
        if len(self._readings) < len(self._points):
            self._prompt()
        else:
            self._finish()

    def _finish(self) -> None:
        session, wired, name = self._session, self._wired, self._channel
        result = wired.from_readings(self._points, self._readings)

        def use(save: bool) -> None:
            session.rig = result.applied_to(session.rig)
            session.engine.calibrate(name, choose_transducer(session.rig, name).channel.calibration)
            if save:
                save_rig(result.applied_to(load_rig(path)), path)
            self._screen.info.say(f"{name} is {'calibrated' if self._readings[1:] else 'zeroed'}.")

        path, choices = session.rig.path, {"Use it until the bench is closed": False}
        is_shipped = path.resolve() in [each.resolve() for each in shipped("rigs").values()]
        # A served twin's zero must not be kept as that of the real transducer.
        if not (is_shipped or session.engine.undeclared_twins):
            choices = {f"Use it, and save it in {path.name}": True} | choices
        pairs = zip(map(wired.digits, result.read_mmhg), self._points, strict=True)
        read = " and ".join(f"{was} at {applied:g} {wired.channel.unit}" for was, applied in pairs)
        question = " ".join([f"{name} read {read}.", *result.warnings])
        self._screen.open(Choice(_TITLE, question, choices), use)
