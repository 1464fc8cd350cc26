"""Each beat's pressure and volume at the same moments, and the corners and area of its loop."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hemobench.analysis.beats.filters import filtered, gaussian
from hemobench.analysis.beats.spans import resampled
from hemobench.analysis.beats.traces import touches, traces
from hemobench.analysis.pressure.results import PressureBeat
from hemobench.analysis.pressure.wave import without_mains
from hemobench.analysis.ventricle.phases import Phases, phases_of
from hemobench.core.arrays import Floats, Integers
from hemobench.core.signal import Signal
from hemobench.core.species import Species

_POINTS = 200
# In ejection times. Noise would widen each loop, since its width is read from its extremes.
VOLUME_SMOOTHING = 1 / 40
# In ejection times. The EDPVR's points are means over this time before the foot, since noise of a
# tenth of a mmHg in single samples moves the stiffness by a third.
FILLED = 0.08
_SAMPLES_PER_EJECTION = 100


@dataclass(frozen=True)
class Loops:
    """A row for each accepted beat of one window. A row of volumes with a hole is all NaN."""

    phases: Phases
    pressures: Floats
    volumes: Floats
    largest: Floats
    """From the middle of the diastole before until dP/dt min, and so not the next beat's."""
    filled: Floats
    filled_mmhg: Floats
    """The volume and the pressure just before the foot."""

    @property
    def smallest(self) -> Floats:
        return np.asarray(self.volumes.min(axis=1))

    @property
    def pulses(self) -> Floats:
        return np.asarray(np.ptp(self.pressures, axis=1))

    @property
    def areas(self) -> Floats:
        """Positive for a ventricle that does work. A straight line closes each loop."""
        heights = (self.pressures + np.roll(self.pressures, -1, axis=1)) / 2
        return np.asarray(
            (heights * (self.volumes - np.roll(self.volumes, -1, axis=1))).sum(axis=1)
        )


def loops_of(
    pressure_mmhg: Signal, volume: Signal, beats: Sequence[PressureBeat], species: Species
) -> Iterator[Loops]:
    for phases in phases_of(pressure_mmhg, beats, species):
        time_of = phases.wave.trace.time_of
        starts_s, falls_s, ends_s = map(time_of, (phases.starts, phases.falls, phases.ends))
        filling_s = starts_s - (ends_s - falls_s) / 2
        volumes, largest = np.full((len(starts_s), _POINTS), np.nan), starts_s * np.nan
        filled, lead_s = starts_s * np.nan, FILLED * species.ejection_time_s
        spare_s = 3 / volume.rate_hz + species.ejection_time_s
        part = volume.between(filling_s[0] - spare_s, ends_s[-1] + spare_s)
        min_rate_hz = _SAMPLES_PER_EJECTION / species.ejection_time_s
        for trace in traces(part, min_rate_hz, (len(part) + 1) / part.rate_hz, 0):
            sigma = VOLUME_SMOOTHING * species.ejection_time_s * trace.rate_hz
            samples, stretch = (
                filtered(without_mains(trace)[0], gaussian(sigma)),
                trace.window.signal,
            )
            early, starts, falls, ends = map(trace.index_at, (filling_s, starts_s, falls_s, ends_s))
            whole = (starts_s >= stretch.start_s) & (ends_s <= stretch.end_s)
            whole &= ~touches(trace.missing, starts - 1, ends + 1)
            volumes[whole] = resampled(samples, starts[whole], ends[whole], _POINTS)
            largest[whole] = resampled(samples, early[whole], falls[whole], _POINTS).max(axis=1)
            filled[whole] = _mean_before(samples, starts[whole], lead_s * trace.rate_hz)
        wave = phases.wave
        pressures = resampled(wave.samples, phases.starts, phases.ends, _POINTS)
        filled_mmhg = _mean_before(wave.samples, phases.starts, lead_s * wave.rate_hz)
        yield Loops(phases, pressures, volumes, largest, filled, filled_mmhg)


def _mean_before(samples: Floats, places: Floats, length: float) -> Floats:
    return np.asarray(resampled(samples, places - length, places, _POINTS // 10).mean(axis=1))


def rows_of(
    pressure_mmhg: Signal, volume: Signal, beats: Sequence[PressureBeat], species: Species
) -> tuple[Floats, Floats]:
    """The pressures and volumes of a few beats, read again. A beat that is not found has NaN."""
    spare_s = 2 * species.typical_cycle_s
    part = pressure_mmhg.between(beats[0].start_s - spare_s, beats[-1].end_s + spare_s)
    pressures, volumes = np.full((2, len(beats), _POINTS), np.nan)
    for loops in loops_of(part, volume, beats, species):
        pressures[loops.phases.numbers] = loops.pressures
        volumes[loops.phases.numbers] = loops.volumes
    return pressures, volumes


def corners(pressures: Floats, volumes: Floats, slopes: Floats | float) -> Integers:
    """Where a line of each slope, lowered from the upper left, first touches each loop."""
    return np.asarray((pressures - np.reshape(slopes, (-1, 1)) * volumes).argmax(axis=1))


def at(rows: Floats, places: Integers) -> Floats:
    return rows[np.arange(len(rows)), places]
