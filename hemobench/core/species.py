"""Species profiles: the time scales from which every algorithm takes its constants."""

from pathlib import Path
from typing import Self, TypeAlias

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from hemobench.core.settings import Settings, check, locate, read_toml

# A heart that beats this fast holds less than a millilitre.
_SMALL_HEART_BPM = 250


class Species(Settings):
    """Typical values and limits for one kind of subject."""

    name: str
    min_heart_rate_bpm: PositiveFloat
    typical_heart_rate_bpm: PositiveFloat
    max_heart_rate_bpm: PositiveFloat
    refractory_s: PositiveFloat
    """No two beats, ectopic ones included, are closer than this."""
    qrs_duration_s: PositiveFloat
    ejection_time_s: PositiveFloat
    spectrogram_frame_s: PositiveFloat
    weight_range_kg: tuple[PositiveFloat, PositiveFloat] | None = None
    """A protocol refuses to dose any other weight, unless it has a range of its own."""
    hrv_bands_hz: tuple[PositiveFloat, PositiveFloat, PositiveFloat] | None = None
    """Where LF starts, LF meets HF, and HF ends. Without them they follow from the heart rate."""
    hrv_step_s: float | None = Field(default=None, gt=0, lt=0.2)
    """The x of pNNx."""
    baroreflex_step_mmhg: NonNegativeFloat | None = None
    baroreflex_step_s: float | None = Field(default=None, ge=0, lt=0.1)
    baroreflex_delay_beats: int | None = Field(default=None, ge=0, le=20)
    qt_correction: str | None = None
    """The formula for QTc, by its name for `--qtc`."""

    @model_validator(mode="after")
    def _rates_are_in_order(self) -> Self:
        if not self.min_heart_rate_bpm < self.typical_heart_rate_bpm < self.max_heart_rate_bpm:
            raise ValueError("the heart rates must rise from min to typical to max.")
        return self

    @model_validator(mode="after")
    def _weights_are_in_order(self) -> Self:
        if self.weight_range_kg and self.weight_range_kg[0] >= self.weight_range_kg[1]:
            raise ValueError("weight_range_kg must give the lightest first.")
        return self

    @model_validator(mode="after")
    def _bands_are_in_order(self) -> Self:
        if (bands := self.hrv_bands_hz) and not 0.001 < bands[0] < bands[1] < bands[2] < 20:
            raise ValueError("hrv_bands_hz must rise, and lie between 0.001 and 20 Hz.")
        return self

    @model_validator(mode="after")
    def _times_fit_in_a_beat(self) -> Self:
        """A time that was left from another species, or typed in ms, would lose beats unseen."""
        limits_s = {
            "refractory_s": (self.shortest_cycle_s, "the cycle at max_heart_rate_bpm"),
            "qrs_duration_s": (self.refractory_s, "refractory_s"),
            "ejection_time_s": (self.typical_cycle_s, "the cycle at typical_heart_rate_bpm"),
            "spectrogram_frame_s": (self.ejection_time_s, "ejection_time_s"),
        }
        for key, (limit_s, what) in limits_s.items():
            if getattr(self, key) >= limit_s:
                raise ValueError(f"{key} must be under {limit_s:.3g} s, which is {what}.")
        return self

    @property
    def has_small_heart(self) -> bool:
        """Whether people read its volumes in microlitres."""
        return self.typical_heart_rate_bpm >= _SMALL_HEART_BPM

    @property
    def shortest_cycle_s(self) -> float:
        return 60 / self.max_heart_rate_bpm

    @property
    def typical_cycle_s(self) -> float:
        return 60 / self.typical_heart_rate_bpm

    @property
    def longest_cycle_s(self) -> float:
        return 60 / self.min_heart_rate_bpm


SpeciesLike: TypeAlias = str | Path | Species


def load_species(species: SpeciesLike) -> Species:
    """Read and check the profile that tells the analyses what to expect of a species.

    Args:
        species: The name of a shipped profile, or your own TOML file. A profile is returned as it
            is.

    Returns:
        The profile.

    Example:
        import hemobench as hb
        print(hb.load_species("mouse").max_heart_rate_bpm)
    """
    if isinstance(species, Species):
        return species
    path = locate("species", species)
    return check(Species, {"name": path.stem} | read_toml(path)[1], path)


def choose_species(
    asked: SpeciesLike | None, *known: Species | None, assumed: str = "human"
) -> tuple[Species, list[str]]:
    """The profile asked for, or else the first that a recording knows, or else a warning."""
    if chosen := asked or next(filter(None, known), None):
        return load_species(chosen), []
    return load_species(assumed), [f"Assumed the species '{assumed}'. Give --species if it is not."]
