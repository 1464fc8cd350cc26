"""What each bolus did to the headline values of a recording."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hemobench.analysis.finding import Finding
from hemobench.analysis.result import rate_bpm_of, time_of
from hemobench.analysis.stages import events_of, extent_s, is_note
from hemobench.analysis.survey import Survey, SurveySettings
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.progress import report
from hemobench.core.quantity import HEART_RATE, PER_MINUTE, Quantity
from hemobench.core.recording import Event, Recording
from hemobench.core.species import SpeciesLike, choose_species

BASELINE_S = 20.0
WINDOW_S = 120.0
# As a live value's span, this holds about two breaths, whose swing would pass for a peak.
_SMOOTHED_CYCLES = 10
_FEWEST_BEATS = 3
_STEPS_IN_SMOOTHING = 4
# With more of the time missing, the peak may lie in what is missing.
_LEAST_COVERED = 0.9
# The extreme of a long window passes that of a short baseline by chance, but seldom threefold.
_CLEAR_OF_SWING = 3.0
WITHIN_SWING = "The change is not clear of the baseline's own swing."
UNCONFIRMED = "The dose is not confirmed."
UNRECOVERED = "The value had not recovered from the bolus before."
CUT_SHORT = "The value was still changing when the next dose came."
_UNNAMED = "Bolus"
# A baseline that holds more of the last response than this makes the next look much smaller.
_MOST_LEFT_OVER = 0.25
# No rate, concentration, range, body weight or number with a comma is taken for a dose.
_DOSE_IN_TEXT = re.compile(
    r"(?<![\w.,/–-])(\d+(?:\.\d+)?|\.\d+)\s*"
    r"((?:[nuµμm]g|mcg|[uµμm]l|[pnuµμm]mol|m?U)(?:/kg)?|g/kg)"
    r"(?![\w·]|\.\w|\s*/|\s+(?:per|kg|min)\b)"
)
_ROUTE_IN_TEXT = re.compile(r"(?<![\w-])(?:i\.?v\.?|bolus|flush(?:ed)?)(?![\w-])", re.IGNORECASE)
_FLUSH_IN_TEXT = re.compile(r"flush|saline|nacl", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class BolusResponse:
    """One value's response to one bolus. What is unknown is None, and `warnings` says why.

    `name` is such as "abp.mean_mmhg", and its ending gives the unit of `baseline`, `peak` and
    `change`. `area` is in that unit times seconds, over the `window_s` after the bolus.
    """

    time_s: float
    drug: str
    dose: float | None
    dose_unit: str
    name: str
    quantity: Quantity = field(repr=False)
    window_s: float
    baseline: float | None = None
    peak: float | None = None
    change: float | None = None
    time_to_peak_s: float | None = None
    area: float | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Course:
    """One value, beat by beat."""

    name: str
    quantity: Quantity
    times_s: Floats
    values: Floats
    smoothing_s: float

    def smoothed(self, start_s: float, end_s: float) -> tuple[Floats, Floats]:
        """The running median at even times, from beats of that span alone. NaN where few."""
        count = max(round(_STEPS_IN_SMOOTHING * (end_s - start_s) / self.smoothing_s), 1)
        at_s = np.linspace(start_s, end_s, count + 1)
        firsts, stops = (
            np.searchsorted(self.times_s, np.clip(at_s + side * self.smoothing_s, start_s, end_s))
            for side in (-0.5, 0.5)
        )
        medians = [
            np.median(self.values[first:stop]) if stop - first >= _FEWEST_BEATS else math.nan
            for first, stop in zip(firsts, stops, strict=True)
        ]
        return at_s, np.array(medians)


def measure_boluses(
    recording: Recording,
    matching: str | None = None,
    *,
    baseline_s: float = BASELINE_S,
    window_s: float = WINDOW_S,
    species: SpeciesLike | None = None,
) -> list[BolusResponse]:
    """Measure the baseline, peak response, time to peak and area of each bolus.

    Args:
        recording: What to measure. Channels are found by their roles, or else by their names.
        matching: Take each note or comment that holds this text, in any case, for a bolus. A dose
            in it, as in "SNP 3 ug/kg", is read. Default: the boluses that hemobench recorded.
        baseline_s: How long before a bolus its baseline begins.
        window_s: How long after a bolus it is followed, unless the next comes sooner.
        species: A profile or its name. Default: the recording's.

    Returns:
        A response for each bolus and each headline value, in the order of time.

    Example:
        import hemobench as hb
        with hb.open_recording("rat7.h5") as recording:
            responses = hb.measure_boluses(recording, window_s=60)
        print([(each.dose, each.change) for each in responses if each.name == "abp.mean_mmhg"])
    """
    return responses_to(
        recording, _boluses(recording, matching), species, SurveySettings(), baseline_s, window_s
    )


def responses_to(
    recording: Recording,
    boluses: Sequence[Event],
    species: SpeciesLike | None,
    settings: SurveySettings,
    baseline_s: float = BASELINE_S,
    window_s: float = WINDOW_S,
    *,
    unread: Sequence[Event] = (),
) -> list[BolusResponse]:
    """`unread` are notes that were meant as doses. They end a response, and have none."""
    if not (0 < baseline_s < math.inf and 0 < window_s < math.inf):
        raise InputError("baseline_s and window_s must be numbers of seconds above 0.")
    profile, (first_s, last_s) = choose_species(species, recording.species)[0], extent_s(recording)
    doses = (*boluses, *_boluses(recording), *dosed_notes(recording), *unread)
    doses_s = [dose.time_s for dose in doses if not _is_flush(dose)]
    responses: list[BolusResponse] = []
    latest: dict[str, BolusResponse] = {}
    for done, bolus in enumerate(boluses):
        report("Measuring the boluses", done / len(boluses))
        at_s = bolus.time_s
        start_s = max(at_s - baseline_s, first_s, *(t for t in doses_s if t < at_s))
        end_s = min(at_s + window_s, last_s, *(t for t in doses_s if t > at_s))
        if not start_s < end_s:
            continue
        survey = Survey(recording, profile, start_s, end_s, settings=settings)
        doubts = _doubts_of_dose(bolus, recording.subject.get("weight_kg"))
        for course in _courses(survey):
            response = _respond(course, bolus, start_s, end_s, is_cut=end_s in doses_s)
            response = replace(response, warnings=(*doubts, *response.warnings))
            response = _with_leftover(response, latest.get(course.name))
            responses.append(response)
            latest[course.name] = response
    return responses


def dosed_notes(recording: Recording) -> list[Event]:
    """As boluses, the notes and comments that state one dose. Their other words name the drug."""
    recorded_s = [bolus.time_s for bolus in _boluses(recording)]
    found = []
    for note in recording.events:
        # A note beside a recorded bolus tells of that one.
        is_beside = any(abs(note.time_s - at_s) < BASELINE_S for at_s in recorded_s)
        if is_note(note) and not is_beside:
            words = _ROUTE_IN_TEXT.sub(" ", _DOSE_IN_TEXT.sub(" ", note.text)).split()
            found.append(_as_bolus(note, " ".join(words).strip(" ,;:.") or _UNNAMED))
    return [bolus for bolus in found if "dose" in bolus.data]


def _boluses(recording: Recording, matching: str | None = None) -> list[Event]:
    if matching is None:
        return events_of(recording, "bolus")
    found = [
        event if event.data.get("kind") == "bolus" else _as_bolus(event, matching)
        for event in recording.events
        # A protocol's other events name the drug too.
        if (is_note(event) or event.data.get("kind") == "bolus")
        and matching.casefold() in event.text.casefold()
    ]
    if not found:
        raise InputError(f"No note or comment holds '{matching}'. `hemobench info` lists them.")
    return sorted(found, key=lambda event: event.time_s)


def _is_flush(bolus: Event) -> bool:
    """A flush follows most doses within seconds, and is part of giving them."""
    is_volume = str(bolus.data.get("dose_unit")).removesuffix("/kg") in ("ml", "ul")
    drug = str(bolus.data.get("drug"))
    names_no_drug = drug == _UNNAMED and _FLUSH_IN_TEXT.search(bolus.text)
    return is_volume and bool(names_no_drug or _FLUSH_IN_TEXT.search(drug))


def _as_bolus(note: Event, drug: str) -> Event:
    data: dict[str, Any] = {"drug": drug}
    if len(doses := _DOSE_IN_TEXT.findall(note.text)) == 1:
        data |= {"dose": float(doses[0][0]), "dose_unit": re.sub("[µμ]|mc", "u", doses[0][1])}
    return Event(note.time_s, note.text, data)


def _doubts_of_dose(bolus: Event, weight_kg: object) -> list[str]:
    doubts = [] if bolus.data.get("certain", True) else [UNCONFIRMED]
    then_kg, is_per_kg = bolus.data.get("weight_kg"), "/kg" in str(bolus.data.get("dose_unit"))
    if is_per_kg and then_kg and isinstance(weight_kg, int | float) and then_kg != weight_kg:
        doubts.append(
            f"The dose was drawn up for {then_kg:g} kg, and the subject weighs {weight_kg:g} kg."
        )
    return doubts


def smoothed_courses(
    survey: Survey, start_s: float, end_s: float
) -> dict[str, tuple[Floats, Floats]]:
    """The times and running medians that a peak is taken from, by each value's name."""
    return {course.name: course.smoothed(start_s, end_s) for course in _courses(survey)}


def _courses(survey: Survey) -> Iterator[_Course]:
    if pulse := next((each for each in survey.pulses if each.result), None):
        rates = [(time_of(beat), rate_bpm_of(beat)) for beat in _accepted(pulse)]
        yield _course(HEART_RATE, Quantity("Heart rate", PER_MINUTE), rates, survey)
    # The intervals of an ECG are seldom what a bolus is given for, so they come last.
    for finding in sorted(survey.shown, key=lambda each: each.kind.reads.role == "ecg"):
        if finding.kind.runs != "live" or not finding.kind.beat or not finding.name:
            continue
        if survey.is_replaced(finding) or not finding.is_current:
            continue
        for key, quantity in finding.quantities.items():
            if quantity.headline and key in finding.beat_quantities:
                pairs = [(time_of(beat), getattr(beat, key)) for beat in _accepted(finding)]
                name = finding.short_name(key)
                if survey.names.get(name, (None,))[0] is not finding:
                    name = finding.short_name(f"{finding.kind.name}.{key}")
                yield _course(name, quantity, pairs, survey)


def _accepted(finding: Finding) -> Sequence[Any]:
    return finding.result.accepted_beats if finding.result else ()


def _course(name: str, quantity: Quantity, pairs: Sequence[Any], survey: Survey) -> _Course:
    table = np.array(pairs, float).reshape(-1, 2)
    table = table[np.isfinite(table).all(axis=1)]
    times_s, values = table[np.argsort(table[:, 0])].T
    # Breaths, and averaged beats, come more seldom than the heart beats.
    cycle_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else 0.0
    smoothing_s = _SMOOTHED_CYCLES * max(cycle_s, survey.species.typical_cycle_s)
    return _Course(name, quantity, times_s, values, smoothing_s)


def _respond(
    course: _Course, bolus: Event, start_s: float, end_s: float, *, is_cut: bool
) -> BolusResponse:
    at_s, dose = bolus.time_s, bolus.data.get("dose")
    response = BolusResponse(
        time_s=at_s,
        drug=str(bolus.data.get("drug", "")),
        dose=float(dose) if isinstance(dose, int | float) else None,
        dose_unit=str(bolus.data.get("dose_unit", "")),
        name=course.name,
        quantity=course.quantity,
        window_s=max(end_s - at_s, 0.0),
    )
    before = course.values[course.times_s < at_s]
    if len(before) < _SMOOTHED_CYCLES:
        return replace(response, warnings=("Too few beats came before it.",))
    baseline = float(np.median(before))
    times_s, after = course.smoothed(at_s, max(end_s, at_s))
    is_known = np.isfinite(after)
    if is_known.sum() < _STEPS_IN_SMOOTHING:
        return replace(response, baseline=baseline, warnings=("Too few beats came after it.",))
    warnings = []
    times_s, changes = times_s[is_known], after[is_known] - baseline
    peak = int(np.argmax(np.abs(changes)))
    swing = np.abs(np.nan_to_num(course.smoothed(start_s, at_s)[1] - baseline)).max()
    if not (is_covered := is_known.mean() >= _LEAST_COVERED):
        warnings.append("Beats are missing, so the peak may be too.")
    if abs(changes[peak]) <= _CLEAR_OF_SWING * swing:
        warnings.append(WITHIN_SWING)
    elif end_s - times_s[peak] < course.smoothing_s:
        warnings.append(CUT_SHORT if is_cut else "The value was still changing at the end.")
    return replace(
        response,
        baseline=baseline,
        peak=baseline + float(changes[peak]),
        change=float(changes[peak]),
        time_to_peak_s=float(times_s[peak] - at_s),
        area=float(np.trapezoid(changes, times_s)) if is_covered else None,
        warnings=tuple(warnings),
    )


def _with_leftover(response: BolusResponse, last: BolusResponse | None) -> BolusResponse:
    if not (last and last.change and last.baseline is not None and response.baseline is not None):
        return response
    if WITHIN_SWING in last.warnings:
        return response
    if (response.baseline - last.baseline) / last.change <= _MOST_LEFT_OVER:
        return response
    return replace(response, warnings=(*response.warnings, UNRECOVERED))
