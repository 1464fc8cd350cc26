"""The key for a bolus: which drug, how much, and whether it was given."""

from collections.abc import Callable
from functools import partial

from rich.text import Text

from hemobench.acquisition.session.attached import Attached
from hemobench.acquisition.session.boluses import DRUG_KEYS
from hemobench.acquisition.session.state import BolusOffer
from hemobench.core.errors import InputError
from hemobench.tui.dialogs import Choice, Form, literal
from hemobench.tui.live.proposal import WARNING
from hemobench.tui.live.protocol import Steering
from hemobench.tui.viewer import Viewer


class Injecting:
    def __init__(self, screen: Viewer, session: Attached, steering: Steering) -> None:
        self._screen, self._session, self._steering = screen, session, steering
        self._commands = session.commands
        self._known: dict[str, dict[str, str]] = {}

    def begin(self) -> None:
        if self._session.state.recording is None:
            raise InputError("Start recording first, with r: a bolus is never off the record.")
        self._known = self._commands.known_drugs()
        if not self._known:
            self._ask("")
            return
        choices = {f"{name} {keys['concentration']}": name for name, keys in self._known.items()}
        self._screen.open(Choice("Bolus", "", choices | {"Another drug": ""}), self._ask)

    def _ask(self, drug: str) -> None:
        """A known drug's name cannot be typed over, or another would get its concentration."""
        fields = {"dose": "", **self._known.get(drug, dict.fromkeys(DRUG_KEYS, ""))}

        def parse(typed: dict[str, str]) -> tuple[str, dict[str, str]]:
            name = typed.pop("drug", drug)
            if not drug and name.casefold() in map(str.casefold, self._known):
                raise InputError(f"{name} is in the list, with its limits. Choose it there.")
            self._commands.check_bolus(name, typed)
            return name, typed

        title = f"Bolus of {drug}" if drug else "Bolus, as in 2 ug/kg of 10 ug/ml"
        form = Form(title, fields if drug else {"drug": ""} | fields, parse)
        self._screen.open(form, lambda bolus: self._offer(*bolus))

    def _offer(self, drug: str, typed: dict[str, str]) -> None:
        """The first choice does nothing, so a stray Enter neither gives nor records a drug."""
        changes = [
            f"{key} was {before}, and is now {typed[key] or 'not given'}."
            for key, before in self._known.get(drug, {}).items()
            if before and before != typed[key]
        ]
        choices: dict[str, Callable[[], None]] = {"Not now": lambda: None}
        dialog = Choice("Bolus", "Looking for earlier doses of this subject…", choices)
        self._screen.open(dialog, lambda act: act())

        def show(offer: BolusOffer) -> None:
            ways = choices | {"Given by hand, now": partial(self._record, offer)}
            if not offer.why_not_by_pump:
                lay_out = partial(self._commands.offer_pump_bolus, drug, typed)
                ways["By the pump…"] = partial(self._steering.propose, f"{drug} bolus", lay_out)
            warnings = [literal(f"WARNING: {w}", WARNING) for w in [*offer.warnings, *changes]]
            said = filter(None, [offer.drawing_up, offer.had, offer.why_not_by_pump])
            dialog.offer(Text("\n").join([*warnings, *map(literal, said)]), ways)

        self._steering.planner.start(lambda: self._commands.offer_bolus(drug, typed), show)

    def _record(self, offer: BolusOffer) -> None:
        self._screen.info.say(self._commands.record_bolus(offer.ticket))
