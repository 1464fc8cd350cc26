"""Whether a heart's volumes could be those of its species."""

from hemobench.core.caveat import Caveat, Code
from hemobench.core.species import Species

# A mammal ejects about 1 ml for each kg. These leave room for shock and for exercise, and still
# catch a factor of a thousand.
_LEAST_ML_KG, _MOST_ML_KG = 0.1, 3.0
# For a profile without weights: a mammal of 1 kg has this rate, which falls with the fourth root of
# its weight. One species may lie this many times to either side.
_BPM_AT_1_KG, _WEIGHT_FACTOR = 241, 10


def stroke_range_ml(species: Species) -> tuple[float, float]:
    usual_kg = (_BPM_AT_1_KG / species.typical_heart_rate_bpm) ** 4
    guessed_kg = usual_kg / _WEIGHT_FACTOR, usual_kg * _WEIGHT_FACTOR
    lightest_kg, heaviest_kg = species.weight_range_kg or guessed_kg
    return _LEAST_ML_KG * lightest_kg, _MOST_ML_KG * heaviest_kg


def size_note(finding: str, species: Species, remedy: str) -> Caveat:
    least_ml, most_ml = stroke_range_ml(species)
    text = (
        f"{finding}, which is not plausible for '{species.name}', whose heart ejects between "
        f"{least_ml:.4g} and {most_ml:.4g} ml. {remedy}"
    )
    return Caveat(text, Code.SIZE)
