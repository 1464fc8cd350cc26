"""Simulated Doppler sound as a WAV file, with its truth."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import soundfile

from hemobench.core.errors import HemobenchError, InputError
from hemobench.core.output import new_file
from hemobench.core.probe import CHANNELS_PER_FORMAT
from hemobench.core.progress import report
from hemobench.core.settings import check
from hemobench.instruments.frontends.doppler import DopplerUnit
from hemobench.instruments.frontends.doppler_sound import DopplerTwin
from hemobench.instruments.frontends.synthesis import Synthesis
from hemobench.instruments.subject import Subject, load_physiology
from hemobench.instruments.subject.vessels import FETAL_SITES, require_doppler_site

_MAX_DURATION_S = 3600
_MAX_WAV_BYTES = 2**32 - 4096


@dataclass(frozen=True)
class SimulatedSound:
    """`truth()` gives each beat's values, and the curves that the sound was made from."""

    path: Path
    channels: tuple[str, ...]
    warnings: tuple[str, ...]
    truth: Callable[[], dict[str, Any]] = field(repr=False)


def simulate_doppler(
    out: str | Path,
    species: str | Path = "human",
    duration_s: float = 10.0,
    *,
    rate_hz: int = 22050,
    site: str = "carotid",
    model: Literal["profile", "gaussian"] = "profile",
    format: Literal["iq", "forward-reverse", "audio"] = "iq",
    carrier_hz: float = 5e6,
    angle_deg: float = 45.0,
    snr_db: float | None = None,
    wall_filter_hz: float | None = None,
    bandwidth_fraction: float = 0.1,
    ripple_fraction: float = 0.0,
    interventions: Mapping[str, float] | None = None,
    ecg: bool = False,
    seed: int = 0,
    force: bool = False,
) -> SimulatedSound:
    """Write simulated Doppler sound whose truth is known.

    Args:
        out: The .wav file to write.
        species: The name of a shipped physiology, or your own TOML file.
        duration_s: The length of the sound.
        rate_hz: The sample rate. Shifts beyond half of it alias.
        site: Such as "carotid", "aortic", "pulmonary", "mitral", "umbilical" or "fetal-heart".
        model: "profile" for a velocity profile with clutter, or "gaussian" for Wang and Fish's
            Gaussian spectrum.
        format: The unit's outputs: "iq", "forward-reverse" or "audio".
        carrier_hz: The probe's frequency.
        angle_deg: The angle between beam and flow.
        snr_db: The blood's power over the noise's. Default: 20, and no noise for the Gaussian
            model.
        wall_filter_hz: Default: the shift of 3 cm/s, and none for the Gaussian model.
        bandwidth_fraction: The Gaussian model's bandwidth over its mean. A stenosis widens it.
        ripple_fraction: How far vortices swing the shift.
        interventions: Levels that hold from the start, such as `{"afterload": 1}`.
        ecg: Add lead II as the last channel.
        seed: Chooses a simulation's random numbers. The same seed gives the same signals.
        force: Replace a file that exists.

    Returns:
        The file's path and channels. Its `truth()` gives the true beats and curves.

    Example:
        from hemobench.rigs import simulate_doppler
        print(simulate_doppler("jet.wav", "dog", 2, site="aortic", ecg=True).channels)
    """
    out = Path(out)
    if out.suffix.casefold() != ".wav":
        raise InputError(f"{out} must end in .wav. `hemobench convert` gives other formats.")
    if not 0.01 <= duration_s <= _MAX_DURATION_S:
        raise InputError(
            f"--duration must be from 0.01 to {_MAX_DURATION_S} s, not {duration_s:g}."
        )
    subject = Subject(load_physiology(species), seed=seed)
    subject.hold(interventions or {})
    twin = {
        "prf_hz": rate_hz,
        "model": model,
        "bandwidth_fraction": bandwidth_fraction,
        "ripple_fraction": ripple_fraction,
    }
    if model == "gaussian":
        twin |= {"snr_db": 120, "wall_filter_hz": 0}
    given = {"snr_db": snr_db, "wall_filter_hz": wall_filter_hz}
    twin |= {key: value for key, value in given.items() if value is not None}
    unit = {
        "device": "",
        "inputs": [""] * CHANNELS_PER_FORMAT.get(format, 1),
        "format": format,
        "carrier_hz": carrier_hz,
        "angle_deg": angle_deg,
        "site": site.casefold() or "carotid",
        "twin": check(DopplerTwin, twin, "Options"),
    }
    synthesis = Synthesis(subject, check(DopplerUnit, unit, "Options"), rate_hz, ecg=ecg, seed=seed)
    require_doppler_site(subject.physiology, site.casefold() or "carotid")
    if 3 * len(synthesis.channels) * rate_hz * duration_s > _MAX_WAV_BYTES:
        raise InputError("That is over the 4 GB that WAV allows. Lower --duration or --rate-hz.")
    with new_file(out, force=force) as partial:
        peak = _write(synthesis, partial, rate_hz, duration_s)
    warnings = ["The sound is clipped. Raise --snr-db or --wall-filter-hz."] if peak > 1 else []
    if site.casefold() in FETAL_SITES and not subject.physiology.is_fetal:
        warnings.append(f"Only a fetus has the site '{site}'. Give --species fetus for its rate.")
    return SimulatedSound(
        out, tuple(synthesis.channels), tuple(warnings), lambda: synthesis.truth(duration_s)
    )


def _write(synthesis: Synthesis, path: Path, rate_hz: int, duration_s: float) -> float:
    """Returns the peak, as a fraction of full scale."""
    peak = 0.0
    try:
        with soundfile.SoundFile(path, "w", rate_hz, len(synthesis.channels), "PCM_24") as file:
            for block in synthesis.blocks(duration_s):
                report("Simulating", file.frames / (duration_s * rate_hz))
                peak = max(peak, float(abs(block).max()))
                file.write(block.clip(-1, 1))
    except soundfile.LibsndfileError as error:
        raise HemobenchError(f"Cannot write to {path.parent}: {error.error_string}") from error
    return peak
