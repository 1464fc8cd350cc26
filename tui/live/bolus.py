"""The key for a bolus: which drug, how much, and whether it was given."""

from collections.abc import Callable
from functools import partial

from rich.text import Text

from hemobench.acquisition.session.boluses import DRUG_KEYS, BenchBolus, protocol_drugs
from hemobench.acquisition.session.session import Session
from hemobench.core.errors import InputError
from hemobench.tui.dialogs import Choice, Form, literal
from hemobench.tui.live.proposal import WARNING
from hemobench.tui.live.protocol import Steering
from hemobench.tui.viewer import Viewer


class Injecting:
    def __init__(self, screen: Viewer, session: Session, steering: Steering) -> None:
        self._screen, self._session, self._steering = screen, session, steering
        self._typed: dict[str, dict[str, str]] = {}

    def begin(self) -> None:
        if self._session.engine.recorder is None:
            raise InputError("Start recording first, with r: a bolus is never off the record.")
        if not (known := self._known()):
            self._ask("")
            return
        choices = {f"{name} {keys['concentration']}": name for name, keys in known.items()}
        self._screen.open(Choice("Bolus", "", choices | {"Another drug": ""}), self._ask)

    def _known(self) -> dict[str, dict[str, str]]:
        declared = {
            name: {key: str(getattr(drug, key) or "") for key in DRUG_KEYS}
            for name, drug in protocol_drugs(self._session).items()
        }
        # While a protocol runs, its solution is the one on the bench.
        return self._typed | declared if self._steering.runner else declared | self._typed

    def _ask(self, drug: str) -> None:
        """A known drug's name cannot be typed over, or another would get its concentration."""
        known = self._known()
        fields = {"dose": "", **known.get(drug, dict.fromkeys(DRUG_KEYS, ""))}

        def parse(typed: dict[str, str]) -> BenchBolus:
            name = typed.pop("drug", drug)
            if not drug and name.casefold() in map(str.casefold, known):
                raise InputError(f"{name} is in the list, with its limits. Choose it there.")
            return BenchBolus(self._session, name, typed)

        title = f"Bolus of {drug}" if drug else "Bolus, as in 2 ug/kg of 10 ug/ml"
        self._screen.open(
            Form(title, fields if drug else {"drug": ""} | fields, parse), self._offer
        )

    def _offer(self, bolus: BenchBolus) -> None:
        """The first choice does nothing, so a stray Enter neither gives nor records a drug."""
        changes = [
            f"{key} was {before}, and is now {bolus.typed[key] or 'not given'}."
            for key, before in self._known().get(bolus.drug, {}).items()
            if before and before != bolus.typed[key]
        ]
        self._typed[bolus.drug] = {key: bolus.typed[key] for key in DRUG_KEYS}
        choices: dict[str, Callable[[], None]] = {"Not now": lambda: None}
        dialog = Choice("Bolus", "Looking for earlier doses of this subject…", choices)
        self._screen.open(dialog, lambda act: act())
        ways: dict[str, Callable[[], None]] = {
            "Given by hand, now": lambda: self._screen.info.say(bolus.record())
        }
        if not bolus.why_not_by_pump:
            ways["By the pump…"] = partial(self._steering.propose, bolus.pump_protocol())

        def show(found: tuple[str, list[str]]) -> None:
            had, warnings = found[0], [*found[1], *changes]
            said = filter(None, [bolus.order.drawing_up, had, bolus.why_not_by_pump])
            lines = [*(literal(f"WARNING: {w}", WARNING) for w in warnings), *map(literal, said)]
            dialog.offer(Text("\n").join(lines), choices | ways)

        self._steering.planner.start(bolus.look_back, show)
