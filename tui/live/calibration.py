"""Leading the operator through zeroing or calibrating a sensor."""

from collections.abc import Callable
from functools import partial

from hemobench.acquisition.session.attached import Attached
from hemobench.acquisition.session.state import Sensor
from hemobench.tui.dialogs import Choice, Form
from hemobench.tui.live.subject import number
from hemobench.tui.viewer import Viewer

_TITLE = "Zero or calibrate"


class Calibrating:
    """The screen calls `advance` for every frame."""

    def __init__(self, screen: Viewer, session: Attached) -> None:
        self._screen, self._session, self._commands = screen, session, session.commands
        self._channel, self._done = "", ""
        self._reading_s: tuple[float, float] | None = None
        self._was_clipped = False

    @property
    def is_offered(self) -> bool:
        return not self._reading_s and bool(self._session.sensors)

    def begin(self) -> None:
        choices: dict[str, Callable[[], None]] = {}
        for sensor in self._session.sensors:
            choices[f"Zero {sensor.name}"] = partial(self._zero, sensor)
            label = f"Calibrate {sensor.name} at two {sensor.points}"
            choices[label] = partial(self._ask_points, sensor)
        note = "It counts from then on. Earlier samples keep their scale."
        self._screen.open(Choice(_TITLE, note, choices), lambda start: start())

    def advance(self) -> None:
        if self._reading_s is None:
            return
        (since_s, due_s), now_s = self._reading_s, self._session.now_s
        if now_s > since_s:
            self._was_clipped |= any(self._channel in d.clipped for d in self._session.state.health)
        if now_s < due_s:
            self._screen.info.say(f"Reading {self._channel}: {due_s - now_s:.0f} s more.")
            return
        self._reading_s = None
        self._screen.info.say("")
        self._screen.attempt(self._read)

    def _zero(self, sensor: Sensor) -> None:
        self._prompt(self._start(sensor, [0.0]))

    def _ask_points(self, sensor: Sensor) -> None:
        def parse(typed: dict[str, str]) -> str:
            return self._start(sensor, [number(field, text) for field, text in typed.items()])

        low, high = sensor.usual_points
        fields = {f"Low ({sensor.unit})": low, f"High ({sensor.unit})": high}
        self._screen.open(Form(f"Calibrate {sensor.name}", fields, parse), self._prompt)

    def _start(self, sensor: Sensor, points: list[float]) -> str:
        self._channel, self._done = sensor.name, "calibrated" if points[1:] else "zeroed"
        return self._commands.begin_calibration(sensor.name, points)

    def _prompt(self, instruction: str) -> None:
        def listen(_: bool) -> None:
            self._reading_s, self._was_clipped = self._commands.listen_to_point(), False

        self._screen.open(Choice(_TITLE, f"{instruction}.", {"Done: read it": True}), listen)

    def _read(self) -> None:
        def use(save: bool) -> None:
            self._commands.use_calibration(save)
            self._screen.info.say(f"{self._channel} is {self._done}.")

        if instruction := self._commands.read_point(self._was_clipped):
            self._prompt(instruction)
            return
        verdict, rig_file = self._commands.review_calibration()
        choices = {f"Use it, and save it in {rig_file}": True} if rig_file else {}
        choices["Use it until the bench is closed"] = False
        self._screen.open(Choice(_TITLE, verdict, choices), use)
