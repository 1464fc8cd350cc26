"""All that a screen can ask of the recorder. These methods run there, and take plain data."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, TypeAlias

from hemobench.acquisition.protocol import Runner, load_protocol
from hemobench.acquisition.selections import Selection
from hemobench.acquisition.session import feed
from hemobench.acquisition.session.boluses import DRUG_KEYS, BenchBolus, protocol_drugs
from hemobench.acquisition.session.calibrator import Calibrator, sensors_of
from hemobench.acquisition.session.desk import Desk
from hemobench.acquisition.session.state import BenchState, BolusOffer, Greeting, News, Offer
from hemobench.acquisition.session.vessels import offered_vessels, require_vessel
from hemobench.core.clock import SystemClock
from hemobench.core.errors import InputError
from hemobench.core.version import VERSION
from hemobench.instruments.rig.saving import save_view
from hemobench.instruments.rig.view import ViewSettings

Steer: TypeAlias = Literal["pause", "resume", "resume_ladder", "abort"]

_WAITING_STEP_S = 0.02


class OpenCommands:
    """Those of any screen, and of `hemobench stop`. There is one for each connection."""

    def __init__(self, desk: Desk, screen: str) -> None:
        self._desk, self._screen = desk, screen
        self._session, self._engine = desk.session, desk.session.engine
        self._holds_seat = False

    def method(self, name: str) -> Callable[..., Any]:
        if name.startswith("_") or name in ("method", "hang_up") or not hasattr(self, name):
            raise InputError(f"The recorder, of hemobench {VERSION}, has no command '{name}'.")
        if not hasattr(OpenCommands, name):
            self._desk.screens.require_control(self._screen)
        found: Callable[..., Any] = getattr(self, name)
        return found

    def hang_up(self) -> None:
        if self._holds_seat or self in self._desk.stoppers:
            self.leave()

    def attach(self) -> Greeting:
        """The screen is there for as long as this connection is."""
        self._holds_seat = True
        self._desk.screens.join(self._screen)
        if self._desk.screens.controller == self._screen:
            self._desk.drop_calibration()
        history, clock = self._engine.history, self._engine.clock
        return Greeting(
            history.setup,
            history.length_s,
            history.derived_reach_s,
            clock.zero_s if isinstance(clock, SystemClock) else None,
            sensors_of(self._session.rig),
        )

    def leave(self) -> bool:
        """Gives whether the recorder now ends, for want of anything to do."""
        screens = self._desk.screens
        self._desk.stoppers.discard(self)
        if screens.controller in (self._screen, ""):
            self._desk.drop_calibration()
        screens.leave(self._screen)
        return not (len(screens) or self._session.is_busy)

    def state(self) -> BenchState:
        return self._desk.state()

    def news(self, had: list[int], unseen_s: float, wait_s: float) -> bytes:
        """The samples and notes after those that the screen has `had`, as `feed` packs them."""
        self._desk.screens.see(self._screen, unseen_s)
        entries, had, has_more = self._engine.history.after(had, wait_s)
        return feed.pack(News(self._desk.state(), had, has_more), entries)

    def take_control(self) -> None:
        self._desk.screens.give_control(self._screen)
        self._desk.drop_calibration()

    def stop_infusion(self) -> None:
        if runner := self._session.conductor.running:
            runner.controls.stop_infusion()

    def end(self) -> BenchState:
        """Returns once every recording is sealed. The recorder then exits."""
        self._desk.stoppers.add(self)
        self._session.ask_to_end()
        while not self._session.has_ended:
            time.sleep(_WAITING_STEP_S)
        return self._desk.state()


class Commands(OpenCommands):
    """The further ones of the screen in control."""

    def start_recording(self) -> None:
        self._session.start_recording()

    def end_recording(self) -> None:
        """The file is then sealed in the background."""
        self._session.end_recording()

    def add_event(self, text: str, data: dict[str, Any], at_s: float) -> None:
        self._desk.note_alarm(self._engine.add_event(text, data, at_s=at_s))

    def add_mark(self, at_s: float) -> str:
        self._session.mark_count += 1
        text = f"Mark {self._session.mark_count}"
        return self._engine.add_event(text, {"kind": "mark"}, at_s=at_s).text

    def set_subject(self, details: dict[str, Any]) -> None:
        self._session.set_subject(details)

    def set_view(self, view: ViewSettings) -> None:
        self._desk.view = view

    def save_view(self) -> str:
        """Gives the name of the rig's file."""
        save_view(self._desk.view, self._session.rig.path)
        return self._session.rig.path.name

    def vessels(self) -> list[str]:
        visited = filter(None, self._engine.sites.values())
        return list(dict.fromkeys([*offered_vessels(self._engine.bench), *visited]))

    def move_probe(self, probe: str, site: str) -> None:
        require_vessel(self._engine.bench, probe, site)
        self._engine.move_probe(probe, site)

    def add_selection(self, selection: Selection) -> None:
        self._desk.selections.add(selection)

    def change_selection(self, old: Selection, new: Selection | None) -> None:
        self._desk.selections.change(old, new)

    def undo_selection(self) -> bool:
        return self._desk.selections.undo()

    def redo_selection(self) -> bool:
        return self._desk.selections.redo()

    def begin_calibration(self, channel: str, points: list[float]) -> str:
        """Gives what the operator is to do first."""
        self._desk.calibrator = Calibrator(self._session, channel, points)
        return self._desk.calibrator.instruction

    def listen_to_point(self) -> tuple[float, float]:
        return self._calibrator.listen()

    def read_point(self, was_clipped: bool) -> str:
        """Gives what the operator is to do next, or nothing after the last point."""
        self._calibrator.read(was_clipped=was_clipped)
        return self._calibrator.instruction

    def review_calibration(self) -> tuple[str, str]:
        """What was read, and the name of the file in which it may be saved, if any."""
        return self._calibrator.verdict(), self._calibrator.rig_file

    def use_calibration(self, save: bool) -> None:
        self._calibrator.use(save=save)

    def offer_protocol(self, path: Path, from_step: str | None) -> Offer:
        return self._desk.offers.make(load_protocol(path), from_step)

    def start_protocol(self, ticket: int) -> None:
        self._desk.offers.start(ticket)

    def steer(self, action: Steer) -> None:
        getattr(self._runner.controls, action)()

    def stop_maintenance(self, drug: str) -> None:
        self._runner.controls.stop_maintenance(drug)

    def start_maintenance(self, drug: str) -> None:
        self._runner.controls.start_maintenance(drug)

    def confirm(self, alarms: tuple[str, ...]) -> None:
        """Only what the operator has been shown."""
        if not set(self._runner.status.alarms) <= set(alarms):
            raise InputError("There is a new alarm. Read it, and confirm again.")
        self._runner.controls.confirm()

    def skip(self, step: str) -> None:
        if self._runner.status.step != step:
            raise InputError("That step had ended already, so nothing was skipped.")
        self._runner.controls.skip()

    def answer(self, number: int, text: str) -> None:
        prompt = self._runner.status.prompt
        if not prompt or prompt.number != number:
            raise InputError("That question is no longer open, so this was not kept. Press Esc.")
        prompt.answer(text)

    def known_drugs(self) -> dict[str, dict[str, str]]:
        """Each with its `DRUG_KEYS`, as a protocol declared them or as they were last typed."""
        declared = {
            name: {key: str(getattr(drug, key) or "") for key in DRUG_KEYS}
            for name, drug in protocol_drugs(self._session).items()
        }
        typed = self._desk.typed_drugs
        # While a protocol runs, its solution is the one on the bench.
        return typed | declared if self._session.conductor.is_running else declared | typed

    def check_bolus(self, drug: str, typed: dict[str, str]) -> None:
        BenchBolus(self._session, drug, typed)

    def offer_bolus(self, drug: str, typed: dict[str, str]) -> BolusOffer:
        return self._desk.offers.make_bolus(BenchBolus(self._session, drug, typed))

    def record_bolus(self, ticket: int) -> str:
        return self._remembered(self._desk.offers.take_bolus(ticket)).record()

    def offer_pump_bolus(self, drug: str, typed: dict[str, str], from_step: str | None) -> Offer:
        protocol = self._remembered(BenchBolus(self._session, drug, typed)).pump_protocol()
        return self._desk.offers.make(protocol, from_step)

    def _remembered(self, bolus: BenchBolus) -> BenchBolus:
        """Not before it is chosen, or a misspelt name would stay in the menu."""
        self._desk.typed_drugs[bolus.drug] = {key: bolus.typed[key] for key in DRUG_KEYS}
        return bolus

    @property
    def _runner(self) -> Runner:
        if runner := self._session.conductor.running:
            return runner
        raise InputError("The protocol has ended.")

    @property
    def _calibrator(self) -> Calibrator:
        if calibrator := self._desk.calibrator:
            return calibrator
        raise InputError("No calibration is under way.")
