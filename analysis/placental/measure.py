"""From umbilical velocity at one or two sites to the placenta's resistance and compliance."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from hemobench.analysis.doppler import DopplerSettings
from hemobench.analysis.harmonics import resample_cycles
from hemobench.analysis.placental.fit import HARMONICS, CordModel
from hemobench.analysis.placental.results import PlacentalBeat, PlacentalResult, PlacentalSummary
from hemobench.analysis.placental.solve import solve
from hemobench.analysis.result import Result, timing_warnings
from hemobench.analysis.velocity import Velocity, velocity_of
from hemobench.core.arrays import Floats
from hemobench.core.caveat import Code, without_code
from hemobench.core.errors import InputError
from hemobench.core.placenta import FetalSource, UmbilicalArtery
from hemobench.core.probe import Probe
from hemobench.core.species import Species, SpeciesLike, choose_species

_FEWEST_BEATS = 6
_SAME_RATE_WITHIN = 0.05
_LONGER_FRAME = 1.5
_MOST_HIDDEN = 0.15
# Where our named sites lie, as a share of the cord from the placenta.
SITES_ALONG_CORD = {"umbilical-fetal-end": 0.9, "umbilical": 0.5, "umbilical-placental-end": 0.1}
# Each cycle is divided by its mean flow, which must therefore be at least this share of its peak.
_LEAST_MEAN_OF_PEAK = 0.05


def analyse_placental(
    probes: Sequence[Probe],
    distances_m: Sequence[float] | None = None,
    species: SpeciesLike | None = None,
    *,
    artery: UmbilicalArtery | None = None,
    source: FetalSource | None = None,
    one_timeline: bool = True,
    settings: DopplerSettings | None = None,
) -> PlacentalResult:
    """Fit the placenta's resistance and compliance to the pulse in the umbilical artery.

    Args:
        probes: One or two, recorded at once or one after the other. Neither beam angles nor
            carriers matter.
        distances_m: Each probe's distance from the placenta. Default: named umbilical sites lie as
            their names say, and a lone probe at mid-cord.
        species: A profile, its name or its TOML file. Default: the recording's, else fetus.
        artery: The artery that is assumed. Default: `UmbilicalArtery()`.
        source: The fetal heart's pulse, which two sites do not need. Default: the species' own.
        one_timeline: Give False if the probes come from two files.
        settings: How the envelope is traced. Default: `DopplerSettings()`.

    Returns:
        The load, with its resistance in mmHg s/ml, if `summary.determined`. `series` holds the
        measured and the fitted cycle.

    Example:
        import hemobench as hb
        with hb.open_recording("cord.h5") as recording:
            probes = [recording.probe("umbilical"), recording.probe("placental")]
            print(hb.analyse_placental(probes, [0.25, 0.05]).summary.resistance_mmhg_s_ml)
    """
    profile, assumed = choose_species(species, *(p.species for p in probes), assumed="fetus")
    artery, source = artery or UmbilicalArtery(), source or source_for(profile, FetalSource())
    distances_m = _distances_m(probes, artery) if distances_m is None else distances_m
    _check(probes, distances_m, artery)
    settings = settings or DopplerSettings()
    if settings.frame_s is None:
        # Four harmonics need no fine timing, and a longer frame sees slower diastolic flow.
        frame_s = min(_LONGER_FRAME * profile.spectrogram_frame_s, profile.ejection_time_s / 4)
        settings = replace(settings, frame_s=frame_s)
    sites = [velocity_of(probe, profile, "max", settings) for probe in probes]
    notes = [note for site in sites for note in without_code(site.warnings, Code.VELOCITIES)]
    simultaneous = one_timeline and _simultaneous(probes, profile, notes)
    spans_s = [_accepted_spans(sites[0] if simultaneous else site) for site in sites]
    cycles = [resample_cycles(v.signal, *s.T) for v, s in zip(sites, spans_s, strict=True)]
    usable = [_usable(*pair) for pair in zip(sites, cycles, spans_s, strict=True)]
    if simultaneous:
        usable = [usable[0] & usable[1]] * 2
    cycles = [rows[keep] for rows, keep in zip(cycles, usable, strict=True)]

    summary = PlacentalSummary()
    series: dict[str, Floats] = {}
    if min(map(len, cycles)) < _FEWEST_BEATS:
        notes.append(f"The load is not determined: it needs {_FEWEST_BEATS} good cycles a site.")
    else:
        rates_bpm = [60 / np.diff(s[k]).mean() for s, k in zip(spans_s, usable, strict=True)]
        line = CordModel(
            artery, source, tuple(distances_m), float(np.mean(rates_bpm)), simultaneous
        )
        doubts = _doubts(probes, sites, cycles, rates_bpm)
        summary = replace(summary, heart_rate_bpm=line.heart_rate_bpm)
        if not doubts:
            summary, series = solve(line, cycles, summary, doubts)
        notes += [f"The load is not determined: {doubt}." for doubt in doubts]
        if (hidden := max(np.mean(rows == 0) for rows in cycles)) > _MOST_HIDDEN:
            notes.append(
                f"At one site the flow is under the wall filter for {hidden:.0%} of the cycle, "
                "which distorts its pulse. A smaller beam angle or a lower --wall-hz shows more."
            )
        if summary.determined and summary.compliance_ml_mmhg is None:
            notes.append("The pulses fix the resistance, but not the compliance.")
        notes.append(_assumptions(line))
    return Result(
        analysis="placental",
        parameters={
            "species": profile.name,
            "channels": [[channel.name for channel in probe.channels] for probe in probes],
            "distances_m": list(distances_m),
            "simultaneous": simultaneous,
            "artery": asdict(artery),
            "line_impedance_mmhg_s_ml": artery.impedance_mmhg_s_ml,
            "source": asdict(source) if len(probes) == 1 else None,
            "harmonics": HARMONICS,
            **asdict(settings.filled_in(profile)),
        },
        summary=summary,
        beats=_beats(sites[0], set(spans_s[0][usable[0], 0].tolist())),
        series=series,
        warnings=tuple(dict.fromkeys(assumed + notes)),
    )


def source_for(species: Species, usual: FetalSource) -> FetalSource:
    """The same pressures, on the time scale of a species."""
    decay_s = usual.decay_time_s * species.ejection_time_s / usual.ejection_time_s
    return replace(usual, ejection_time_s=species.ejection_time_s, decay_time_s=decay_s)


def _distances_m(probes: Sequence[Probe], artery: UmbilicalArtery) -> list[float]:
    if len(probes) > 1 and not all(probe.site in SITES_ALONG_CORD for probe in probes):
        raise InputError("Give each site's distance from the placenta: --distances-m D1,D2.")
    return [SITES_ALONG_CORD.get(probe.site, 0.5) * artery.length_m for probe in probes]


def _check(probes: Sequence[Probe], distances_m: Sequence[float], artery: UmbilicalArtery) -> None:
    if len(probes) not in (1, 2) or len(distances_m) != len(probes):
        raise InputError("Give one or two sites, and a distance from the placenta for each.")
    for distance_m in distances_m:
        artery.check_site(distance_m)
    if len(set(distances_m)) < len(probes):
        raise InputError("The two sites must lie at different distances from the placenta.")


def _simultaneous(probes: Sequence[Probe], species: Species, notes: list[str]) -> bool:
    """Whether the phase between two sites is known."""
    if len(probes) == 1:
        return False
    first, second = (probe.channels[0] for probe in probes)
    if not (len(first) and len(second)):
        return False
    overlap_s = min(first.end_s, second.end_s) - max(first.start_s, second.start_s)
    unaligned = timing_warnings(first, second, species.ejection_time_s / 200, "their phase")
    notes += unaligned
    return overlap_s > _FEWEST_BEATS * species.typical_cycle_s and not unaligned


def _accepted_spans(site: Velocity) -> Floats:
    spans_s = [(beat.onset_s, beat.next_onset_s) for beat in site.doppler.accepted_beats]
    return np.array(spans_s, float).reshape(-1, 2)


def _usable(site: Velocity, cycles: Floats, spans_s: Floats) -> np.ndarray:
    """Whole cycles whose middle lies in a beat that this site's own analysis accepted."""
    own_s = _accepted_spans(site)
    started, ended = (np.searchsorted(own_s[:, k], spans_s.mean(axis=1)) for k in (0, 1))
    return np.asarray((started > ended) & np.isfinite(cycles[:, 0]))


def _doubts(
    probes: Sequence[Probe], sites: list[Velocity], cycles: list[Floats], rates_bpm: list[float]
) -> list[str]:
    """Reasons why the waveforms are not those that the model describes."""
    doubts = []
    if max(rates_bpm) > (1 + _SAME_RATE_WITHIN) * min(rates_bpm):
        doubts.append("the heart rate differs between the sites")
    for probe, site, rows in zip(probes, sites, cycles, strict=True):
        if not rows.mean() > _LEAST_MEAN_OF_PEAK * np.abs(rows.mean(axis=0)).max():
            doubts.append("there is almost no mean flow to scale the pulse by")
        elif probe.format == "audio" and site.doppler.summary.diastolic_flow != "forward":
            doubts.append("diastolic flow may be reversed, and this sound has no direction")
    return doubts


def _assumptions(line: CordModel) -> str:
    artery, source = line.artery, line.source
    sites = " and ".join(f"{distance_m:g}" for distance_m in line.distances_m)
    text = (
        f"Taken as known: a wave speed of {artery.wave_speed_m_s:g} m/s, a diameter of "
        f"{artery.diameter_m * 1000:g} mm, and {sites} m from the placenta."
    )
    if len(line.distances_m) == 1:
        text += (
            f" One site also needs an assumed source: a pulse of {source.pulse_pressure_mmhg:g} "
            f"on a mean of {source.mean_pressure_mmhg:g} mmHg, ejected in "
            f"{source.ejection_time_s:g} s. The result rests on it, and has no interval."
        )
    return text


def _beats(site: Velocity, used_starts_s: set[float]) -> tuple[PlacentalBeat, ...]:
    return tuple(
        PlacentalBeat(
            accepted=(used := beat.onset_s in used_starts_s),
            reason=None if used else beat.reason or "not whole at every site",
            start_s=beat.onset_s,
            end_s=beat.next_onset_s,
        )
        for beat in site.doppler.beats
    )
