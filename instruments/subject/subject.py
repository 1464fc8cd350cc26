"""The subject as a function of time on the bench's clock."""

import math
import threading
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from operator import attrgetter

import numpy as np

from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError, suggest
from hemobench.core.sites import LEFT_VENTRICLE, PULMONARY, RIGHT_VENTRICLE, SYSTEMIC
from hemobench.instruments.subject.beats import (
    Beat,
    Factors,
    heartbeats,
    individual_factors,
)
from hemobench.instruments.subject.flows import (
    FLOW_PROBE_SITES,
    FLOW_SITES,
    SiteFlow,
    flow_piece,
    volume_flow_piece,
)
from hemobench.instruments.subject.physiology import Physiology
from hemobench.instruments.subject.responses import DRUGS, INTERVENTIONS, Effect, Lag
from hemobench.instruments.subject.surroundings import SlowFlow
from hemobench.instruments.subject.ventricles import Loop, loop_piece
from hemobench.instruments.subject.waveforms import BeatWaveform, ecg_piece, pressure_piece

VOLUME_SITES = LEFT_VENTRICLE, RIGHT_VENTRICLE
PRESSURE_SITES = (SYSTEMIC, PULMONARY, *VOLUME_SITES)
MAX_LEVEL = 2.0
# Longer than any twin looks ahead, so that a change never meets a beat that is already drawn.
_LATENCY_S = 1.0
_INJECTION_S = 5.0
_LONG_AGO_S = 1e4
_MEMORY_S = 60.0
_TEMPERATURE_SWING_C = 0.15
_TEMPERATURE_PERIOD_S = 600.0
_START = attrgetter("start_s")


class Subject:
    """Signals and their truth at any rising times, in any order and from any thread.

    `seed` picks the individual and its beat-to-beat variation. `response_speed` divides every
    delay, onset and wash-out. `drug_sensitivity` multiplies every dose.
    """

    def __init__(
        self,
        physiology: Physiology,
        *,
        seed: int = 0,
        response_speed: float = 1.0,
        drug_sensitivity: float = 1.0,
    ) -> None:
        self.physiology = physiology
        self._seed = seed
        self._response_speed = response_speed
        self._drug_sensitivity = drug_sensitivity
        self._resting = individual_factors(seed)
        self._effects = {**INTERVENTIONS, **{name: drug.effect for name, drug in DRUGS.items()}}
        self._strengths = {name: self._strength(name, e) for name, e in self._effects.items()}
        self._lags: dict[str, Lag] = {}
        self._injections: dict[str, list[Lag]] = {}
        self._lock = threading.Lock()
        self._drawn_to_s = -math.inf
        self._rewind()

    def intervene(self, intervention: str, level: float, at_s: float) -> None:
        """From `at_s`, move toward `level`: 0 is rest, 1 the usual size, and 2 the most."""
        name = _known("intervention", intervention, INTERVENTIONS)
        if not 0 <= level <= MAX_LEVEL:
            raise InputError(f"The level of {name} must be from 0 to {MAX_LEVEL:g}, not {level:g}.")
        self._aim(name, level, at_s)

    def hold(self, levels: Mapping[str, float]) -> None:
        """Interventions that took their full effect long before the clock started."""
        for intervention, level in levels.items():
            self.intervene(intervention, level, -_LONG_AGO_S * max(1, 1 / self._response_speed))

    def infuse(self, drug: str, dose_ug_kg_min: float, at_s: float) -> None:
        """From `at_s`, the drug runs at this rate. A rate of 0 lets it wash out."""
        name = _known("drug", drug, DRUGS)
        if not 0 <= dose_ug_kg_min < math.inf:
            raise InputError(f"The dose of {name} must be 0 or more, not {dose_ug_kg_min:g}.")
        self._aim(name, dose_ug_kg_min * self._drug_sensitivity, at_s)

    def inject(self, drug: str, dose_ug_kg: float, at_s: float) -> None:
        """A bolus, on top of any infusion. A drug that the subject does not know has no effect."""
        if (name := drug.casefold()) not in DRUGS:
            return
        lag, rate_ug_kg_min = self._new_lag(name), 60 * dose_ug_kg / _INJECTION_S
        with self._lock:
            start_s = self._felt_s(name, at_s)
            lag.aim(rate_ug_kg_min * self._drug_sensitivity, start_s)
            lag.aim(0.0, start_s + _INJECTION_S / self._response_speed)
            self._lags.setdefault(name, self._new_lag(name))
            self._injections.setdefault(name, []).append(lag)

    def beats(self, start_s: float, end_s: float) -> list[Beat]:
        """The truth about each beat whose QRS starts in this span."""
        return [b for b in self._around(start_s, end_s) if start_s <= b.qrs_onset_s < end_s]

    def ecg_mv(self, times_s: Floats) -> Floats:
        """Lead II."""
        return self._join(times_s, ecg_piece)

    def pressure_mmhg(self, site: str, times_s: Floats) -> Floats:
        site = _known("pressure site", site, PRESSURE_SITES)
        if site in VOLUME_SITES:
            return _through(times_s, [(p.times_s, p.mmhg) for p in self._loops(site, times_s)])
        return self._join(times_s, lambda beat: pressure_piece(beat, site))

    def volume_ml(self, site: str, times_s: Floats) -> Floats:
        """The blood in a ventricle."""
        site = _known("volume site", site, VOLUME_SITES)
        return _through(times_s, [(p.times_s, p.ml) for p in self._loops(site, times_s)])

    def flow_ml_min(self, site: str, times_s: Floats) -> Floats:
        """What a flow probe around a vessel reads."""
        site = _known("site for a flow probe", site, FLOW_PROBE_SITES)
        return self._join(times_s, lambda beat: volume_flow_piece(beat, site))

    def breathing(self, times_s: Floats) -> Floats:
        """The lungs' filling: 0 at the end of a breath out, and 1 at the end of a breath in."""
        return np.asarray(((1 + np.sin(self.physiology.breath_rad_s * times_s)) / 2) ** 1.5)

    def temperature_c(self, times_s: Floats) -> Floats:
        """The core's, which swings slowly as it does on a heating pad."""
        swing = np.sin(math.tau * times_s / _TEMPERATURE_PERIOD_S)
        return np.asarray(self.physiology.temperature_c + _TEMPERATURE_SWING_C * swing)

    def velocity_m_s(self, site: str, times_s: Floats) -> Floats:
        """The true envelope: the velocity of the fastest blood, or of the jet at an outflow."""
        return self.flow(site, times_s).velocity_m_s if len(times_s) else np.empty(0)

    def flow(self, site: str, times_s: Floats) -> SiteFlow:
        site = _known("Doppler site", site, FLOW_SITES)
        pieces = [flow_piece(beat, site) for beat in self._around(times_s[0], times_s[-1])]
        known_s = np.concatenate([piece.times_s for piece in pieces])
        return SiteFlow(
            times_s,
            np.interp(times_s, known_s, np.concatenate([p.velocity_m_s for p in pieces])),
            np.interp(times_s, known_s, np.concatenate([p.bluntness for p in pieces])),
            np.interp(times_s, known_s, np.concatenate([p.wall_m_s for p in pieces])),
            tuple(click for piece in pieces for click in piece.clicks),
            _joined_slow_flow(times_s, [p.slow for p in pieces if p.slow is not None]),
        )

    def _join(self, times_s: Floats, draw: Callable[[Beat], BeatWaveform]) -> Floats:
        if not len(times_s):
            return np.empty(0)
        return _through(times_s, [draw(beat) for beat in self._around(times_s[0], times_s[-1])])

    def _loops(self, site: str, times_s: Floats) -> list[Loop]:
        if not len(times_s):
            return []
        # A ventricle fills toward the next beat's volume, so that beat is needed too.
        last = self._around(times_s[0], times_s[-1])[-1]
        beats = self._around(times_s[0], last.start_s + last.cycle_s)
        return [loop_piece(*pair, site == LEFT_VENTRICLE) for pair in pairwise(beats)]

    def _around(self, start_s: float, end_s: float) -> list[Beat]:
        """The beats that overlap a span, and the one before them, whose pulse runs on."""
        with self._lock:
            if self._has_forgotten and start_s < self._beats[1].start_s:
                self._rewind()
            beats = self._beats
            while beats[-1].start_s + beats[-1].cycle_s <= end_s:
                beats.append(next(self._heart))
                if beats[-1].start_s < start_s and len(beats) % 256 == 0:
                    self._forget(beats[-1].start_s)
            self._drawn_to_s = max(self._drawn_to_s, beats[-1].start_s)
            self._forget(start_s)
            first = max(bisect_right(beats, start_s, key=_START) - 2, 0)
            return beats[first : max(bisect_right(beats, end_s, key=_START), 1)]

    def _forget(self, now_s: float) -> None:
        if self._beats[0].start_s < now_s - 2 * _MEMORY_S:
            del self._beats[: bisect_right(self._beats, now_s - _MEMORY_S, key=_START)]
            self._has_forgotten = True

    def _rewind(self) -> None:
        """Forgotten beats are made again from the seed, and come out the same."""
        self._heart = heartbeats(self.physiology, self._factors_at, self._seed)
        self._beats = [next(self._heart)]
        self._has_forgotten = False

    def _aim(self, name: str, target: float, at_s: float) -> None:
        with self._lock:
            self._lags.setdefault(name, self._new_lag(name)).aim(target, self._felt_s(name, at_s))

    def _new_lag(self, name: str) -> Lag:
        effect, speed = self._effects[name], self._response_speed
        return Lag(effect.onset_s / speed, effect.washout_s / speed)

    def _felt_s(self, name: str, at_s: float) -> float:
        """A change that is announced too late cannot alter beats that have been seen."""
        delay_s = self._effects[name].delay_s / self._response_speed
        return max(at_s + max(delay_s, _LATENCY_S), self._drawn_to_s)

    def _factors_at(self, time_s: float) -> Factors:
        factors = dict(self._resting)
        for name, effect in self._effects.items():
            if name in self._lags:
                value = self._lags[name].value(time_s)
                value += sum(lag.value(time_s) for lag in self._injections.get(name, ()))
                level = self._strengths[name] * (
                    DRUGS[name].level(value) if name in DRUGS else value
                )
                for quantity, factor in effect.factors.items():
                    factors[quantity] *= factor**level
        return factors

    def _strength(self, name: str, effect: Effect) -> float:
        if self._seed == 0:
            return 1.0
        draw = np.random.default_rng([self._seed, *name.encode()]).standard_normal()
        return 1 + effect.spread * min(max(draw, -1.8), 1.8)


def _through(times_s: Floats, pieces: list[BeatWaveform]) -> Floats:
    if not pieces:
        return np.empty(0)
    known_s, values = zip(*pieces, strict=True)
    return np.asarray(np.interp(times_s, np.concatenate(known_s), np.concatenate(values)))


def _joined_slow_flow(times_s: Floats, pieces: list[SlowFlow]) -> SlowFlow | None:
    if not pieces:
        return None
    known_s = np.concatenate([piece.times_s for piece in pieces])
    return SlowFlow(
        times_s,
        np.interp(times_s, known_s, np.concatenate([p.reach_m_s for p in pieces])),
        np.interp(times_s, known_s, np.concatenate([p.loudness for p in pieces])),
    )


def _known(what: str, name: str, names: Iterable[str]) -> str:
    if name.casefold() not in names:
        raise InputError(f"The simulated subject has no {what} '{name}'. {suggest(name, names)}")
    return name.casefold()
