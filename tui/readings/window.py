"""The survey behind a screen."""

from collections.abc import Sequence

from hemobench.analysis.finding import Finding
from hemobench.analysis.survey import Survey
from hemobench.core.recording import Recording
from hemobench.core.species import Species

# Enough beats for a steady median, at the slowest heart too, and few enough to follow a drug.
_TYPICAL_CYCLES, _LONGEST_CYCLES = 14, 4


def window_s(species: Species) -> float:
    """How much signal a reading rests on."""
    return max(_TYPICAL_CYCLES * species.typical_cycle_s, _LONGEST_CYCLES * species.longest_cycle_s)


def examine(
    recording: Recording,
    species: Species,
    start_s: float,
    end_s: float,
    earlier: Sequence[Finding] = (),
) -> Survey:
    """With all that is shown already measured, so that the screen's own thread never waits."""
    return Survey(recording, species, start_s, end_s, live=True, earlier=earlier).measured()
