"""The lane that shows a probe's spectrogram and its envelope."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from hemobench.analysis.doppler.scale import scale_of
from hemobench.analysis.doppler.spectra import PICTURE_RANGE_DB, spectrogram
from hemobench.core.arrays import Floats
from hemobench.core.probe import Probe, moved_to
from hemobench.core.quantity import CM_PER_SECOND, KILOHERTZ
from hemobench.core.recording import Recording
from hemobench.core.species import Species
from hemobench.tui.chart import columns
from hemobench.tui.chart.columns import Grid, Job, Tiles
from hemobench.tui.chart.lanes import Lane
from hemobench.tui.drawing.canvas import Canvas
from hemobench.tui.drawing.colours import Ink, Pixels
from hemobench.tui.drawing.pixels import levels
from hemobench.tui.drawing.scales import Scale

# Tracing the envelope costs as much as several frames.
_ENVELOPE_INTERVAL_S = 0.24
# Over a few cycles, noise is now and then traced as flow. What is measured or printed takes more.
_QUICK_CYCLES, _CAREFUL_CYCLES = 2.5, 14
_NOISE_QUANTILE = 0.3
_BLACK_OVER_NOISE_DB = 5.0
_LEAST_FLOWING = 0.08
_HEADROOM = 1.1
_LEVEL_SLACK_DB = 2.0
_OTHER_DIRECTION = 0.15
_REFITS_PER_SWEEP = 6
# Enough columns for the quantiles of the level.
_MOST_FITTED = 400
_TINY = 1e-30


@dataclass(frozen=True)
class Look:
    """How a spectrogram is shown. None of it reaches the recording or the readings."""

    wall_hz: float
    gain_db: float = 0.0
    range_db: float = 30.0
    inverted: bool = False
    envelope: bool = True
    fixed: Scale | None = None
    """The axis, once the user has set it. Until then it follows the flow."""


class SpectrumLane(Lane):
    least_rows = 8
    weight = 4.0

    def __init__(self, position: int, probe: Probe, species: Species) -> None:
        self.position = position
        self.species = species
        self.frame_s = species.spectrogram_frame_s
        self.frequencies_hz = columns.frequencies_hz(probe, self.frame_s)
        self.rate_hz = probe.channels[0].rate_hz
        self.is_sound = probe.is_sound
        m_s = scale_of(probe).m_s
        unit = KILOHERTZ if math.isnan(m_s) else CM_PER_SECOND
        self.unit_per_hz = unit.factor * (1.0 if math.isnan(m_s) else m_s)
        self.full_span = self.rate_hz * self.unit_per_hz
        self.default_look = Look(wall_hz=1 / self.frame_s)
        if not self.is_sound:
            # A picture opens as the scanner showed it.
            low, high = np.multiply(
                spectrogram(probe.cut(0, 0), self.frame_s).shown, self.unit_per_hz
            )
            self.full_span = 2 * (high - low)
            self.default_look = Look(0, range_db=PICTURE_RANGE_DB, fixed=Scale(low, high))
        self.look = self.default_look
        self._follows_angle = self.is_sound and not math.isnan(m_s)
        self._noise_db = self._peak_db = math.inf
        self._weights: tuple[object, Any] = None, None
        super().__init__(probe.name, probe.channels[0], unit.symbol, Ink.FLOW)

    @property
    def fixed(self) -> Scale | None:
        return self.look.fixed

    @fixed.setter
    def fixed(self, scale: Scale | None) -> None:
        self.look = replace(self.look, fixed=scale or self.default_look.fixed)

    @property
    def shown_scale(self) -> Scale:
        low, high = self.frequencies_hz[[0, -1]] * self.unit_per_hz
        scale = self.look.fixed or (
            self.scale if math.isfinite(self.scale.span) else Scale(low, high)
        )
        return Scale(scale.high, scale.low) if self.look.inverted else scale

    @property
    def black_db(self) -> float:
        """Noise stays dark, so that a lifted probe does not look like flow."""
        if not self.is_sound:
            return -self.look.gain_db
        black_db = max(self._noise_db + _BLACK_OVER_NOISE_DB, self._peak_db - self.look.range_db)
        return black_db - self.look.gain_db

    def title(self, recording: Recording, time_s: float) -> str:
        site = self._last_move(recording, time_s)[1]
        where = "" if site in ("", self.name) else f" on {site}"
        is_assumed = self._follows_angle and self._last_on_site(recording, time_s).angle_deg is None
        return f"{self.name}{where} ({self.unit}{' at 0°' * is_assumed})"

    def forget(self) -> None:
        self._spectra, self._envelope = Tiles(), Tiles(_ENVELOPE_INTERVAL_S)
        self._picture = Tiles(works_ahead=False)
        self._fitted: object = None
        self.tracing: Job | None = None
        """What a sweep's envelope lacks. Tracing it would hold up the frame."""

    def draw(self, plot: Canvas, recording: Recording, grid: Grid) -> None:
        probe, look = recording.probes[self.position], self.look
        grid = grid.finer(plot.dots_across // grid.count)
        end_s = probe.channels[0].end_s
        self._follow_angle(recording, min(end_s, grid.end_s))
        settled_s = end_s - columns.SPECTRUM_MARGIN_FRAMES * self.frame_s
        self._spectra.update(
            grid, settled_s, lambda edges_s: self.power(probe, edges_s), look.wall_hz
        )
        values = self._traced(probe, grid, end_s - self.species.ejection_time_s / 4)
        fitted = grid.step_s, grid.first * _REFITS_PER_SWEEP // grid.count
        if fitted != self._fitted:
            some = self._spectra.kept(grid.first, grid.count, 1 + grid.count // _MOST_FITTED)
            self._fitted = fitted if self._fit(some, values) else None
        scale = self.shown_scale
        if plot.cell:
            self._paint(plot.pictured(), grid, settled_s)
        else:
            power = self._spectra.kept(grid.first, grid.count)
            plot.picture(self.brightness(power, plot.picture_rows))
        if look.envelope:
            least, most = grid.placed(values).T
            lows, highs = map(scale.share, (least, most) if scale.span > 0 else (most, least))
            is_hidden = (highs < 0) | (lows > 1) | ((least == 0) & (most == 0))
            lows[is_hidden] = highs[is_hidden] = np.nan
            plot.bars(lows, highs, self.ink)
        if look.fixed and self.is_sound:
            flowing = grid.placed(np.where(values == 0, np.nan, values))
            plot.overflow(*np.sort(scale.share(flowing)).T)
        plot.level(float(scale.share(0)), Ink.DIM, "─" if plot.cell else "┈")

    def brightness(self, power: Floats, rows: int) -> Floats:
        """From 0 to 1, with a row for each pixel from the top of the axis down."""
        if self._weights[0] != (self.shown_scale, rows):
            self._weights = (self.shown_scale, rows), sparse.csr_array(self._row_weights(rows))
        level_db = 10 * np.log10(self._weights[1] @ power.T + _TINY)
        return np.asarray((level_db - self.black_db) / self.look.range_db)

    def power(self, probe: Probe, edges_s: Floats) -> Floats:
        bin_count = len(self.frequencies_hz)
        return columns.power_columns(probe, edges_s, self.frame_s, self.look.wall_hz, bin_count)

    def envelope(self, probe: Probe, edges_s: Floats, cycles: float = _CAREFUL_CYCLES) -> Floats:
        times_s, hertz = columns.envelope_hz(probe, edges_s[0], edges_s[-1], self.species, cycles)
        return columns.line_extremes(times_s, hertz * self.unit_per_hz, edges_s)

    def value_at(self, recording: Recording, time_s: float) -> float | None:
        probe = self.placed(recording, time_s)
        times_s, hertz = columns.envelope_hz(probe, time_s, time_s, self.species, _CAREFUL_CYCLES)
        value = np.interp(time_s, times_s, hertz, np.nan, np.nan) if len(hertz) else math.nan
        return None if math.isnan(value) else float(value * self._unit_per_hz_at(recording, time_s))

    def placed(self, recording: Recording, time_s: float) -> Probe:
        """Without the sound of the vessel before, which would mislead the envelope."""
        return recording.probes[self.position].between(self._last_move(recording, time_s)[0])

    def _traced(self, probe: Probe, grid: Grid, settled_s: float) -> Floats:
        compute = partial(self.envelope, probe, cycles=_QUICK_CYCLES)
        if not grid.is_sweep:
            self.tracing = None
            return self._envelope.get(grid, settled_s, compute)
        self.tracing = self._envelope.postpone(grid, settled_s, compute)
        return self._envelope.kept(grid.first, grid.count)

    def _paint(self, pixels: Pixels, grid: Grid, settled_s: float) -> None:
        """Only the new columns are worked out, until the look changes."""
        rows = len(pixels)

        def compute(edges_s: Floats) -> Pixels:
            power = self._spectra.kept(round(edges_s[0] / grid.step_s), len(edges_s) - 1)
            return levels(self.brightness(power, rows)).T

        key = self.look, self.shown_scale, self.black_db, rows
        self._picture.update(grid, settled_s, compute, key)
        self._picture.swept(grid, pixels.T)

    def _last_on_site(self, recording: Recording, time_s: float) -> Probe:
        """The axis does not change while the probe is in the air."""
        probe = recording.probes[self.position]
        sites = [site for at_s, site in recording.moves_of(probe) if site and at_s <= time_s]
        return moved_to(probe, sites[-1]) if sites else probe

    def _unit_per_hz_at(self, recording: Recording, time_s: float) -> float:
        if not self._follows_angle:
            return self.unit_per_hz
        return CM_PER_SECOND.factor * scale_of(self._last_on_site(recording, time_s)).m_s

    def _follow_angle(self, recording: Recording, time_s: float) -> None:
        """The axis is that of the site in the title, since each site has its own angle."""
        if (unit_per_hz := self._unit_per_hz_at(recording, time_s)) != self.unit_per_hz:
            self.unit_per_hz, self.full_span = unit_per_hz, self.rate_hz * unit_per_hz
            self._weights = None, None
            self.forget()

    def _last_move(self, recording: Recording, time_s: float) -> tuple[float | None, str]:
        probe = recording.probes[self.position]
        moves = [move for move in recording.moves_of(probe) if move[0] <= time_s]
        return moves[-1] if moves else (None, probe.site)

    def _fit(self, power: Floats, envelope: Floats) -> bool:
        """Follow the level and the extent of the flow. False if there is no sound to follow."""
        if not self.is_sound:
            return True
        # The vessel's wall is far louder than blood, and must not set the level.
        power = power[np.isfinite(power[:, 0])][:, np.abs(self.frequencies_hz) > 2.5 / self.frame_s]
        if not power.any():
            return False
        # NumPy sorts several times faster than it finds quantiles.
        ordered = np.sort(power[::3], axis=None)
        ranks = (np.array([_NOISE_QUANTILE, 0.998]) * len(ordered)).astype(int)
        noise_db, peak_db = (10 * np.log10(ordered[ranks] + _TINY)).tolist()
        if max(abs(noise_db - self._noise_db), abs(peak_db - self._peak_db)) > _LEVEL_SLACK_DB:
            self._noise_db, self._peak_db = noise_db, peak_db
        flowing = envelope[np.abs(envelope) > 0]
        if flowing.size > _LEAST_FLOWING * envelope.size:
            extent = _HEADROOM * np.quantile(flowing, [0.01, 0.99])
            reach = _OTHER_DIRECTION * np.abs(extent).max()
            other = [-reach if self.frequencies_hz[0] < 0 else 0, reach]
            self.scale = self.scale.following(np.append(extent, other))
        return True

    def _row_weights(self, rows: int) -> Floats:
        scale = self.shown_scale
        rows_hz = (scale.high - (np.arange(rows) + 0.5) / rows * scale.span) / self.unit_per_hz
        apart_hz = rows_hz[:, None] - self.frequencies_hz
        if self.is_sound and self.frequencies_hz[0] < 0:
            # The spectrum repeats, so moving the baseline puts an aliased peak back on its pulse.
            apart_hz = (apart_hz + self.rate_hz / 2) % self.rate_hz - self.rate_hz / 2
        bin_hz = self.frequencies_hz[1] - self.frequencies_hz[0]
        reach_hz = max(bin_hz, abs(scale.span) / rows / self.unit_per_hz)
        weights = np.maximum(1 - np.abs(apart_hz) / reach_hz, 0)
        return np.asarray(weights / (weights.sum(axis=1, keepdims=True) + _TINY), np.float32)
