"""Fits the weights of `ecg-intervals` to the reference recordings in HEMOBENCH_DATA.

It scores each half of the records with weights that were fitted on the other. With --write it then
fits on all of them, and replaces the shipped weights.
"""

import argparse
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.special import softmax

from benchmarks.accuracy.ecg import onset_errors_ms
from benchmarks.accuracy.ecg_intervals import OTHER_LEADS, Marked, ludb, mitdb, print_scores, qtdb
from hemobench.analysis.ecg_intervals.odds import WEIGHTS_FILE, Model, Search, Terms
from hemobench.analysis.ecg_intervals.strip import Strip
from hemobench.core.arrays import Floats

# Each landmark's terms depend on where those of the rounds before were put.
_ROUNDS = (("qrs_end", "p_middle"), ("p_onset", "p_end"), ("t_end",))
_MARKS_PER_RECORD = 7
# Small weights carry over better to other records, and to other species.
_RIDGE, _VENTRICULAR_RIDGE = 0.003, 0.0005
_HEADING = """\
# Log-odds for each unit of a term. Written by `python -m benchmarks.fit_ecg_intervals --write`,
# from the marks of LUDB, the QT Database and the MIT-BIH Arrhythmia Database (PhysioNet).
"""


@dataclass(frozen=True)
class Choices:
    """For each case and each of its alternatives: the terms, and the share that it should get."""

    terms: Floats
    allowed: Floats
    shares: Floats
    names: list[str]


@dataclass(frozen=True)
class _Witness(Model):
    """Measures as any model does, and keeps the terms that it meets beside the right answers."""

    marks_s: dict[str, Floats]
    seen: dict[str, list[Choices]] = field(default_factory=dict)

    def locate(self, strip: Strip, search: Search) -> tuple[Floats, Floats]:
        name, count = search.landmark, search.allowed.shape[1]
        marks = strip.lead.trace.index_at(self.marks_s.get(name, []))
        beats = np.searchsorted(strip.r_peaks, marks) - (not name.startswith("p_"))
        beats = np.clip(beats, 0, len(strip.r_peaks) - 1)
        columns = (marks - search.origins[beats]) / search.step
        shares = np.exp(-0.5 * (np.arange(count) - columns[:, None]) ** 2) * search.allowed[beats]
        kept = np.flatnonzero(shares.sum(axis=1) > 1)
        if len(kept := kept[:: max(1, len(kept) // _MARKS_PER_RECORD)]):
            rows, shape = beats[kept], search.allowed.shape
            terms = np.stack([np.broadcast_to(t, shape)[rows] for t in search.terms.values()], -1)
            shares = shares[kept] / shares[kept].sum(axis=1, keepdims=True) / len(kept)
            choices = Choices(terms, search.allowed[rows], shares, list(search.terms))
            self.seen.setdefault(name, []).append(choices)
        return super().locate(strip, search)

    def odds_of_ventricular(self, strip: Strip, terms: Terms) -> Floats:
        if (true_s := self.marks_s.get("ventricular")) is not None:
            is_true = np.isfinite(onset_errors_ms(true_s, strip.lead.trace.time_of(strip.r_peaks)))
            values = np.column_stack(list(terms.values()))
            # The few ventricular beats of one record tell more than each of another's hundreds.
            # This weight also makes missed and false labels about equally common in other records.
            shares = np.column_stack([~is_true, is_true * np.sqrt(6000 / max(len(true_s), 100))])
            both = np.stack([0 * values, values], axis=1)
            choices = Choices(both, np.ones(shares.shape, bool), shares, list(terms))
            self.seen.setdefault("ventricular", []).append(choices)
        return super().odds_of_ventricular(strip, terms)


def fit(delineated: Sequence[Marked], arrhythmias: Sequence[Marked]) -> Model:
    weights: dict[str, dict[str, float]] = {}
    for records, names in [(arrhythmias, ("ventricular",)), *((delineated, r) for r in _ROUNDS)]:
        seen: dict[str, list[Choices]] = {}
        for record in records:
            record.measured(_Witness(weights, record.marks_s, seen))
        for name in names:
            ridge = _VENTRICULAR_RIDGE if name == "ventricular" else _RIDGE
            weights[name] = _likeliest(seen[name], ridge)
    return Model(weights)


def _likeliest(cases: list[Choices], ridge: float) -> dict[str, float]:
    """A conditional logit, by Newton's method."""
    terms = np.concatenate([case.terms for case in cases]).astype(np.float32)
    allowed = np.concatenate([case.allowed for case in cases])
    shares = np.concatenate([case.shares for case in cases]).astype(np.float32)
    shares /= shares.sum()
    worth, flat = shares.sum(axis=1, keepdims=True), terms.reshape(-1, terms.shape[-1])
    ridges = np.array([0 if name == "constant" else ridge for name in cases[0].names])
    weights = np.zeros(len(ridges), np.float32)
    for damping in [0.5] * 5 + [1] * 7:
        chances = softmax(np.where(allowed, terms @ weights, -1e3), axis=1)
        gradient = (chances * worth - shares).ravel() @ flat + ridges * weights
        means = (chances[:, None] @ terms)[:, 0]
        curvature = (flat * (chances * worth).reshape(-1, 1)).T @ flat - (means * worth).T @ means
        weights -= damping * np.linalg.solve(curvature + np.diag(ridges), gradient)
    return dict(zip(cases[0].names, weights.astype(float).round(2).tolist(), strict=True))


def write(model: Model) -> None:
    tables = (
        f"\n[{name}]\n" + "".join(f"{term} = {weight}\n" for term, weight in weights.items())
        for name, weights in model.weights.items()
    )
    WEIGHTS_FILE.write_text(_HEADING + "".join(tables), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="replace the shipped weights")
    should_write, data = parser.parse_args().write, Path(os.environ["HEMOBENCH_DATA"])
    leads = [ludb(data, "ii"), qtdb(data, 0), ludb(data, "i"), qtdb(data, 1)]
    arrhythmias = [mitdb(data, 0), mitdb(data, 1)]

    def fitted_on(part: slice) -> Model:
        return fit(
            *([r for records in sets for r in records[part]] for sets in (leads, arrhythmias))
        )

    from_other_half = [fitted_on(slice(1 - half, None, 2)) for half in (0, 1)]
    print_scores(leads[0], leads[1], arrhythmias[0], from_other_half.__getitem__)
    print(OTHER_LEADS)
    print_scores(leads[2], leads[3], arrhythmias[1], from_other_half.__getitem__)
    if should_write:
        write(fitted_on(slice(None)))


if __name__ == "__main__":
    main()
