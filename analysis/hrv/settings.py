"""What a user may choose about the variability, and what the species gives otherwise."""

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated

from hemobench.core.errors import InputError
from hemobench.core.flags import Flag

if TYPE_CHECKING:
    from hemobench.core.species import Species

# Each edge is a factor times a power of the typical heart rate a minute (Behar et al. 2018).
_ALLOMETRIC = (0.0037, 0.58), (0.0017, 1.01), (0.0128, 0.86)

KeepAll = Annotated[bool, Flag("Keep premature beats, pauses and fibrillation.", is_switch=True)]

LIVE_SPAN_S = 60.0
"""For a protocol. A minute is the least that variability is usually measured over."""


@dataclass(frozen=True, kw_only=True)
class HrvSettings:
    """As the flags of `analyse hrv`. What is None comes from the species."""

    bands_hz: Annotated[
        str | None, Flag("Where LF starts, LF meets HF, and HF ends.", "LOW,MID,HIGH")
    ] = None
    window_s: Annotated[float | None, Flag("Of the spectrum. A human's is 256.")] = None
    detrend_lambda: Annotated[
        float | None, Flag("First remove the trend by smoothness priors, as Kubios can.")
    ] = None
    keep_all: KeepAll = False

    def check(self) -> None:
        """Raises an `InputError` for a value that cannot be right."""
        _given_edges_hz(self)
        for flag, value in (("window-s", self.window_s), ("detrend-lambda", self.detrend_lambda)):
            # Beyond this, the equations of the trend lose their precision.
            if value is not None and not 0 < value <= 1e5:
                raise InputError(f"--{flag} must be above 0 and at most 100000, not {value:g}.")


def edges_hz(settings: HrvSettings, species: "Species") -> tuple[tuple[float, ...], str]:
    """The three edges of LF and HF, and where they come from."""
    if given := _given_edges_hz(settings):
        return given, "given"
    if species.hrv_bands_hz:
        return species.hrv_bands_hz, "species"
    rate_bpm = species.typical_heart_rate_bpm
    return tuple(float(f"{a * rate_bpm**b:.3g}") for a, b in _ALLOMETRIC), "allometric"


def _given_edges_hz(settings: HrvSettings) -> tuple[float, ...]:
    if settings.bands_hz is None:
        return ()
    try:
        edges = tuple(map(float, settings.bands_hz.split(",")))
    except ValueError:
        edges = ()
    if len(edges) != 3 or not all(a < b for a, b in pairwise((0.001, *edges, 20))):
        raise InputError(
            "--bands-hz takes three rising frequencies between 0.001 and 20 Hz, such as "
            f"0.04,0.15,0.4, and not '{settings.bands_hz}'."
        )
    return edges
