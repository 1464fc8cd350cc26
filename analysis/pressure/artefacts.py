"""Telling pulses from flushes, calibration pauses, spikes and noise."""

from dataclasses import dataclass

import numpy as np

from hemobench.analysis.beats.filters import filtered, gaussian
from hemobench.analysis.beats.notes import TOO_FAST
from hemobench.analysis.beats.selection import is_steady, peaks
from hemobench.analysis.beats.shapes import likeness, mostly, running_median, values_at, vertex
from hemobench.analysis.beats.traces import touches
from hemobench.analysis.pressure.clipping import Clipping
from hemobench.analysis.pressure.cycles import Cycles
from hemobench.analysis.pressure.rhythm import Verdict
from hemobench.analysis.pressure.wave import Wave
from hemobench.core.arrays import Booleans, Floats, Integers

NOISE = "not distinct from noise"
ALONE = "no other whole cycle to compare it with"
REASONS = (
    None,
    "samples are missing",
    "cut short by a flush, a calibration or a pause",
    TOO_FAST,
    NOISE,
    "a sine wave, not a pulse",
    "venous waves that give no sure rate",
    "far from the pressure of the beats around it",
    "samples were held",
    "a spike or a step",
    "clipped at the top of the input's range",
    "rings after a flush or a calibration",
    "just before a flush or a calibration",
)

_NEIGHBOURS = 10
# Cycles are pulses if they are closely alike. If they are only fairly alike, they must also come in
# a steady rhythm, or rise faster than they fall.
_CLOSE_LIKENESS, _FAIR_LIKENESS = 0.97, 0.8
_SAME_SYSTOLE, _SAME_UPSTROKE = 0.985, 0.12
_STEADY_RHYTHM = 0.06
_LOPSIDED = 1.4
_LEAST_PASSING = 0.4
# The overtones' share of the slope's amplitude. Patients' pulses have 0.4 to 0.8, and at least
# 0.18 even when damped above 1.5 Hz.
_LEAST_OVERTONES = 0.12
_HARMONICS, _PHASES = 5, 32
# An upstroke this steep, as a share of a beat's own, is no dicrotic wave.
_RIVAL = 0.75
# In pulses, beyond the usual systolic and diastolic pressure.
_FAR = 1.5
_SPIKE = 4.0
# No heart lets its pressure fall this many times as fast as it rose. A ventricle reaches 1.5.
_SUDDEN_FALL = 3.0
# A venous cycle that is off a steady rhythm by this share may run from one kind of wave to another.
_ODD_CYCLE = 0.2
# A clipped cycle this many times the usual length may hide a beat.
_TWO_CYCLES = 1.6
# In ejection times: a flush that comes this soon after a foot may have made that foot.
_BEFORE_FLUSH = 1.5
# In cycles: a beat that starts this soon after a flush has the flush in its diastole.
_AFTER_FLUSH = 0.85
_SHAKY_PATH, _SHAKY_PULSE = 1.8, 0.25
# How far a cycle may travel up and down in all, as a multiple of its range. A beat goes up and down
# once, and with a large dicrotic wave it travels up to 3.
_RINGING_PATH = 3.2
# The same as a multiple of its standard deviation. A beat travels about 8, and the worst catheter
# whip stays under this.
_BUZZING_PATH = 32.0
# In ejection times from its upstroke: the part of a beat that is compared as its systole.
_SYSTOLE_START, _SYSTOLE_END = -0.5, 1.5


@dataclass(frozen=True)
class Marks:
    """The indices of the samples that are not the heart's doing."""

    holds: Integers
    stalls: Integers
    clipping: Clipping


def reasons_for(
    wave: Wave, cycles: Cycles, verdicts: Integers, marks: Marks, *, venous: bool
) -> Integers:
    """An index into `REASONS` for each cycle."""
    starts, ends = cycles.starts, cycles.ends
    repeating = verdicts == Verdict.REPEATING
    margin = _FAR * _usual(cycles.pulse)
    far = cycles.systolic > _usual(cycles.systolic) + margin
    far |= np.minimum(cycles.lowest, cycles.diastolic) < _usual(cycles.diastolic) - margin
    steepest = np.maximum(cycles.steepest_rise, -cycles.steepest_fall)
    cycle = _usual(ends - starts)
    odd = np.abs(ends - starts - cycle) > _ODD_CYCLE * cycle
    odd &= is_steady(starts, _NEIGHBOURS, _STEADY_RHYTHM)
    min_length = np.minimum(wave.species.shortest_cycle_s * wave.rate_hz, cycle / 2)
    faults = [
        touches(wave.trace.missing, starts - 1, ends + 1),
        cycles.cut_short,
        _is_too_fast(wave, cycles) | (ends - starts < min_length),
        _is_noise(wave, cycles, repeating, venous) | _buzzes(wave, cycles),
        _is_sine(wave, cycles),
        (verdicts == Verdict.AMBIGUOUS) | (venous & odd),
        far,
        touches(marks.stalls, starts - 1, ends + 1),
        (steepest > _SPIKE * _usual(steepest)) | _is_sawtooth(wave, cycles),
        touches(marks.clipping.top, starts, ends) & (ends - starts > _TWO_CYCLES * cycle),
        touches(marks.holds, starts - np.maximum(_AFTER_FLUSH * cycle, wave.ejection), starts),
        touches(marks.holds, ends, ends + np.minimum(cycle / 2, _BEFORE_FLUSH * wave.ejection)),
    ]
    reasons = np.select(faults, range(1, len(REASONS)))
    # Long noise holds a few cycles that pass every test by chance.
    passed = reasons == 0
    tried = passed | ~touches(marks.holds, starts - cycle, ends + cycle / 2) | ~repeating
    if passed.sum() < _LEAST_PASSING * tried.sum() and passed.sum() <= 3 * _NEIGHBOURS:
        reasons[passed] = REASONS.index(NOISE)
    return reasons


def is_shaky(wave: Wave, cycles: Cycles) -> Booleans:
    """Whether whip, resonance or noise makes the trace wander much further than its pulse does."""
    smooth = filtered(wave.samples, gaussian(wave.ejection / 15))
    spans = np.ceil(np.column_stack([cycles.starts, cycles.ends])).astype(int)
    path, smooth_path = (
        np.diff(np.cumsum(np.abs(np.diff(values, prepend=0)))[spans])[:, 0]
        for values in (wave.samples, smooth)
    )
    overshoot = cycles.pulse - (smooth[cycles.peaks.astype(int)] - smooth[spans[:, 0]])
    whips = (path > _SHAKY_PATH * smooth_path) & (overshoot > _SHAKY_PULSE * cycles.pulse)
    highest, lowest = cycles.over(np.maximum, smooth), cycles.over(np.minimum, smooth)
    return np.asarray(whips | (smooth_path > _RINGING_PATH * (highest - lowest)))


def _is_too_fast(wave: Wave, cycles: Cycles) -> Booleans:
    """Whether the refractory time hides upstrokes, as it does under the wrong species or hum.

    A notch or whip also rises as steeply as the upstroke, but then the trace rests.
    """
    maxima = peaks(wave.rise, 1)
    own = np.interp(maxima, cycles.upstrokes, wave.rise[cycles.upstrokes])
    rivals = maxima[wave.rise[maxima] > _RIVAL * own]
    counts = np.searchsorted(rivals, cycles.ends) - np.searchsorted(rivals, cycles.starts)
    rests = rivals[:-1][np.diff(rivals) > wave.species.shortest_cycle_s * wave.rate_hz]
    restless = ~touches(rests, cycles.starts, cycles.ends)
    return mostly((counts > 1) & restless, _NEIGHBOURS)


def _is_noise(wave: Wave, cycles: Cycles, repeating: Booleans, venous: bool) -> Booleans:
    ejections = np.linspace(-1, 2, 60)
    around = vertex(wave.rise, cycles.upstrokes)[:, None] + ejections * wave.ejection
    shapes = values_at(wave.rise, around)
    alike = _usual(likeness(shapes, 2))
    steady = is_steady(cycles.upstrokes, 2 * _NEIGHBOURS, _STEADY_RHYTHM)
    lopsided = _usual(wave.rise[cycles.upstrokes] + _LOPSIDED * shapes.min(axis=1)) > 0
    pulses = (alike > _CLOSE_LIKENESS) | ((alike > _FAIR_LIKENESS) & (steady | lopsided))
    # In fibrillation only the systoles repeat.
    in_systole = (ejections > _SYSTOLE_START) & (ejections < _SYSTOLE_END)
    systoles = _usual(likeness(shapes[:, in_systole], 2))
    steepness = np.log(np.maximum(wave.rise[cycles.upstrokes], 1e-300))
    changes = _usual(np.abs(steepness - np.roll(steepness, 1)))
    pulses |= (systoles > _SAME_SYSTOLE) & (changes < _SAME_UPSTROKE)
    if venous:
        # Each of a vein's waves may rise faster than it falls, and pass for a beat.
        pulses &= (alike > _CLOSE_LIKENESS) | steady
    # A drift rises in steps too, but does not fall between them.
    fall = _usual(cycles.systolic - values_at(wave.samples, cycles.ends))
    return ~(pulses | repeating) | (np.minimum(cycles.pulse, 2 * fall) < wave.LEAST_PULSE_MMHG)


def _buzzes(wave: Wave, cycles: Cycles) -> Booleans:
    """Whether the trace crosses its range again and again, as a monitor's test signal does."""
    smooth = filtered(wave.samples, gaussian(wave.ejection / 30))
    path = cycles.over(np.add, np.abs(np.diff(smooth, prepend=smooth[0])))
    centred = smooth.astype(float) - smooth.mean()
    counts = np.maximum(np.ceil(cycles.ends) - np.ceil(cycles.starts), 1)
    mean, square = (cycles.over(np.add, centred**n) / counts for n in (1, 2))
    return np.asarray(path**2 > _BUZZING_PATH**2 * (square - mean**2))


def _is_sine(wave: Wave, cycles: Cycles) -> Booleans:
    """A pulse has overtones that keep their phase. A swinging line and narrow noise have none."""
    shares = np.arange(_PHASES) / _PHASES
    rows = values_at(
        wave.rise, cycles.starts[:, None] + np.outer(cycles.ends - cycles.starts, shares)
    )
    harmonics = np.fft.rfft(rows)[:, 1 : _HARMONICS + 1]
    harmonics /= np.linalg.norm(harmonics, axis=1, keepdims=True) + 1e-300
    turns = np.outer(np.angle(harmonics[:, 0]), np.arange(2, _HARMONICS + 1))
    overtones = harmonics[:, 1:] * np.exp(-1j * turns)
    lasting = [_usual(part) for part in np.vstack([overtones.real.T, overtones.imag.T])]
    return np.asarray(np.linalg.norm(lasting, axis=0) < _LEAST_OVERTONES)


def _is_sawtooth(wave: Wave, cycles: Cycles) -> Booleans:
    """Whether the pressure creeps up and gives way, as in a blocked line that a pump feeds."""
    rises, falls = cycles.over(np.maximum, wave.rise), cycles.over(np.minimum, wave.rise)
    return mostly(-falls > _SUDDEN_FALL * rises, _NEIGHBOURS)


def _usual(values: Floats) -> Floats:
    return running_median(values, _NEIGHBOURS)
