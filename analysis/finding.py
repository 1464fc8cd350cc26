"""One kind of analysis on one channel or probe of a span, with the reasons to doubt its values."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from hemobench.analysis.edits import BY_USER
from hemobench.analysis.kind import Glance, Kind, Task, in_unit_of
from hemobench.analysis.result import Beat, Result, time_of
from hemobench.core.caveat import Code, with_code, without_code
from hemobench.core.errors import InputError
from hemobench.core.quantity import HEART_RATE, LATEST_HEART_RATE, Quantity
from hemobench.core.signal import Signal
from hemobench.core.species import Species

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The median of fewer beats is one beat's value, or between two.
_FEWEST_BEATS = 3
# With more rejected, those that remain may be the ones that the fault spared.
_MOST_REJECTED = 1 / 3
# These warnings say why a value is missing, and not only that it is in doubt.
_EXPLAINING = Code.ABOVE_SYSTEMIC, Code.FUSED, Code.ISOVOLUMIC


@dataclass(frozen=True)
class Value:
    """A number of a survey. If it is None, `doubts` says why."""

    value: float | None
    quantity: Quantity
    doubts: tuple[str, ...]
    finding: "Finding" = field(repr=False)


@dataclass(frozen=True, eq=False)
class Finding:
    """It is measured when it is first asked for a value.

    `name` is that of its channel or probe, and is empty if it is of the whole recording. A probe
    that was moved has a finding for each site, and `is_current` tells the one that it was left on.
    """

    kind: Kind[Any]
    name: str
    site: str
    channel: Signal | None
    """Its channel, or its probe's first."""
    species: Species
    span_s: tuple[float, float]
    run: Callable[[], tuple[Result[Any, Any], Task[Any]]] = field(repr=False)
    is_probe: bool = False
    is_current: bool = True
    is_cut_by_move: bool = False
    is_shown: bool = True
    """If not, it is measured only for whoever names it, as a guard can."""
    parts: Sequence["Finding"] = field(default=(), repr=False)
    """The findings that it is built from."""

    @cached_property
    def _outcome(self) -> tuple[Result[Any, Any], Task[Any]] | InputError:
        # One channel that cannot be measured must not silence the others.
        try:
            return self.run()
        except InputError as error:
            return error

    @property
    def result(self) -> Result[Any, Any] | None:
        return None if isinstance(self._outcome, InputError) else self._outcome[0]

    @property
    def fault(self) -> str:
        """Why there is no result."""
        return str(self._outcome) if isinstance(self._outcome, InputError) else ""

    def measure(self) -> Result[Any, Any]:
        """The result, or else the analysis's own refusal."""
        if isinstance(self._outcome, InputError):
            raise self._outcome
        return self._outcome[0]

    def detached(self) -> Self:
        """Its result alone, to keep. `run` would keep its survey, and so every earlier one."""
        if isinstance(self._outcome, InputError):
            raise self._outcome
        result, task = self._outcome
        outcome = result, replace(task, shared=None)
        return replace(self, run=lambda: outcome)

    @cached_property
    def quantities(self) -> Mapping[str, Quantity]:
        """Those of the summary that its tables have, in their order."""
        return self._for_tables(self.kind.quantities)

    @cached_property
    def beat_quantities(self) -> Mapping[str, Quantity]:
        return self._for_tables(self.kind.beat_quantities)

    @cached_property
    def whole_beats(self) -> list[Any]:
        """Without the beats that were rejected only because the span cuts them."""
        return [beat for beat in (self.result.beats if self.result else ()) if self._is_whole(beat)]

    def glances(self) -> list[Glance]:
        """A line for each headline, unless the kind has its own way to show it."""
        if isinstance(self._outcome, InputError):
            return []
        special = self._own_glances
        by_first_key = {glance.keys[0]: glance for glance in special}
        covered = {key for glance in special for key in (*glance.keys[1:], *glance.covers)}
        return [
            by_first_key.get(key, Glance((key,)))
            for key, quantity in self.quantities.items()
            if quantity.headline and key not in covered
        ]

    @property
    def covered(self) -> set[str]:
        """The keys that its kind gives no line here, such as the RI of an outflow."""
        return {key for glance in self._own_glances for key in glance.covers}

    def sketch(self, axes: "Axes") -> None:
        if self.kind.sketch and not isinstance(self._outcome, InputError):
            self.kind.sketch(axes, *self._outcome)

    def value(self, key: str) -> Value:
        quantity = self._with_unit(self.kind.quantities[key])
        if (result := self.result) is None:
            return Value(None, quantity, (self.fault,), self)
        value = getattr(result.summary, key)
        doubts = with_code(result.warnings, *quantity.doubted_by)
        if value is None:
            causes = without_code(result.warnings, Code.STANDING)
            unsaid = (
                "These beats do not show it." if result.accepted_beats else "No beats were found."
            )
            doubts = with_code(doubts, *_EXPLAINING) or causes[-1:] or [unsaid]
            return Value(None, quantity, tuple(doubts), self)
        low, high = self.species.min_heart_rate_bpm, self.species.max_heart_rate_bpm
        if key in (HEART_RATE, LATEST_HEART_RATE) and not low <= value <= high:
            doubts.insert(0, f"It is outside the range for '{self.species.name}'.")
        # A part's fault can be cured at the bench, so it comes before what is said of the whole.
        doubts[:0] = [doubt for part in self.parts for doubt in part._doubts_as_part(self)]
        if not self.parts:
            doubts += self._doubts_as_part(self)
        return Value(value, quantity, tuple(doubts), self)

    def short_name(self, key: str) -> str:
        """As in `abp.mean_mmhg`. One of the whole recording has the key alone."""
        return f"{self.name}.{key}".lstrip(".")

    def is_from_before(self, part: "Finding") -> bool:
        """Whether one of its parts was measured on a site that the probe has since left."""
        return part is not self and (not part.is_current or part.span_s != self.span_s)

    @property
    def is_unsettled(self) -> bool:
        """Whether it rests on a site that a probe has left, or on its first beats at a new one."""
        return any(
            part.is_cut_by_move and part._doubts_as_part(self) for part in self.parts or [self]
        )

    @cached_property
    def _own_glances(self) -> list[Glance]:
        if isinstance(self._outcome, InputError) or not self.kind.glance:
            return []
        return list(self.kind.glance(*self._outcome))

    def _doubts_as_part(self, whole: "Finding") -> list[str]:
        if whole.is_from_before(self):
            return [f"Its {self.site} intervals are from before the probe was moved."]
        if not self.kind.beat:
            return []
        beats = [beat for beat in self.whole_beats if beat.reason != BY_USER]
        reasons = Counter(beat.reason for beat in beats if not beat.accepted)
        if reasons.total() > _MOST_REJECTED * len(beats):
            cause = reasons.most_common(1)[0][0]
            return [f"{reasons.total()} of {len(beats)} beats were rejected: {cause}."]
        accepted = len(beats) - reasons.total()
        return [f"It rests on only {accepted} beat(s)."] if 0 < accepted < _FEWEST_BEATS else []

    def _for_tables(self, declared: Mapping[str, Quantity]) -> dict[str, Quantity]:
        hidden: list[str] = []
        if self.kind.hides and not isinstance(self._outcome, InputError):
            hidden = list(self.kind.hides(*self._outcome))
        keys = sorted(
            (key for key in declared if key not in hidden), key=lambda k: declared[k].order
        )
        return {key: self._with_unit(declared[key]) for key in keys}

    def _with_unit(self, quantity: Quantity) -> Quantity:
        return in_unit_of(quantity, "" if self.channel is None else self.channel.unit, self.species)

    def _is_whole(self, beat: Beat) -> bool:
        if (time_s := time_of(beat)) is None:
            return False
        (start_s, end_s), reach_s = self.span_s, self.species.typical_cycle_s
        is_inside = start_s + reach_s < time_s < end_s - 2 * reach_s
        return beat.accepted or beat.reason == BY_USER or is_inside
