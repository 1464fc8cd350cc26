"""R peaks and QRS onsets against the marks of PhysioNet's annotators, beside three open peers.

The peers need `pip install hemobench[peers]`.
"""

import json
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import soundfile
import wfdb
from wfdb import processing

from benchmarks.accuracy import print_table
from benchmarks.accuracy._hard_ecgs import Case, hard_cases
from hemobench.analysis.ecg import analyse_ecg, find_r_peaks
from hemobench.core.arrays import Floats
from hemobench.core.signal import Signal
from hemobench.core.species import load_species

BEAT_LABELS = list("NLRBAaJSVrFejnE/fQ?")
HUMAN_TOLERANCE_S = 0.15
METHODS = ("energy", "wavelet")
# The detector's weights were fitted on these MIT-BIH records, and the onset's on lead II of the
# LUDB records whose number is 1 more than a multiple of 4, and on lead I.
FITTED_ON = "101 106 108 112 115 118 122 201 203 207 209 220"

Finder = Callable[[Signal, str], Floats]


@dataclass(frozen=True)
class Record:
    name: str
    ecg: Signal
    species: str
    beats_s: Floats
    tolerance_s: float
    left_out_s: Floats

    def counts(self, found_s: Floats) -> Floats:
        """Hits, false beats and misses, matched one to one."""
        truth, found = (self._scored(times_s) for times_s in (self.beats_s, found_s))
        if not len(found):
            return np.array([0, 0, len(truth)])
        match = processing.compare_annotations(truth, found, round(self.tolerance_s * 1e6))
        return np.array([match.tp, match.fp, match.fn])

    def _scored(self, times_s: Floats) -> Floats:
        """In whole microseconds, without the spans that are left out."""
        starts_s, ends_s = self.left_out_s.reshape(-1, 2).T
        inside = (times_s[:, None] >= starts_s) & (times_s[:, None] <= ends_s)
        return np.rint(np.sort(times_s[~inside.any(axis=1)]) * 1e6)


def run(data: Path) -> None:
    ours = {f"hemobench, {m}": partial(find_r_peaks, method=m) for m in METHODS}
    peers = dict(_peers())
    mitdb = human_records(data / "ecg/mitdb")
    humans = {
        "MIT-BIH": mitdb,
        "its records not fitted on": [r for r in mitdb if r.name not in FITTED_ON.split()],
    }
    for path in record_paths(data / "ecg/nstdb")[::-1]:
        humans[f"{path.name[:3]} with noise, {int(path.name[-2:])} dB"] = [_human(path)]
    _print_f1(humans, ours | peers, "R peaks")
    hard = {
        f"{kind} ({len(cases)})": [_hard(f"{kind} {n}", case) for n, case in enumerate(cases)]
        for kind, cases in hard_cases(data / "ecg/ludb").items()
    }
    # The peers are not made for a clip of two beats, and some raise an error on one.
    _print_f1(hard, ours, "With a fault")

    animals: dict[str, list[Record]] = {}
    for record in map(_animal, record_paths(data / "ecg/physiozoo")):
        animals.setdefault(record.species, []).append(record)
    animals["paced mouse"] = [_paced_mouse(data / "ecg/rodent")]
    told = ours | {name: partial(_rescaled, find) for name, find in peers.items()}
    _print_f1(animals, told, "Told the species")
    _print_f1(animals, {"hemobench, energy": _as_a_human} | peers, "Not told")

    header = ["QRS onset, LUDB lead II", "Beats (%)", "Error (ms)", "on records not fitted on"]
    print_table(header, (_onset_row(name, find, data) for name, find in _onset_finders()))
    header = ["QRS onset, bias ± SD (ms)", *(f"hemobench, {method}" for method in METHODS)]
    print_table(header, map(_phantom_row, sorted(data.glob("phantom/outflow_*.wav"))))


def human_records(folder: Path) -> list[Record]:
    return [_human(path) for path in record_paths(folder)]


def f1_percent(counts: list[Floats]) -> float:
    """Pooled over the `counts` of several records."""
    total = np.sum(counts, axis=0)
    return float(200 * total[0] / (total[0] + total.sum()))


def record_paths(folder: Path) -> list[Path]:
    return [path.with_suffix("") for path in sorted(folder.glob("*.hea"))]


def lead_of(path: Path, channel: int = 0) -> Signal:
    record = wfdb.rdrecord(str(path), channels=[channel])
    return Signal(record.p_signal[:, 0], record.fs)


def _human(path: Path) -> Record:
    ecg, marks = lead_of(path), wfdb.rdann(str(path), "atr")
    times_s, labels = marks.sample / ecg.rate_hz, np.array(marks.symbol)
    beats_s, flutter_s = (times_s[np.isin(labels, kinds)] for kinds in (BEAT_LABELS, ["[", "]"]))
    return Record(path.name, ecg, "human", beats_s, HUMAN_TOLERANCE_S, flutter_s)


def _animal(path: Path) -> Record:
    ecg = lead_of(path)
    beats_s = wfdb.rdann(str(path), "qrs").sample / ecg.rate_hz
    has_bad = path.with_suffix(".atr").exists()
    bad_s = wfdb.rdann(str(path), "atr").sample / ecg.rate_hz if has_bad else np.empty(0)
    tolerance_s = float(np.median(np.diff(beats_s))) / 4
    return Record(path.name, ecg, path.name.split("_")[0].lower(), beats_s, tolerance_s, bad_s)


def _paced_mouse(folder: Path) -> Record:
    beats_s = np.loadtxt(folder / "m122_peaks.txt", skiprows=1)
    tolerance_s = float(np.median(np.diff(beats_s))) / 4
    return Record("m122", lead_of(folder / "m122"), "mouse", beats_s, tolerance_s, np.empty(0))


def _hard(name: str, case: Case) -> Record:
    ecg = Signal(case.samples, case.rate_hz)
    return Record(name, ecg, "human", case.beats_s, HUMAN_TOLERANCE_S, case.left_out_s)


def _as_a_human(ecg: Signal, species: str) -> Floats:
    return find_r_peaks(ecg, "human")


def _print_f1(groups: dict[str, list[Record]], finders: dict[str, Finder], title: str) -> None:
    records = {record.name: record for group in groups.values() for record in group}

    def row(name: str) -> list[str]:
        with warnings.catch_warnings(action="ignore"):
            counts = {n: r.counts(finders[name](r.ecg, r.species)) for n, r in records.items()}
        scores = (f1_percent([counts[r.name] for r in group]) for group in groups.values())
        return [name, *(f"{score:.2f}" for score in scores)]

    print_table([f"{title}, F1 (%)", *groups], map(row, finders))


def _peers() -> Iterator[tuple[str, Finder]]:
    for package, label, find in (
        ("wfdb", "wfdb xqrs", _xqrs),
        ("sleepecg", "SleepECG", sleepecg),
        ("neurokit2", "NeuroKit2", neurokit),
    ):
        if find_spec(package):
            yield f"{label} {version(package)}", find
        else:
            print(f"{label} is not installed, so it is left out.\n")


def _xqrs(ecg: Signal, species: str) -> Floats:
    return ecg.time_of(processing.xqrs_detect(ecg.samples, ecg.rate_hz, verbose=False))


def sleepecg(ecg: Signal, species: str) -> Floats:
    from sleepecg import detect_heartbeats

    return ecg.time_of(detect_heartbeats(ecg.samples, ecg.rate_hz))


def neurokit(ecg: Signal, species: str) -> Floats:
    import neurokit2

    cleaned = neurokit2.ecg_clean(ecg.samples, ecg.rate_hz)
    return ecg.time_of(neurokit2.ecg_peaks(cleaned, ecg.rate_hz)[1]["ECG_R_Peaks"])


def _rescaled(find: Finder, ecg: Signal, species: str) -> Floats:
    """Tells a peer a lower sample rate, at which the heart rate looks human."""
    slowing = load_species("human").typical_cycle_s / load_species(species).typical_cycle_s
    slowed = Signal(ecg.samples, round(ecg.rate_hz / slowing))
    return find(slowed, "human") * slowed.rate_hz / ecg.rate_hz


def our_onsets(ecg: Signal, species: str, method: str) -> Floats:
    beats = analyse_ecg(ecg, species, method=method).accepted_beats
    return np.array([beat.qrs_onset_s for beat in beats if beat.qrs_onset_s is not None])


def neurokit_waves(ecg: Signal, method: str) -> dict[str, Floats]:
    """Times by NeuroKit2's names for them."""
    import neurokit2

    rate_hz = round(ecg.rate_hz)
    cleaned = neurokit2.ecg_clean(ecg.samples, rate_hz)
    peaks = neurokit2.ecg_peaks(cleaned, rate_hz)[1]["ECG_R_Peaks"]
    if len(peaks) < 2:
        return {}
    waves = neurokit2.ecg_delineate(cleaned, peaks, rate_hz, method=method)[1]
    places = {name: np.array(each, dtype=float) for name, each in waves.items()}
    return {name: ecg.time_of(each[np.isfinite(each)]) for name, each in places.items()}


def _neurokit_onsets(ecg: Signal, species: str) -> Floats:
    return neurokit_waves(ecg, "prominence").get("ECG_R_Onsets", np.empty(0))


def _onset_finders() -> Iterator[tuple[str, Finder]]:
    for method in METHODS:
        yield f"hemobench, {method}", partial(our_onsets, method=method)
    if find_spec("neurokit2"):
        yield f"NeuroKit2 {version('neurokit2')}, prominence", _neurokit_onsets
    yield "40 ms before our R peak", lambda ecg, species: find_r_peaks(ecg, species) - 0.04


def onset_errors_ms(found_s: Floats, true_s: Floats) -> Floats:
    """For each true onset the error of the nearest one found, or NaN if none is near."""
    errors_s = np.append(found_s, np.inf) - true_s[:, None]
    nearest_s = errors_s[np.arange(len(true_s)), np.abs(errors_s).argmin(axis=1)]
    return np.where(np.abs(nearest_s) <= HUMAN_TOLERANCE_S, nearest_s * 1000, np.nan)


def _spread(errors_ms: Floats, digits: int = 1) -> str:
    return f"{np.nanmean(errors_ms):.{digits}f} ± {np.nanstd(errors_ms):.{digits}f}"


def marked_onsets(data: Path, lead: str) -> dict[int, tuple[Signal, Floats]]:
    """Lead "i" or "ii" of each LUDB record by its number, with the onsets marked in it."""
    records = {}
    for path in record_paths(data / "ecg/ludb"):
        ecg, marks = lead_of(path, ("i", "ii").index(lead)), wfdb.rdann(str(path), lead)
        labels = np.array(marks.symbol)
        true_s = marks.sample[:-1][(labels[:-1] == "(") & (labels[1:] == "N")] / ecg.rate_hz
        records[int(path.name)] = ecg, true_s
    return records


def _onset_row(name: str, find: Finder, data: Path) -> list[str]:
    with warnings.catch_warnings(action="ignore"):
        errors_ms = {
            number: onset_errors_ms(find(ecg, "human"), true_s)
            for number, (ecg, true_s) in marked_onsets(data, "ii").items()
        }
    pooled = np.concatenate(list(errors_ms.values()))
    unseen = np.concatenate([errors for number, errors in errors_ms.items() if number % 4 != 1])
    return [name, f"{100 * np.isfinite(pooled).mean():.1f}", _spread(pooled), _spread(unseen)]


def _phantom_row(path: Path) -> list[str]:
    samples, rate_hz = soundfile.read(path)
    truth = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    true_s = np.array([beat["qrs_onset_s"] for beat in truth["beats"]])
    found = (our_onsets(Signal(samples[:, 2], rate_hz), truth["species"], m) for m in METHODS)
    return [path.stem, *(_spread(onset_errors_ms(found_s, true_s), 2) for found_s in found)]
