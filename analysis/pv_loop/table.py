"""The few numbers that are kept of each loop, and the reasons to leave one out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hemobench.analysis.beats.premature import premature
from hemobench.analysis.beats.shapes import running_median
from hemobench.analysis.edits import BY_USER, is_heartbeat, is_rejected
from hemobench.analysis.pressure.results import PressureBeat
from hemobench.analysis.pv_loop.loops import Loops, at, corners, loops_of
from hemobench.analysis.pv_loop.occlusions import Course
from hemobench.analysis.ventricle.shape import misfits
from hemobench.core.arrays import Booleans, Floats, Integers
from hemobench.core.signal import Signal
from hemobench.core.species import Species

BACKWARD, SHUT = "the loop runs backward", "the volume does not follow the beat"

# Shares of the rectangle around a loop that it fills. Real ones fill 0.3 to 0.9, and noise
# about 0.1 of either sign.
_USUALLY_OPEN, _OPEN = 0.2, 0.1
# In stroke volumes: how far from its start a loop may end.
_UNCLOSED = 0.7
# Neither a breath nor an occlusion changes the stroke volume by this factor within two beats.
_ODD_STROKE = 2.0


@dataclass(frozen=True)
class Table:
    """A value for each beat of the pressure, which is NaN if the beat has no loop."""

    reasons: list[str | None]
    edv: Floats
    esv: Floats
    largest: Floats
    smallest: Floats
    filled: Floats
    work: Floats
    filled_mmhg: Floats
    edp_mmhg: Floats
    esp_mmhg: Floats
    peak_mmhg: Floats
    pulse_mmhg: Floats
    ejected: Floats
    """End systole, as a share of the cycle."""

    @property
    def accepted(self) -> Integers:
        return np.flatnonzero([reason is None for reason in self.reasons])

    @property
    def stroke(self) -> Floats:
        return self.largest - self.smallest

    def set_end_systoles(
        self, numbers: Integers, pressures: Floats, volumes: Floats, places: Integers
    ) -> None:
        self.esv[numbers], self.esp_mmhg[numbers] = at(volumes, places), at(pressures, places)
        self.ejected[numbers] = places / (pressures.shape[1] - 1)

    def rescale(self, gain: float, offset_ml: float) -> None:
        for volumes in (self.edv, self.esv, self.largest, self.smallest, self.filled):
            volumes[:] = gain * volumes + offset_ml
        self.work[:] *= gain

    def course(self, beats: Sequence[PressureBeat]) -> Course:
        kept = self.accepted
        starts_s, ends_s = _times_s(beats)
        # The beats that a gap hides count too.
        unseen = (starts_s[1:] - ends_s[:-1]) / (ends_s - starts_s)[:-1]
        numbers = np.cumsum(np.append(0, 1 + np.round(np.maximum(unseen, 0)).astype(int)))
        columns = self.largest, self.stroke, self.peak_mmhg, self.pulse_mmhg
        return Course(numbers[kept], *(column[kept] for column in columns))


def table_of(
    pressure_mmhg: Signal, volume: Signal, beats: Sequence[PressureBeat], species: Species
) -> Table:
    reasons = [None if beat.accepted else beat.reason for beat in beats]
    table = Table(reasons, *np.full((12, len(beats)), np.nan))

    def reject(numbers: Integers, reason: str) -> None:
        for number in numbers.tolist():
            reasons[number] = reasons[number] or reason

    for loops in loops_of(pressure_mmhg, volume, beats, species):
        _enter(table, loops)
        for reason, flags in _faults(loops).items():
            reject(loops.phases.numbers[flags], reason)
    starts_s, ends_s = _times_s(beats)
    is_cycle = np.array([is_heartbeat(beat) for beat in beats], bool)
    early = np.flatnonzero(premature(np.where(is_cycle, ends_s - starts_s, np.nan))) + 1
    reject(early[early < len(beats)], "premature")
    # It contracts harder than its filling explains.
    reject(early[early + 1 < len(beats)] + 1, "follows a premature beat")
    reject(np.flatnonzero([beat.clipped is not None for beat in beats]), "the pressure is clipped")
    reject(np.flatnonzero(is_rejected(volume, starts_s)), BY_USER)
    reject(np.flatnonzero(np.isnan(table.work)), "samples are missing")
    kept = table.accepted
    change = table.stroke[kept] / running_median(table.stroke[kept], 2)
    reject(kept[np.maximum(change, 1 / change) > _ODD_STROKE], "far from the loops around it")
    return table


def _times_s(beats: Sequence[PressureBeat]) -> tuple[Floats, Floats]:
    return np.array([beat.start_s for beat in beats]), np.array([beat.end_s for beat in beats])


def _enter(table: Table, loops: Loops) -> None:
    numbers = loops.phases.numbers
    table.edv[numbers], table.edp_mmhg[numbers] = loops.volumes[:, 0], loops.pressures[:, 0]
    table.largest[numbers], table.smallest[numbers] = loops.largest, loops.smallest
    table.work[numbers], table.pulse_mmhg[numbers] = loops.areas, loops.pulses
    table.filled[numbers], table.filled_mmhg[numbers] = loops.filled, loops.filled_mmhg
    table.peak_mmhg[numbers] = loops.pressures.max(axis=1)
    places = corners(loops.pressures, loops.volumes, loops.pulses / _widths(loops))
    table.set_end_systoles(numbers, loops.pressures, loops.volumes, places)


def _faults(loops: Loops) -> dict[str, Booleans]:
    widths = _widths(loops)
    is_known = np.isfinite(widths)
    filled = loops.areas / (widths * loops.pulses)
    usual = filled.copy()
    usual[is_known] = running_median(filled[is_known], 3)
    is_unclosed = np.abs(loops.volumes[:, -1] - loops.volumes[:, 0]) > _UNCLOSED * widths
    is_still = loops.largest <= loops.smallest
    return {
        **misfits(loops.phases),
        "the volume is missing": ~is_known,
        BACKWARD: (usual < -_USUALLY_OPEN) & ~is_unclosed,
        SHUT: (usual < _USUALLY_OPEN) | (filled < _OPEN) | is_unclosed | is_still,
    }


def _widths(loops: Loops) -> Floats:
    # A flat volume has only rounding errors, which must not pass for a loop.
    least = 1e-6 * np.abs(loops.volumes[:, 0]) + 1e-30
    return np.asarray(np.maximum(np.ptp(loops.volumes, axis=1), least))
