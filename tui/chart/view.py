"""What the chart shows: which lanes, over which span, with which marks."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from hemobench.acquisition.selections import Selection
from hemobench.analysis.dual_beam.null import pair_of
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording
from hemobench.core.species import Species
from hemobench.tui.chart.columns import Grid
from hemobench.tui.chart.cursors import Cursors, Measurement
from hemobench.tui.chart.lanes import Lane, TraceLane
from hemobench.tui.chart.marks import Mark
from hemobench.tui.chart.spectrum import SpectrumLane

_SWEEPS_S = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 1.5, 2, 3, 4, 6, 10, 15, 30, 60)
_CYCLES_IN_VIEW = 3.8
# A faster sweep than this scrolls too fast to watch.
_FASTEST_DEFAULT_S = 1.0
_MOST_SAMPLES_IN_VIEW = 1_500_000


class View:
    """Times are the recording's own. The axis counts them from `origin_s`."""

    def __init__(self, recording: Recording, species: Species) -> None:
        self.recording = recording
        self.species = species
        self.lanes = _lanes(recording, species)
        self.hidden: set[Lane] = set()
        self.favoured: Lane | None = None
        self.spectra = [lane for lane in self.lanes if isinstance(lane, SpectrumLane)]
        self.probe_name = next((probe.name for probe in recording.probes), "")
        fastest_hz = max(channel.rate_hz for channel in recording.channels)
        longest_s = max(_MOST_SAMPLES_IN_VIEW / fastest_hz, _SWEEPS_S[0])
        self.sweeps_s = [
            sweep_s for sweep_s in _SWEEPS_S if species.ejection_time_s <= sweep_s <= longest_s
        ] or [longest_s]
        wanted_s = max(_FASTEST_DEFAULT_S, _CYCLES_IN_VIEW * species.typical_cycle_s)
        if any(probe.format == "spectrum" for probe in recording.probes):
            wanted_s = min(wanted_s, recording.duration_s)
        self.sweep_s: float = next((s for s in self.sweeps_s if s >= wanted_s), self.sweeps_s[-1])
        self.end_s = self.sweep_s
        self.origin_s = 0.0
        self.marks: Sequence[Mark] = ()
        self.selections: Sequence[Selection] = ()
        self.highlight_s: tuple[float, float] | None = None
        self.cursors: Cursors | None = None
        self.measurement: Measurement | None = None

    @property
    def start_s(self) -> float:
        return self.end_s - self.sweep_s

    @property
    def spectrum(self) -> SpectrumLane | None:
        """The one that the display keys act on."""
        return next((lane for lane in self.spectra if lane.name == self.probe_name), None)

    def grid(self, columns: int, *, is_sweep: bool = False) -> Grid:
        step_s = self.sweep_s / columns
        return Grid(math.ceil(self.end_s / step_s - 1e-6) - columns, columns, step_s, is_sweep)

    def reload(self, recording: Recording) -> None:
        self.recording = recording
        for lane in self.lanes:
            lane.forget()

    def rows(self, height: int) -> dict[Lane, int]:
        """The lanes that fit, in their order, each with its height. Other probes give way first."""
        wanted = [lane for lane in self.lanes if lane not in self.hidden]
        rows: dict[Lane, int] = {}
        extras = set(self.spectra) - {self.spectrum, self.favoured}
        for lane in sorted(wanted, key=lambda lane: (lane is not self.favoured, lane in extras)):
            needed = lane.least_rows * (2 if lane in extras else 1)
            if not rows or sum(rows.values()) + needed <= height:
                rows[lane] = min(lane.least_rows, height)
        for _ in range(height - sum(rows.values()) if rows else 0):
            rows[min(rows, key=lambda lane: (rows[lane] - 3) / lane.weight)] += 1
        return {lane: rows[lane] for lane in wanted if lane in rows}


def _lanes(recording: Recording, species: Species) -> list[Lane]:
    lanes: list[Lane] = []
    heard = set()
    for position, probe in enumerate(recording.probes):
        # Sound that is sampled too slowly for a spectrogram is still shown, as traces.
        with suppress(InputError):
            is_fast = probe.channels[0].rate_hz > 4 / species.spectrogram_frame_s
            if probe.format == "spectrum" or (probe.is_sound and is_fast):
                # The angle of one beam of a pair changes with the tilt, so its axis is in hertz.
                is_paired = pair_of(probe, recording.probes) is not None
                shown = replace(probe, carrier_hz=None) if is_paired else probe
                lanes.append(SpectrumLane(position, shown, species))
                heard |= {channel.name for channel in probe.channels}
    # What is measured comes first, and so keeps its place in a small window.
    measured = [*recording.channels_with("doppler"), *recording.channels_with("ecg")[:1]]
    measured += [
        *recording.channels_with("pressure", "systemic"),
        *recording.channels_with("pressure"),
        *recording.channels_with("volume"),
        *recording.channels_with("flow"),
    ]
    order = [*measured, *recording.channels].index
    numbered = sorted(enumerate(recording.channels), key=lambda pair: order(pair[1]))
    traces = [
        TraceLane(position, signal, species)
        for position, signal in numbered
        if signal.name not in heard and signal.role != "sync"
    ]
    return [*lanes, *traces] or [TraceLane(*numbered[0], species)]
