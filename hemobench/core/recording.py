"""What any readable file holds, whatever its format."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from hemobench.core.errors import InputError, suggest
from hemobench.core.probe import Probe, moved_to
from hemobench.core.signal import Gap, Role, Signal
from hemobench.core.species import Species


@dataclass(frozen=True)
class Event:
    """Something that happened. `data["kind"]`, where present, says what sort of thing.

    Kind "probe", with the keys `probe` and `site`, says where a probe is from then on. Its site
    is empty while the probe is being moved. The keys `held` and `held_s` name a channel that is
    being zeroed or calibrated, and say for how long it is read.
    """

    time_s: float
    text: str
    data: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Recording:
    """Channels, events and gaps on one timeline. Samples are read from the file on demand.

    `warnings` holds what the user should know about the file, and grows if reading meets
    damage. Use the recording in a `with` block, or `close` it, to release the file.
    """

    channels: tuple[Signal, ...]
    events: tuple[Event, ...] = ()
    gaps: tuple[Gap, ...] = ()
    probes: tuple[Probe, ...] = ()
    subject: Mapping[str, Any] = field(default_factory=dict)
    species: Species | None = None
    started_at: datetime | None = None
    simulated: bool = False
    path: Path | None = None
    format: str = ""
    metadata: Mapping[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    close: Callable[[], None] = field(default=lambda: None, repr=False)
    is_sound_file: bool = field(default=False, repr=False, kw_only=True)
    _whole_s: float | None = field(default=None, repr=False, kw_only=True)
    _earlier: tuple[Event, ...] = field(default=(), repr=False, kw_only=True)

    def __post_init__(self) -> None:
        """Each signal carries the species, so that a mouse is never measured as a human."""
        signals = {*self.channels, *(c for probe in self.probes for c in probe.channels)}
        copies = {signal: copy.copy(signal) for signal in signals if signal.species != self.species}
        if self.species is None or not copies:
            return
        for signal in copies.values():
            signal.species = self.species

        def carrying(channels: tuple[Signal, ...]) -> tuple[Signal, ...]:
            return tuple(copies.get(channel, channel) for channel in channels)

        probes = tuple(replace(probe, channels=carrying(probe.channels)) for probe in self.probes)
        object.__setattr__(self, "channels", carrying(self.channels))
        object.__setattr__(self, "probes", probes)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def duration_s(self) -> float:
        ends_s = [channel.end_s for channel in self.channels if len(channel)]
        return max([0.0, *ends_s, *(gap.end_s for gap in self.gaps)])

    @property
    def whole_duration_s(self) -> float:
        """For a part, the duration of the recording that it was taken from."""
        return self.duration_s if self._whole_s is None else self._whole_s

    @property
    def earlier_events(self) -> tuple[Event, ...]:
        """For a part, the events before it, which say what stage it begins in."""
        return self._earlier

    def channel(self, name_or_number: str | int) -> Signal:
        """A channel by its name, in any letter case, or by its number from 1."""
        wanted = str(name_or_number).strip()
        if isinstance(name_or_number, str):
            matches = [c for c in self.channels if c.name == wanted] or [
                c
                for c in self.channels
                if wanted.casefold() in (c.name.casefold(), f"{c.name} ({c.unit})".casefold())
            ]
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise InputError(f"Several channels are named '{wanted}'. Give its number.")
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.channels):
            return self.channels[int(wanted) - 1]
        hint = suggest(wanted, [channel.name for channel in self.channels])
        raise InputError(
            f"There is no channel '{wanted}'. {hint} "
            f"A number from 1 to {len(self.channels)} works too."
        )

    def channels_with(self, role: Role, site: str | None = None) -> list[Signal]:
        return [c for c in self.channels if c.role == role and site in (None, c.site)]

    def probe(self, site_or_name: str | None = None) -> Probe:
        """The probe of that name or on that site, or else the first one.

        A probe that was moved is cut to one site, so that two vessels are never mixed.
        """
        sites = [site for site in self.sites if self.probes_at(site)]
        named = [p for p in self.probes if site_or_name in (None, p.name)]
        if site_or_name in sites:
            parts = self.probes_at(site_or_name)
        elif not self.probes:
            raise InputError(
                "This file names no Doppler probe. Give its channels with --iq, "
                "--forward-reverse, --audio or --envelope, or in Python as a Probe."
            )
        elif not named:
            hint = suggest(site_or_name or "", [*sites, *(probe.name for probe in self.probes)])
            raise InputError(f"There is no Doppler probe or site '{site_or_name or ''}'. {hint}")
        elif self.moves_of(named[0]):
            parts = [p for site in sites for p in self.probes_at(site) if p.name == named[0].name]
        else:
            parts = named[:1]
        if len(parts) != 1:
            spans = "; ".join(
                f"{p.site} {p.channels[0].start_s:.1f} to {p.channels[0].end_s:.1f} s"
                for p in parts
            )
            raise InputError(
                f"The probe was on: {spans or 'no named site'}. "
                "Choose one with --site, or with --start and --end."
            )
        return parts[0]

    @property
    def sites(self) -> list[str]:
        """The sites that probes were placed on."""
        placed = [probe.site for probe in self.probes]
        placed += [site for probe in self.probes for _, site in self.moves_of(probe)]
        return [site for site in dict.fromkeys(placed) if site]

    def probes_at(self, site: str) -> list[Probe]:
        """Each span during which a probe lay on a site, whether it was moved or not."""
        visits = (visit for probe in self.probes for visit in self.visits_of(probe))
        return [visit for visit in visits if visit.site == site and len(visit.channels[0])]

    def visits_of(self, probe: Probe) -> list[Probe]:
        """The probe cut at each move, so that two vessels are never mixed. A part may be empty."""
        moves = [(None, probe.site), *self.moves_of(probe)]
        ends_s = [time_s for time_s, _ in moves[1:]] + [None]
        return [
            moved_to(probe.between(start_s, end_s), site)
            for (start_s, site), end_s in zip(moves, ends_s, strict=True)
        ]

    def between(self, start_s: float | None = None, end_s: float | None = None) -> Self:
        """The part from `start_s` up to `end_s`, with times unchanged."""
        low = -math.inf if start_s is None else start_s
        high = math.inf if end_s is None else end_s
        return replace(
            self,
            _whole_s=self.whole_duration_s,
            _earlier=(*self._earlier, *(event for event in self.events if event.time_s < low)),
            channels=tuple(channel.between(start_s, end_s) for channel in self.channels),
            probes=tuple(
                moved_to(probe.between(start_s, end_s), self._site_before(probe, low))
                for probe in self.probes
            ),
            events=tuple(event for event in self.events if low <= event.time_s <= high),
            gaps=tuple(
                replace(gap, start_s=max(gap.start_s, low), end_s=min(gap.end_s, high))
                for gap in self.gaps
                if gap.end_s > low and gap.start_s < high
            ),
        )

    def _site_before(self, probe: Probe, time_s: float) -> str:
        visited = [site for at_s, site in self.moves_of(probe) if at_s < time_s]
        return visited[-1] if visited else probe.site

    def moves_of(self, probe: Probe) -> list[tuple[float, str]]:
        """When the probe was moved, and to which site. That is empty while it is lifted."""
        return [
            (event.time_s, str(event.data.get("site", "")))
            for event in self.events
            if event.data.get("kind") == "probe" and event.data.get("probe") == probe.name
        ]
