"""The indicator for placing the probe: the two beams' shifts are equal when it is held square."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from hemobench.analysis.dual_beam.beams import (
    LEAST_FLOW_FRACTION,
    frame_for,
    measure_beams,
    theta0_of,
)
from hemobench.analysis.dual_beam.geometry import null_percent, pooled_tilt_deg
from hemobench.core.probe import Probe
from hemobench.core.recording import Recording
from hemobench.core.species import SpeciesLike, choose_species


@dataclass(frozen=True)
class ProbeNull:
    """Both are 0 at the best position, and above 0 if the second beam lies more along the flow."""

    null_percent: float
    """100 (b - a) / (b + a), for the shifts over their carriers."""
    tilt_deg: float


def beam_pair(probes: Sequence[Probe]) -> tuple[Probe, Probe] | None:
    """The first two beams of sound that lie on one named site and know their carrier and angle."""
    beams = [p for p in probes if p.is_sound and p.carrier_hz and p.angle_deg]
    return next(((a, b) for a, b in combinations(beams, 2) if a.site and a.site == b.site), None)


def probe_null(
    first: Probe,
    second: Probe,
    species: SpeciesLike | None = None,
    *,
    theta0_deg: float | None = None,
) -> ProbeNull | None:
    """Over a short window, such as the last cycle. None unless both beams hear flow."""
    theta0_deg = theta0_of(first, second, theta0_deg)
    frame_s = frame_for(first, second, choose_species(species, first.species)[0])
    beams = measure_beams(first, second, frame_s, 1 / frame_s)
    if beams.flowing.sum() <= LEAST_FLOW_FRACTION * len(beams.times_s):
        return None
    tilt_deg = pooled_tilt_deg(beams.scale[:, beams.flowing], theta0_deg)
    return ProbeNull(null_percent(tilt_deg, theta0_deg), tilt_deg)


def pair_of(probe: Probe, probes: Sequence[Probe]) -> tuple[Probe, Probe] | None:
    """The pair of beams that this one belongs to."""
    pair = beam_pair(probes)
    return pair if pair and probe.angle_deg and probe.name in (b.name for b in pair) else None


def aimed(probe: Probe, probes: Sequence[Probe], species: SpeciesLike | None) -> Probe:
    """For live values, which no warning goes with: without a tilt, a beam gives no velocity."""
    if (pair := pair_of(probe, probes)) is None:
        return probe
    angle_deg = _true_angle_deg(probe, pair, species)
    if angle_deg is None:
        return replace(probe, carrier_hz=None)
    return replace(probe, angle_deg=angle_deg)


def at_true_angle(probe: Probe, recording: Recording, species: SpeciesLike | None = None) -> Probe:
    """Correct the angle of one beam of a dual-beam probe for the probe's tilt.

    One beam alone knows only its angle at zero tilt. The two together give the tilt.

    Args:
        probe: The beam to correct.
        recording: Holds the other beam. The angle that is used is noted in its `warnings`.
        species: A profile, its name or its TOML file. Default: the recording's, else human.

    Returns:
        The probe with its true `angle_deg`, or as it was if it has no partner or no tilt is found.

    Example:
        import hemobench as hb
        with hb.open_recording("neck.h5") as recording:
            print(hb.at_true_angle(recording.probe("beam1"), recording).angle_deg)
    """
    if (pair := pair_of(probe, recording.probes)) is None:
        return probe
    angle_deg = _true_angle_deg(probe, pair, species)
    if angle_deg is None:
        recording.warnings.append("The two beams give no tilt, so velocities assume there is none.")
        return probe
    recording.warnings.append(
        f"The two beams put '{probe.name}' at {angle_deg:.1f} degrees to the flow, and velocities "
        "use that angle."
    )
    return replace(probe, angle_deg=angle_deg)


def _true_angle_deg(
    probe: Probe, pair: tuple[Probe, Probe], species: SpeciesLike | None
) -> float | None:
    if (null := probe_null(*pair, species)) is None:
        return None
    theta0_deg = theta0_of(*pair, None)
    return abs(theta0_deg + (null.tilt_deg if probe.name == pair[0].name else -null.tilt_deg))
