"""The headline values of a selection, from the same survey as a report's row."""

from dataclasses import dataclass, field

from hemobench.analysis.finding import Value
from hemobench.analysis.survey import Survey
from hemobench.core.quantity import HEART_RATE
from hemobench.core.recording import Recording
from hemobench.core.species import Species

Column = tuple[str, str]
"""A label, and the symbol of its unit."""


@dataclass(frozen=True)
class Values:
    """A number in doubt ends in `?`. `remarks` say why, or why there are no numbers."""

    numbers: dict[Column, str] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()


def values_of(recording: Recording, species: Species, start_s: float, end_s: float) -> Values:
    survey = Survey(recording, species, start_s, end_s)
    numbers: dict[Column, str] = {}
    remarks = []
    for label, found in _headlines(survey):
        if found.value is not None:
            unit = found.quantity.unit
            numbers[label, unit.symbol] = unit.digits(found.value) + "?" * bool(found.doubts)
            remarks += [f"{label}: {doubt}" for doubt in found.doubts[:1]]
    remarks += survey.problems
    return Values(numbers, tuple(remarks if numbers or remarks else ["No beats were found."]))


def _headlines(survey: Survey) -> list[tuple[str, Value]]:
    # A mother's pulse, or a vessel's, must never stand in for a fetal heart that is not heard.
    pulses = [finding for finding in survey.pulses if finding.kind.has_own_heart] or survey.pulses
    rates = [rate for pulse in pulses if (rate := pulse.value(HEART_RATE)).value is not None]
    headlines = [(rate.quantity.brief, rate) for rate in rates[:1]]
    for finding in sorted(survey.shown, key=lambda f: (f.kind.runs != "live", f.kind.is_detail)):
        source = finding.site if finding.is_probe and finding.site else finding.name
        headlines += [
            (f"{source} {quantity.brief}".strip(), finding.value(key))
            for key, quantity in finding.quantities.items()
            if quantity.headline
        ]
    return headlines
