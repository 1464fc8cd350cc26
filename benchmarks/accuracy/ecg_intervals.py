"""The ends of the waves and ventricular beats, against the marks of PhysioNet's annotators.

The shipped weights were fitted on these records. `python -m benchmarks.fit_ecg_intervals` scores
each half of them with weights from the other.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import wfdb

from benchmarks.accuracy import print_table
from benchmarks.accuracy.ecg import (
    human_records,
    lead_of,
    neurokit_waves,
    onset_errors_ms,
    record_paths,
)
from hemobench.analysis.ecg import EcgResult, analyse_ecg
from hemobench.analysis.ecg_intervals.measure import measure_intervals
from hemobench.analysis.ecg_intervals.odds import Model
from hemobench.core.arrays import Floats
from hemobench.core.signal import Signal
from hemobench.core.species import load_species

LANDMARKS = ("p_onset", "p_end", "qrs_onset", "qrs_end", "t_end")
OTHER_LEADS = "LUDB lead I, and the second leads of the others:\n"
_IN_NEUROKIT = "ECG_P_Onsets", "ECG_P_Offsets", "ECG_R_Onsets", "ECG_R_Offsets", "ECG_T_Offsets"
_WAVES = {"p": "p", "t": "t", "u": "u", "(": "", ")": ""}


@dataclass(frozen=True)
class Marked:
    """A lead, its beats, and the annotators' times by landmark or under "ventricular"."""

    ecg: Signal
    found: EcgResult
    marks_s: dict[str, Floats]
    left_out_s: Floats

    def measured(self, model: Model | None = None) -> list:
        species = load_species("human")
        return measure_intervals(self.ecg, self.found, species, model=model).accepted_beats


def run(data: Path) -> None:
    print_scores(ludb(data, "ii"), qtdb(data, 0), mitdb(data), lambda half: None)
    if find_spec("neurokit2"):
        _print_neurokit(ludb(data, "ii"))
    print(OTHER_LEADS)
    print_scores(ludb(data, "i"), qtdb(data, 1), mitdb(data, 1), lambda half: None)


def ludb(data: Path, lead: str) -> list[Marked]:
    paths = sorted(record_paths(data / "ecg/ludb"), key=lambda path: int(path.name))
    return [_with_waves(path, ("i", "ii").index(lead), lead) for path in paths]


def qtdb(data: Path, channel: int) -> list[Marked]:
    return [_with_waves(path, channel, "q1c") for path in record_paths(data / "ecg/qtdb")]


def mitdb(data: Path, channel: int = 0) -> list[Marked]:
    records = []
    for record in human_records(data / "ecg/mitdb"):
        path = data / "ecg/mitdb" / record.name
        ecg, marks = lead_of(path, channel), wfdb.rdann(str(path), "atr")
        true_s = {"ventricular": marks.sample[np.array(marks.symbol) == "V"] / ecg.rate_hz}
        records.append(Marked(ecg, analyse_ecg(ecg, "human"), true_s, record.left_out_s))
    return records


def wave_errors_ms(records: Sequence[Marked], model: Model | None = None) -> dict[str, Floats]:
    """For each mark, pooled. NaN where none was found within 150 ms."""
    errors: dict[str, list[Floats]] = {name: [] for name in LANDMARKS}
    for record in records:
        beats = record.measured(model)
        for name in LANDMARKS:
            found_s = np.array([getattr(beat, f"{name}_s") for beat in beats], float)
            errors[name].append(onset_errors_ms(found_s[~np.isnan(found_s)], record.marks_s[name]))
    return {name: np.concatenate(parts) for name, parts in errors.items()}


def ventricular_counts(records: Sequence[Marked], model: Model | None = None) -> Floats:
    """Hits, marked beats and labelled beats. A fusion or an escape beat counts as a false one."""
    counts = np.zeros(3)
    for record in records:
        true_s = record.marks_s["ventricular"]
        found_s = np.array([beat.r_s for beat in record.measured(model) if beat.ventricular])
        found_s = found_s[np.searchsorted(record.left_out_s, found_s) % 2 == 0]
        counts += np.isfinite(onset_errors_ms(found_s, true_s)).sum(), len(true_s), len(found_s)
    return counts


def print_scores(
    of_ludb: Sequence[Marked],
    of_qtdb: Sequence[Marked],
    arrhythmias: Sequence[Marked],
    model_for: Callable[[int], Model | None],
) -> None:
    """For each half of the records, taken alternately, and for all."""
    rows = []
    for title, records in (("LUDB", of_ludb), ("QT Database", of_qtdb)):
        first, second = (wave_errors_ms(records[half::2], model_for(half)) for half in (0, 1))
        both = {name: np.append(first[name], second[name]) for name in LANDMARKS}
        for part, errors in (("first half", first), ("second half", second), ("all", both)):
            rows.append([f"{title}, {part}", *_cells(errors)])
    print_table(["Bias ± SD in ms (% found)", *LANDMARKS], rows)
    halves = [ventricular_counts(arrhythmias[half::2], model_for(half)) for half in (0, 1)]
    parts = zip(("first half", "second half", "all"), [*halves, sum(halves)], strict=True)
    print_table(
        ["Ventricular beats in MIT-BIH", "Marked", "Sensitivity (%)", "Precision (%)"],
        (
            [part, f"{true:.0f}", f"{100 * hits / true:.1f}", f"{100 * hits / found:.1f}"]
            for part, (hits, true, found) in parts
        ),
    )


def _print_neurokit(records: Sequence[Marked]) -> None:
    rows = []
    for method in ("prominence", "dwt"):
        found = [neurokit_waves(record.ecg, method) for record in records]
        errors = {
            name: np.concatenate(
                [
                    onset_errors_ms(np.sort(waves.get(theirs, np.empty(0))), record.marks_s[name])
                    for waves, record in zip(found, records, strict=True)
                ]
            )
            for name, theirs in zip(LANDMARKS, _IN_NEUROKIT, strict=True)
        }
        rows.append([f"NeuroKit2 {version('neurokit2')}, {method}", *_cells(errors)])
    print_table(["LUDB lead II", *LANDMARKS], rows)


def _cells(errors_ms: dict[str, Floats]) -> Iterator[str]:
    for each in errors_ms.values():
        found_percent = 100 * np.isfinite(each).mean()
        yield f"{np.nanmean(each):.1f} ± {np.nanstd(each):.1f} ({found_percent:.1f})"


def _with_waves(path: Path, channel: int, annotator: str) -> Marked:
    """A wave is marked as its letter, with a bracket for each end that was marked."""
    ecg, marks = lead_of(path, channel), wfdb.rdann(str(path), annotator)
    times_s, symbols = marks.sample / ecg.rate_hz, np.array(marks.symbol)
    waves = np.array([_WAVES.get(symbol, "qrs") for symbol in symbols])
    marks_s = {}
    for wave in ("p", "qrs", "t"):
        marks_s[f"{wave}_onset"] = times_s[:-1][(symbols[:-1] == "(") & (waves[1:] == wave)]
        marks_s[f"{wave}_end"] = times_s[1:][(symbols[1:] == ")") & (waves[:-1] == wave)]
    marks_s["p_middle"] = times_s[waves == "p"]
    if len(marks_s["p_onset"]) == len(marks_s["p_end"]):
        marks_s["p_middle"] = (marks_s["p_onset"] + marks_s["p_end"]) / 2
    return Marked(ecg, analyse_ecg(ecg, "human"), marks_s, np.empty(0))
