"""What an analysis of mitral inflow gives, for each beat and over the accepted ones."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal, TypeAlias

from hemobench.analysis.doppler.results import commonest
from hemobench.analysis.result import Beat, Result, median
from hemobench.core.caveat import Code
from hemobench.core.quantity import (
    CM_PER_SECOND,
    KILOHERTZ,
    MILLISECONDS,
    RATIO,
    HeartRate,
    Landmark,
    Quantity,
)

Pattern = Literal["separate", "partly fused", "fused", "no A wave"]

_FUSED, _NO_EJECTION = (Code.FUSED,), (Code.ISOVOLUMIC,)
_Number: TypeAlias = float | None
E: TypeAlias = Annotated[_Number, Quantity("E", CM_PER_SECOND, headline=True, doubted_by=_FUSED)]
A: TypeAlias = Annotated[_Number, Quantity("A", CM_PER_SECOND, headline=True, doubted_by=_FUSED)]
EShift: TypeAlias = Annotated[_Number, Quantity("E", KILOHERTZ, headline=True, doubted_by=_FUSED)]
AShift: TypeAlias = Annotated[_Number, Quantity("A", KILOHERTZ, headline=True, doubted_by=_FUSED)]
EOverA: TypeAlias = Annotated[_Number, Quantity("E/A", RATIO, headline=True, doubted_by=_FUSED)]
Deceleration: TypeAlias = Annotated[
    _Number, Quantity("Deceleration time", MILLISECONDS, short="DT", reported=True)
]
Ivrt: TypeAlias = Annotated[
    _Number, Quantity("IVRT", MILLISECONDS, headline=True, doubted_by=_NO_EJECTION)
]
Ivct: TypeAlias = Annotated[
    _Number, Quantity("IVCT", MILLISECONDS, reported=True, doubted_by=_NO_EJECTION)
]
Et: TypeAlias = Annotated[
    _Number, Quantity("ET", MILLISECONDS, reported=True, doubted_by=_NO_EJECTION)
]
Tei: TypeAlias = Annotated[
    _Number, Quantity("Tei index", RATIO, short="Tei", headline=True, doubted_by=_NO_EJECTION)
]
Waves: TypeAlias = Annotated[Pattern | None, Quantity("E and A")]


@dataclass(frozen=True, kw_only=True, slots=True)
class MitralBeat(Beat):
    """One filling of the ventricle, with the intervals of the systole before it.

    If E and A are fused, E is the peak of the one wave. Velocities need a carrier.
    """

    ejection_onset_s: Annotated[_Number, Landmark("Onset of ejection", "onset", movable=True)] = (
        None
    )
    ejection_end_s: Annotated[_Number, Landmark("End of ejection", "end", movable=True)] = None
    onset_s: Annotated[float, Landmark("Onset of inflow", "onset", dates_beat=True, movable=True)]
    e_peak_s: Annotated[_Number, Landmark("E", "peak", movable=True)] = None
    a_peak_s: Annotated[_Number, Landmark("A", "peak", movable=True)] = None
    end_s: Annotated[_Number, Landmark("End of inflow", "end", movable=True)] = None
    heart_rate_bpm: HeartRate = None
    e_m_s: E = None
    a_m_s: A = None
    e_hz: EShift = None
    a_hz: AShift = None
    e_over_a: EOverA = None
    deceleration_s: Deceleration = None
    ivrt_s: Ivrt = None
    ivct_s: Ivct = None
    et_s: Et = None
    tei_index: Tei = None
    waves: Waves = None


@dataclass(frozen=True, kw_only=True)
class MitralSummary:
    """Medians over the accepted beats. `waves` is what most of them show."""

    heart_rate_bpm: HeartRate
    e_m_s: E
    a_m_s: A
    e_hz: EShift
    a_hz: AShift
    e_over_a: EOverA
    deceleration_s: Deceleration
    ivrt_s: Ivrt
    ivct_s: Ivct
    et_s: Et
    tei_index: Tei
    waves: Waves


MitralResult: TypeAlias = Result[MitralSummary, MitralBeat]

_OF_WAVES = ("e_m_s", "a_m_s", "e_hz", "a_hz", "e_over_a", "deceleration_s")
# A value that fewer of the beats have would describe the odd ones.
_LEAST_WITH_VALUE = 1 / 3


def summarise_mitral(beats: Iterable[MitralBeat]) -> MitralSummary:
    """A fused wave is taller than E, so the waves' values come from the commoner sort of beat."""
    accepted = [beat for beat in beats if beat.accepted]
    paired = [beat for beat in accepted if beat.a_peak_s is not None]
    usual = paired if 2 * len(paired) > len(accepted) else [b for b in accepted if not b.a_peak_s]
    values: dict[str, Any] = {"waves": commonest(beat.waves for beat in usual)}
    for name in (item.name for item in fields(MitralSummary) if item.name != "waves"):
        column = [getattr(beat, name) for beat in (usual if name in _OF_WAVES else accepted)]
        is_usual = len(column) - column.count(None) >= _LEAST_WITH_VALUE * len(column)
        values[name] = median(column) if is_usual else None
    return MitralSummary(**values)
