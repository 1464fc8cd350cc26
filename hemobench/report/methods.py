"""The methods, written from the parameters of the results, and the cautions on the estimate."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from hemobench.acquisition.storage.decimation import filters_of
from hemobench.analysis.catalogue import kinds
from hemobench.analysis.kind import Used
from hemobench.analysis.pap.formulas import FORMULAS
from hemobench.core.quantity import Unit
from hemobench.core.recording import Recording
from hemobench.core.version import VERSION
from hemobench.report.page import Box
from hemobench.report.quality import is_edited
from hemobench.report.stages import Stage

ABBREVIATIONS = "PASP and PAMP: pulmonary artery systolic and mean pressure."
INTERVALS = (
    "PEP: pre-ejection period, from QRS onset to flow onset. AT: acceleration time, from flow "
    "onset to peak. ET: ejection time, from flow onset to end. VTI: velocity-time integral."
)


def has_estimate(stages: Iterable[Stage]) -> bool:
    return any(stage.pasp_mmhg or stage.pamp_mmhg for stage in stages)


def estimate_cautions(stages: Sequence[Stage], simulated: bool) -> Box:
    if not has_estimate(stages):
        return Box("", [])
    settings = stages[0].settings.pap
    formula = FORMULAS[settings.formula_name]
    sentences = [f"The formula '{settings.formula_name}' was tried only in {formula.population}."]
    species = {stage.estimate.parameters["species"] for stage in stages if stage.estimate}
    if untried := sorted(species - set(formula.species)):
        sentences.append(f"It has not been validated for: {', '.join(untried)}.")
    if settings.formula_name == "wang":
        sentences.append("On ordinary adult human intervals it reads far too high.")
    sentences.append(
        "These values are calibrated, and hold only for subjects like those of the calibration. "
        "If these subjects were among them, agreement looks better than it will be in others."
        if settings.calibration
        else "Calibrate it against a catheter in your own subjects before relying on it."
    )
    paragraphs = [" ".join(sentences)]
    if simulated:
        paragraphs.append(
            "A simulated subject's intervals are chosen to fit the formula. Agreement with its "
            "catheter tests the measuring chain, and is no evidence for the formula."
        )
    return Box("The estimate is not a measured pressure", paragraphs)


def methods_paragraph(recordings: Sequence[Recording], stages: Sequence[Stage], unit: Unit) -> str:
    used: dict[Any, list[Any]] = {}
    for reading in (reading for stage in stages for reading in stage.readings.values()):
        if reading.result:
            used.setdefault(reading.finding.kind.methods, []).append(reading.result.parameters)
    species = Used([p for found in used.values() for p in found]).listed("species")
    # Kinds that share their sentences, as those that trace an envelope do, say them once.
    order = list(dict.fromkeys(kind.methods for kind in kinds().values()))
    signals = [
        sentence
        for methods in filter(used.get, order)
        for sentence in ([methods] if isinstance(methods, str) else methods(Used(used[methods])))
        if sentence
    ]
    sentences = [
        f"Signals were analysed beat by beat with hemobench {VERSION}"
        + (f", using its time scales for the species {species}." if species else "."),
        *dict.fromkeys(
            f"The channel {name} was brought {text}."
            for each in recordings
            for name, text in filters_of([c.name for c in each.channels], each.metadata).items()
        ),
        *dict.fromkeys(signals),
        *_estimate_sentences(stages, unit),
        "Each value that single beats have is given as its median over a span's accepted beats.",
    ]
    if is_edited(recordings):
        sentences.append("Some beats were rejected or had landmarks moved by the user.")
    if unit.factor != 1:
        sentences.append(f"1 {unit.symbol} is {1 / unit.factor:.4f} mmHg.")
    return " ".join(sentences)


def _estimate_sentences(stages: Sequence[Stage], unit: Unit) -> Iterator[str]:
    if not has_estimate(stages):
        return
    settings = stages[0].settings
    name = settings.pap.formula_name
    formula = FORMULAS[name]
    if not formula.compares_sites:
        yield f"Pulmonary pressure was estimated as {formula.equation} (mmHg, with AT in ms)."
    else:
        source = " (Wang et al. 2000)" if name == "wang" else ""
        yield (
            "Pulmonary pressure was estimated as systemic pressure × F(pulmonary) / F(aortic), "
            f"where {formula.equation}{source}, from the median intervals of each span. Systolic "
            "pressure gave PASP, and mean pressure PAMP."
        )
        if typed := settings.systemic:
            yield (
                f"Systemic pressure was entered as {unit.number(typed.systolic_mmhg)} "
                f"{unit.symbol} systolic and {unit.number(typed.mean_mmhg)} mean, for every span."
            )
    if calibration := settings.pap.calibration:
        yield f"The estimate was corrected by a calibration on the species {calibration.species}."
        for pressure, line in {"PASP": calibration.pasp, "PAMP": calibration.pamp}.items():
            if line:
                yield (
                    f"{pressure} was taken as {line.slope:.3f} × the estimate "
                    f"{'−' if line.intercept_mmhg < 0 else '+'} "
                    f"{unit.number(abs(line.intercept_mmhg))} {unit.symbol}, a line fitted on "
                    f"{line.pairs} pairs from {line.subjects} subjects, with an RMS error of "
                    f"{unit.number(line.error_mmhg)} {unit.symbol} in subjects left out."
                )
