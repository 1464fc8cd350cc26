"""The default QRS onset: where the mean of like beats leaves its baseline.

A threshold on the slope jumps between the Q wave, the R wave and noise. Here every instant gets
a likelihood instead, and the onset is their weighted mean.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hemobench.analysis.beats.filters import filtered_rows, gaussian
from hemobench.analysis.beats.shapes import unit_rows, values_at, vertex
from hemobench.analysis.beats.traces import touches
from hemobench.analysis.ecg.lead import SAMPLES_PER_QRS, Lead
from hemobench.core.arrays import Booleans, Floats

# Lengths are in steps of 1/45 of the species' QRS duration: 2 ms in an adult human.
_BEFORE, _AFTER = 90, 40
_EARLIEST = 70
_CORE = 30
_NEIGHBOURS = 8
_ALIKE = 0.9
# Slopes are shares of the complex's steepest. Under this one they count as flat.
_FLAT = 0.02
# The complex's bulk begins where the slope's energy, summed from this far ahead of the R peak,
# reaches this share of its total.
_ENERGY_BEFORE, _BULK_OF_ENERGY = 55, 0.05
# An onset usually lies this far ahead of the bulk.
_USUAL_LEAD = 12
_CORNER_BEFORE, _CORNER_AFTER = 10, 4
# How much of a line's misfit a corner must explain, as a logarithm, to begin and to fully count.
_CORNER_GAIN = (3.0, 4.0)

# Log-odds for each unit of a feature. An onset is flat before, bends, and is steep later, though
# seldom at once.
_STEEP_BEFORE = -1.6
_STEEP_JUST_BEFORE = -0.6
_BEND = 2.0
_STEEP_LATER = 0.9
_STEEP_AT_ONCE = -1.25
_OFF_USUAL_LEAD = -0.11


def onsets_from_mean_beat(lead: Lead, r_peaks: Floats) -> Floats:
    """A fractional index for each peak."""
    step = lead.qrs / SAMPLES_PER_QRS
    rows = values_at(lead.samples, r_peaks[:, None] + step * np.arange(-_BEFORE, _AFTER + 1))
    first = r_peaks - step * _EARLIEST
    whole = ~touches(lead.missing, first, r_peaks + step * _CORE) & (first >= 0)
    rows = _mean_of_like_neighbours(rows - rows[:, _BEFORE, None], whole)
    steepest = np.abs(
        filtered_rows(rows, gaussian(2, order=1))[:, _BEFORE - 35 : _BEFORE + 35]
    ).max(axis=1)
    rows /= np.maximum(steepest, 1e-9)[:, None]
    return r_peaks + step * (_drawn_to_corner(rows, _expected_onsets(rows)) - _BEFORE)


def _mean_of_like_neighbours(rows: Floats, whole: Booleans) -> Floats:
    """An ectopic beat is averaged only with others of its kind."""
    span = 2 * _NEIGHBOURS + 1
    padding = ((_NEIGHBOURS, _NEIGHBOURS), (0, 0))
    shapes = unit_rows(rows[:, _BEFORE - _CORE : _BEFORE + _CORE])
    others = sliding_window_view(np.pad(shapes * whole[:, None], padding), span, axis=0)
    weights = ((shapes[:, None] @ others)[:, 0] > _ALIKE).astype(np.float32)
    weights[:, _NEIGHBOURS] = 1
    weights /= weights.sum(axis=1, keepdims=True)
    around = sliding_window_view(np.pad(rows, padding), span, axis=0)
    return np.asarray((around @ weights[:, :, None])[:, :, 0])


def _expected_onsets(rows: Floats) -> Floats:
    """The weights were fitted to cardiologists' marks in LUDB (Kalyakulina et al., 2020)."""
    columns = np.arange(_BEFORE - _EARLIEST, _BEFORE + 1)
    slope, fine_slope = (
        filtered_rows(rows, gaussian(2, order=1)),
        filtered_rows(rows, gaussian(1, order=1)),
    )
    steepness = np.abs(slope)

    def mean(values: Floats, first: int, last: int) -> Floats:
        offsets = np.arange(rows.shape[1])[:, None] - columns
        inside = (offsets >= first) & (offsets <= last)
        return values @ (inside / (last - first + 1)).astype(np.float32)

    def log(values: Floats) -> Floats:
        return np.asarray(np.log(np.abs(values) + _FLAT))

    energy = np.cumsum(steepness[:, _BEFORE - _ENERGY_BEFORE :] ** 2, axis=1)
    bulk = (energy > _BULK_OF_ENERGY * energy[:, -1:]).argmax(axis=1) + _BEFORE - _ENERGY_BEFORE
    odds = (
        _STEEP_BEFORE * log(mean(steepness, -9, -2))
        + _STEEP_JUST_BEFORE * log(mean(np.abs(fine_slope), -3, -1))
        + _BEND * log(mean(2 * np.abs(filtered_rows(rows, gaussian(2, order=2))), 0, 3))
        + _STEEP_LATER * log(mean(steepness, 6, 14))
        + _STEEP_AT_ONCE * log(mean(fine_slope, 3, 8) - mean(slope, -10, -2))
        + _OFF_USUAL_LEAD * np.abs(bulk[:, None] - _USUAL_LEAD - columns).astype(np.float32)
    )
    likelihood = np.exp(odds - odds.max(axis=1, keepdims=True))
    return np.asarray(likelihood @ columns / likelihood.sum(axis=1))


def _drawn_to_corner(rows: Floats, onsets: Floats) -> Floats:
    """Where the trace has a sharp corner near the expected onset, that is the onset."""
    x = np.arange(-_CORNER_BEFORE, _CORNER_AFTER + 1)
    basis = np.linalg.qr(np.column_stack([np.ones(len(x)), x, np.maximum(x, 0)]))[0]
    each = np.arange(len(rows))
    columns = np.rint(onsets).astype(int)[:, None] + np.arange(-3, 7)
    parts = sliding_window_view(rows, len(x), axis=1)[each[:, None], columns - _CORNER_BEFORE]
    parts = parts.astype(float)
    explained = (parts @ basis) ** 2
    off_line = np.einsum("ijk,ijk->ij", parts, parts) - explained[..., 0] - explained[..., 1] + 1e-3
    misfit = 1 - explained[..., 2] / off_line
    gain = -np.log(misfit)
    best = gain[:, 1:-1].argmax(axis=1) + 1
    starts = each * columns.shape[1]
    corners = columns[:, 0] + vertex(misfit.ravel(), starts + best) - starts
    return np.asarray(
        onsets + np.interp(gain[each, best], _CORNER_GAIN, (0, 1)) * (corners - onsets)
    )
