"""Zeroing and calibrating a pressure transducer while the bench runs."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hemobench.acquisition.doctor import transducer
from hemobench.acquisition.session.session import Session
from hemobench.core.errors import HemobenchError
from hemobench.core.settings import shipped
from hemobench.instruments.rig import load_rig
from hemobench.instruments.rig.saving import save_rig
from hemobench.tui.dialogs import Choice, Form
from hemobench.tui.live.subject import number
from hemobench.tui.viewer import Viewer

_SETTLE_S, _READING_S, _ARRIVAL_S = 0.5, 3.0, 0.3


class Calibrating:
    """Leads the operator through it. The screen calls `advance` for every frame."""

    def __init__(self, screen: Viewer, session: Session) -> None:
        self._screen, self._session = screen, session
        self._channel = ""
        self._points_mmhg: Sequence[float] = ()
        self._readings: list[float] = []
        self._since_s: float | None = None
        self._was_clipped = False

    @property
    def is_reading(self) -> bool:
        return self._since_s is not None

    def begin(self) -> None:
        choices: dict[str, Callable[[], None]] = {}
        for name in self._session.rig.tables.pressure:
            choices[f"Zero {name}"] = partial(self._start, name, (0.0,))
            choices[f"Calibrate {name} at two pressures"] = partial(self._ask_points, name)
        note = "It counts from then on. Earlier samples keep their scale."
        self._screen.open(Choice("Pressure", note, choices), lambda start: start())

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

    def _ask_points(self, name: str) -> None:
        def parse(typed: dict[str, str]) -> list[float]:
            points_mmhg = [number(field, text) for field, text in typed.items()]
            transducer.check_points(points_mmhg)
            return points_mmhg

        form = Form(f"Calibrate {name}", {"Low (mmHg)": "0", "High (mmHg)": "100"}, parse)
        self._screen.open(form, partial(self._start, name))

    def _start(self, name: str, points_mmhg: Sequence[float]) -> None:
        self._channel, self._points_mmhg, self._readings = name, points_mmhg, []
        self._prompt()

    def _prompt(self) -> None:
        name, mmhg = self._channel, self._points_mmhg[len(self._readings)]
        action = f"Apply {mmhg:g} mmHg to {name}" if mmhg else f"Open {name} to air"

        def listen(_: bool) -> None:
            self._apply(mmhg)
            self._since_s, self._was_clipped = self._session.now_s + _SETTLE_S, False
            self._session.engine.add_event(action, {"kind": "note"})

        question = f"{action}, at the height of the heart."
        self._screen.open(Choice("Pressure", question, {"Done: read it": True}), listen)

    def _apply(self, mmhg: float | None) -> None:
        """On a simulated transducer, does what the operator would."""
        for device in self._session.engine.bench.devices:
            if device.simulated and self._channel in [channel.name for channel in device.channels]:
                self._session.opened.apply_pressure(self._channel, mmhg)

    def _read(self, since_s: float) -> None:
        session, name = self._session, self._channel
        signal = session.engine.recent(session.now_s - since_s).channel(name)
        signal, scale = (
            signal.between(None, since_s + _READING_S),
            session.engine.calibrations[name],
        )
        mmhg = signal.samples
        is_whole = not signal.gaps and len(mmhg) > 0.8 * _READING_S * signal.rate_hz
        if self._was_clipped or not is_whole or not np.isfinite(mmhg).all():
            raise HemobenchError(
                f"'{name}' was clipped or lost samples, so nothing was changed. Check its wires."
            )
        transducer.check_steady(name, mmhg, signal.rate_hz)
        self._readings.append(float(f"{(mmhg.mean() - scale.offset) / scale.gain:.8g}"))
        if len(self._readings) < len(self._points_mmhg):
            self._prompt()
        else:
            self._finish()

    def _finish(self) -> None:
        session, name = self._session, self._channel
        result = transducer.from_readings(session.rig, name, self._points_mmhg, self._readings)

        def use(save: bool) -> None:
            session.rig = result.applied_to(session.rig)
            session.engine.calibrate(name, transducer.scale_of(session.rig, name))
            if save:
                save_rig(result.applied_to(load_rig(path)), path)
            self._screen.info.say(f"{name} is {'calibrated' if self._readings[1:] else 'zeroed'}.")

        path, choices = session.rig.path, {"Use it until the bench is closed": False}
        is_shipped = path.resolve() in [each.resolve() for each in shipped("rigs").values()]
        # A served twin's zero must not be kept as that of the real transducer.
        if not (is_shipped or session.engine.undeclared_twins):
            choices = {f"Use it, and save it in {path.name}": True} | choices
        pairs = zip(result.read_mmhg, result.applied_mmhg, strict=True)
        read = " and ".join(f"{was:z.1f} at {applied:g} mmHg" for was, applied in pairs)
        question = " ".join([f"{name} read {read}.", *result.warnings])
        self._screen.open(Choice("Pressure", question, choices), use)
