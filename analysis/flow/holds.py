"""Finding where a flow is held still: by a zero, a meter's test signal, or an occlusion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hemobench.analysis.beats.notes import title
from hemobench.analysis.beats.traces import spans, traces
from hemobench.analysis.flow.results import FlowBeat
from hemobench.analysis.pressure.results import PressureBeat
from hemobench.analysis.result import median
from hemobench.core.recording import Event
from hemobench.core.signal import Signal
from hemobench.core.species import Species

Span = tuple[float, float]

_SAMPLES_PER_EJECTION = 20
_BLOCK_CYCLES, _WINDOW_BLOCKS = 1.5, 100
# A block is still if its SD is under this share of that of the lively ones, at this percentile.
_STILL, _LIVELY = 0.1, 90
# One still block may be the pause after a premature beat.
_FEWEST_BLOCKS = 2


@dataclass(frozen=True)
class Holds:
    left_out: tuple[Span, ...] = ()
    notes: tuple[str, ...] = ()


def find_holds(
    flow: Signal,
    species: Species,
    beats: Sequence[FlowBeat],
    events: Sequence[Event],
    pulses: Sequence[PressureBeat],
) -> Holds:
    """A still flow may be true, so it is left out only if something shows that it is not.

    That is the bench's note of a zero or a calibration, or one of `pulses`, which are beats that
    could not be without a pulse in this flow.
    """
    readings = [
        (event.time_s, event.time_s + event.data["held_s"])
        for event in events
        if event.data.get("held") == flow.name
    ]
    middles_s = np.array([(beat.start_s + beat.end_s) / 2 for beat in pulses])
    cycle_s = median(beat.end_s - beat.start_s for beat in beats if beat.peak_s is not None)
    false, doubtful, block_s = list(readings), [], _BLOCK_CYCLES * (cycle_s or 0.0)
    for start_s, end_s in _still_spans(flow, species, block_s) if block_s else ():
        is_read = any(from_s < end_s and to_s > start_s for from_s, to_s in readings)
        if is_read or ((middles_s > start_s) & (middles_s < end_s)).sum() >= _FEWEST_BLOCKS:
            false.append(_widened(start_s, end_s, block_s, beats))
        else:
            doubtful.append((start_s, end_s))
    name, notes = title(flow, "The flow"), []
    if false:
        note = f"{name} was held for a zero or a calibration {_when(false)}, which is left out."
        if false == readings:
            note += " If it was held for longer than it was read, the rest counts in the mean."
        notes.append(note)
    if doubtful:
        notes.append(
            f"{name} has no pulse {_when(doubtful)}, which counts in the mean. If that was a zero "
            "or the meter's test signal, measure beside it with --start and --end."
        )
    return Holds(tuple(false), tuple(notes))


def _still_spans(flow: Signal, species: Species, block_s: float) -> list[Span]:
    blocks = []
    rate_hz = _SAMPLES_PER_EJECTION / species.ejection_time_s
    for trace in traces(flow, rate_hz, _WINDOW_BLOCKS * block_s, 0):
        if count := int(len(trace.samples) / max(block_s * trace.rate_hz, 2)):
            edges = np.linspace(0, len(trace.samples), count + 1).astype(int)
            sds = np.array([block.std() for block in np.split(trace.samples, edges[1:-1])])
            sds[np.searchsorted(edges, trace.missing, "right") - 1] = np.nan
            blocks.append(np.column_stack([*map(trace.time_of, (edges[:-1], edges[1:])), sds]))
    starts_s, ends_s, sds = np.vstack([np.empty((0, 3)), *blocks]).T
    if not np.isfinite(sds).any():
        return []
    return [
        (float(starts_s[first]), float(ends_s[stop - 1]))
        for first, stop in spans(sds < _STILL * np.nanpercentile(sds, _LIVELY))
        if stop - first >= _FEWEST_BLOCKS
    ]


def _widened(start_s: float, end_s: float, block_s: float, beats: Sequence[FlowBeat]) -> Span:
    """By the blocks in which it starts and ends, and then to the nearest whole beats."""
    start_s, end_s = start_s - block_s, end_s + block_s
    before = [beat.end_s for beat in beats if 0 <= start_s - beat.end_s < 2 * block_s]
    after = [beat.start_s for beat in beats if 0 <= beat.start_s - end_s < 2 * block_s]
    return max(before, default=start_s), min(after, default=end_s)


def _when(spans_s: Sequence[Span]) -> str:
    first_s, last_s = min(span[0] for span in spans_s), max(span[1] for span in spans_s)
    return f"between about {max(first_s, 0):.0f} and {last_s:.0f} s"
