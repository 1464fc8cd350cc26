"""Asking cards that have been set up how they will really convert each input."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from hemobench.core.arrays import Floats, Integers
from hemobench.core.errors import InputError
from hemobench.instruments.nidaq.group import Group, start_together
from hemobench.instruments.nidaq.inputs import check_legs, filter_delay_s, terminal_of
from hemobench.instruments.nidaq.scales import InputScale, confirmed, possible_scales
from hemobench.instruments.nidaq.session import if_supported
from hemobench.instruments.nidaq.settings import NiSettings

# Long enough to hold some noise, and too short to hold up a reconnection.
_TRIAL_S, _MIN_TRIAL_SAMPLES = 0.01, 2
_TRIAL_TIMEOUT_S = 2.0


class CardSurvey:
    """`wiring` gives each input's card, in the order of the stream."""

    def __init__(
        self,
        settings: NiSettings,
        wiring: Mapping[str, str],
        groups: Sequence[Group],
        devices: Mapping[str, Any],
        caution: Callable[[str], None],
    ) -> None:
        self._settings = settings
        self._inputs, self._cards = list(wiring), list(wiring.values())
        self._groups = groups
        self._devices = devices
        self._caution = caution
        channels = {
            row: channel
            for group in groups
            for row, channel in zip(group.rows, group.channels, strict=True)
        }
        self._wiring = [(*pair, channels[row]) for row, pair in enumerate(wiring.items())]

    def terminals(self) -> dict[str, str | None]:
        terminals = {name: terminal_of(channel) for name, _, channel in self._wiring}
        for card, device in self._devices.items():
            own = {name: terminals[name] for name, owner, _ in self._wiring if owner == card}
            check_legs(device, self._settings, own)
        return terminals

    def delays_s(self, rate_hz: float) -> list[float]:
        skews_s = {card: self._skew_s(card, device) for card, device in self._devices.items()}
        delays_s = []
        for row, (_, card, channel) in enumerate(self._wiring):
            skew_s = self._cards[:row].count(card) * skews_s[card]
            if skew_s * rate_hz >= 1:
                raise InputError("skew_s is too long: the inputs would not fit in one sample.")
            filter_s = filter_delay_s(channel, self._devices[card].product_type, rate_hz)
            if filter_s is None:
                self._caution(
                    f"{card} does not report the delay of its filter, so its signals may be late. "
                    "Add the input delay on its data sheet to delay_s of each instrument on it."
                )
            delays_s.append((filter_s or 0.0) - skew_s)
        return delays_s

    def scales(self, rate_hz: float) -> list[InputScale]:
        """Runs the cards for a moment, so that NI-DAQmx's own scaling can check ours."""
        possible = [
            possible_scales(channel, name, is_bridge=self._settings.of_input(name).bridge)
            for name, _, channel in self._wiring
        ]
        scales = [each[0] for each in possible]
        for group, trial in zip(self._groups, self._trial_reads(rate_hz), strict=True):
            if trial is None:
                self._caution(
                    f"The scale of {self._cards[group.rows[0]]} could not be checked against "
                    "NI-DAQmx's own. Record a known value on each of its inputs."
                )
                continue
            for row, words, values in zip(group.rows, *trial, strict=True):
                scales[row] = confirmed(possible[row], self._inputs[row], words, values)
        return scales

    def _trial_reads(self, rate_hz: float) -> list[tuple[Integers, Floats] | None]:
        count = max(round(_TRIAL_S * rate_hz), _MIN_TRIAL_SAMPLES)
        timeout_s = _TRIAL_TIMEOUT_S + count / rate_hz
        with ExitStack() as rewound:
            for group in self._groups:
                rewound.enter_context(group.rewound())
            start_together(self._groups)
            trials = [group.read_both_ways(count, timeout_s) for group in self._groups]
            for group in self._groups:
                group.task.stop()
        return trials

    def _skew_s(self, card: str, device: Any) -> float:
        """The time from one conversion to the next."""
        if device.ai_simultaneous_sampling_supported or self._cards.count(card) == 1:
            return 0.0
        if self._settings.skew_s is not None:
            return self._settings.skew_s
        group = next(g for g in self._groups if self._cards.index(card) in g.rows)
        shared = any(self._cards[row] != card for row in group.rows)
        timing = group.task.timing[card] if shared else group.task.timing
        conversions_hz = if_supported(lambda: timing.ai_conv_rate)
        if not conversions_hz:
            self._caution(
                f"{card} does not report the skew between its inputs, so I and Q are not aligned. "
                "Measure it with `doctor --loopback`, and set skew_s."
            )
        return 1 / conversions_hz if conversions_hz else 0.0
