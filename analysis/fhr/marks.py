"""Places a mark on each beat, by matching a running template at the period that is known."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hemobench.analysis.beats.traces import spans
from hemobench.analysis.fhr.bands import Pattern
from hemobench.analysis.fhr.periodicity import PeriodTrack, peak_offset
from hemobench.core.arrays import Floats

_SEARCH_SHARE = 0.12
_FIRST_TEMPLATE_CYCLES = 6
_TEMPLATE_UPDATE = 0.15


def mark_beats(pattern: Pattern, track: PeriodTrack) -> list[tuple[Floats, Floats]]:
    """For each run of the track: the beats' frames, and each one's likeness to the template."""
    step = 2 * track.frames[0]
    return [
        _follow(
            pattern.rows,
            track.frames[first:stop],
            track.period_frames[first:stop],
            start=round(first * step),
            end=min(round(stop * step), pattern.rows.shape[1]),
        )
        for first, stop in spans(np.isfinite(track.period_frames))
    ]


def _follow(
    rows: Floats, frames: Floats, periods: Floats, *, start: int, end: int
) -> tuple[Floats, Floats]:
    def period_after(mark: float) -> float:
        return float(np.interp(mark + np.interp(mark, frames, periods) / 2, frames, periods))

    half, pad = int(periods.min() / 2), int(2 * periods.max())
    # pieces[:, pad + k] is centred on frame k.
    padded = np.pad(rows, ((0, 0), (pad + half, pad + half)))
    pieces = sliding_window_view(padded, 2 * half + 1, axis=1)

    guesses = [float(start)]
    while len(guesses) < _FIRST_TEMPLATE_CYCLES and guesses[-1] + period_after(guesses[-1]) < end:
        guesses.append(guesses[-1] + period_after(guesses[-1]))
    cycles = np.rint(guesses).astype(int)[:, None] + np.arange(round(period_after(start)))
    loudest = int(padded[:, cycles + pad + half].sum(axis=(0, 1)).argmax())
    template = pieces[:, cycles[:, loudest] + pad].mean(axis=1)

    marks, likeness = [], []
    expected = float(start + loudest)
    while expected < end:
        reach = max(2, round(_SEARCH_SHARE * period_after(expected)))
        first = round(expected) - reach
        candidates = pieces[:, pad + first : pad + first + 2 * reach + 1]
        scores = np.einsum("bkt,bt->k", candidates, template)
        best = 1 + int(scores[1:-1].argmax())
        piece = candidates[:, best]
        mark = first + best + float(peak_offset(*scores[best - 1 : best + 2]))
        if 0 <= mark < rows.shape[1]:
            marks.append(mark)
            likeness.append(
                scores[best] / (np.linalg.norm(piece) * np.linalg.norm(template) + 1e-12)
            )
        template = template + _TEMPLATE_UPDATE * (piece - template)
        expected = mark + period_after(mark)
    return np.array(marks), np.array(likeness)
