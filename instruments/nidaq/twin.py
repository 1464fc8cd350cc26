"""A computer with NI cards in it: tasks, clocks, buffers and faults, with no transport."""

import math
import re
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from hemobench.core.arrays import Floats, Integers
from hemobench.core.clock import VirtualClock
from hemobench.instruments.driver import TwinWorld
from hemobench.instruments.nidaq.settings import NiSettings
from hemobench.instruments.nidaq.twin_models import MODELS, CardModel
from hemobench.instruments.transport.faults import FaultSchedule

CHASSIS = "cDAQ1"
_NOISE_COUNTS = 0.6


class NiError(Exception):
    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code


@dataclass(frozen=True)
class Channel:
    name: str
    card: str
    model: CardModel
    limit: float
    terminal: str = ""
    excitation_v: float = 1.0

    @property
    def number(self) -> int:
        return int(self.name.rpartition("/")[2][2:])

    @property
    def coefficients(self) -> tuple[float, ...]:
        """As the card reports them."""
        gain = self.excitation_v if self.model.scales_to_volts else 1.0
        return tuple(gain * term for term in self.model.coefficients(self.limit))

    def counts(self, values: Floats, noise: Floats) -> Floats:
        offset, step, *curve = self.model.coefficients(self.limit)
        ideal = (np.clip(values, -2 * self.limit, 2 * self.limit) - offset) / step
        if curve:
            ideal -= curve[0] / step * ideal**2
        return np.asarray(np.clip(np.rint(ideal + _NOISE_COUNTS * noise), *self.model.count_range))


@dataclass
class TwinTask:
    channels: list[Channel] = field(default_factory=list)
    wanted_rate_hz: float = 0.0
    """Zero for a task that is timed by software."""
    samples: int = 0
    finite: bool = False
    clock_source: str = ""
    trigger_source: str = ""
    exports: dict[str, str] = field(default_factory=dict)
    buffer_size: int = 0
    auto_start: bool = True
    running: bool = False
    started_s: float | None = None
    """The first tick. None while the task waits for its clock or trigger."""
    tick_hz: float = 0.0
    position: int = 0
    written: Floats | None = None
    reads_from_first: bool = False
    first_counts: Integers | None = None
    delivered: int = 0
    flushes: deque[tuple[float, int]] = field(default_factory=deque)
    """When each transfer that is under way arrives, and the count that it brings."""

    @property
    def is_output(self) -> bool:
        return any("/ao" in channel.name for channel in self.channels)

    @property
    def rate_hz(self) -> float:
        if self.clock_source or not self.wanted_rate_hz:
            return self.wanted_rate_hz
        # In a chassis, a delta-sigma module sets the pace for the rest.
        pacer = max(self.channels, key=lambda channel: channel.model.is_bridge)
        return pacer.model.coerce_rate_hz(self.wanted_rate_hz)

    @property
    def capacity(self) -> int:
        steps = ((100, 1000), (1e4, 10_000), (1e6, 100_000), (math.inf, 1_000_000))
        default = next(size for rate_hz, size in steps if self.rate_hz <= rate_hz)
        return self.buffer_size or max(self.samples, default)

    def on_card(self, card: str) -> list[Channel]:
        return [channel for channel in self.channels if channel.card == card]

    def skew_s(self, card: str) -> float:
        channels = self.on_card(card)
        return channels[0].model.skew_s(self.rate_hz, len(channels))

    def terminal(self, signal: str) -> str:
        first = self.channels[0]
        return f"/{CHASSIS if first.model.is_module else first.card}/ai/{signal}"


class NiTwin:
    def __init__(self, settings: NiSettings, world: TwinWorld) -> None:
        self._clock = world.clock
        self._faults = FaultSchedule(world.faults)
        self._clock_error = settings.twin.clock_error_ppm * 1e-6
        self._sources = {settings.physical(n).casefold(): s for n, s in world.sources.items()}
        self._loopback = {
            settings.physical(name).casefold(): settings.physical(output, "ao").casefold()
            for name, output in settings.twin.loopback.items()
        }
        self.models = _models_for(settings, [*world.sources, *settings.twin.loopback])
        self._noise = {
            card: np.random.default_rng([world.seed, n]) for n, card in enumerate(self.models)
        }
        self.tasks: dict[str, TwinTask] = {}
        self.held_volts: dict[str, float] = {}
        self.flush_s = 0.0
        """How long a USB card takes to send what it holds, once it is asked."""

    def card(self, name: str) -> str:
        found = next((card for card in self.models if card.casefold() == name.casefold()), None)
        if found is None or self._faults.active("unplug", self._clock.now_s()):
            raise NiError(-200220, f"The device name {name} is not known.")
        return found

    def add_channels(
        self,
        task: TwinTask,
        names: str,
        kind: str,
        limit: float,
        terminal: str,
        excitation_v: float,
    ) -> None:
        """`kind` is "voltage", "bridge" or "output". `names` may be a list or a range."""
        prefix = "ao" if kind == "output" else "ai"
        for name in names.split(","):
            card = self.card(name.strip().split("/")[0])
            model = MODELS[self.models[card]]
            match = re.fullmatch(rf".*/{prefix}(\d+)(?::(\d+))?", name.strip())
            count = model.outputs if kind == "output" else model.inputs
            if match is None or int(match[2] or match[1]) >= count:
                raise NiError(-200170, f"{name} does not exist on this device.")
            if kind != "output" and (kind == "bridge") != model.is_bridge:
                raise NiError(-200431, f"{name} cannot make a {kind} measurement.")
            if limit > model.ranges[-1]:
                raise NiError(-200077, f"The largest range of {name} is {model.ranges[-1]}.")
            chosen = next(option for option in model.ranges if option >= limit)
            for number in range(int(match[1]), int(match[2] or match[1]) + 1):
                modes = model.terminals(number)
                if terminal not in (*modes, "DEFAULT"):
                    raise NiError(-200077, f"The terminal modes of {name} are {', '.join(modes)}.")
                mode = modes[0] if terminal == "DEFAULT" else terminal
                own_name = f"{card}/{prefix}{number}"
                channel = Channel(own_name, card, model, chosen, mode, excitation_v)
                if any(other.name == channel.name for other in task.channels):
                    raise NiError(-200489, f"{channel.name} is already in the task.")
                task.channels.append(channel)

    def verify(self, task: TwinTask) -> None:
        for card in dict.fromkeys(channel.card for channel in task.channels):
            model = MODELS[self.models[self.card(card)]]
            sharing = len(task.on_card(card)) if model.multiplexed else 1
            most_hz = model.max_output_rate_hz if task.is_output else model.max_rate_hz / sharing
            if task.wanted_rate_hz > most_hz:
                raise NiError(-200081, f"The highest rate for these channels is {most_hz:g} Hz.")
            for source in (task.clock_source, task.trigger_source):
                owner = source.split("/")[1] if source.startswith("/") else card
                if owner not in (card, CHASSIS if model.is_module else card) and not (
                    model.has_rtsi and MODELS[self.models[self.card(owner)]].has_rtsi
                ):
                    raise NiError(-89125, f"No registered line joins {source} to {card}.")

    def start(self, task: TwinTask) -> None:
        self.verify(task)
        cards = {channel.card for channel in task.channels}
        for other in self.tasks.values():
            same_kind = other.running and other.is_output == task.is_output
            if same_kind and cards & {channel.card for channel in other.channels}:
                raise NiError(-50103, "Another task has reserved the device.")
        task.running, task.position, task.started_s = True, 0, None
        task.first_counts, task.delivered, task.flushes = None, 0, deque()
        task.tick_hz = task.rate_hz * (1 + self._clock_error)
        if task.trigger_source or task.clock_source:
            return
        task.started_s = self._clock.now_s()
        if not task.is_output:
            self._release_followers(task)

    def _release_followers(self, leader: TwinTask) -> None:
        clocks = {leader.terminal("SampleClock"), leader.exports.get("SampleClock")}
        triggers = {leader.terminal("StartTrigger"), leader.exports.get("StartTrigger"), ""}
        for task in self.tasks.values():
            waiting = task.running and task.started_s is None
            if waiting and task.trigger_source in triggers and task.clock_source in {*clocks, ""}:
                task.started_s = leader.started_s
                if task.clock_source:
                    task.tick_hz = leader.tick_hz

    def stop(self, task: TwinTask) -> None:
        if task.is_output:
            now_s = np.array([self._clock.now_s()])
            for channel in task.channels:
                name = channel.name.casefold()
                self.held_volts[name] = float(self._output_volts(name, now_s)[0])
        task.running, task.started_s = False, None

    def write(self, task: TwinTask, volts: Floats) -> None:
        if np.abs(volts).max() > min(channel.limit for channel in task.channels):
            raise NiError(-200561, "A sample lies outside the range of the output.")
        if task.wanted_rate_hz:
            task.written = volts
        else:
            for channel, row in zip(task.channels, volts, strict=True):
                self.held_volts[channel.name.casefold()] = float(row[-1])

    def acquired(self, task: TwinTask) -> int:
        """How many samples have reached the computer. Raises the task's fault, if it has one."""
        if task.started_s is None:
            return 0
        now_s = self._clock.now_s()
        for kind, code, text in (
            ("unplug", -88709, "The device was removed."),
            ("corrupt", -50405, "The transfer was aborted."),
            ("overflow", -200279, "Samples were overwritten before they were read."),
        ):
            if self._faults.struck(kind, task.started_s, now_s):
                raise NiError(code, text)
        fifo_s = task.channels[0].model.fifo_samples / len(task.channels) / task.tick_hz
        for start_s, end_s in self._faults.spans("stall"):
            if end_s <= now_s and end_s - max(start_s, task.started_s) > fifo_s:
                raise NiError(-200361, "The memory on the device overflowed.")
        stalled_s = self._faults.began_s("stall", now_s)
        until_s = now_s if stalled_s is None else stalled_s
        count = max(math.floor((until_s - task.started_s) * task.tick_hz), 0)
        if task.finite:
            return min(count, task.samples)
        if not task.is_output and count - task.position > task.capacity:
            raise NiError(-200279, "Samples were overwritten before they were read.")
        return count

    def available(self, task: TwinTask) -> int:
        """Over USB, the question only makes the card send what it holds, for the next answer."""
        acquired, now_s = self.acquired(task), self._clock.now_s()
        if not task.channels[0].model.holds_samples_back:
            return acquired - task.position
        while task.flushes and task.flushes[0][0] <= now_s:
            task.delivered = task.flushes.popleft()[1]
        task.flushes.append((now_s + self.flush_s, acquired))
        return max(task.delivered - task.position, 0)

    def read_first(self, task: TwinTask, count: int) -> Integers:
        """The start of the buffer, which can be read again and again."""
        if task.first_counts is None and not task.position:
            task.first_counts = self._read_waiting(task, count)
        if task.first_counts is None or task.first_counts.shape[1] < count:
            raise NiError(-200277, "The twin keeps only the samples of the first read.")
        return task.first_counts[:, :count]

    def _read_waiting(self, task: TwinTask, count: int) -> Integers:
        if task.started_s is None or not self.is_timeless:
            return self.read(task, count)
        # The subject cannot be asked about times that have not come, so the inputs are quiet.
        noise = np.random.default_rng(0).standard_normal(count)
        return np.array([c.counts(np.zeros(count), noise) for c in task.channels], np.int32)

    @property
    def is_timeless(self) -> bool:
        """A virtual clock stands still while a call waits."""
        return isinstance(self._clock, VirtualClock)

    def read(self, task: TwinTask, count: int) -> Integers:
        """Raw counts, a row for each channel."""
        if task.started_s is None or self.acquired(task) - task.position < count:
            raise NiError(-200284, "The samples asked for have not been acquired.")
        ticks_s = task.started_s + (task.position + np.arange(count)) / task.tick_hz
        task.position += count
        # Drawn sample by sample, so that the noise does not depend on the size of a read.
        generator = self._noise[task.channels[0].card]
        noise = generator.standard_normal((count, len(task.channels)), np.float32).T
        counts = np.empty((len(task.channels), count), np.int32)
        for row, channel in enumerate(task.channels):
            model = channel.model
            turn = task.on_card(channel.card).index(channel)
            late_s = turn * task.skew_s(channel.card) - model.filter_delay_s(task.rate_hz)
            values = self._across(channel, np.maximum(ticks_s + late_s, 0))
            counts[row] = channel.counts(values, noise[row])
        return counts

    def _across(self, channel: Channel, times_s: Floats) -> Floats:
        values = self._input_value(channel.name.casefold(), times_s)
        leg = channel.model.negative_leg(channel.number)
        if channel.terminal != "DIFF" or leg is None:
            return values
        return values - self._input_value(f"{channel.card}/ai{leg}".casefold(), times_s)

    def _input_value(self, name: str, times_s: Floats) -> Floats:
        if name in self._loopback:
            return self._output_volts(self._loopback[name], times_s)
        if name in self._sources and len(times_s):
            return self._sources[name](times_s)
        return np.zeros(len(times_s))

    def _output_volts(self, name: str, times_s: Floats) -> Floats:
        for task in self.tasks.values():
            names = [channel.name.casefold() for channel in task.channels]
            if name in names and task.started_s is not None and task.written is not None:
                volts = task.written[names.index(name)]
                # An output needs a moment to settle, so an input on the same tick misses the step.
                steps = np.floor((times_s - task.started_s - 1e-6) * task.tick_hz).astype(int)
                index = np.minimum(steps, len(volts) - 1) if task.finite else steps % len(volts)
                return np.where(steps < 0, self.held_volts.get(name, 0.0), volts[index])
        return np.full(len(times_s), self.held_volts.get(name, 0.0))


def _models_for(settings: NiSettings, wired: list[str]) -> dict[str, str]:
    """Every card that the rig names. One with a bridge on it is a bridge module."""
    models: dict[str, str] = {settings.device: settings.twin.model}
    for name in (*wired, *settings.inputs):
        card = settings.physical(name).split("/")[0]
        if settings.of_input(name).bridge:
            models[card] = "NI 9237"
        else:
            models.setdefault(card, settings.twin.model)
    return models | settings.twin.cards
