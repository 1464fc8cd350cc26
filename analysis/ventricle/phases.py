"""The moments that divide a ventricle's cycle, in the beats that `pressure` has found."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hemobench.analysis.beats.filters import filtered, gaussian
from hemobench.analysis.beats.shapes import values_at
from hemobench.analysis.beats.spans import highest_in
from hemobench.analysis.pressure.repeats import count_repeats, without_repeats
from hemobench.analysis.pressure.results import PressureBeat
from hemobench.analysis.pressure.wave import Wave, waves
from hemobench.core.arrays import Floats, Integers
from hemobench.core.signal import Signal
from hemobench.core.species import Species

# In ejection times. dP/dt is flat around its extremes, so their times need more smoothing than
# their values do.
TIMING_SMOOTHING = 1 / 40


@dataclass(frozen=True)
class Phases:
    """The accepted beats of one window. Places are fractional indices into `wave`."""

    wave: Wave
    numbers: Integers
    """Each beat's place in the whole list."""
    starts: Floats
    rises: Floats
    """Where dP/dt is highest."""
    peaks: Floats
    falls: Floats
    """Where dP/dt is lowest."""
    ends: Floats
    slope: Floats
    """The rise in each sample, smoothed for finding those places."""
    repeats: float
    """How often each true sample was written."""

    @property
    def slope_noise_mmhg_s(self) -> float:
        """The SD of dP/dt around its smoother form. A median leaves out the upstrokes."""
        return float(1.4826 * np.median(np.abs(self.wave.slope - self.slope)) * self.wave.rate_hz)

    def pressure_at(self, places: Floats) -> Floats:
        return values_at(self.wave.samples, places)


def phases_of(
    pressure_mmhg: Signal, beats: Sequence[PressureBeat], species: Species
) -> Iterator[Phases]:
    numbers = np.flatnonzero([beat.accepted for beat in beats])
    if not len(numbers):
        return
    times_s = np.array([(beats[n].start_s, beats[n].end_s) for n in numbers.tolist()])
    repeats = count_repeats(pressure_mmhg, species)
    for wave in waves(without_repeats(pressure_mmhg, repeats), species):
        part = wave.trace.window.signal
        owned = wave.trace.window.owns(times_s[:, 0])
        owned &= (times_s[:, 0] >= part.start_s) & (times_s[:, 1] <= part.end_s)
        if not owned.any():
            continue
        starts, ends = (wave.trace.index_at(column) for column in times_s[owned].T)
        slope = filtered(wave.quiet, gaussian(wave.ejection * TIMING_SMOOTHING, order=1))
        peaks = highest_in(wave.samples, starts, ends)
        rises, falls = highest_in(slope, starts, peaks), highest_in(-slope, peaks, ends)
        yield Phases(wave, numbers[owned], starts, rises, peaks, falls, ends, slope, repeats)
