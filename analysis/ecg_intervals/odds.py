"""Placing a landmark where the evidence for it is greatest.

A threshold jumps between a wave, a notch in it and noise. Here each instant gets log-odds, as a
weighted sum of terms such as the steepness before and after it. `weights.toml` has the weights.
"""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeAlias

import numpy as np

from hemobench.analysis.ecg_intervals.strip import Strip, smoothed
from hemobench.core.arrays import Booleans, Floats

WEIGHTS_FILE = Path(__file__).with_name("weights.toml")
MARGIN = 12
"""A row has this many columns on either side of those in which a landmark is sought."""
INNER = np.s_[..., MARGIN:-MARGIN]
# Slopes and levels are shares of the wave's greatest. Under this one they count as flat.
_FLAT = 0.05
# What lies outside the wave may be far larger, and counts for no more than this.
_LARGEST = 1.5

Terms: TypeAlias = dict[str, Floats]


@dataclass(frozen=True)
class Search:
    """For one landmark of each beat. Column `n` of a row lies at its origin plus `n` steps."""

    landmark: str
    terms: Terms
    allowed: Booleans
    origins: Floats
    step: float
    reach: int
    """Odds further than this from the best belong to another wave."""


@dataclass(frozen=True)
class Model:
    """The weight of each term, by what it is evidence for."""

    weights: Mapping[str, Mapping[str, float]]

    def locate(self, strip: Strip, search: Search) -> tuple[Floats, Floats]:
        """The mean place under the highest hill of the odds, and their spread in steps."""
        odds = np.asfortranarray(np.where(search.allowed, np.float32(0), np.float32(-1e3)))
        for name, weight in self.weights.get(search.landmark, {}).items():
            odds += weight * search.terms[name]
        odds -= odds.max(axis=1, keepdims=True)
        likelihood = np.exp(np.maximum(odds, -30))
        columns = np.arange(odds.shape[1], dtype=np.float32)
        best = columns[smoothed(likelihood, search.reach / 3).argmax(axis=1)]
        distances = np.abs(columns[:, None] - best).T
        near = likelihood * (distances <= search.reach)
        places = near @ columns / near.sum(axis=1)
        total, first, second = np.vander(columns, 3, increasing=True).T @ likelihood.T
        spreads = np.sqrt(np.maximum((second - 2 * places * first) / total + places**2, 0))
        return search.origins + search.step * places, spreads

    def odds_of_ventricular(self, strip: Strip, terms: Terms) -> Floats:
        weights = self.weights.get("ventricular", {})
        return sum((w * terms[name] for name, w in weights.items()), np.zeros(len(strip.r_peaks)))


@cache
def fitted_model() -> Model:
    return Model(tomllib.loads(WEIGHTS_FILE.read_text(encoding="utf-8")))


def end_terms(rows: Floats, width: float, wave: Booleans, stride: int = 1) -> Terms:
    """What tells that a wave ends. `width` is the smoothing that suits it, and `wave` its span.

    Terms look some steps ahead and back. There are `stride` steps in a column.
    """

    def shifted(values: Floats, steps: int) -> Floats:
        shift = round(steps / stride)
        return values[:, MARGIN + shift : values.shape[1] - MARGIN + shift]

    def taps(name: str, values: Floats, steps: Iterable[int]) -> Terms:
        return {f"{name}_{n}": shifted(values, n) for n in steps}

    rows, wave = np.asfortranarray(rows), np.asfortranarray(wave)
    fine, slope, broad = (smoothed(rows, w * width, order=1) for w in (0.5, 1, 2.5))
    steepest = greatest(slope, wave)
    slope = np.clip(slope / steepest, -_LARGEST, _LARGEST)
    broad = np.clip(broad / greatest(broad, wave), -_LARGEST, _LARGEST)
    level = np.minimum(np.abs(rows) / greatest(rows, wave), _LARGEST)
    bend = smoothed(rows, width, order=2) * (width / steepest)
    rough = smoothed(np.abs(fine), width / 2) / steepest
    steep, way = np.abs(slope), np.tanh(5 * slope)
    energy = (np.tri(rows.shape[1], dtype=np.float32) @ (steep * steep).T).T
    later = np.maximum(1 - energy[INNER] / (energy[:, -1:] + 1e-9), 0)
    ahead = steep.copy(order="F")
    for column in range(rows.shape[1] - 2, MARGIN - 1, -1):
        np.maximum(ahead[:, column], ahead[:, column + 1], out=ahead[:, column])
    return {
        **taps("steepness", steep, (-8, -4, 0, 4)),
        **taps("log_steepness", np.log(steep + _FLAT), (-12, -6, -3, 0, 3, 6)),
        **taps("log_roughness", np.log(rough + _FLAT), (-5, -2, 1, 4, 8, 12)),
        **taps("log_bend", np.log(np.abs(bend) + _FLAT), (-3, 0, 3)),
        **taps("level", level, (-10, -5, 0, 6)),
        **taps("log_level", np.log(level + _FLAT), (-12, 0, 6)),
        **taps("broad_steepness", np.abs(broad), (-12, -6, 0, 6, 12)),
        **taps("returning", -broad * np.sign(rows), (-8, 4, 10)),
        **taps("steepest_to_come", ahead, (0, 6)),
        **taps("rise", broad, (-8, 0, 8)),
        "turning": np.minimum(shifted(way, -4) * shifted(way, 4), 0),
        "flattening": -bend[INNER] * shifted(way, -3),
        "energy_to_come": later,
        "log_energy_to_come": np.log(later + 0.01),
    }


def distance_terms(distances: Floats) -> Terms:
    """For how far an instant is from the usual, in units of the usual spread.

    They grow slowly, so that a clear wave outweighs them wherever a drug has put it.
    """
    distances = distances.astype(np.float32, order="F")
    cost = np.log1p(distances * distances)
    return {
        "earlier_than_usual": cost * (distances < 0),
        "later_than_usual": cost * (distances > 0),
    }


def greatest(rows: Floats, within: Booleans) -> Floats:
    """Each row's greatest size, as a column by which to divide."""
    return np.asarray((np.abs(rows) * within).max(axis=1, keepdims=True) + 1e-9)
